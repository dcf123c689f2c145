"""Closed-loop searches for the threshold and for the supramaximal current.

Their pulses are recorded as trial type `search`.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

from munerig.errors import RigError
from munerig.exams.sections import DIAL_STEP_MA
from munerig.exams.session import CannotClimb, NoResponse, Progress, Session
from munerig.exams.supervisor import State
from munerig.recording import Responses, TrialType

START_MA = 1.0
_LOWEST_MA = 0.05
_CLIMB, _DESCENT = 1.12, 1.03  # factors between pulses
_BACK = 1.25  # two steps of the climb: a first response must be gone so far below its current
# After another site, eight pulses span from this share of its threshold to twice that.
_NEXT_START, _NEXT_CLIMB = 0.65, 1.17
_DIAL_CLIMB = 1.25
_SILENT_IN_A_ROW = 4
_TRIES = 12  # at one current: the supervisor gives up sooner on anything that it can name
_STARTS = 3
_RISE = 1.092  # between pulses on the way to the maximum: three of them span a plateau


@dataclass(frozen=True)
class Supramaximal:
    current_ma: float
    maximal_from_ma: float  # the lowest current that gave the whole response
    reached: bool  # if not, `current_ma` is the most that the limits or the stimulator allow


def usable(
    session: Session, current_ma: float, wanted: Callable[[], bool] = lambda: True
) -> Responses:
    """Give a pulse of a search, and again if its response cannot be used."""
    for _ in range(_TRIES):
        responses = session.stimulate(current_ma, TrialType.SEARCH, wanted=wanted)
        if responses.events or not wanted():
            return responses
    raise RigError(f"{_TRIES} pulses of {current_ma:.3g} mA in a row gave no usable response")


def step_up(session: Session, current_ma: float, factor: float) -> float:
    """The next current, within the limits."""
    step_ma = session.limits.max_step_ma - 0.002  # currents are rounded to 1 µA
    return min(current_ma * factor, current_ma + max(step_ma, 0.001), session.ceiling_ma)


def find_threshold(session: Session, start_ma: float = START_MA) -> float | None:
    """The highest current that evokes nothing, or None if no allowed current evokes anything."""
    if session.entries:
        return _threshold_by_dial(session)
    supervisor, last_ma = session.supervisor, session.supervisor.last_threshold_ma
    current_ma = min(_NEXT_START * last_ma if last_ma else start_ma, session.ceiling_ma)

    def is_plain(lower_ma: float) -> bool:
        return _is_evoked(session, lower_ma) and session.reading.stands_out

    for start in range(1, _STARTS + 1):
        while not _responds(session, current_ma):
            if current_ma >= session.ceiling_ma:
                return None
            current_ma = step_up(session, current_ma, _NEXT_CLIMB if last_ma else _CLIMB)
        current_ma = supervisor.curve.responding_ma or current_ma
        if start == _STARTS or not is_plain(current_ma / _BACK):
            break
        # The climb began too high, or the probe has come closer: it begins again from silence.
        current_ma /= _BACK**3
        while is_plain(current_ma):
            current_ma /= _BACK**2
        supervisor.forget_responses()
    silent: list[float] = []
    while len(silent) < _SILENT_IN_A_ROW:
        current_ma /= _DESCENT
        # It may be a stray discharge. The longer the silence at higher currents, the more often
        # it must come to be believed.
        is_evoked = all(_is_evoked(session, current_ma) for _ in range(1 + len(silent)))
        silent = [] if is_evoked else [*silent, current_ma]
    supervisor.curve.threshold_ma = supervisor.last_threshold_ma = silent[0]
    return silent[0]


def _responds(session: Session, current_ma: float) -> bool:
    """No pulse follows once a response is confirmed, even on the way up to this current."""
    site = session.supervisor.site
    session.show(Progress("Finding the threshold", current_ma, session.limits.max_current_ma))
    while True:
        usable(session, current_ma, lambda: not site.curve.first)
        if site.state != State.CONFIRMING:
            return bool(site.curve.first)


def _is_evoked(session: Session, current_ma: float) -> bool:
    if current_ma < _LOWEST_MA:
        raise RigError(
            f"the same wave follows every pulse, even of {_LOWEST_MA:g} mA: it may be the "
            "stimulator's artefact, or interference that keeps in step with the pulses"
        )
    for _ in range(2):  # a unit that fires alone for the first time is like nothing that is known
        [event] = usable(session, current_ma).events
        if any(point.event is event for point in session.supervisor.curve.evoked()):
            return True
        if not session.reading.stands_out:
            break
    return False


def _threshold_by_dial(session: Session) -> float | None:
    """Coarsely, since each step is an entry."""
    silent_ma, wanted_ma = _LOWEST_MA, START_MA
    while True:
        current_ma = session.turn_to(wanted_ma)
        if _responds(session, current_ma):
            silent_ma = min(silent_ma, current_ma / _DIAL_CLIMB)
            session.supervisor.curve.threshold_ma = session.supervisor.last_threshold_ma = silent_ma
            return silent_ma
        if current_ma + DIAL_STEP_MA > session.ceiling_ma:
            return None
        silent_ma, wanted_ma = current_ma, max(_DIAL_CLIMB * current_ma, current_ma + START_MA)


def require_threshold(session: Session) -> float:
    """As `find_threshold`, where the exam cannot go on without a response."""
    if (threshold_ma := find_threshold(session)) is None:
        raise NoResponse(f"no response up to {session.ceiling_ma:g} mA")
    return threshold_ma


def threshold_at_site(session: Session, start_ma: float = START_MA) -> float | None:
    """As `find_threshold`, for one site of many. The ceiling is not climbed to again and again."""
    threshold_ma = find_threshold(session, start_ma)
    was_silent = session.notes.get("last_site_silent")
    session.note(last_site_silent=threshold_ma is None)
    if threshold_ma is None:
        found = f"no response up to {session.ceiling_ma:g} mA"
        if was_silent:
            raise NoResponse(f"{found} at two sites in a row")
        session.prompt(f"There was {found}. Check the grid and the stimulator.")
    return threshold_ma


def find_supramaximal(session: Session, start_ma: float, most_ma: float = math.inf) -> Supramaximal:
    """Climb until the response has stopped growing, and no further unit is likely above it."""
    curve, most_ma = session.supervisor.curve, min(most_ma, session.ceiling_ma)

    def give(wanted_ma: float) -> float:
        usable(session, current_ma := session.turn_to(wanted_ma, most_ma))
        session.show(Progress("Finding the maximal response", current_ma, session.ceiling_ma))
        return round(current_ma, 3)

    current_ma, reached = give(start_ma), False
    with contextlib.suppress(CannotClimb):
        while True:
            short_by = curve.far_enough_ma() / curve.top_ma
            is_far_enough, groups = short_by < _DESCENT, curve.plateau_points()
            if reached := is_far_enough and not curve.is_growing():
                break
            if is_far_enough and len(groups[-1]) < 2:
                # One response may be large by chance, so it is repeated before any stronger pulse.
                # Until the noise is known, so is the plateau's other end, unless by a dial.
                is_known = session.entries or max(map(len, groups)) > 2
                ends_ma = 2 * [groups[0][0].current_ma, curve.top_ma]
                for again_ma in ends_ma[-1:] if is_known else ends_ma:
                    current_ma = give(again_ma)
                continue
            factor, last_ma = _RISE if is_far_enough else min(_RISE, short_by), current_ma
            if last_ma >= most_ma - 0.001:
                break
            if (current_ma := give(step_up(session, current_ma, factor))) == last_ma:
                break  # the operator left the dial as it was
    return Supramaximal(max(current_ma, reached * curve.top_ma), curve.maximal_from_ma(), reached)
