"""The Review screen: any recording's traces and result, and the units of high-density MUNE."""

import operator
from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import (
    QLineEdit,
    QPlainTextEdit,
    QScrollBar,
    QWidget,
)

from munerig.account import listed
from munerig.console.case import STEP_S, Case
from munerig.console.cursors import Cursors
from munerig.console.plots import Fingerprint, busy_span
from munerig.console.traces import Traces
from munerig.console.train_editor import TrainEditor
from munerig.console.unit_list import UnitList
from munerig.console.widgets import (
    Question,
    boxed,
    browse,
    button,
    column,
    heading,
    label,
    pick,
    row,
)
from munerig.errors import InputError
from munerig.exams.operator import read_mm
from munerig.mune.hd.confidence import ALIKE
from munerig.recording import TrialType

_KINDS = "Recordings and scans (*.bdf *.edf *.mat *.mem *.dat)"


class Review(QWidget):
    def __init__(
        self,
        open_file: Callable[[str], None],
        start_folder: Callable[[], str],
        go_on: Callable[[], None],
    ) -> None:
        super().__init__()
        self.case: Case | None = None
        self.open = button(
            "Open…", lambda: pick(self, "Open a recording", start_folder(), open_file, _KINDS)
        )
        self.save = button("Save report", self._save)
        self.show_report = button("Show report", self._show_report, "Open it in the browser")
        self.name = label()
        self.headline, self.figures = label(style="font-size: 22px; font-weight: bold"), label()
        self.warnings = QPlainTextEdit(readOnly=True)
        self.warnings.setMaximumHeight(80)
        self.next_exam = button("Next exam", go_on, "Save any edits, and go on with the visit")
        self.question = Question()
        self.cursors = Cursors(self._move_marker)
        self.bad_channels = QLineEdit(placeholderText="Click a monopolar trace, or type labels")
        self.leave_out = button("Analyse again", self._leave_out, "Without these channels")
        self.bad_channels.returnPressed.connect(self.leave_out.click)
        self.units, self.trains = UnitList(), TrainEditor()
        self.units.itemSelectionChanged.connect(self._draw_units)
        self.reject = button("Reject", lambda: self._edit(reject=self._chosen()), "Delete")
        self.merge = button("Merge", self._merge, "Choose two or more, with Ctrl")
        self.undo = button("Undo", lambda: self.case.undo() if self.case else None, "Ctrl+Z")
        self.redo = button("Redo", lambda: self.case.redo() if self.case else None, "Ctrl+Shift+Z")
        for each, keys in (
            (self.reject, "Del"),
            (self.undo, "Ctrl+Z"),
            (self.redo, "Ctrl+Shift+Z"),
        ):
            each.setShortcut(QKeySequence(keys))
        self.fingerprint, self.fingerprint_title = Fingerprint(), label(style="font-weight: bold")
        self.traces, self.caption = Traces(), heading("")
        self.position = QScrollBar(Qt.Orientation.Horizontal)
        self.position.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.position.valueChanged.connect(self._draw_traces)
        self.traces.on_change = self._draw_traces
        self.traces.on_pick = self._toggle_channel
        for each in (self.reject, self.merge, self.undo, self.redo):
            each.setMinimumWidth(50)
        self._editing = boxed(column((self.units, 1), row(self.reject, self.merge)))
        self._unit_view = boxed(column(self.fingerprint_title, (self.fingerprint, 1)))
        self.distances = QLineEdit(placeholderText="Distance between the sites, in mm")
        self.distances.setToolTip("The distance between the sites: mend it, and press Enter")
        self.distances.returnPressed.connect(self._mend_distances)
        title = heading("Maximal CMAP: drag an onset or a peak")
        self._marker_view = boxed(column(title, (self.cursors, 1), self.distances))
        marking = row("Bad channels", (self.bad_channels, 1), self.leave_out)
        self._trace_view = boxed(column((self.traces, 1), self.caption, self.position, marking))
        self._drawn: tuple[object, ...] = (None,) * 4
        self.refusal: str | None = None
        left = column(
            *(row(self.open, self.save, self.show_report), self.name),
            *(self.headline, self.figures, (self._editing, 100), (self.trains.units, 100), None),
            row(self.undo, self.redo, self.trains.switch, self.next_exam),
        )
        views = row((self._unit_view, 1), (self._marker_view, 1), (self._trace_view, 1))
        views.addWidget(self.trains, 1)
        right = column(self.question, (views, 100), None, self.warnings)
        self.setLayout(row(boxed(left, 360), (boxed(right), 1)))
        self.trains.refresh(None)

    def follow(self, case: Case) -> None:
        self.case, self.refusal = case, None
        self.name.setText(case.source.path.name.replace("_", "_\N{ZERO WIDTH SPACE}"))
        self.name.setToolTip(str(case.source.path))
        self.save.setToolTip(f"Into {case.folder}")
        self._drawn = (case,) * 4
        self.question.withdraw()
        self.refresh()

    def refresh(self) -> None:
        case, chosen = self.case, len(self.units.selectedItems())
        idle = bool(case and not case.busy)
        self.save.setEnabled(idle and bool(case and case.analysis))
        self.show_report.setEnabled(bool(case and case.report))
        self.reject.setEnabled(idle and chosen > 0)
        self.merge.setEnabled(idle and chosen > 1)
        self.undo.setEnabled(idle and bool(case and case.can_undo))
        self.redo.setEnabled(idle and bool(case and case.can_redo))
        self.next_exam.setEnabled(idle)
        self.cursors.setEnabled(idle)
        typed = self._typed_channels()
        is_news = bool(case and case.analysis and {*typed} != {*case.edits.bad_channels})
        self.leave_out.setEnabled(idle and is_news)
        self._marker_view.setVisible(bool(case and case.marked))
        self.distances.setVisible(bool(case and len(case.marked) > 1))
        self._editing.setVisible(bool(case and case.found))
        self._unit_view.setVisible(bool(case and case.found))
        self._trace_view.setVisible(not self.trains.refresh(case) and bool(case and case.recording))
        self.warnings.setVisible(not self.warnings.document().isEmpty())
        if not case:
            return
        before, self._drawn = self._drawn, (case.recording, case.found, case.analysis, case.problem)
        recording, found, analysis, problem = map(operator.is_not, before, self._drawn)
        if recording:
            self._take_recording(case)
        if found:
            self.units.take(case.found)
            self._draw_units()
        if analysis:
            self.refusal = None
            self.question.withdraw()
            self.bad_channels.setText(", ".join(case.edits.bad_channels))
            segments = case.analysis.result.get("segments", ()) if case.analysis else ()
            lengths = [f"{each['length_mm']:g} mm" for each in segments if each["length_mm"]]
            self.distances.setText("; ".join(lengths))
            self._show_result(case)
        if analysis or (problem and case.problem):  # a marker that was refused goes back
            self.cursors.draw(case.marked)

    def _take_recording(self, case: Case) -> None:
        if not case.recording:
            return
        self.position.setRange(0, max(case.positions - 1, 0))
        kinds = [event.trial_type for event in case.stimuli]
        maximal = TrialType.SUPRAMAXIMAL
        self.position.setValue(kinds.index(maximal) if maximal in kinds else 0)
        self.traces.use(case.grid)
        self.traces.span.setCurrentText("50 ms" if case.stimuli else "1 s")
        typical = self.position.value() if case.stimuli else case.positions // 2
        self.traces.fit(case.piece(typical, self.traces.span_s)[0])

    def _draw_traces(self) -> None:
        case = self.case
        if not (case and case.recording and self.traces.grid == case.grid):
            return
        span_s, position = self.traces.span_s, min(self.position.value(), case.positions - 1)
        steps = 10 if case.stimuli else round(span_s / STEP_S)
        self.position.setPageStep(steps)
        self.position.setSingleStep(max(steps // 10, 1))
        samples_uv, start_ms, caption = case.piece(position, span_s)
        self.traces.draw(samples_uv, case.recording.rate_hz, start_ms)
        self.caption.setText(caption + ("" if case.recording.grid else " (layout unknown)"))

    def _show_result(self, case: Case) -> None:
        headline, warnings = case.summary()
        self.headline.setText(": ".join(headline[0]) if headline else "")
        self.figures.setText("\n".join(": ".join(pair) for pair in headline[1:]))
        self.warnings.setPlainText("\n".join(f"⚠ {warning}" for warning in warnings))

    def _chosen(self) -> tuple[int, ...]:
        return self.units.chosen()

    def _draw_units(self) -> None:
        """With no unit chosen, the match between the mean unit and the CMAP."""
        if not (self.case and (found := self.units.found)):
            return
        self.question.withdraw()
        cmap_uv, chosen = found.survey.maximal.wave_uv, self._chosen()
        appraisal, shown = self.units.appraisal, chosen[:2]
        if not (chosen and appraisal):
            title = "The fitted sum of the units (blue), and the CMAP (orange)"
        elif len(chosen) > 1:
            title = f"Units {chosen[0]} (blue) and {chosen[1]} (orange)"
            title += f", {appraisal.least_likeness(shown):.0%} alike"
            title += f", not {listed(chosen[2:], 3)}" if chosen[2:] else ""
        elif nearest := appraisal.look_alike(chosen[0]):
            shown += (nearest[0],)
            title = f"Unit {chosen[0]} (blue) and its look-alike, {nearest[0]} (orange)"
        else:
            title = f"Unit {chosen[0]}"
        by_id = {unit.id: unit.potential_uv for unit in found.units}
        waves = [by_id[id] for id in shown] or [found.number.fitted_uv, cmap_uv]
        span = busy_span(cmap_uv)
        scale = self.fingerprint.draw(self.case.grid, *(wave[span] for wave in waves))
        self.fingerprint_title.setText(f"{title}: {scale}")

    def _edit(self, **change: tuple[int, ...]) -> None:
        try:
            if self.case and not self.case.busy:
                self.case.edit(**change)
        except InputError as error:
            self.refusal = f"that edit is not made: {error}"

    def _merge(self) -> None:
        chosen, appraisal = self._chosen(), self.units.appraisal
        if appraisal and (likeness := appraisal.least_likeness(chosen)) < ALIKE:
            text = (
                f"Units {listed(chosen, 6)} are only {likeness:.0%} alike, where "
                f"one unit seen twice is usually over {ALIKE:.0%}."
            )
            self.question.ask(text, "Merge anyway", lambda: self._edit(merge=chosen))
        else:
            self._edit(merge=chosen)

    def _move_marker(self, site: int, name: str, at_ms: float) -> None:
        if self.case and not self.case.busy:
            self.case.move_marker(site, name, at_ms)

    def _mend_distances(self) -> None:
        try:
            lengths_mm = [*filter(None, map(read_mm, self.distances.text().split(";")))]
        except InputError as error:
            self.refusal = str(error)
            return
        if self.case and not self.case.busy:
            self.case.analyse_with(self.case.edits.changed(distances_mm=lengths_mm))

    def _typed_channels(self) -> list[str]:
        return [part.strip() for part in self.bad_channels.text().split(",") if part.strip()]

    def _toggle_channel(self, channel: int) -> None:
        if self.case and self.case.recording:
            typed = self._typed_channels()
            name = self.case.recording.labels[channel]
            others = [each for each in typed if each != name]
            self.bad_channels.setText(", ".join(others + [name] * (others == typed)))

    def _leave_out(self) -> None:
        def mark() -> None:
            try:
                if self.case and not self.case.busy:
                    self.case.mark_bad(self.bad_channels.text())
            except InputError as error:
                self.refusal = str(error)

        if self.case and self.case.has_unit_edits:
            text = "The units will be found and numbered anew, and your edits of them dropped."
            self.question.ask(text, "Analyse anyway", mark)
        else:
            mark()

    def _save(self) -> None:
        if self.case:
            self.case.save_report()

    def _show_report(self) -> None:
        if self.case and (report := self.case.report):
            self.refusal = browse(report)
