"""The window for whoever has files and no rig: drop them, and read and save the results."""

import importlib.metadata
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from PySide6.QtCore import QFile, QProcess, QStandardPaths, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QColor, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QFileDialog, QProgressBar, QTableWidget, QTableWidgetItem, QWidget

from munerig.account import listed
from munerig.console.batch import TABLE_KINDS, Batch, Row
from munerig.console.widgets import browse, button, column, label, row, sentence
from munerig.errors import InputError, MunerigError

INVITATION = "Drop CMAP scans, recordings or a folder of them here, or open them above."
COMPILING = (
    "This first run is compiling the analysis for this computer, which can take a minute or two. "
    "That happens only once."
)
_LOOK_MS = 50
_AMISS = "#ffe2c4"
_FOLDERS = QStandardPaths.StandardLocation


class ResultsWindow(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setWindowTitle("munerig (research use only)")
        self.setAcceptDrops(True)
        self.batch = Batch()
        self._folder = QStandardPaths.writableLocation(_FOLDERS.DocumentsLocation)
        self.status = label(style="font-weight: bold")
        self.compiling = label(COMPILING)
        self.progress = QProgressBar(format="%v of %m")
        self.alert = label(style=f"background: {_AMISS}; padding: 4px")
        self.notes = label()
        self.table = QTableWidget()
        self.table.setWordWrap(False)
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.table.horizontalHeader().setStretchLastSection(True)
        self.table.itemSelectionChanged.connect(self._show_chosen)
        self.table.activated.connect(lambda _: self._open_report())
        self.stop = button("Stop", self._stop, "After the file at hand")
        self.clear = button("Clear the table", self._clear)
        self.open_report = button("Open the report", self._open_report, "Or double-click its row")
        self.save_table = button("Save the table…", self._save_table)
        self.save_reports = button("Save the reports…", self._save_reports)
        opening = row(
            button("Open files…", self._open_files),
            button("Open a folder…", self._open_folder),
            *(self.stop, self.clear, None),
            button("Put a shortcut on the desktop", self._make_shortcut),
            button("Operator's console", self._start_console, "To examine with a rig"),
        )
        saving = row(self.open_report, None, self.save_reports, self.save_table)
        state = self.status, self.progress, self.compiling, self.alert
        self.setLayout(column(opening, *state, (self.table, 1), self.notes, saving))
        self.resize(1100, 690)
        self._looks = QTimer(self, interval=_LOOK_MS)
        self._looks.timeout.connect(self._look)
        self._looks.start()
        self._show()

    def open(self, paths: Iterable[Path]) -> None:
        for path in (paths := list(paths)):
            self._folder = str(path if path.is_dir() else path.parent)
        self.batch.add(paths)
        self.batch.advance()
        self._show()

    def warn(self, problem: str) -> None:
        self.alert.setText(problem and sentence(problem))
        self.alert.setVisible(bool(problem))

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(any(url.isLocalFile() for url in event.mimeData().urls()))

    def dropEvent(self, event: QDropEvent) -> None:
        # A drop that counted as a move could make the file manager delete the originals.
        event.setDropAction(Qt.DropAction.CopyAction)
        event.accept()
        self.open(Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile())

    def closeEvent(self, event: QCloseEvent) -> None:
        self._looks.stop()
        self.hide()
        self.batch.close()
        event.accept()

    def _look(self) -> None:
        if self.batch.advance():
            self._show()
        self.compiling.setVisible(self.batch.compiling.has_begun)

    def _show(self) -> None:
        rows, current = list(self.batch.rows.values()), self.batch.current
        failed = [each.name for each in rows if each.problem]
        analysed = sum(bool(each.analysis) for each in rows)
        if current:
            self.status.setText(f"Analysing {current.name}…")
        else:
            self.status.setText(f"Analysed: {analysed} of {len(rows)}." if rows else INVITATION)
        self.progress.setRange(0, len(rows))
        self.progress.setValue(analysed + len(failed))
        self.progress.setVisible(bool(current))
        self.compiling.setVisible(self.batch.compiling.has_begun)
        self.warn(f"Not analysed: {listed(failed, 6)}. The notes say why" if failed else "")
        self.stop.setEnabled(bool(current))
        self.clear.setEnabled(bool(rows) and not current)
        for saving in (self.save_table, self.save_reports):
            saving.setEnabled(bool(analysed) and not current)
        self._fill(rows)
        self._show_chosen()

    def _fill(self, rows: list[Row]) -> None:
        headings, *lines = self.batch.table()
        self.table.setRowCount(len(lines))
        self.table.setColumnCount(len(headings) if rows else 0)
        self.table.setHorizontalHeaderLabels(list(map(str, headings)) if rows else [])
        for line, (each, values) in enumerate(zip(rows, lines, strict=True)):
            for at, value in enumerate(values):
                item = QTableWidgetItem("" if value is None else str(value))
                if 0 < at < len(values) - 1:
                    item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                if each.problem:
                    item.setBackground(QColor(_AMISS))
                self.table.setItem(line, at, item)
        for at in range(len(headings) - 1):
            self.table.resizeColumnToContents(at)

    def _chosen(self) -> Row | None:
        rows, chosen = list(self.batch.rows.values()), self.table.selectionModel().selectedRows()
        return next((rows[index.row()] for index in chosen if index.row() < len(rows)), None)

    def _show_chosen(self) -> None:
        chosen, others = self._chosen(), self.batch.passed_over
        self.open_report.setEnabled(bool(chosen and chosen.analysis))
        passed = [f"Passed over, as neither scan nor BDF or EDF: {listed(others, 6)}."]
        lines = [str(chosen.path), *chosen.notes] if chosen else passed * bool(others)
        self.notes.setText("\n".join(lines))

    def _stop(self) -> None:
        self.batch.stop()
        self._show()

    def _clear(self) -> None:
        self.batch.rows.clear()
        self.open([])

    def _open_files(self) -> None:
        if names := QFileDialog.getOpenFileNames(self, "Scans or recordings", self._folder)[0]:
            self.open(map(Path, names))

    def _open_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "A folder of exams", self._folder):
            self.open([Path(name)])

    def _open_report(self) -> None:
        chosen = self._chosen()
        if chosen and chosen.analysis and (problem := browse(chosen.analysis.result["report"])):
            self.warn(problem)

    def _save_table(self) -> None:
        kinds = ";;".join(f"{text} (*{ending})" for ending, text in TABLE_KINDS.items())
        start = str(Path(self._folder, "munerig results.xlsx"))
        if name := QFileDialog.getSaveFileName(self, "Save the table", start, kinds)[0]:
            self._write(self.batch.save_table, Path(name), "The table is saved as")

    def _save_reports(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "A folder for the reports", self._folder):
            self._write(self.batch.save_reports, Path(name), "The reports are saved in")

    def _make_shortcut(self) -> None:
        desktop = Path(QStandardPaths.writableLocation(_FOLDERS.DesktopLocation))
        name = "munerig.lnk" if sys.platform == "win32" else "munerig"
        self._write(_link_launcher, desktop / name, "The shortcut is")

    def _write(self, write: Callable[[Path], None], path: Path, done: str) -> None:
        self._show()
        try:
            write(path)
        except MunerigError as error:
            self.warn(str(error))
        else:
            self.status.setText(f"{done} {path}.")

    def _start_console(self) -> None:
        """In a process of its own, so that no analysis here can hold up its Stop."""
        home = QStandardPaths.writableLocation(_FOLDERS.DocumentsLocation)
        folder = home if Path(home).is_dir() else str(Path.home())
        if not QProcess.startDetached(sys.executable, ["-m", "munerig", "console"], folder)[0]:
            self.warn("the console does not start")


def _link_launcher(shortcut: Path) -> None:
    """Where the installer put the launcher depends on how it was run, and its record says."""
    files = importlib.metadata.files("munerig") or ()
    found = [Path(file.locate()).resolve() for file in files if file.stem == "munerig-window"]
    if not found:
        raise InputError("the launcher munerig-window is missing: install munerig again")
    if shortcut.exists():
        raise InputError(f"{shortcut} is there already")
    if not QFile.link(str(found[0]), str(shortcut)):
        raise InputError(f"cannot write {shortcut}")
