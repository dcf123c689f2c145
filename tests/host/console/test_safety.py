import time

import pytest
from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QApplication, QDialog, QLineEdit

from munerig.console import operator
from munerig.console.station import Sign
from tests.host.console.user import RIG
from tests.windows.test_held_files import held

Key = Qt.Key


@pytest.mark.parametrize(("key", "in_dialog"), [(Key.Key_Space, True), (Key.Key_Escape, False)])
def test_a_key_stops_from_anywhere_and_the_recording_is_kept(sit_down, key, in_dialog):
    user = sit_down()
    window, go = user.window, user.in_mid_exam(pulses=5)
    user.until(lambda: window.bar.sign == Sign.ARMED)
    if in_dialog:
        dialog = QDialog(window, modal=True)
        field = QLineEdit(dialog)
        dialog.show()
    user.press(key, on=field if in_dialog else None)
    go.set()
    user.until(lambda: "You stopped" in user.message and window.bar.sign == Sign.SAFE)
    assert not user.bench.output_enabled
    assert len(user.recording().events) == len(user.bench.pulses) == 5
    user.until(window.prepare.resume.isEnabled)
    user.press(Key.Key_Space, on=window.prepare.resume)
    assert window.exam is None


def test_stop_at_a_prompt_gives_no_pulse(sit_down):
    user = sit_down()
    user.start()
    user.asked("Site 1")
    user.click(user.window.bar.stop)
    user.until(lambda: "before anything was recorded" in user.message)
    assert not user.bench.pulses


def test_a_held_key_raises_the_current_by_one_milliampere(sit_down):
    user = sit_down(f'exam = "manual"\n{RIG}')
    user.start()
    user.answer("Site 1")
    user.until(lambda: "raise the current" in user.message)
    for repeat in range(100):
        held = QKeyEvent(QEvent.Type.KeyPress, Key.Key_Up, Qt.NoModifier, "", repeat > 0)
        QApplication.sendEvent(user.window, held)
    assert user.window.exam.dial.current_ma == 1


def test_a_lost_controller_is_unknown_and_not_safe(sit_down):
    user = sit_down()
    go = user.in_mid_exam(pulses=5)
    user.window.station.virtual.bench.firmware.terminal.close()
    go.set()
    user.until(lambda: not user.window.station.alive and "The exam ended" in user.message)
    user.until(lambda: user.window.bar.sign == Sign.UNKNOWN)
    user.until(lambda: "Lost the connection to the controller" in user.alerts)
    assert user.alerts.count("the connection") == 1
    assert len(user.recording().events) == 5
    user.window.tabs.setCurrentWidget(user.window.prepare)
    user.until(lambda: user.window.prepare.connect_button.text() == "Connect")
    user.click(user.window.prepare.connect_button)
    user.until(lambda: user.window.bar.sign == Sign.SAFE)
    assert not user.alerts


def test_a_lost_amplifier_ends_the_exam_disarmed(sit_down):
    user = sit_down()
    go = user.in_mid_exam(pulses=5)
    user.bench.amplifier.damage = lambda frame: b""
    go.set()
    user.until(lambda: "The exam ended" in user.message and "no new samples" in user.alerts)
    assert not user.bench.output_enabled
    assert len(user.recording().events) == len(user.bench.pulses) == 5


def test_closing_in_mid_exam_disarms_and_keeps_the_recording(sit_down, capsys):
    user = sit_down()
    go, stop = user.in_mid_exam(pulses=5), user.window.exam.stop
    user.window.exam.stop = lambda: (stop(), go.set())
    user.window.close()
    assert not user.window.station.alive
    assert not user.bench.output_enabled
    recording = user.recording()
    assert len(recording.events) == len(user.bench.pulses) == 5
    assert "stopped" in recording.metadata["interrupted"]
    assert "the recording is in" in capsys.readouterr().err


def test_a_frozen_window_lets_the_heartbeat_lapse(sit_down, monkeypatch):
    user = sit_down()
    go = user.in_mid_exam(pulses=5)
    monkeypatch.setattr(operator, "FROZEN_S", 0.05)
    time.sleep(0.06)
    go.set()
    while user.window.station.exam:  # and no frame is drawn
        time.sleep(0.01)
    assert not user.bench.output_enabled
    assert user.bench.pulses[-1].at_s - user.bench.pulses[4].at_s <= 0.5
    user.until(lambda: "heartbeat stopped" in user.alerts)


def test_a_fault_is_told_and_a_new_exam_does_not_clear_it(sit_down):
    user = sit_down()
    go = user.in_mid_exam()
    user.bench.firmware.wires.stimulator_gain = 3
    go.set()
    user.until(lambda: user.window.bar.sign == Sign.FAULT and not user.window.exam)
    assert "too much current" in user.alerts
    user.window.tabs.setCurrentWidget(user.window.prepare)
    user.click(user.window.prepare.start)
    user.until(lambda: "before anything" in user.message)
    assert "check --dummy-load" in user.alerts
    assert user.window.bar.sign == Sign.FAULT


def test_a_table_that_is_open_elsewhere_is_named_and_the_exam_goes_on(sit_down, tmp_path):
    (tmp_path / "study").mkdir()
    (people := tmp_path / "study" / "participants.tsv").write_text("participant_id\nsub-99\n")
    with held(people):
        user = sit_down()
        go = user.in_mid_exam(pulses=5)
        user.until(lambda: "participants.tsv is open in another program" in user.alerts)
        user.window.stop()
        go.set()
        user.until(lambda: not user.window.exam)
    assert len(user.recording().events) == 5
