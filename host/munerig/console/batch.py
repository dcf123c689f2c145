"""The work behind the results window: files analysed one by one, and their table. It has no Qt."""

import shutil
import tempfile
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import openpyxl
from numba.core import event

from munerig.analysis.batch import analyze_files
from munerig.analysis.dispatch import Analysis
from munerig.analysis.inputs import InputFile
from munerig.analysis.saving import save
from munerig.console.failures import explained
from munerig.console.task import Task
from munerig.errors import InputError, MunerigError
from munerig.files.formats.scans import expand_list
from munerig.files.text.decoding import file_trouble, replace_file
from munerig.files.text.tables import write_table
from munerig.files.visits.folders import find_exams

TABLE_KINDS = {".xlsx": "Excel workbook", ".csv": "Text with commas", ".tsv": "Text with tabs"}


@dataclass
class Row:
    """It waits until it has an analysis or a problem."""

    path: Path
    name: str  # within the folder that was opened
    analysis: Analysis | None = None
    problem: str | None = None

    @property
    def notes(self) -> list[str]:
        if not (self.analysis and self.analysis.chapter):
            return [f"Not analysed: {self.problem}"] if self.problem else []
        is_simulated = self.analysis.chapter.page.origin == "simulated"
        return [*["The data are simulated."] * is_simulated, *self.analysis.result["warnings"]]


class _Compiling(event.Listener):
    """numba calls this only for a kernel that it does not find in its cache."""

    has_begun = False

    def on_start(self, _: event.Event) -> None:
        self.has_begun = True

    def on_end(self, _: event.Event) -> None:
        return


class Batch:
    """Reports lie in a temporary folder until they are saved. Inputs are never written to."""

    def __init__(self) -> None:
        self.rows: dict[Path, Row] = {}
        self.passed_over: list[str] = []  # files of a folder that are no exams
        self.current: Row | None = None
        self.compiling = _Compiling()
        self._waiting: deque[Row] = deque()
        self._task: Task[None] | None = None
        self._reports = tempfile.TemporaryDirectory(prefix="munerig-", ignore_cleanup_errors=True)

    def add(self, paths: Iterable[Path]) -> None:
        """A file that is added again is analysed again, and keeps its place."""
        self.passed_over = []
        for path in paths:
            try:
                rows = self._rows_of(path.absolute())
            except (MunerigError, OSError) as error:
                rows = [Row(path.absolute(), path.name, problem=explained(error))]
            self.rows |= {row.path: row for row in rows}
            self._waiting += (row for row in rows if not row.problem)

    def advance(self) -> bool:
        """Start on the next file once the last is done. Returns whether anything has changed."""
        if not (self._task.done if self._task else self._waiting):
            return False
        self._waiting = deque(row for row in self._waiting if self.rows.get(row.path) is row)
        self.current = self._waiting.popleft() if self._waiting else None
        self._task = Task(partial(self._analyse, self.current)) if self.current else None
        if not self.current:
            self.compiling.has_begun = False
        return True

    def stop(self) -> None:
        """The file at hand is finished first."""
        while self._waiting:
            self._waiting.pop().problem = "you stopped before it"

    def close(self) -> None:
        if self._task:
            self._task.wait()
        self._reports.cleanup()

    def table(self) -> list[list[object]]:
        """The headings, and then a row for every file, whether or not it gave a result."""
        done = {row.path: row.analysis for row in self.rows.values() if row.analysis}
        cells = {p: {"Method": each.result["method"], **each.summary} for p, each in done.items()}
        headings = list(dict.fromkeys(name for each in cells.values() for name in each))
        rows: list[list[object]] = [
            [row.name, *map(cells.get(path, {}).get, headings), " ".join(row.notes) or None]
            for path, row in self.rows.items()
        ]
        return [["File", *headings, "Notes"], *rows]

    def save_table(self, path: Path) -> None:
        """In the kind that its ending names. The user has agreed to replace any such file."""
        if (ending := path.suffix.lower()) not in TABLE_KINDS:
            raise InputError(f"a table's name must end in {', '.join(TABLE_KINDS)}")
        if path.absolute() in self.rows:
            raise InputError(f"{path.name} is one of the files analysed: choose another name")
        headings, *rows = table = self.table()
        try:
            draft = Path(tempfile.mkdtemp(dir=self._reports.name), f"table{ending}")
            if ending == ".xlsx":
                _write_workbook(draft, table)
            else:
                write_table(draft, list(map(str, headings)), rows)
            replace_file(path, draft.read_bytes())
        except OSError as error:
            raise InputError(f"cannot write {path}: {file_trouble(error)}") from error

    def save_reports(self, folder: Path) -> None:
        """Each with its JSON and other files, as `analyze` would. Nothing is overwritten."""
        for analysis in filter(None, (row.analysis for row in self.rows.values())):
            report = analysis.result["report"]
            copies = {
                file.name.removeprefix(report.stem): partial(_copy, file)
                for file in report.parent.iterdir()
            }
            save(folder, report.stem, copies)

    def _rows_of(self, path: Path) -> list[Row]:
        if not path.is_dir():
            return [Row(file, file.name) for file in expand_list(path)]
        if not (found := find_exams(path)):
            raise InputError(f"{path} holds no CMAP scan, and no BDF or EDF recording")
        others = sorted(file for file in set(path.iterdir()) - set(found) if file.is_file())
        self.passed_over += [file.name for file in others if not file.name.startswith(".")]
        return [Row(file, str(file.relative_to(path))) for file in found]

    def _analyse(self, row: Row) -> None:
        try:
            out = Path(tempfile.mkdtemp(dir=self._reports.name))
            with event.install_listener("numba:compile", self.compiling):
                [outcome] = analyze_files([InputFile(row.path)], None, out, {})
        except OSError as error:
            outcome = MunerigError(explained(error))
        if isinstance(outcome, MunerigError):
            row.problem = str(outcome).replace(str(row.path), row.name)
        else:
            row.analysis = outcome


def _copy(source: Path, target: Path) -> None:
    shutil.copyfile(source, target)


def _write_workbook(path: Path, table: list[list[object]]) -> None:
    """Unlike text, it opens alike in every country's Excel. No cell becomes a formula."""
    book = openpyxl.Workbook()
    for line, values in enumerate(table, 1):
        for column, value in enumerate(values, 1):
            cell = book.active.cell(line, column)
            text = "".join(filter(str.isprintable, str(value)))
            if column > 1 and text.removeprefix("-").replace(".", "", 1).isdecimal():
                cell.value = float(text)
            elif value is not None:
                cell.value, cell.data_type = text, "s"
    book.active.column_dimensions["A"].width = max(len(str(values[0])) for values in table) + 4
    book.save(path)
