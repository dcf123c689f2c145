"""The high-density MUNE exam: a maximal CMAP, then a closed-loop ramp at each of several sites.

The CMAP comes first, so that there is a running estimate, and a result if the exam is cut short.
"""

import contextlib
from dataclasses import replace
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from munerig.evoked import windows
from munerig.exams.cmap import give_supramaximal, recall_cmap
from munerig.exams.high_density import UNITS_PER_SITE, Seen, prepare
from munerig.exams.kind import ExamKind
from munerig.exams.pacing import Outline, Ramp
from munerig.exams.recruitment import PLATEAU
from munerig.exams.search import START_MA, find_supramaximal, step_up, threshold_at_site
from munerig.exams.sections import PlanSection
from munerig.exams.session import CannotClimb, NoResponse, Progress, Session
from munerig.recording import Responses, TrialType

_SILENT = 8  # responses at each site, from which the analysis learns the artefact
_FAR_BELOW, _BELOW_THRESHOLD = 0.85, 0.96  # shares of the threshold
_SWEEP_FROM = 1.08  # times the lowest current that gave nearly the whole CMAP
_SEARCH_PULSES = 28  # about what it takes to find a threshold
_CLIMB_PULSES = 20  # and to climb from a ramp to the supramaximal current
_LAST_RAMP = 1.4  # times a site's units, at most
_FEWEST_UNITS = 7  # a site is not worth its search for fewer


class Settings(PlanSection):
    distances_mm: tuple[Annotated[float, Field(gt=0, le=700)], ...] = Field(
        (60, 65, 70, 75, 80, 85, 90, 95), min_length=1, max_length=30
    )
    units_per_site: int = Field(UNITS_PER_SITE, ge=1, le=40)
    stimuli_per_unit: float = Field(6.5, ge=3, le=100)
    max_stimuli_per_site: int = Field(300, ge=30, le=1000)
    max_stimuli: int = Field(800, ge=100, le=10_000)
    interval_percent: float = Field(13, ge=0, le=100)
    min_sites: int = Field(3, ge=1)
    supramaximal_pulses: int = Field(3, ge=1, le=10)
    supramaximal_interval_s: float = Field(4, ge=0.1, le=60)
    sweep_pulses: int = Field(30, ge=0, le=500)
    closing_pulses: int = Field(2, ge=0, le=10)


def run(session: Session, settings: Settings) -> None:
    exam = _Exam(session, settings)
    for number, distance_mm in enumerate(settings.distances_mm, 1):
        turn = ", and turn it a little" if number > 1 else ""
        text = f"Site {number}: hold the stimulator on the nerve, {distance_mm:g} mm from the grid"
        if reason := exam.at_site(number, distance_mm, f"{text}{turn}."):
            session.note(stopped_because=reason)
            break
    if not exam.seen.maximal:
        raise NoResponse(f"no response at any site up to {session.ceiling_ma:g} mA")


class _Outcome(NamedTuple):
    """What is known after a site."""

    seen: Seen
    outline: Outline | None
    stimuli: int
    reason: str  # why the exam ends here, if it does


class _Exam:
    def __init__(self, session: Session, settings: Settings) -> None:
        self._session, self._settings = session, settings
        self.seen = Seen(session.grid)  # of the finished sites
        self._outline: Outline | None = None
        self._outcome: _Outcome | None = None  # of the site under way

    def at_site(self, number: int, distance_mm: float, text: str) -> str:
        """Returns why the exam ends here, if it does."""
        session, self._outcome = self._session, None
        responses = session.at_site(number, distance_mm, text, partial(self._visit, number))
        settings, outcome = self._settings, self._outcome
        pulses = settings.supramaximal_pulses, settings.supramaximal_interval_s
        recall_cmap(session, responses, *pulses)
        # An earlier run may have finished the site, or its CMAP been taken again after the ramp.
        if not outcome or (not outcome.reason and session.stimuli > outcome.stimuli):
            outline = session.compute(partial(Outline.of, [responses], session.good, self._outline))
            outcome = self._weigh(number, [responses], outline)
        self.seen, self._outline = outcome.seen, outcome.outline
        return outcome.reason

    def _visit(self, number: int) -> None:
        session, settings, outline = self._session, self._settings, self._outline
        self._outcome = None  # the operator may be redoing the site
        start_ma = self.seen.sites[-1].current_ma[0] / 2 if self.seen.sites else START_MA
        with contextlib.suppress(CannotClimb):  # a poor contact here need not end the exam
            if (threshold_ma := threshold_at_site(session, start_ma)) is None:
                return
            if is_first := outline is None:
                self._whole_muscle(threshold_ma)
                outline = session.compute(partial(Outline.of, session.drawn, session.good))
            if outline is None:
                return
            self._fill_silence(threshold_ma)
            current_ma = self._ramp(number, outline, _BELOW_THRESHOLD * threshold_ma)
            self._outcome = self._weigh(number, session.drawn, outline)
            if self._outcome.reason and settings.closing_pulses and not is_first:
                self._close(max(current_ma, outline.span * threshold_ma / PLATEAU))

    def _whole_muscle(self, threshold_ma: float) -> None:
        """The CMAP, and a coarse sweep down from it that shows the units of every threshold."""
        session, settings = self._session, self._settings
        pulses = settings.supramaximal_pulses, settings.supramaximal_interval_s
        given_ma = give_supramaximal(session, threshold_ma, *pulses)[-1].events[0].current_ma or 0
        lowest_ma = session.supervisor.curve.maximal_from_ma()
        top_ma = min(_SWEEP_FROM * lowest_ma, given_ma)
        count = min(settings.sweep_pulses, (settings.max_stimuli - session.stimuli) // 4)
        currents_ma = np.geomspace(max(top_ma, threshold_ma), threshold_ma, max(count, 0))
        for done, current_ma in enumerate(currents_ma.tolist(), 1):
            session.stimulate(current_ma, TrialType.SCAN)
            session.show(Progress("Sweeping the whole muscle", done, count))

    def _fill_silence(self, threshold_ma: float) -> None:
        """A search that began near the threshold has drawn too few silent responses."""
        events = [event for responses in self._session.drawn for event in responses.events]
        silent = sum((event.current_ma or 0) <= round(threshold_ma, 3) for event in events)
        current_ma = _FAR_BELOW * threshold_ma
        for _ in range(_SILENT - silent):
            self._session.stimulate(current_ma, TrialType.SEARCH)

    def _ramp(self, number: int, outline: Outline, current_ma: float) -> float:
        """Returns the current at which it ended."""
        session, settings = self._session, self._settings
        if found := self.seen.estimate:
            mune, (_, most) = found.number.mune, found.number.interval
            outline = outline.knowing(mune, most, len(found.units))
        budget = min(settings.max_stimuli_per_site, self._left())
        units, affordable = float(settings.units_per_site), budget / settings.stimuli_per_unit
        if self._left() - units * settings.stimuli_per_unit < self._site_pulses():
            units *= _LAST_RAMP  # it takes what would not pay for another site
        units = min(units, affordable)
        ramp = Ramp(outline, units, settings.stimuli_per_unit, budget)
        progress, shown = self.seen.progress(number, settings.units_per_site), -1
        while not ramp.is_over and self._left() > 0:
            if (recruited := min(round(ramp.recruited), settings.units_per_site)) > shown:
                session.show(replace(progress, done=(shown := recruited)))
            is_usable = bool(session.stimulate(current_ma, TrialType.INCREMENT).events)
            reading = session.reading if is_usable else None
            factor = ramp.after(current_ma, reading, can_rise=current_ma < session.ceiling_ma)
            current_ma = step_up(session, current_ma, factor)
            if ramp.wants_count:
                ramp.correct(session.compute(partial(self.seen.firing_lately, session.drawn)))
        return current_ma

    def _close(self, current_ma: float) -> None:
        """The CMAP again, which shows how far the hand has moved and cooled.

        The search is brief: it begins a little below where the response should be whole.
        """
        session, settings = self._session, self._settings
        top = find_supramaximal(session, current_ma)
        interval_s = settings.supramaximal_interval_s
        for done in range(settings.closing_pulses if top.reached else 0):
            session.show(Progress("Maximal CMAP", done, settings.closing_pulses))
            session.stimulate(top.current_ma, TrialType.SUPRAMAXIMAL, interval_s)

    def _left(self) -> int:
        """The pulses that ramps and searches may still take."""
        closing = self._settings.closing_pulses
        kept = closing + _CLIMB_PULSES if closing and self._outline else 0
        return self._settings.max_stimuli - self._session.stimuli - kept

    def _site_pulses(self) -> float:
        """The fewest for which another site is worth while."""
        units = min(_FEWEST_UNITS, self._settings.units_per_site)
        return _SEARCH_PULSES + units * self._settings.stimuli_per_unit

    def _weigh(self, number: int, drawn: list[Responses], outline: Outline | None) -> _Outcome:
        session, settings = self._session, self._settings
        seen = session.compute(partial(self.seen.after, drawn))
        session.show(seen.progress(number, settings.units_per_site))
        reason = ""
        if len(seen.sites) >= settings.min_sites and seen.is_within(settings.interval_percent):
            reason = "the interval was narrow enough"
        elif len(seen.sites) > settings.min_sites and seen.is_exhausted_since(self.seen):
            reason = "the last site found no more units"
        elif number == len(settings.distances_mm):
            reason = "every site was visited"
        elif self._left() < self._site_pulses():
            reason = "the stimulus budget was spent"
        return _Outcome(seen, outline, session.stimuli, reason)


KIND = ExamKind(__doc__, Settings, run, "hd-mune", windows.WINDOW_S, prepare)
