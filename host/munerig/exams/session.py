"""What an exam's logic can do with the rig. Every pulse passes the supervisor, and is recorded."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Unpack

import numpy as np

from munerig.account import listed
from munerig.arrays import Mask
from munerig.errors import InputError, NoMoreSites, RigError
from munerig.evoked.large import place_strip
from munerig.evoked.live import LiveResponse
from munerig.evoked.measures import MWave, Sweep, measure
from munerig.evoked.stimuli import joined
from munerig.exams.acquisition import Acquisition, Block
from munerig.exams.budget import BudgetSpent
from munerig.exams.contact import ContactCheck
from munerig.exams.detection import NOTHING, Detector
from munerig.exams.dial import Dial
from munerig.exams.entries import NOT_MEASURED, Entries
from munerig.exams.faults import Fault, fault_in
from munerig.exams.gate import Gate, HeldUp, Redo
from munerig.exams.instruments import Instruments
from munerig.exams.notes import Notes
from munerig.exams.operator import CannotEnter, Entry, Operator, Progress, Prompt, Wish
from munerig.exams.planned import Planned
from munerig.exams.rig import Value
from munerig.exams.stimulator import CannotClimb, Stimulator
from munerig.exams.supervisor import StartAgain, State, Supervisor, Verdict
from munerig.recording import Event, Recording, Rejection, Responses, TrialType
from munerig_protocol.codes import Output

__all__ = ["Block", "CannotClimb", "NoResponse", "Progress", "Session"]

STALLED_S = 120.0
RISE_MA_PER_S = 2.5  # on the way back up: 12 s to 30 mA, in which anyone can press stop
_TURN_NOTICE_S = 0.08
_MOST_FAULTS = 3  # of one electrode: the operator is asked after the second
_MOST_STARTS = 3  # of one site, by the supervisor's wish


class NoResponse(RigError):
    """No allowed current evokes anything. The exam ends, and that is a finding."""


class TooWeak(RigError):
    """The running analysis can make nothing of the responses, so more pulses would be wasted."""


class Session:
    def __init__(
        self,
        instruments: Instruments,
        plan: Planned,
        operator: Operator,
        earlier: Recording | None = None,
    ) -> None:
        self.instruments = instruments
        self.grid, self.rate_hz, self.path = plan.grid, instruments.rate_hz, instruments.path
        self.limits, self.pulse = plan.file.limits, plan.file.pulse
        self.ceiling_ma = plan.file.ceiling_ma
        self.contact = ContactCheck(np.ones(len(plan.grid), bool), {})
        self.notes: Notes = {}
        self.gate = Gate(instruments, operator, self.pulse)
        self.supervisor = Supervisor(plan.file)
        self.budget, self.detector = plan.budget(), Detector()
        self.reading = NOTHING  # after the last pulse that the exam itself asked for
        self.retake_cmap: Callable[[], object] | None = None  # set by whoever took the last one
        self._plan, self._operator, self._earlier = plan, operator, earlier
        self._response: LiveResponse | None = None  # of the same pulse
        self._suspect: Counter[int] = Counter()  # how often each electrode has been at fault
        self._dial: Dial | None = None
        self._site: int | None = None
        self._distance_mm: float | None = None
        self._drawn: list[Responses] = []  # at the present site
        self._sites_done: list[int] = []
        self._troubles: list[str] = []
        if earlier:
            self._sites_done += earlier.metadata.get("sites_done", [])
            self._troubles += earlier.metadata.get("troubles", [])
            self.budget.recall(earlier.events)
            evoked = any(event.trial_type == TrialType.SUPRAMAXIMAL for event in earlier.events)
            self.supervisor.has_responded = evoked
        self.entries: Entries | None = None  # for a stimulator with a dial of its own
        if self.pulse.dial:
            self.entries = Entries(instruments, self.gate, operator, plan.file)
            self.note(currents_entered=True)
            self.report(NOT_MEASURED)

    @property
    def good(self) -> Mask:
        """The electrodes with good contact."""
        return self.contact.good

    @property
    def drawn(self) -> list[Responses]:
        """The usable responses so far at the present site, the searches' included."""
        return [self._no_responses(), *self._drawn]

    @property
    def can_redo(self) -> bool:
        return self.gate.in_site

    @property
    def stimuli(self) -> int:
        """All that have been given, in this run and in those that it goes on from."""
        return self.budget.stimuli

    @property
    def acquisition(self) -> Acquisition:
        return self.instruments.acquisition

    @property
    def stimulator(self) -> Stimulator:
        return self.instruments.stimulator

    def check_contact(self) -> None:
        self.note(sites_done=self._sites_done)
        self.contact = self.instruments.check_contact(self.show)
        self.gate.open()

    @contextmanager
    def ending(self) -> Iterator[None]:
        """A spent budget and an absent response or site end an exam early, but not in error."""
        try:
            yield
        except BudgetSpent as spent:
            if not self.instruments.stimuli:
                raise
            self.note(stopped_because="the stimulus budget was spent")
            if not self._plan.runs_to_its_budget:
                self.report(f"The exam ended early, because {spent}")
        except TooWeak as why:
            self.report(f"The exam ended early, because {why}")
        except NoMoreSites as absent:
            self.note(stopped_because=str(absent))
        except NoResponse:
            if self.supervisor.tried_up_to_ma < self.ceiling_ma:  # so that is no finding
                raise RigError(
                    "no site could be stimulated: the stimulator delivered too little"
                ) from None
            if self.supervisor.has_responded:
                self.report(f"There was no response up to {self.ceiling_ma:g} mA")
            else:
                self.note(no_response_up_to_ma=self.ceiling_ma)

    def at_site(
        self, site: int, distance_mm: float | None, text: str, work: Callable[[], object]
    ) -> Responses:
        """Move the stimulator, run `work`, and return all the usable responses that it drew.

        `work` starts again if the site is redone, so it must keep its state to itself.
        A resumed exam skips the sites that were finished, and returns their recorded responses.
        """
        least_ms = round(1000 * self.instruments.window_s[1])
        if self.pulse.count > 1 and self.pulse.interval_ms < least_ms:
            raise InputError(
                f"pulses {self.pulse.interval_ms:g} ms apart would fall on each other's responses: "
                f"set pulse.count to 1, or pulse.interval_ms to {least_ms} or more"
            )
        if self._earlier and site in self._sites_done:
            events = [event for event in self._earlier.events if event.site == site]
            return self._earlier.responses(events, *self.instruments.window_s)
        why, starts = "", 1
        while True:
            self.move_to(site, distance_mm, why + text)
            self.gate.in_site, why = True, ""
            try:
                self._find_nerve()
                work()
                self.settle()
                self._retake_if_due()
                break
            except Redo:
                self.instruments.withdraw(site)
            except NoMoreSites:
                self.instruments.withdraw(site)
                raise
            except StartAgain as error:
                self.instruments.withdraw(site)
                if (starts := starts + 1) > _MOST_STARTS:
                    raise
                why = f"This site starts again from a low current, because {error}. "
            finally:
                self.gate.in_site = False
        self._sites_done.append(site)
        self.note(sites_done=self._sites_done)
        return joined(self.drawn)

    def move_to(self, site: int, distance_mm: float | None, text: str) -> None:
        """Have the stimulator moved. `distance_mm` is from there to the grid's centre."""
        if self.entries:
            self.entries.begin_site()
            text += f" Turn the dial to 0, and set the width to {self.pulse.width_us} µs."
        self.gate.ask(Prompt(text, site=site, distance_mm=distance_mm))
        self._site, self._distance_mm, self._drawn, self.gate.goal_ma = site, distance_mm, [], 0.0
        self.supervisor.begin_site()

    def contract(self, percent_mvc: float, text: str) -> None:
        """Have the subject hold this share of maximal force, or rest at 0."""
        self.gate.ask(Prompt(text, percent_mvc=percent_mvc))

    def prompt(self, text: str) -> None:
        self.gate.ask(Prompt(text))

    def ask_mm(self, text: str) -> float | None:
        """Have a length measured. None if the operator gives none."""
        self.gate.disarm()
        return self.instruments.during(lambda: self._operator.ask_mm(text))

    def turn_to(self, wanted_ma: float, most_ma: float = math.inf) -> float:
        """The current for the next pulses. On a stimulator's own dial, it is what was entered."""
        if not self.entries:
            return min(wanted_ma, most_ma)
        return self.entries.turn_to(wanted_ma, most_ma, self.last_response())

    def last_response(self) -> str:
        """In words, for an operator who has to choose the next current at this site."""
        if not self._drawn:
            return ""
        if not (self.reading.stands_out or self.supervisor.curve.evoked()):
            return "There was no response."
        return f"The response was {self.measure_last().amplitude_mv or 0:.3g} mV."

    def measure_last(self) -> MWave:
        """The response of `reading` on a large electrode, as the console and the report take it."""
        if not (response := self._response):
            return MWave()
        strip = place_strip(response.wave_uv, self.grid, self.good | ~self.good.any())
        trace_uv = strip(response.wave_uv)[:, 0].astype(float)
        return measure(Sweep(trace_uv, response.time_ms, response.noise_uv))

    def ask_strength(self, text: str, unit: str) -> float | None:
        """Of a stimulator that gives no current. None if the operator enters none, or cannot."""
        try:
            return self.gate.confirm_by(lambda: self._operator.ask_dial(Entry(text, unit)))
        except CannotEnter:
            return None

    def wants_more_current(self, text: str, cmap_mv: float | None) -> bool:
        """Show the CMAP. Only an operator who `judges_cmap` is asked about it."""
        self.show(Progress(text))
        if self._operator.judges_cmap:
            text += " Go on if it is maximal."
            self.gate.ask(Prompt(text, offers_more_current=True, cmap_mv=cmap_mv))
        self.gate.obey()
        wanted = Wish.MORE_CURRENT in self.gate.requests
        self.gate.requests.clear()
        return wanted

    def hand_over_dial(self) -> Dial:
        """Give the operator the current to set, within the plan's limits."""
        dial = self._dial = Dial(self.ceiling_ma, self.limits.max_step_ma, self.instruments.now_s)
        self.supervisor.by_hand, self.gate.answered = True, dial.touch
        if not self._operator.take_dial(dial):
            raise InputError("this exam's current is set by hand: run it in `munerig console`")
        return dial

    def await_turn(self, armed: bool) -> None:
        """Wait until just before the next pulse is due, or for a moment if it is overdue."""
        if not armed:
            self.gate.disarm()
            self.gate.goal_ma = 0.0
        while True:
            self.instruments.wait(_TURN_NOTICE_S / 2)
            self.gate.obey()
            if self.instruments.since_pulse_s >= 1 / self.pulse.rate_hz - _TURN_NOTICE_S:
                return

    def show(self, progress: Progress) -> None:
        self._operator.show(progress)

    def note(self, **notes: Unpack[Notes]) -> None:
        """Keep facts about the exam in the recording's sidecar."""
        self.notes.update(notes)
        for key, value in notes.items():
            self.instruments.note(key, value)

    def report(self, trouble: str) -> None:
        """Tell the operator what went wrong, and keep it as a warning for every result."""
        text = f"{trouble}." if self._site is None else f"{trouble} (site {self._site})."
        if text not in self._troubles:
            self._troubles.append(text)
            self.note(troubles=self._troubles)
            self._operator.warn(text)

    def reject(self, events: Sequence[Event], reason: Rejection) -> None:
        """Mark stimuli of this run, so that no analysis uses their responses."""
        self.instruments.reject(events, reason)
        self._drawn = [each for each in self._drawn if not set(each.events) & set(events)]

    def compute(self, work: Callable[[], Value]) -> Value:
        """Do slow work while the heartbeat and the recording go on."""
        was_armed = self.gate.is_armed()
        value = self.instruments.during(work, STALLED_S)
        if was_armed and not self.gate.is_armed() and not self.gate.is_paused:
            # Somebody may have taken the silence for the end.
            self.gate.due = "The analysis took so long that the stimulator was disarmed."
        return value

    def mark(self, trial_type: TrialType) -> None:
        """Record an event, with no stimulus, at the latest sample."""
        self.acquisition.keep(Event(self.acquisition.index - 1, trial_type))

    def record(self, duration_s: float) -> Block:
        """Wait so long, and return the samples of that time."""
        return self.instruments.record(duration_s)

    def stimulate(
        self,
        current_ma: float,
        trial_type: TrialType,
        interval_s: float | None = None,
        wanted: Callable[[], bool] = lambda: True,
    ) -> Responses:
        """Give one pulse and return its window, or no window if the response cannot be used.

        The supervisor may first give pulses of its own, as `approach`, and ask the operator.
        No pulse is queued unless it is still `wanted`. Raises CannotClimb and StartAgain.
        """
        current_ma = round(float(current_ma), 3)
        if self.entries and current_ma != self.entries.current_ma:
            raise RigError(f"no pulse is given, since {current_ma:g} mA was not entered")
        responses = self._stimulate(current_ma, trial_type, interval_s, wanted)
        self._finish_check()
        is_lost = responses.events and not any(each is responses for each in self._drawn)
        return self._left_out() if is_lost else responses

    def stimulate_external(
        self, trial_type: TrialType, interval_s: float | None = None, strength: float | None = None
    ) -> Responses:
        """Fire, by TTL, a stimulator whose strength is no current, such as a magnetic one."""
        return self._stimulate(None, trial_type, interval_s, lambda: True, strength)

    def _stimulate(
        self,
        current_ma: float | None,
        trial_type: TrialType,
        interval_s: float | None,
        wanted: Callable[[], bool],
        strength: float | None = None,
    ) -> Responses:
        gate, supervisor, goal_ma = self.gate, self.supervisor, current_ma or 0.0
        gate.wanted = wanted
        while True:
            gate.goal_ma = max(goal_ma, supervisor.goal_ma(goal_ma)) if wanted() else 0.0
            gate.obey()
            if not wanted():
                return self._no_responses()
            if not gate.is_armed():
                supervisor.disarmed()
            next_ma = supervisor.next_ma(goal_ma)
            self.budget.require(next_ma)
            if question := supervisor.question(goal_ma):
                gate.ask(Prompt(question.text))
                supervisor.confirm(question)
                continue
            if self._dial:
                gate.touched(self._dial.touched_s)
            if not gate.is_armed() and not gate.try_to_arm():
                continue
            is_own = next_ma != goal_ma or supervisor.is_checking
            event = Event(
                sample=0,
                trial_type=TrialType.APPROACH if is_own else trial_type,
                site=self._site,
                current_ma=None if current_ma is None else next_ma,
                width_us=self.pulse.width_us,
                distance_mm=self._distance_mm,
                strength=strength,
            )
            rest_s = (None if is_own else interval_s) or 1 / self.pulse.rate_hz
            if supervisor.ascent.is_approaching and not self.entries:
                rest_s = max(rest_s, (next_ma - supervisor.ascent.level_ma) / RISE_MA_PER_S)
            try:
                responses = self._pulse(event, rest_s)
            except HeldUp:
                continue
            if not is_own:
                return responses

    def _pulse(self, event: Event, interval_s: float) -> Responses:
        """The one way to a pulse."""
        instruments, supervisor = self.instruments, self.supervisor
        is_ttl = event.current_ma is None
        try:
            event, responses = instruments.give(
                event, Output.TTL if is_ttl or self.entries else Output.CURRENT, interval_s
            )
        finally:
            while instruments.cut_short:
                self.budget.spend(instruments.cut_short.pop())
        if self.entries:
            self.entries.given_ma = event.current_ma or 0.0
        rest_uv = None if is_ttl else instruments.rest_uv  # a contraction is rough of itself
        fault = fault_in(responses, self.good, rest_uv) if responses.events else None
        if fault:
            self.reject([event], Rejection.POOR_SIGNAL)
            event, responses = replace(event, rejected=Rejection.POOR_SIGNAL), self._left_out()
        self._operator.stimulated(event, responses)
        reading = None
        if responses.events:
            reading = NOTHING if is_ttl else self.detector.read(responses, self.good)
        if not supervisor.is_checking:
            self.reading = reading or NOTHING
            self._response = self.detector.latest if reading else None
        self.budget.spend(event)
        self._drawn.append(responses)
        self._follow(supervisor.judge(event, fault or reading))
        if fault and fault.electrodes:
            self._suspect_electrodes(fault)
        return responses

    def _suspect_electrodes(self, fault: Fault) -> None:
        """The operator is asked to mend an electrode. If that fails, the exam does without it."""
        self._suspect.update(fault.electrodes)
        times = max(self._suspect[at] for at in fault.electrodes)
        labels = [self.grid.labels[at] for at in fault.electrodes]
        if times == _MOST_FAULTS - 1:
            self._follow(Verdict(trouble=fault.seen, advice=f"Press down {listed(labels, 10)}."))
        elif times >= _MOST_FAULTS and 2 * (self.good.sum() - len(labels)) > len(self.grid):
            good = self.good & ~np.isin(self.grid.labels, labels)
            self.contact = replace(self.contact, good=good)
            self.note(failed_electrodes=[*self.notes.get("failed_electrodes", ()), *labels])
            self.report(f"The exam went on without {listed(labels, 10)}")

    def _follow(self, verdict: Verdict) -> None:
        if verdict.advice:
            self.gate.disarm()
            self.gate.due = f"{verdict.trouble}. {verdict.advice}"
        if verdict.lost:
            self.reject(verdict.lost, Rejection.RESPONSE_LOST)
        if verdict.trouble:
            self.report(verdict.trouble)
        if verdict.advice and verdict.lost and self._dial:
            self._dial.reset()
            self.supervisor.begin_site()
        if verdict.error:
            raise verdict.error

    def _find_nerve(self) -> None:
        """Pulses of one low current, while the operator moves the stimulator to the best place."""
        search = self._plan.file.search
        if not search.find_nerve_ma:
            return
        current_ma, best_uv = min(search.find_nerve_ma, self.ceiling_ma), 0.0
        pulses = max(round(search.find_nerve_s * self.pulse.rate_hz), 1)
        self.supervisor.forget_responses(State.PLACING)
        for done in range(1, pulses + 1):
            self.stimulate(current_ma, TrialType.APPROACH)
            size_uv = self.reading.size_uv if self.reading.stands_out else 0.0
            best_uv = max(best_uv, size_uv)
            found = f"{size_uv / best_uv:.0%} of the best so far" if size_uv else "no response"
            self.show(Progress(f"Find the nerve at {current_ma:g} mA: {found}", done, pulses))
        self.supervisor.forget_responses()
        self.prompt("Hold the stimulator where the response was largest.")

    def settle(self) -> None:
        """Let the supervisor finish its checks, and the operator have a say, before moving on."""
        self.supervisor.end_site()
        self._finish_check()
        self.gate.obey()

    def _finish_check(self) -> None:
        if self.supervisor.is_checking:
            self._stimulate(0.0, TrialType.APPROACH, None, lambda: self.supervisor.is_checking)

    def _retake_if_due(self) -> None:
        is_due = Wish.RETAKE_CMAP in self.gate.requests or self.supervisor.cmap_is_outgrown
        if is_due and self.retake_cmap and self.supervisor.curve.threshold_ma:
            self.prompt("Keep the stimulator where it is: the maximal CMAP is taken again.")
            self.retake_cmap()

    def _left_out(self) -> Responses:
        return replace(self._no_responses(), left_out=1)

    def _no_responses(self) -> Responses:
        before, after = (round(seconds * self.rate_hz) for seconds in self.instruments.window_s)
        none = np.empty((0, before + after, len(self.grid)), np.float32)
        return Responses(none, before, self.rate_hz, (), 0, self.instruments.clip_uv)
