"""What an exam keeps in its recording's sidecar. The names are the stored keys."""

from collections.abc import Mapping, Sequence
from typing import TypedDict


class Notes(TypedDict, total=False):
    sites_done: Sequence[int]
    last_site_silent: bool
    supramaximal_reached: bool
    measured_mm: Mapping[str, float]  # along the nerve, by the two sites, as "1-2"
    currents_entered: bool  # from a dial, by the operator: none was set or measured by the rig
    failed_electrodes: Sequence[str]  # during the exam. They are read as bad channels.
    stopped_because: str
    troubles: Sequence[str]  # each becomes a warning
    no_response_up_to_ma: float  # at any site, so the CMAP is absent
    rest_n: float
    mvc_n: float
    live_units: int
    live_firings: int


class RunFacts(TypedDict):
    stimuli: int
    samples_lost: int
    ring_overruns: int
    missing_triggers: int
    extra_triggers: int
    amplifier_link: dict[str, int]
