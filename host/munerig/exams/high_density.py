"""The running estimate of a high-density exam, whether the rig or a person sets the current."""

import contextlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from munerig.arrays import Mask
from munerig.errors import InputError
from munerig.evoked import cleaning
from munerig.evoked.stimuli import joined
from munerig.exams.session import Progress
from munerig.grid import Grid
from munerig.mune.hd.alternation import FEWEST_RESPONSES, Site, resolve
from munerig.mune.hd.estimate import HdEstimate, estimate
from munerig.mune.hd.evidence import probabilities
from munerig.mune.hd.patterns import compile_kernels
from munerig.mune.hd.ramp import Window
from munerig.mune.hd.survey import gather
from munerig.muscle.quality import assess_responses
from munerig.recording import Responses, TrialType

UNITS_PER_SITE = 15
_NEARLY_ALL = 0.85
_LATELY = 4  # responses


def prepare() -> None:
    compile_kernels()
    noise = np.random.default_rng(0).standard_normal((4, 256, 16), np.float32)
    assess_responses(Responses(noise, 128, 2048.0, ()), None)


@dataclass(frozen=True)
class Seen:
    """What the exam knows so far."""

    grid: Grid
    maximal: Responses | None = None  # with the searches of its site, which show the artefact
    bad: Mask | None = None
    sites: tuple[Site, ...] = ()
    estimate: HdEstimate | None = None

    def after(self, drawn: list[Responses]) -> Self:
        """With the responses of one more site, resolved quickly."""
        kinds = [event.trial_type for responses in drawn for event in responses.events]
        maximal, wanted = self.maximal, [TrialType.INCREMENT, TrialType.SEARCH]
        if TrialType.SUPRAMAXIMAL in kinds:  # perhaps again, in place of the last
            maximal = joined(drawn, [TrialType.SEARCH, TrialType.SUPRAMAXIMAL])
            wanted = [TrialType.INCREMENT]
        if not maximal:
            return self
        if kinds.count(TrialType.INCREMENT) < FEWEST_RESPONSES:
            return replace(self, maximal=maximal)
        bad, cleaned, window, site = self._resolved(joined([maximal, joined(drawn, wanted)]))
        if not site.fired.size:
            return replace(self, maximal=maximal, bad=bad)
        sites, found = (*self.sites, site), self.estimate
        with contextlib.suppress(InputError):  # too few units so far
            found = estimate(gather(cleaned, window, sites, self.grid))
        return type(self)(self.grid, maximal, bad, sites, found)

    def firing_lately(self, drawn: list[Responses]) -> float:
        """How many units fired in the last few responses of a ramp that is under way."""
        responses = joined(drawn, [TrialType.SEARCH, TrialType.INCREMENT])
        if sum(e.trial_type == TrialType.INCREMENT for e in responses.events) < FEWEST_RESPONSES:
            return 0.0
        site = self._resolved(responses)[3]
        # Candidates count untested, since a ramp that is too slow does less harm than a hasty one.
        return float(site.fired[np.argsort(site.rows)[-_LATELY:]].sum(1).mean())

    def _resolved(self, responses: Responses) -> tuple[Mask, cleaning.Cleaned, Window, Site]:
        bad = assess_responses(responses, self.grid).bad if self.bad is None else self.bad
        cleaned = cleaning.clean(responses, bad, subtract_strays=True)
        window = Window.of(cleaned, [rows := cleaned.rows(TrialType.INCREMENT)])
        return bad, cleaned, window, resolve(cleaned, rows, window, thorough=False)

    def site(self, number: int) -> Site | None:
        return next((site for site in self.sites if site.number == number), None)

    def is_within(self, percent: float) -> bool:
        """No number of sites makes a living hand's count surer than to one unit."""
        if not (self.estimate and self.estimate.supported):
            return False
        number = self.estimate.number
        least = number.counted and percent > 0
        return bool(np.ptp(number.interval) / 2 <= max(percent / 100 * number.mune, least))

    def is_exhausted_since(self, before: Self) -> bool:
        """Whether nearly every unit is found, and the sites since `before` have added none."""
        if not (self.estimate and before.estimate) or len(self.sites) == len(before.sites):
            return False
        found = len(self.estimate.units)
        return _NEARLY_ALL * self.estimate.number.mune <= found <= len(before.estimate.units)

    def progress(self, number: int, most: int = UNITS_PER_SITE) -> Progress:
        site = self.site(number)
        units = round(probabilities([site.evidence])[0][0].sum()) if site else 0
        progress = Progress(f"Site {number}", min(units, most), most)
        if not (found := self.estimate):
            return progress
        mune, interval = found.number.mune, found.number.interval
        return replace(progress, estimate=mune, interval=interval, units_uv=found.potentials_uv)
