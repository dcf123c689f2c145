"""The Stimulate screen: the current, the last response, and the units so far."""

from collections.abc import Callable

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QProgressBar, QWidget

from munerig.console.evoked import SHOWN_MS, Evoked
from munerig.console.gallery import Gallery
from munerig.console.history import PastCmap
from munerig.console.operator import WindowOperator
from munerig.console.pace import Pace
from munerig.console.plots import Dots, Fingerprint
from munerig.console.stream import Stream
from munerig.console.sweep import AUTOMATIC, GAINS_UV, SweepPlot
from munerig.console.traces import Traces
from munerig.console.widgets import boxed, button, choice, column, heading, in_volts, label, row
from munerig.exams.dial import Dial, Step
from munerig.exams.operator import Progress
from munerig.exams.plan import Plan
from munerig.grid import Grid
from munerig.recording import Event, TrialType

STEP_MA, FINE_MA, COARSE_MA = 0.1, 0.01, 1.0
_LARGE = "font-size: 23px; font-weight: bold"
_LEAST_UV = 25.0  # so that noise alone looks small
_NEAR_CMAP = 0.3  # of the last visit's, from which that is drawn beside a response
_GRID_TITLE = f"Last response, up to {SHOWN_MS:g} ms"


class Stimulate(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.requested, self.delivered = label("–", _LARGE), label("–", _LARGE)
        self.estimate, self.interval = label("–", _LARGE), label()
        self.amplitude, self.latency = label("–", _LARGE), label("–", _LARGE)
        self.site, self.time_left = label(style="font-size: 17px; font-weight: bold"), label()
        self.pulses, self.last_visit = label(), label()
        self.progress = QProgressBar(textVisible=False, maximum=1000)
        self.progress.setMaximumHeight(10)
        self.dial = label("–", _LARGE)
        self.maximal = button("Record the CMAP  (M)", self._asker(Step.MAXIMAL))
        self.collect = button("Collect units  (C)", self._toggle_collecting)
        self.next_site = button("Next site  (N)", self._asker(Step.NEXT_SITE))
        self.finish = button("Finish", self._asker(Step.FINISH), "End the exam and analyse it")
        keys = (
            f"↑ ↓ or wheel: {STEP_MA:g} mA. With Shift: {FINE_MA:g} mA. "
            f"Page Up, Down: {COARSE_MA:g} mA. Home: 0."
        )
        self.by_hand = boxed(
            column(
                *(heading("Current set by hand"), self.dial, label(keys)),
                *(self.maximal, self.collect, row(self.next_site, self.finish)),
            )
        )
        self.by_hand.hide()
        self.retake = button("", self._ask_for_cmap)
        self.retake.hide()
        self.over_grid, self.grid_title = Fingerprint(), heading(_GRID_TITLE)
        self.large, self.recruitment = SweepPlot(), Dots("mA", "Negative peak (µV)")
        self.large_title = heading("On the large electrode")
        self.gain = choice((AUTOMATIC, *GAINS_UV), self._draw_response)
        self.gain.setToolTip("A division of this plot, and the space between the grid's rows")
        self.overlay, self.artefact = QCheckBox("Earlier (grey)"), QCheckBox("Artefact (orange)")
        self.artefact.setToolTip("The response as it was recorded, before cleaning")
        for control in (self.gain, self.overlay, self.artefact):
            control.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # the keys belong to the exam
        for box in (self.overlay, self.artefact):
            box.setChecked(True)
            box.toggled.connect(lambda _: self._draw_response())
        self.units, self.units_title = Gallery(), heading("Units found")
        self.last_event: Event | None = None
        self._exam: WindowOperator | None = None
        self._grid = Grid.regular(1, 1, 1)
        self._evoked = Evoked(self._grid)
        self._counted: Progress | None = None
        self._pace: Pace | None = None
        self._last_cmap: PastCmap | None = None
        self._frames_unmeasured = 0  # with the one in which the last response was drawn
        self.traces = Traces()  # for an exam that records all the time
        self.traces.hide()
        self._count = boxed(column(heading("Estimate so far"), self.estimate, self.interval))
        self._measures = boxed(
            column(
                row(
                    (column(heading("Amplitude"), self.amplitude), 1),
                    (column(heading("Latency"), self.latency), 1),
                ),
                self.last_visit,
            )
        )
        figures = column(
            *(self.site, self.time_left),
            row(
                (column(heading("Requested"), self.requested), 1),
                (column(heading("Delivered"), self.delivered), 1),
            ),
            *(self.pulses, self.progress, self._measures, self._count, None),
            *(self.retake, self.by_hand),
        )
        middle = column(self.grid_title, (self.over_grid, 3), self.units_title, (self.units, 2))
        right = column(
            *(self.large_title, row(self.gain, self.overlay, self.artefact, None), (self.large, 3)),
            *(heading("Response against current"), (self.recruitment, 2)),
        )
        self._responses = boxed(row((boxed(middle), 3), (boxed(right), 2)))
        self.setLayout(row(boxed(figures, 290), (self._responses, 1), (self.traces, 1)))

    def follow(self, exam: WindowOperator, plan: Plan) -> None:
        grid, continuous = plan.grid, plan.kind.window_s is None
        self._responses.setVisible(not continuous)
        self._measures.setVisible(not continuous)
        self.traces.setVisible(continuous)
        self.traces.use(grid)
        for part in (self._count, self.units, self.units_title):
            part.setVisible(plan.kind.method == "hd-mune")
        self._exam, self._grid, self._evoked = exam, grid, Evoked(grid)
        self.last_event = None
        self._pace = Pace(plan)
        for figure in (self.requested, self.delivered, self.amplitude, self.latency):
            figure.setText("–")
        self.pulses.setText("No pulse yet")
        self.grid_title.setText(_GRID_TITLE)
        self.over_grid.draw(grid)
        self._draw_units(None)
        for curve in (self.large.response, self.large.earlier, self.large.raw):
            curve.clear()
        self.recruitment.draw((), ())
        self.compare_with(None)

    def compare_with(self, cmap: PastCmap | None) -> None:
        """The last visit's CMAP, which is drawn while today's is sought."""
        if cmap is not self._last_cmap:
            self._last_cmap = cmap
            self.large.last_visit.clear()
            text = f"Last visit's CMAP (green): {cmap.amplitude_mv:.2f} mV" if cmap else ""
            self.last_visit.setText(text)

    def live_dial(self) -> Dial | None:
        """The dial, while it can be turned: not while the stimulator is being moved."""
        exam = self._exam
        if not exam or exam.stopping or (exam.asking and exam.asking.site is not None):
            return None
        return exam.dial

    def take_responses(self) -> None:
        """Draw the latest of those that have come."""
        exam, fresh = self._exam, False
        while exam and exam.session and exam.given:
            if (given := exam.given.popleft()) is None:
                self._evoked.forget_points()
                continue
            self.last_event, responses = given
            if responses.events:
                self._evoked.add(self.last_event, responses, exam.session.good)
            fresh = True
        if fresh and exam and exam.session and (event := self.last_event):
            self.requested.setText(_in_ma(event.current_ma, "TTL"))
            self.delivered.setText(_in_ma(event.delivered_ma, "–"))
            self.pulses.setText(f"Pulse {exam.session.stimuli}: {event.trial_type}")
            self._draw_response()

    def refresh(self, stream: Stream | None, now_s: float) -> None:
        """`now_s` is the rig's time."""
        if self.traces.isVisible():
            self.traces.follow(stream)
        if not (exam := self._exam):
            return
        if self._evoked.move_strip():
            self._draw_response()
        self._show_measures()
        self.take_responses()
        if exam.asking and exam.asking.cmap_mv:
            self.amplitude.setText(in_volts(1000 * exam.asking.cmap_mv))
        self._show_pace(exam, now_s)
        done, total = exam.progress.done, exam.progress.total
        going = total and not (exam.asking or exam.stopping)
        self.progress.setValue(round(1000 * min(done / total, 1)) if total and going else 0)
        if _differs(counted := exam.counted, self._counted):
            self._draw_units(counted)
        is_shown = bool(exam.asking and exam.asking.offers_more_current)
        is_taken = bool(exam.session and exam.session.retake_cmap)
        self.retake.setVisible((is_shown or is_taken) and not exam.stopping)
        self.retake.setText(
            "Again, with more current  (T)" if is_shown else "Retake the CMAP after this site  (T)"
        )
        self.by_hand.setVisible(bool(exam.dial))
        self.by_hand.setEnabled(bool(self.live_dial()))
        if dial := exam.dial:
            self.dial.setText(_in_ma(dial.current_ma, ""))
            going = not exam.asking
            self.maximal.setEnabled(going and dial.current_ma > 0)
            self.collect.setEnabled(dial.has_maximal)
            self.collect.setText(
                f"{'Stop collecting' if dial.collecting else 'Collect units'}  (C)"
            )
            self.next_site.setEnabled(going)
            self.finish.setEnabled(going)

    def _draw_response(self) -> None:
        evoked = self._evoked
        if evoked.wave_uv is None:
            return
        fixed_uv, plot = GAINS_UV.get(self.gain.currentText()), self.large
        scale = self.over_grid.draw(
            self._grid, evoked.wave_uv, least_uv=_LEAST_UV, steady=True, between_rows_uv=fixed_uv
        )
        self.grid_title.setText(f"{_GRID_TITLE}: {scale}")
        large_uv = evoked.strip(evoked.wave_uv)[:, 0]
        plot.scale(fixed_uv, max(float(np.abs(large_uv).max()), _LEAST_UV))
        self.large_title.setText(f"On the large electrode: {in_volts(plot.division_uv)} a division")
        plot.response.setData(evoked.time_ms, plot.within_view(large_uv))
        plot.overlay(evoked.time_ms, evoked.earlier_uv() if self.overlay.isChecked() else ())
        plot.raw.setVisible(self.artefact.isChecked())
        if evoked.raw_uv is not None:
            plot.raw.setData(
                evoked.raw_time_ms, plot.within_view(evoked.strip(evoked.raw_uv)[:, 0])
            )
        then = self._last_cmap
        if then and np.abs(large_uv).max() > _NEAR_CMAP * 1000 * then.amplitude_mv:
            plot.last_visit.setData(then.time_ms, plot.within_view(then.large_uv))
        else:
            plot.last_visit.clear()
        self.recruitment.draw(list(evoked.currents_ma), list(evoked.sizes_uv))
        self._frames_unmeasured = self._frames_unmeasured or 1

    def _show_measures(self) -> None:
        """A frame late, so that measuring never holds up a response's drawing."""
        if not self._frames_unmeasured:
            return
        if self._frames_unmeasured == 1:
            self._frames_unmeasured = 2
            return
        self._frames_unmeasured, wave = 0, self._evoked.measure()
        self.amplitude.setText(in_volts(1000 * wave.amplitude_mv) if wave.amplitude_mv else "–")
        self.latency.setText(f"{wave.latency_ms:.1f} ms" if wave.latency_ms else "–")

    def _show_pace(self, exam: WindowOperator, now_s: float) -> None:
        if not (self._pace and exam.session):
            self.site.clear()
            self.time_left.clear()
            return
        going = None if exam.asking or exam.stopping else exam.progress
        self._pace.follow(now_s, exam.site, exam.session.stimuli, going)
        searching = bool(self.last_event and self.last_event.trial_type == TrialType.SEARCH)
        self.site.setText(self._pace.site())
        self.time_left.setText(
            "" if exam.stopping or exam.wants_mm else self._pace.time_left(searching)
        )

    def _draw_units(self, counted: Progress | None) -> None:
        self._counted, interval = counted, counted and counted.interval
        self.estimate.setText(f"{counted.estimate:.0f} units" if counted else "–")
        self.interval.setText(
            "90% interval: {:.0f} to {:.0f}".format(*interval) if interval else ""
        )
        units_uv = counted.units_uv if counted and counted.units_uv is not None else ()
        scale = ", on one scale (id: µV)" * bool(len(units_uv))
        self.units_title.setText(f"Units found: {len(units_uv)}{scale}")
        rate_hz = self._exam.session.rate_hz if self._exam and self._exam.session else 0.0
        self.units.draw(np.asarray(units_uv), self._evoked.strip, rate_hz)

    def _asker(self, step: Step) -> Callable[[], None]:
        def ask() -> None:
            if dial := self.live_dial():
                dial.ask(step)

        return ask

    def _ask_for_cmap(self) -> None:
        if self._exam:
            self._exam.ask_for_cmap()

    def _toggle_collecting(self) -> None:
        if dial := self.live_dial():
            dial.collect(not dial.collecting)


def _differs(new: Progress | None, old: Progress | None) -> bool:
    if not (new and old):
        return new is not old
    return new.units_uv is not old.units_uv or new.estimate != old.estimate


def _in_ma(current_ma: float | None, otherwise: str) -> str:
    return otherwise if current_ma is None else f"{current_ma:.{2 if current_ma < 100 else 1}f} mA"
