"""What the conventional exams share: the range of currents, a slow ramp and a steady level."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from munerig.errors import InputError
from munerig.evoked import cleaning, stimuli
from munerig.evoked.live import LiveCleaner
from munerig.exams.cmap import give_supramaximal
from munerig.exams.search import require_threshold, step_up, usable
from munerig.exams.sections import PlanSection
from munerig.exams.session import Progress, Session, TooWeak
from munerig.mune.classic.view import ConventionalExam, look
from munerig.recording import Responses, TrialType

_MARGIN = 1.2  # the supramaximal current is more than this times the lowest maximal one
_BATCH = 10  # stimuli between two looks at the responses
_BELOW_THRESHOLD = 0.94
_CLIMB = 1.03
_CORRECTIONS = 6
_DIAL_CLIMB, _DIAL_CORRECTIONS = 1.06, 2  # where each step is an entry by the operator
_GAIN = 0.25  # the current changes by this times the share of the CMAP that is missing
_MOST_PULSES = 200  # of one climb, which small limits on the step could draw out

Distance = Annotated[float, Field(gt=0, le=700)]
Levels = Annotated[
    tuple[Annotated[float, Field(ge=2, le=90)], ...], Field(min_length=1, max_length=8)
]


class MaximalSettings(PlanSection):
    supramaximal_pulses: int = Field(3, ge=1, le=10)
    supramaximal_interval_s: float = Field(4, ge=0.1, le=60)


class RampSettings(MaximalSettings):
    step_percent: float = Field(0.25, ge=0.05, le=2)


@dataclass(frozen=True)
class Range:
    """From the highest silent current to one that is just maximal, with the maximal responses."""

    threshold_ma: float
    top_ma: float
    maximal: list[Responses]


def placing(site: int, distance_mm: float) -> str:
    return f"Site {site}: hold the cathode still on the nerve, {distance_mm:g} mm from the grid."


def find_range(session: Session, settings: MaximalSettings) -> Range:
    """Find the threshold and the supramaximal current, and give the supramaximal pulses."""
    threshold_ma = require_threshold(session)
    pulses, interval_s = settings.supramaximal_pulses, settings.supramaximal_interval_s
    maximal = give_supramaximal(session, threshold_ma, pulses, interval_s)
    return Range(threshold_ma, stimuli.current_ma(maximal[0].events[0]) / _MARGIN, maximal)


def live_view(
    session: Session, drawn: list[Responses], response_s: float = cleaning.RESPONSE_S
) -> ConventionalExam:
    """The responses so far, as the analysis will see them. Those of searches are left out."""
    joined = stimuli.joined(drawn, set(TrialType) - {TrialType.SEARCH, TrialType.APPROACH})
    bad = ~session.good if session.good.any() else None
    try:
        return look(cleaning.clean(joined, bad, response_s), session.grid)
    except InputError as error:
        raise TooWeak(str(error)) from error


def ramp(
    session: Session,
    settings: RampSettings,
    span_ma: tuple[float, float],
    max_stimuli: int,
    maximal: list[Responses],
    is_enough: Callable[[ConventionalExam], bool],
) -> None:
    """Climb from just under a threshold, until there is enough or the span or budget ends."""
    current_ma, top_ma = _BELOW_THRESHOLD * span_ma[0], min(span_ma[1], session.ceiling_ma)
    drawn: list[Responses] = []
    while len(drawn) < max_stimuli and current_ma < top_ma:
        drawn.append(session.stimulate(current_ma, TrialType.INCREMENT))
        current_ma = step_up(session, current_ma, 1 + settings.step_percent / 100)
        if len(drawn) % _BATCH or sum(len(each.events) for each in drawn) <= _BATCH:
            continue
        if is_enough(session.compute(partial(live_view, session, [*maximal, *drawn]))):
            return


class LevelFinder:
    """Finds the current that evokes a share of the CMAP. It never passes the maximal one."""

    def __init__(self, session: Session, found: Range) -> None:
        self._session, self._top_ma = session, found.top_ma
        self._current_ma = session.turn_to(found.threshold_ma, found.top_ma)
        self._cleaner = LiveCleaner()
        self._cmaps_uv = [self._cleaner.clean(each, session.good).wave_uv for each in found.maximal]

    def turn_to(self, share: float) -> float:
        """Each share is at least the one before."""
        by_dial = self._session.entries is not None
        for _ in range(_MOST_PULSES):
            if self._missing(share) <= 0 or self._current_ma >= self._top_ma:
                break
            before_ma = self._current_ma
            self._scale(_DIAL_CLIMB if by_dial else _CLIMB)
            if self._current_ma == before_ma:
                break
        for done in range(_DIAL_CORRECTIONS if by_dial else _CORRECTIONS):
            self._scale(np.exp(_GAIN * self._missing(share) / (1 + done / 2)))
        return self._current_ma

    def _scale(self, factor: float) -> None:
        wanted_ma = step_up(self._session, self._current_ma, factor)
        self._current_ma = self._session.turn_to(wanted_ma, self._top_ma)

    def _missing(self, share: float) -> float:
        given = usable(self._session, self._current_ma)
        waves_uv = [self._cleaner.clean(given, self._session.good).wave_uv, *self._cmaps_uv]
        shared = min(map(len, waves_uv))  # all end together, and each starts after its own spike
        wave_uv, *cmaps_uv = (each[-shared:] for each in waves_uv)
        cmap_uv = np.mean(cmaps_uv, axis=0, dtype=float)
        evoked = float(np.vdot(wave_uv, cmap_uv) / np.vdot(cmap_uv, cmap_uv))
        self._session.show(Progress("Finding the level", max(evoked, 0), share))
        return share - evoked
