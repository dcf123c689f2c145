"""The window for files without a rig."""

import csv
import json
import threading

import numba
import openpyxl
import pytest
from PySide6.QtCore import QFile, QMimeData, QPoint, Qt, QUrl
from PySide6.QtGui import QDesktopServices, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QApplication, QFileDialog

from munerig.console import batch
from munerig.console.results import INVITATION, ResultsWindow
from munerig.errors import InputError
from munerig.files.formats.scans import write_dat
from tests.host.analysis.methods.test_scan import scan_of
from tests.windows.test_held_files import held

# The constructor that replaces this one is missing from the older Qt that we accept.
pytestmark = pytest.mark.filterwarnings("ignore:.*QDragEnterEvent")


@pytest.fixture
def window(qtbot):
    qtbot.addWidget(made := ResultsWindow())
    made.show()
    made.finish = lambda: qtbot.waitUntil(lambda: not made.batch.current, timeout=1_800_000)
    return made


def drop(window, *paths):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    how = Qt.MoveAction | Qt.CopyAction, data, Qt.LeftButton, Qt.ShiftModifier
    for kind in (QDragEnterEvent, QDropEvent):
        QApplication.sendEvent(window, event := kind(QPoint(300, 300), *how))
        assert event.isAccepted()
    assert event.dropAction() == Qt.CopyAction  # so the file manager removes nothing


def save_table(window, monkeypatch, path):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    window.save_table.click()


def read_csv(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


@pytest.mark.slow
def test_the_folder_of_real_scans_is_dropped_and_its_table_saved(
    window, shared, tmp_path, monkeypatch, cli
):
    drop(window, folder := shared / "data" / "scans")
    assert (window.progress.isVisible(), window.progress.maximum()) == (True, 24)
    window.finish()
    assert (window.status.text(), window.alert.isVisible()) == ("Analysed: 24 of 24.", False)
    assert "index.tsv" in window.notes.text()
    save_table(window, monkeypatch, tmp_path / "table.csv")
    rows = read_csv(tmp_path / "table.csv")
    assert [row["File"] for row in rows] == sorted(path.name for path in folder.glob("*.MEM"))
    assert all(20 < int(row["MUNE"]) < 400 for row in rows)
    alone = json.loads(cli("analyze", folder / rows[-1]["File"], "--json")[1])
    assert (int(rows[-1]["MUNE"]), int(rows[-1]["D50"])) == (alone["mune"], alone["d50"])


def test_a_bad_file_is_named_and_the_rest_give_reports_and_a_table(window, tmp_path, monkeypatch):
    assert (window.status.text(), window.save_table.isEnabled()) == (INVITATION, False)
    (folder := tmp_path / "Zoë's scans").mkdir()
    (folder / "=1+1.MEM").write_text("nothing")
    write_dat(scan_of(8), folder / "café.dat")
    drop(window, folder)
    window.finish()
    assert (window.status.text(), "=1+1.MEM" in window.alert.text()) == ("Analysed: 1 of 2.", True)
    window.table.selectRow(0)
    assert "=1+1.MEM holds no CMAP scan" in window.notes.text()
    assert not window.open_report.isEnabled()

    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url) or True)
    window.table.selectRow(1)
    window.open_report.click()
    with open(opened[0].toLocalFile(), encoding="utf-8") as report:  # noqa: PTH123
        assert "café.dat" in report.read()

    save_table(window, monkeypatch, book := tmp_path / "table.xlsx")
    headings, bad, good = openpyxl.load_workbook(book).active.rows
    assert (bad[0].value, bad[0].data_type) == ("=1+1.MEM", "s")
    assert "holds no CMAP scan" in bad[-1].value
    assert {name.value: cell.value for name, cell in zip(headings, good, strict=True)}["MUNE"] == 8
    with held(book):
        save_table(window, monkeypatch, book)
    assert window.alert.text().startswith("Cannot write")

    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "out"))
    for _ in range(2):
        window.save_reports.click()
    reports = sorted(path.name for path in tmp_path.glob("out/*.html"))
    assert reports == ["café_scan-2.html", "café_scan.html"]
    assert len(list(folder.iterdir())) == 2
    window.close()
    assert not QFile.exists(opened[0].toLocalFile())


def test_a_folder_without_exams_and_a_missing_file_are_named(window, tmp_path):
    drop(window, tmp_path, tmp_path / "gone.MEM")
    window.finish()
    notes = [row[-1] for row in window.batch.table()[1:]]
    assert ("holds no CMAP scan" in notes[0], "gone.MEM: no such file" in notes[1]) == (True, True)
    window.clear.click()
    assert (window.table.rowCount(), window.status.text()) == (0, INVITATION)


def test_it_says_that_it_compiles_only_when_it_does_and_can_be_stopped(
    window, tmp_path, monkeypatch, qtbot
):
    kernel, ran, go_on = numba.njit(lambda value: value + 1), threading.Event(), threading.Event()

    def analyse(*_):
        kernel(1)
        ran.set()
        go_on.wait()
        return [InputError("made up")]

    monkeypatch.setattr(batch, "analyze_files", analyse)
    for is_first in (True, False):
        drop(window, tmp_path / "a.MEM", tmp_path / "b.MEM")
        ran.wait()
        window._look()
        says_so = window.compiling.isVisible()
        window.stop.click()
        go_on.set()
        window.finish()
        assert (says_so, window.compiling.isVisible()) == (is_first, False)
        problems = [row.problem for row in window.batch.rows.values()]
        assert problems == ["made up", "you stopped before it"]
        ran.clear()
        go_on.clear()
