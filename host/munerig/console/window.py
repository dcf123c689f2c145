"""The console's window. At each frame it reads the station's state; it never waits for the rig."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QApplication, QTabWidget, QWidget

from munerig.account import listed
from munerig.analysis.edits import results_folder
from munerig.analysis.inputs import InputFile
from munerig.analysis.saving import RESULTS
from munerig.bridge.refusals import explain_cause
from munerig.console.bar import Bar
from munerig.console.case import Case
from munerig.console.form import Choices, Form
from munerig.console.keys import Keys
from munerig.console.meters import Meters
from munerig.console.operator import WindowOperator
from munerig.console.prepare import Prepare
from munerig.console.review import Review
from munerig.console.station import Ending, Sign, Station
from munerig.console.stimulate import Stimulate
from munerig.console.visit import Visit
from munerig.console.widgets import column, heading, sentence
from munerig.errors import InputError, MunerigError
from munerig.examination import Examination
from munerig.exams.operator import STOPPED, Wish, read_dial, read_mm
from munerig.exams.plan import load_plan
from munerig.exams.resuming import find_interrupted
from munerig.recording import Rejection

FRAME_MS = 25
_LOSS_SHOWN_S = 5.0  # outside an exam, where nothing is recorded
_LEFT_OUT: dict[str, str] = {
    Rejection.NO_TRIGGER: "left no trigger in the recording: check the trigger cable",
    Rejection.TWO_TRIGGERS: "has two triggers, and is left out: check the trigger cable for noise",
    Rejection.TOO_LITTLE_CURRENT: "delivered too little current: check the stimulating electrodes",
}


class Window(QWidget):
    """Unless it is `paced`, a virtual rig runs as fast as it can."""

    _response_came = Signal()

    def __init__(self, choices: Choices, paced: bool = True) -> None:
        super().__init__()
        self.setWindowTitle("munerig console (research use only)")
        self.station: Station | None = None
        self.exam: WindowOperator | None = None  # until its ending has been shown
        self.problem: str | None = None  # with the last thing that the user asked for
        self._ending: Ending | None = None
        self._unseen: Path | None = None  # the last exam's recording, until it is reviewed
        self._lost = (0, -math.inf)  # how many samples, and when that was news
        self._leaving: Station | None = None
        self._paced = paced
        self._told: list[str] = []  # by the last exam
        self._listed: Path | None = None  # the last report that the Visit screen knows of
        self._skipped = False  # Enter was pressed once with no length typed
        self.bar = Bar(self.stop, self._go_on, lambda: self._wish(Wish.PAUSE), self._redo)
        self.form = Form(choices, self._reconnect)
        self.prepare = Prepare(self.form, self._toggle_connection, self._start)
        self.stimulate = Stimulate()
        self.review = Review(self._open_file, self.form.folder.text, self._next_exam)
        self.visit = Visit(self.form, self._next_exam, self._open_file, self._report_visit)
        self.meters = Meters()
        self.tabs = QTabWidget()
        for screen in (self.visit, self.prepare, self.stimulate, self.review):
            self.tabs.addTab(screen, type(screen).__name__)
        self.tabs.setCurrentWidget(self.prepare if choices.subject else self.visit)
        self.origin = heading("")
        self.origin.setMinimumWidth(700)
        self.origin.setTextFormat(Qt.TextFormat.PlainText)
        self.origin.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.tabs.setCornerWidget(self.origin)
        self.tabs.currentChanged.connect(self._turned_to)
        self.setLayout(column(self.bar, (self.tabs, 1), self.meters))
        self.resize(1340, 690)
        self._keys = Keys(self, self.bar, self.stimulate, lambda: self.exam is not None)
        if application := QApplication.instance():
            application.installEventFilter(self._keys)
        self._response_came.connect(
            self.stimulate.take_responses, Qt.ConnectionType.QueuedConnection
        )
        self.frames = QTimer(self, interval=FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self.frames.timeout.connect(self._frame)
        self.frames.start()
        if choices.virtual or (choices.controller and choices.amplifier):
            self._connect()
        self._frame()

    def stop(self) -> None:
        if self.exam:
            self.exam.stop()

    def open(self, source: InputFile, save_at_once: bool = False) -> None:
        """Reports go beside the recording's dataset, or else into the form's folder."""
        with self._telling():
            folder = results_folder(source.path) or self.form.out() / RESULTS
            self._keep_edits()
            self._unseen = None
            self.review.follow(Case(source, folder, save_at_once))
            self.tabs.setCurrentWidget(self.review)

    def closeEvent(self, event: QCloseEvent) -> None:
        self.stop()
        self.frames.stop()
        self.meters.silence()
        if application := QApplication.instance():
            application.removeEventFilter(self._keys)
        for station in filter(None, (self._leaving, self.station)):
            station.close()
        while self.station and not self.station.endings.empty():
            self._ending = self.station.endings.get()
            if self._ending.path:
                print(f"munerig: the recording is in {self._ending.path}", file=sys.stderr)
        if self.review.case:
            self.review.case.finish_saving()
        if self.visit.reporting:
            self.visit.reporting.wait()
        try:
            self._keep_edits()
        except MunerigError as error:
            print(f"munerig: the edits are not saved: {error}", file=sys.stderr)
        event.accept()

    @contextmanager
    def _telling(self) -> Iterator[None]:
        self.problem = None
        try:
            yield
        except MunerigError as error:
            self.problem = str(error)

    def _keep_edits(self) -> None:
        if path := self.review.case and self.review.case.keep_edits():
            print(f"munerig: edits that no report holds are in {path}", file=sys.stderr)

    def _open_file(self, path: str | Path) -> None:
        self.open(InputFile(Path(path)))

    def _next_exam(self) -> None:
        """Prepare the next exam of the visit, or return to the visit if there is none."""
        if self.exam:
            return
        if (case := self.review.case) and case.has_unsaved_edits and not case.busy:
            case.save_report()
        with self._telling():
            self.form.person.look_up()
            if plan := self.visit.next_plan():
                self.form.person.examination()
                self.form.plan.setCurrentText(plan)
            self.tabs.setCurrentWidget(self.prepare if plan else self.visit)

    def _report_visit(self) -> None:
        with self._telling():
            if (case := self.review.case) and (case.busy or case.has_unsaved_edits):
                raise InputError("the exam in Review is not saved yet: let it finish, or save it")
            self.form.person.look_up()
            self.visit.start_report()

    def _toggle_connection(self) -> None:
        if self.station and self.station.alive:
            self._disconnect()
        else:
            self._connect()

    def _reconnect(self) -> None:
        """Another plan may have another grid."""
        was_hardware = bool(self.station and self.station.alive and self.station.ports)
        self._disconnect()
        if self.form.is_virtual or was_hardware:
            self._connect()

    def _connect(self) -> None:
        self._disconnect()
        with self._telling():
            plan, ports = load_plan(self.form.plan.currentText()), self.form.ports()
            self.station = Station(plan, ports, self._paced, after=self._leaving)
            self.prepare.follow(self.station)

    def _disconnect(self) -> None:
        if self.station:
            self.station.close(wait=False)
            self._leaving = self.station
        self.station = self.problem = self._ending = None
        self.prepare.follow(None)

    def _start(self, resume: bool) -> None:
        if self.exam or not (station := self.station):
            return
        with self._telling():
            subject, out = self.form.person.examination(), self.form.out()
            earlier = find_interrupted(out, subject, station.plan) if resume else None
            self.exam, self._ending = WindowOperator(self._response_came.emit), None
            self.prepare.effort.setValue(0)
            self.meters.target.setValue(0)
            self._told = self.exam.told
            self.stimulate.follow(self.exam, station.plan)
            self.tabs.setCurrentWidget(self.stimulate)
            self.tabs.setFocus()
            station.start(self.exam, out, subject, earlier)

    def _go_on(self) -> None:
        if not (exam := self.exam):
            return
        with self._telling():
            if exam.wants_mm:
                exam.length_mm = read_mm(self.bar.length.text())
                self._skipped = exam.length_mm is None and not self._skipped
                if self._skipped:
                    raise InputError("type the distance, or go on again to use the plan's")
            elif entry := exam.entry:
                exam.entered = read_dial(self.bar.length.text(), entry.unit)
                self.bar.length.clear()  # so that a second Enter cannot enter it again
                self._skipped = exam.entered is None and not self._skipped
                if self._skipped:
                    raise InputError("type the dial's value, or go on again to enter nothing")
            exam.go_on()

    def _wish(self, wish: Wish) -> None:
        if self.exam:
            self.exam.wish(wish)

    def _redo(self) -> None:
        self._wish(Wish.REDO)
        self._go_on()

    def _frame(self) -> None:
        station = self.station
        if station and not station.endings.empty():
            self._end(station.endings.get())
        elif self.exam and station and not station.alive:
            self._end(Ending(None))
        exam, stream = self.exam, station.stream if station and station.rig else None
        sign = station.sign() if station else Sign.UNKNOWN
        self.bar.show_sign(sign, may_arm=bool(exam and not exam.asking and not exam.stopping))
        self.bar.show_message(self._message(), bool(exam and exam.asking and not exam.stopping))
        entry = exam.entry if exam else None
        self.bar.length.setPlaceholderText(entry.unit if entry else "mm")
        self.bar.ask_for_length(bool(exam and (exam.wants_mm or entry) and exam.asking))
        pulsing = bool(exam and exam.session and exam.session.stimuli and not exam.stopping)
        asking = exam.asking if exam else None
        self.bar.pause.setEnabled(pulsing and not asking)
        self.bar.redo.setEnabled(pulsing and bool(exam and exam.session and exam.session.can_redo))
        fresh = stream.advance() if stream else 0
        self.bar.show_alerts([sentence(alert) for alert in self._alerts(sign) if alert])
        self.meters.setVisible(self.tabs.currentWidget() not in (self.review, self.visit))
        self.meters.refresh(stream, fresh, pulsing, exam.target_n if exam else None)
        facts = [
            self._whose(),
            "Simulated: this is no real muscle" * self._shows_simulation(),
        ]
        self.origin.setText("  ·  ".join(filter(None, facts)))
        self.prepare.refresh()
        self.stimulate.compare_with(self.visit.last_cmap if exam else None)
        self.stimulate.refresh(stream, rig.clock.now_s() if (rig := station and station.rig) else 0)
        if self.visit.isVisible():
            self._list_new_report()
            self.visit.refresh(examining=bool(exam))
        if self.review.isVisible():
            self.review.refresh()
        if exam:
            exam.drew_frame()

    def _whose(self) -> str:
        """Always in view, since the form is kept from one exam to the next."""
        who, case = self.form.person.as_typed(), self.review.case
        if self.tabs.currentWidget() is self.review:
            who = case.recording.examination if case and case.recording else Examination()
        session = f"session {who.session}" * bool(who.session)
        parts = [f"Subject {who.subject}", session, who.target or "no muscle named"]
        return ", ".join(filter(None, parts))[:80] * bool(who.subject)

    def _list_new_report(self) -> None:
        report = self.review.case.report if self.review.case else None
        if report != self._listed and not self.exam:
            self._listed = report
            self.form.person.look_up()

    def _shows_simulation(self) -> bool:
        if self.tabs.currentWidget() is not self.review:
            return bool(self.station and not self.station.ports)
        recording = self.review.case and self.review.case.recording
        return bool(recording and recording.origin == "simulated")

    def _end(self, ending: Ending) -> None:
        self.stop()
        self.exam, self._ending = None, ending
        self._unseen = ending.path
        self._skipped = False
        if ending.path:
            self.form.person.examined(finished=not ending.problem)
        if ending.path and not ending.problem:
            self.open(InputFile(ending.path), save_at_once=True)
            if (case := self.review.case) and self.station and self.station.virtual:
                case.true_units = self.station.virtual.wired.subject.true_units

    def _turned_to(self, index: int) -> None:
        """A stopped exam is analysed only if the user comes to look at it."""
        if self.tabs.widget(index) is self.review and self._unseen and not self.exam:
            self.open(InputFile(self._unseen))

    def _message(self) -> str:
        station, exam, case, ending = self.station, self.exam, self.review.case, self._ending
        if exam:
            if exam.stopping:
                return "Stopping…"
            if prompt := exam.asking:
                return prompt.text
            return exam.progress.stage
        if self.tabs.currentWidget() is self.review:
            if not case:
                return "Open a recording or a CMAP scan."
            if case.busy:
                return f"{case.busy}…"
            if case.has_unsaved_edits:
                return "No report holds this change yet: press Save report."
            return (
                f"The report is saved as {case.report.name}."
                if case.report
                else "No report is saved yet."
            )
        if self.tabs.currentWidget() is self.visit:
            return self.visit.message()
        if ending and ending.problem:
            what = (
                "You stopped the exam" if ending.problem.startswith(STOPPED) else "The exam ended"
            )
            if not ending.path:
                return f"{what} before anything was recorded."
            return (
                f"{what}. The recording is kept as {ending.path.name}. "
                "Resume it from Prepare, or look at it in Review."
            )
        if not (station and station.alive):
            return "Not connected. On Prepare, choose the rig and the plan, and press Connect."
        if station.busy:
            return f"{station.busy}…"
        return "Nothing is being recorded. On Prepare, check the signals, then press Start exam."

    def _alerts(self, sign: Sign) -> Iterator[str | None]:
        yield self.exam.warning if self.exam else None
        station, ending = self.station, self._ending
        yield self.problem
        yield from self._told
        if self.tabs.currentWidget() is self.review and self.review.case:
            yield self.review.case.problem
            yield self.review.refusal
        if self.tabs.currentWidget() is self.visit:
            yield from self.visit.alerts()
        cause = ending.problem.partition("; what was")[0] if ending and ending.problem else None
        if cause != STOPPED:
            yield cause
        if not station:
            return
        if station.problem != cause:
            yield station.problem
        if not (rig := station.rig):
            return
        if sign == Sign.FAULT:
            yield f"the controller holds a fault: {explain_cause(rig.controller.status.cause)}"
        if sign == Sign.UNKNOWN:
            yield "the controller is silent. If it cannot hear the console, it has disarmed itself"
        elif station.stream and station.stream.is_silent and rig.clock.runs_free:
            yield "no samples are coming from the amplifier"
        if (lost := station.intake.samples_lost if station.intake else 0) != self._lost[0]:
            self._lost = lost, time.monotonic()
        if lost and (self.exam or time.monotonic() - self._lost[1] < _LOSS_SHOWN_S):
            yield f"{lost:,} samples were lost between the amplifier and this computer"
        if station.stream:
            yield station.stream.problem
            if clipping := station.stream.clipping():
                yield f"the amplifier is clipping on {listed(clipping, 6)}: check contact and gain"
        if self.exam and (event := self.stimulate.last_event) and event.rejected:
            yield f"the last pulse {_LEFT_OUT.get(event.rejected, 'is left out')}"
