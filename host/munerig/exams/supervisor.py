"""The judge of every pulse: what the last one showed, and how strong the next may be.

    SILENT <--> CONFIRMING --> RESPONDING <--> CHECKING --alarm--> RECHECKING --> RESPONDING

Nothing is concluded from a surprise. It opens a check, which gives an earlier current again: if
the answer is as it was, the surprise was the muscle's own. docs/supervisor.md draws the machine.
It touches neither the rig nor the operator: `Session` asks it, tells it, and does as it says.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import combinations

from munerig.errors import RigError
from munerig.exams.ascent import Ascent, unasked_ma
from munerig.exams.detection import Reading, Template
from munerig.exams.faults import Fault
from munerig.exams.recruitment import Point, RecruitmentCurve, template
from munerig.exams.sections import PlanFile
from munerig.exams.stimulator import CannotClimb
from munerig.recording import Event, Rejection, TrialType

# Currents this far apart must give their responses in the same order. An axon goes from never
# firing to always within 8%, as its relative spread is 1.65% (Sleutjes et al. 2021, doi
# 10.1016/j.clinph.2020.10.026). A scan's fixed probe is allowed three such spreads. The rest of
# the other margin is for a hand's sway: docs/validation.md shows what other values would do.
MARGIN, _SCAN_MARGIN = 1.3, 1.05
_SUSPECT, _FALLEN = 0.9, 0.8  # shares of an earlier response: the one opens a check, one fails it
_MISSING = 0.25  # of an earlier response: units can cancel each other, but not so far
_SURGED, _NEAR = 2.0, 1.06  # times the largest response so far, to about the same current
_OUTGROWN = 1.25  # of the CMAP: more than potentiation and movement add
_MOST_SILENT, _CHECK_PULSES = 7, 3  # together they bound the pulses that are given blind
# So many responses confirm one, if no more than so many of their pairs differ. Three do, if clean.
_CONFIRMING, _MOST_UNLIKE, _CLEAN = 5, 3, 0.8
_MOST_FAULTS, _MOST_MISSING = 2, 5  # windows in a row, before the operator is asked
MAX_SHORT_PULSES = 3  # likewise; as many again end the attempt
_MOST_ALARMS = 2  # with no good response between them: the next ends the exam
_UNASKED_THRESHOLDS = 2.0  # of the site before, while this one is silent
_EACH_QUESTION = 1.5  # the factor by which a confirmation raises what is allowed


class State(Enum):
    PLACING = auto()  # the operator is moving the probe on purpose, so nothing is judged
    SILENT = auto()  # no response is known at this site
    CONFIRMING = auto()  # there may be one: the current is held until it recurs, or does not
    RESPONDING = auto()  # each response is held against the earlier ones
    CHECKING = auto()  # one was a surprise, so an earlier current is given again
    RECHECKING = auto()  # that failed, the operator was asked, and it is given once more


class StartAgain(RigError):
    """The stimulator no longer lies where the site's currents were found."""


@dataclass(frozen=True)
class Question:
    text: str
    up_to_ma: float


@dataclass(frozen=True)
class Verdict:
    """On a pulse. With `advice`, the stimulator is disarmed and the operator is asked."""

    lost: tuple[Event, ...] = ()  # stimuli whose responses must not be used
    trouble: str = ""  # what was seen and its likely cause, for the operator and the result
    advice: str = ""
    error: RigError | None = None  # to be raised, once the rest is on record


@dataclass
class Check:
    current_ma: float
    fails: Callable[[Point], bool]
    trouble: str  # if every pulse fails
    can_be_mended: bool = True
    failures: int = 0
    missing: Point | None = None  # a pulse that drew nothing at all, which no unit can explain


@dataclass
class Site:
    """All that is forgotten when the probe is placed afresh."""

    curve: RecruitmentCurve
    state: State = State.SILENT
    check: Check | None = None
    settled: int = 0  # so many of the curve's points are beyond suspicion
    alarms: int = 0
    scan_cmap: Template | None = None  # while a scan is under way


class Supervisor:
    def __init__(self, plan: PlanFile) -> None:
        self.by_hand = plan.pulse.dial  # then the operator chooses each current, even in a check
        self.has_responded = False  # at any site
        self.tried_up_to_ma = 0.0  # the most that was delivered, with a sound signal
        self.last_threshold_ma: float | None = None
        self.cmap: Template | None = None
        self._plan = plan
        self._unusable = 0  # windows in a row
        self.begin_site()
        self.disarmed()

    def begin_site(self) -> None:
        """The stimulator has been placed afresh, so no response and no confirmation holds."""
        self._confirmed_ma = 0.0
        self._short_ma: list[float] = []  # currents in a row that were not delivered
        self.forget_responses()

    def forget_responses(self, state: State = State.SILENT) -> None:
        self.site = Site(RecruitmentCurve(), state)

    def disarmed(self) -> None:
        """The next pulse will be the first of an arming."""
        self.ascent = Ascent(self._plan.limits.max_step_ma)

    @property
    def curve(self) -> RecruitmentCurve:
        return self.site.curve

    @property
    def cmap_is_outgrown(self) -> bool:
        """Whether this site's strongest responses show that the CMAP was not maximal."""
        if not self.cmap:
            return False
        top = template(self.curve.nearest(math.inf))
        return top.least > (_OUTGROWN + 3 * self.cmap.noise) ** 2 * self.cmap.energy

    @property
    def is_checking(self) -> bool:
        return self.site.check is not None and not self.by_hand

    def end_site(self) -> None:
        """Pulses that evoked nothing call for a last check."""
        if self.site.state == State.RESPONDING and len(self.curve.points) > self.site.settled + 1:
            self._open(self._silence_check())

    def goal_ma(self, wanted_ma: float) -> float:
        """A check comes before the current that the exam wants."""
        return self.site.check.current_ma if self.site.check and self.is_checking else wanted_ma

    def next_ma(self, wanted_ma: float) -> float:
        """The next pulse's current, on the way to the one that the exam wants."""
        if self._plan.pulse.dial:
            return wanted_ma
        return round(min(self.goal_ma(wanted_ma), self.ascent.most_ma), 3)

    def question(self, wanted_ma: float) -> Question | None:
        """What the operator must `confirm` before the current may go there."""
        goal_ma = self.next_ma(wanted_ma) if self.ascent.is_held else self.goal_ma(wanted_ma)
        goal_ma = min(goal_ma, self._plan.ceiling_ma)
        allowed_ma, responding_ma = unasked_ma(self._plan.pulse.width_us), self.curve.responding_ma
        is_silent = not responding_ma and self.site.state != State.PLACING
        if is_silent and self.last_threshold_ma:
            allowed_ma = min(allowed_ma, _UNASKED_THRESHOLDS * self.last_threshold_ma)
        allowed_ma = max(allowed_ma, self._confirmed_ma)
        if goal_ma <= allowed_ma:
            return None
        up_to_ma = min(math.ceil(max(_EACH_QUESTION * allowed_ma, goal_ma)), self._plan.ceiling_ma)
        seen = "The next pulses are strong."
        if is_silent:
            seen = "There is no response yet. Check that the stimulator is on the nerve."
        elif responding_ma:
            seen = f"The muscle responds from {responding_ma:.3g} mA, and the next pulse is strong."
        return Question(f"{seen} Going on allows up to {up_to_ma:g} mA here.", up_to_ma)

    def confirm(self, question: Question) -> None:
        self._confirmed_ma = question.up_to_ma

    def judge(self, event: Event, found: Reading | Fault | None) -> Verdict:
        """Take in a pulse that was given. `found` is None if it left no window to look at."""
        ascent, site = self.ascent, self.site
        ascent.gave(event)
        ascent.is_held = True
        if event.rejected == Rejection.TOO_LITTLE_CURRENT:
            return self._fell_short()
        if event.trial_type != TrialType.APPROACH or ascent.level_ma >= max([0, *self._short_ma]):
            self._short_ma = []
        if not isinstance(found, Reading):
            return self._was_unusable(found)
        self._unusable, verdict = 0, Verdict()
        self.tried_up_to_ma = max(self.tried_up_to_ma, ascent.level_ma)
        if event.current_ma is not None and site.state != State.PLACING:
            point = site.curve.add(event, found)
            if site.check:
                verdict = self._checking(site.check, point)
            elif site.state == State.RESPONDING:
                self._responding(point)
            else:
                self._searching(point)
        # A search repeats a likely response by itself. On the way up, nobody else would.
        is_on_the_way = event.trial_type == TrialType.APPROACH
        ascent.is_held = site.state == State.CONFIRMING and found.stands_out and is_on_the_way
        return verdict

    def _fell_short(self) -> Verdict:
        self._short_ma.append(self.ascent.level_ma)
        if (shorts := len(self._short_ma)) % MAX_SHORT_PULSES:
            return Verdict()
        error = CannotClimb(
            f"the stimulator delivered too little for {shorts} pulses in a row: "
            "check the stimulating electrodes"
        )
        return Verdict(
            trouble="The stimulator delivered too little current",
            advice="Check its electrodes.",
            error=error if shorts > MAX_SHORT_PULSES else None,
        )

    def _was_unusable(self, fault: Fault | None) -> Verdict:
        self._unusable += 1
        alarms, pending = divmod(self._unusable, _MOST_FAULTS if fault else _MOST_MISSING)
        if pending:
            return Verdict(trouble=fault.seen if fault else "")
        trouble = fault.seen if fault else "The amplifier missed several responses in a row"
        error = RigError(f"{trouble[0].lower()}{trouble[1:]}, and that was not mended")
        advice = "Check the grid, its reference and the amplifier."
        return Verdict((), trouble, advice, error if alarms > _MOST_ALARMS else None)

    def _searching(self, point: Point) -> None:
        """SILENT and CONFIRMING."""
        site = self.site
        run = site.curve.points[site.settled :]
        pairs = [a.reading.likeness(b.reading) for a, b in combinations(run, 2)]
        is_possible = point.is_evoked or point.reading.stands_out
        if pairs:
            is_possible = pairs[0] > 0 and pairs.count(0) <= _MOST_UNLIKE
        site.state = State.CONFIRMING if is_possible else State.SILENT
        if is_possible and (len(run) == _CONFIRMING or (len(run) > 2 and min(pairs) > _CLEAN)):
            site.state, site.curve.first, self.has_responded = State.RESPONDING, run, True
        if site.state != State.CONFIRMING:
            site.settled = len(site.curve.points)

    def _responding(self, point: Point) -> None:
        site, points = self.site, self.curve.points
        check = self._fall_check(point)
        if not (check or self.by_hand):
            check = self._step_check(site.scan_cmap) if site.scan_cmap else self._surge_check(point)
        # One response alone may be a stray discharge, unless it is the very image of a known one.
        reading, known = point.reading, self.curve.nearest(point.current_ma * _NEAR)
        alike = [reading.likeness(each.reading) for each in known if each is not point] or [0.0]
        is_repeated = reading.likeness(points[-2].reading) > 2 * reading.baseline.alike
        if check:
            self._open(check)
        elif max(alike) > _CLEAN or (is_repeated and min(alike) > 0):
            site.settled = len(points)
        elif len(points) - site.settled >= _MOST_SILENT and not self.by_hand:
            self._open(self._silence_check())

    def _open(self, check: Check) -> None:
        current_ma = math.floor(1000 * min(check.current_ma, self._plan.ceiling_ma)) / 1000
        self.site.state, self.site.check = State.CHECKING, replace(check, current_ma=current_ma)

    def _fall_check(self, point: Point) -> Check | None:
        """A pulse gave less than a clearly weaker one did. A new unit can cancel part of the
        others, so the check goes halfway back, to where that unit does not fire."""
        weaker = self.curve.nearest(point.current_ma / MARGIN)
        lately = [each for each in self.curve.evoked(point.current_ma) if each is not point][-3:]
        for earlier in (weaker, lately):
            if not template(earlier).exceeds(point.reading, _SUSPECT, point.is_evoked):
                return None
        check = _lost(point.current_ma / math.sqrt(MARGIN), template(weaker))
        is_missing = not point.reading.stands_out and all(p.reading.stands_out for p in weaker)
        is_missing = is_missing and template(weaker).share(point.reading) < _MISSING
        return replace(check, missing=point) if is_missing else check

    def _silence_check(self) -> Check:
        """Near the threshold silence says nothing, but a stronger pulse must be answered."""
        return _lost(MARGIN * (self.curve.responding_ma or 0), template(self.curve.first))

    def _surge_check(self, point: Point) -> Check | None:
        """A response is far larger than before. Well under the threshold there must be none."""
        curve = self.curve
        is_tried = any(_NEAR * each.current_ma >= point.current_ma for each in curve.points[:-1])
        known = [*curve.first, *curve.evoked(_NEAR * point.current_ma)]
        usual_uv = max(each.reading.size_uv for each in known if each is not point)
        if not (curve.threshold_ma and is_tried and point.reading.size_uv > _SURGED * usual_uv):
            return None
        return Check(
            curve.threshold_ma / MARGIN,
            lambda again: again.is_evoked and again.reading.stands_out,
            "A current that had evoked nothing gave a response, as if the stimulator had slipped "
            "closer to the nerve",
            can_be_mended=False,
        )

    def _step_check(self, cmap: Template) -> Check | None:
        """A scan has made a large step. If that is a unit's, a little way back it is undone."""
        curve = self.curve
        if curve.points[-1].event.trial_type != TrialType.SCAN or not (step := curve.step(cmap)):
            return None
        (before, after), last = step, curve.scanned[-4]
        self.site.settled = curve.points.index(last) + 1
        current_ma = last.current_ma * (_SCAN_MARGIN if after < before else 1 / _SCAN_MARGIN)
        return Check(
            min(current_ma, curve.top_ma),
            lambda again: (cmap.share(again.reading) - before) / (after - before) > 0.2,
            f"The response {'fell' if after < before else 'rose'} in one step, and stayed so when "
            "the current went back, as if the stimulator had slipped",
        )

    def _checking(self, check: Check, point: Point) -> Verdict:
        """CHECKING and RECHECKING. One good answer ends a check, and only three bad ones do."""
        site, curve = self.site, self.curve
        if point.current_ma < check.current_ma and not self.by_hand:  # on the way up to it
            return Verdict()
        if point.current_ma < check.current_ma or not check.fails(point):
            site.state, site.check, site.alarms = State.RESPONDING, None, 0
            curve.points = [each for each in curve.points if each is not check.missing]
            site.settled = len(curve.points)
            if not check.missing:
                return Verdict()
            trouble = "A response was missing, as if the stimulator had slipped for a moment"
            return Verdict((check.missing.event,), trouble)
        check.failures += 1
        if check.failures < _CHECK_PULSES:
            return Verdict()
        lost = tuple(each.event for each in curve.points[site.settled :])
        del curve.points[site.settled :]
        return replace(self._alarm(check, point.is_evoked), lost=lost)

    def _alarm(self, check: Check, some_is_left: bool) -> Verdict:
        site, curve = self.site, self.curve
        if len(curve.evoked()) < len(curve.first) + 2 and not self.by_hand:
            # A tense unit may have kept in step. If not, the new search stays near this current.
            self.last_threshold_ma = self.last_threshold_ma or curve.responding_ma
            return Verdict(error=StartAgain("its first responses did not come again"))
        is_moved = site.state == State.RECHECKING and (some_is_left or site.scan_cmap)
        if is_moved or not check.can_be_mended:
            return Verdict((), check.trouble, "", StartAgain("the stimulator has moved"))
        site.state, site.alarms = State.RECHECKING, site.alarms + 1
        check.failures, check.missing = 0, None
        error = RigError(
            f"the response has vanished at {check.current_ma:.3g} mA: "
            "check the grid, and that the stimulator has not slipped"
        )
        advice = "Put it back, and check the grid."
        return Verdict((), check.trouble, advice, error if site.alarms > _MOST_ALARMS else None)


def _lost(current_ma: float, earlier: Template) -> Check:
    return Check(
        current_ma,
        lambda again: earlier.exceeds(again.reading, _FALLEN, again.is_evoked),
        "The response was lost, or smaller than a weaker pulse had given, as if the stimulator "
        "had slipped off the nerve",
    )
