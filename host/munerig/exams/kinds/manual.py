"""High-density MUNE with the current set by hand. It is recorded and analysed as `hd-mune` is."""

from dataclasses import replace
from functools import partial
from itertools import count

from pydantic import Field

from munerig.evoked import windows
from munerig.exams.cmap import give_supramaximal
from munerig.exams.dial import Dial, Step
from munerig.exams.entries import Entries
from munerig.exams.high_density import Seen, prepare
from munerig.exams.kind import ExamKind
from munerig.exams.search import require_threshold
from munerig.exams.sections import PlanSection
from munerig.exams.session import CannotClimb, Session
from munerig.recording import Event, Rejection, Responses, TrialType

LET_GO_S = 20.0  # with no touch for so long, the current goes to 0: 40 pulses at the usual rate
LEFT_S = 300.0  # and after so long, the exam ends


class Settings(PlanSection):
    supramaximal_pulses: int = Field(3, ge=1, le=10)
    responses_per_estimate: int = Field(30, ge=10, le=1000)
    max_stimuli: int = Field(3000, ge=1, le=10_000)
    pulses_per_entry: int = Field(10, ge=1, le=40)  # with `pulse.dial`, while units are collected


def run(session: Session, settings: Settings) -> None:
    if session.entries:
        _run_by_entries(session, settings, session.entries)
        return
    exam = _Exam(session, settings, session.hand_over_dial())
    while not exam.ending:
        exam.number += 1
        exam.dial.reset()
        text = f"Site {exam.number}: hold the stimulator on the nerve. The current starts at 0."
        responses = session.at_site(exam.number, None, text, exam.visit)
        if responses.events:
            exam.seen = session.compute(partial(exam.seen.after, [responses]))
    session.note(stopped_because=exam.ending)


def _run_by_entries(session: Session, settings: Settings, entries: Entries) -> None:
    """With a stimulator's own dial, pulses follow each entry, and then stop."""
    seen, finished = Seen(session.grid), False

    def visit() -> None:
        nonlocal finished
        if seen.maximal is None:
            threshold_ma, pulses = require_threshold(session), settings.supramaximal_pulses
            give_supramaximal(session, threshold_ma, pulses, 1 / session.pulse.rate_hz)
        finished, onward = True, "end the exam"
        text = "Find the current just below the first response, or enter nothing to"
        while current_ma := entries.ask(f"{session.last_response()} {text} {onward}.".strip()):
            finished, onward = False, "collect units"
            session.stimulate(current_ma, TrialType.SEARCH)
        text = "Raise the current a little to collect units, or enter nothing for the next site."
        while not finished and (current_ma := entries.ask(f"{session.last_response()} {text}")):
            for _ in range(settings.pulses_per_entry):
                session.stimulate(current_ma, TrialType.INCREMENT)

    for number in count(1):
        text = f"Site {number}: hold the stimulator on the nerve."
        responses = session.at_site(number, None, text, visit)
        if responses.events:
            seen = session.compute(partial(seen.after, [responses]))
            session.show(seen.progress(number))
        if finished:
            break
    session.note(stopped_because="the operator finished it")


class _Exam:
    def __init__(self, session: Session, settings: Settings, dial: Dial) -> None:
        self.dial = dial
        self.seen = Seen(session.grid)  # of the finished sites
        self.number = 0
        self.ending = ""
        self._let_go_ma = 0.0
        self._cmap: list[Event] = []
        self._session, self._settings = session, settings

    def visit(self) -> None:
        session, dial = self._session, self.dial
        dial.reset()
        self._cmap = []  # another site's stays, and the analysis takes the larger
        dial.has_maximal, self.ending = self.seen.maximal is not None, ""
        seen, increments = self.seen, 0
        drawn: list[Responses] = []
        while session.stimuli < self._settings.max_stimuli:
            progress = seen.progress(self.number)
            session.show(replace(progress, stage=f"{progress.stage}: {self._advice()}"))
            session.await_turn(armed=dial.current_ma > 0)
            step = dial.take_step()
            if step in (Step.NEXT_SITE, Step.FINISH):
                self.ending = "the operator finished it" if step == Step.FINISH else ""
                return
            if dial.untouched_s > LEFT_S:
                self.ending = "nobody touched the controls"
                return
            if dial.current_ma and dial.untouched_s > LET_GO_S:
                self._let_go_ma = dial.current_ma
                dial.turn_off()
            if not dial.current_ma:
                continue
            self._let_go_ma = 0.0
            if step == Step.MAXIMAL:
                drawn += self._maximal()
            elif not dial.collecting:
                self._pulse(dial.current_ma, TrialType.SEARCH)
            elif response := self._pulse(dial.current_ma, TrialType.INCREMENT):
                drawn.append(response)
                increments += 1
                if increments % self._settings.responses_per_estimate == 0:
                    session.show(replace(progress, stage=f"{progress.stage}: looking for units"))
                    seen = session.compute(partial(self.seen.after, drawn))
        self.ending = "the stimulus budget was spent"

    def _advice(self) -> str:
        if self._let_go_ma:
            return (
                f"no control was touched for {LET_GO_S:g} s, so the current went from "
                f"{self._let_go_ma:.2f} mA to 0"
            )
        if not self.dial.has_maximal:
            return (
                "raise the current until the response stops growing, add 20%, and record the CMAP"
            )
        if not self.dial.collecting:
            return "find the current just below the first response, then collect units"
        return "raise the current slowly, and linger where the response alternates"

    def _maximal(self) -> list[Responses]:
        current_ma, pulses = self.dial.current_ma, self._settings.supramaximal_pulses
        given = [self._pulse(current_ma, TrialType.SUPRAMAXIMAL) for _ in range(pulses)]
        drawn = [response for response in given if response]
        if drawn:
            self._session.reject(self._cmap, Rejection.RETAKEN)
            self._cmap = [response.events[0] for response in drawn]
            self.dial.has_maximal = True
        self.dial.reset()  # so that the strongest pulses do not run on
        return drawn

    def _pulse(self, current_ma: float, trial_type: TrialType) -> Responses | None:
        """A usable response, if any. No pulse comes if the dial is turned down meanwhile."""
        session, dial = self._session, self.dial
        stimuli = session.stimuli

        def is_wanted() -> bool:
            return dial.current_ma >= current_ma and dial.untouched_s <= LET_GO_S

        try:
            responses = session.stimulate(current_ma, trial_type, wanted=is_wanted)
        except CannotClimb:
            dial.reset()
            session.prompt(
                "The stimulator delivered too little, so the current is back at 0. "
                "Check the stimulating electrodes."
            )
            return None
        if session.stimuli > stimuli and dial.current_ma:
            dial.gave(session.supervisor.ascent.level_ma)
        return responses if responses.events else None


KIND = ExamKind(__doc__, Settings, run, "hd-mune", windows.WINDOW_S, prepare, takes_dial=True)
