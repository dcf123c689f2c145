import json

import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt

from munerig.analysis.inputs import InputFile
from tests.host.console.user import CONDUCTION


def test_a_plain_table_is_browsed_and_reported(sit_down, tmp_path):
    noise = 20 * np.random.default_rng(0).standard_normal((3000, 4))
    np.savetxt(tmp_path / "emg.csv", noise, "%.1f", ",", header="a,b,c,d", comments="")
    user = sit_down(virtual=False)
    review = user.window.review
    user.window.open(InputFile(tmp_path / "emg.csv", rate_hz=1000, unit="uV"))
    user.click(review.save)
    user.until(review.show_report.isEnabled)
    assert review.case.report.parent == tmp_path / "study" / "derivatives" / "munerig"
    review.position.setValue(review.position.maximum())
    assert review.caption.text() == "2.00 s of 3.0 s (layout unknown)"
    assert not review.units.isVisible()


def test_a_file_that_is_no_recording_gets_a_line(sit_down, tmp_path):
    (tmp_path / "empty.bdf").touch()
    user = sit_down(virtual=False)
    user.window.open(InputFile(tmp_path / "empty.bdf"))
    user.until(lambda: "empty.bdf" in user.alerts)
    assert not user.window.review.save.isEnabled()


def test_every_screen_fits_a_small_display(sit_down):
    window = sit_down(virtual=False).window
    for part in (window.stimulate.by_hand, window.bar.alerts):
        part.show()
    least = window.minimumSizeHint()
    assert least.width() <= window.width() <= 1366
    assert least.height() <= window.height() <= 700  # a title bar and a task bar take the rest


@pytest.mark.slow
def test_the_prompt_and_the_panel_show_one_cmap(sit_down):
    user = sit_down(CONDUCTION, subject="01")
    user.click(user.window.prepare.start)
    user.go_on_until("Go on if it is maximal")
    user.until(lambda: f"is {user.window.stimulate.amplitude.text()}." in user.message)
    measured = user.window.stimulate._evoked.measure
    user.until(lambda: abs(measured().amplitude_mv / user.window.exam.asking.cmap_mv - 1) < 0.02)


@pytest.mark.slow
def test_markers_and_bad_channels_are_saved_and_applied_again(sit_down, cli):
    user = sit_down(CONDUCTION, subject="01")
    window, review = user.window, user.window.review
    user.conduct("231")
    before = review.case.analysis.result

    def at(plot, x, y):
        return plot.mapFromScene(plot.getViewBox().mapViewToScene(QPointF(x, y)))

    def drag(name, to_ms):
        plot, view = review.cursors, review.cursors.viewport()
        user.until(plot.isEnabled)
        start = plot.lines[1, name].value()
        user.qtbot.mouseMove(view, at(plot, start, 0))
        user.qtbot.mousePress(view, Qt.LeftButton, pos=at(plot, start, 0))
        for step_ms in np.linspace(start, to_ms, 4)[1:]:
            user.qtbot.wait(20)  # the scene takes a move only every so often
            user.qtbot.mouseMove(view, at(plot, step_ms, 0))
        user.qtbot.mouseRelease(view, Qt.LeftButton, pos=at(plot, to_ms, 0))

    assert review.distances.text() == "231 mm"
    review.distances.setText("115.5")
    review.distances.returnPressed.emit()
    user.until(lambda: "as 115.5 mm" in review.warnings.toPlainText())
    assert review.case.analysis.result["velocity_m_s"] == pytest.approx(before["velocity_m_s"] / 2)
    user.click(review.undo)
    drag("onset_ms", 15)
    user.until(lambda: "must come before the peak" in user.alerts)
    assert review.cursors.lines[1, "onset_ms"].value() == pytest.approx(
        before["latency_ms"], abs=0.01
    )
    drag("onset_ms", 2)
    user.until(lambda: "put the onset" in review.warnings.toPlainText())
    plot = review.traces.plot
    user.qtbot.mouseClick(plot.viewport(), Qt.LeftButton, pos=at(plot, 20, 3))
    assert review.bad_channels.text() == "R4C2"
    user.click(review.leave_out)
    user.until(lambda: "bad: R4C2" in review.warnings.toPlainText())
    first = review.case.report
    user.click(review.next_exam)
    user.until(lambda: review.case.report != first)
    report, path = review.case.report, review.case.source.path
    saved = json.loads(report.with_suffix(".json").read_text())
    assert saved["latency_ms"] == pytest.approx(2, abs=0.1)
    assert saved["velocity_m_s"] < before["velocity_m_s"]
    assert "R4C2" in saved["bad_channels"]
    assert "put the onset" in report.read_text()
    again = cli("analyze", path, "--edits", report.with_name(f"{report.stem}_edits.toml"), "--json")
    assert json.loads(again[1]) == saved

    assert "edits that are not applied" in cli("compare", window.form.out(), "--json")[1]

    user.until(lambda: window.visit.earlier.topLevelItem(0).text(4).endswith("edited"))
    window.visit.earlier.itemActivated.emit(window.visit.earlier.topLevelItem(0), 0)
    user.until(lambda: review.case.can_undo and not review.case.busy)
    assert (review.case.analysis.result, review.case.has_unsaved_edits) == (saved, False)
