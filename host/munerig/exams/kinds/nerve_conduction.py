"""Motor nerve conduction: a maximal CMAP from each of two sites, or more."""

from functools import partial
from itertools import pairwise

from pydantic import Field, field_validator

from munerig.evoked import windows
from munerig.exams.conventional import Distance, MaximalSettings, find_range, placing
from munerig.exams.kind import ExamKind
from munerig.exams.session import Session

_SITE_SEARCHES = 60  # stimuli
_PLAUSIBLE = 2.0  # limbs differ by less than this factor, and a wrong unit or digit by more


class Settings(MaximalSettings):
    distances_mm: tuple[Distance, ...] = Field((70, 290), min_length=1, max_length=6)

    @field_validator("distances_mm")
    @classmethod
    def _rising(cls, distances_mm: tuple[float, ...]) -> tuple[float, ...]:
        if any(near >= far for near, far in pairwise(distances_mm)):
            raise ValueError("each site must lie further from the grid than the one before")
        return distances_mm


def run(session: Session, settings: Settings) -> None:
    for number, distance_mm in enumerate(settings.distances_mm, 1):
        work = partial(find_range, session, settings)
        text = f"{placing(number, distance_mm)} Mark the spot on the skin."
        session.at_site(number, distance_mm, text, work)
    measured_mm = {}
    for far, (near_mm, far_mm) in enumerate(pairwise(settings.distances_mm), 2):
        near, planned_mm = far - 1, far_mm - near_mm
        text = f"Measure along the nerve from the mark of site {near} to that of site {far}."
        length_mm = session.ask_mm(text)
        if length_mm and not 1 / _PLAUSIBLE < length_mm / planned_mm < _PLAUSIBLE:
            seen = f"You gave {length_mm:g} mm, where the plan has {planned_mm:g}."
            length_mm = session.ask_mm(f"{seen} Is it in millimetres? {text}")
        if length_mm:
            measured_mm[f"{near}-{far}"] = length_mm
            session.note(measured_mm=measured_mm)


def _stimuli(settings: Settings) -> int:
    return len(settings.distances_mm) * (settings.supramaximal_pulses + _SITE_SEARCHES)


KIND = ExamKind(
    __doc__, Settings, run, "nerve-conduction", windows.WINDOW_S, stimuli=_stimuli, takes_dial=True
)
