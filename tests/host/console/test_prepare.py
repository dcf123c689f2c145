import dataclasses
import sys

import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt

from munerig.console import sound


def test_the_preview_follows_clicks_and_the_subject_and_records_nothing(sit_down, tmp_path):
    user = sit_down()
    window, screen, traces = user.window, user.window.prepare, user.window.prepare.traces
    user.until(lambda: "electrodes are good" in screen.contact_note.text())

    def click_at(row, column):
        view = screen.contact_map
        at = view.mapFromScene(view.getViewBox().mapViewToScene(QPointF(column, row)))
        user.qtbot.mouseClick(view.viewport(), Qt.LeftButton, pos=at)
        return [name for _, name in traces.plot.getAxis("left")._tickLevels[0]]

    assert click_at(4, 1) == [f"R{row}C2" for row in range(1, 7)]
    assert click_at(4, 1) == [f"R5C{column}" for column in range(1, 5)]
    user.wheel(traces.plot.viewport(), 1)
    user.wheel(traces.plot.viewport(), -1, Qt.ControlModifier)
    assert (traces.scale.currentText(), traces.span_s) == ("200 µV", 1)
    traces.montage.setCurrentText("laplacian")
    click_at(0, 1)
    assert "No traces" in traces.plot.getPlotItem().titleLabel.text

    user.until(lambda: window.meters.relaxation.text.startswith("relaxed"))
    window.meters.target.setValue(0.1)
    screen.effort.setValue(30)
    user.until(lambda: window.meters.force.text.endswith("less"))
    user.until(lambda: window.meters.relaxation.text.startswith("active"))
    assert not user.bench.pulses
    assert not (tmp_path / "study").exists()


def test_lost_samples_and_clipping_are_told(sit_down):
    user = sit_down()
    frames, wired = iter([b""] * 3), user.window.station.virtual.wired
    user.until(lambda: user.window.station.intake.index > 0)
    user.bench.amplifier.damage = lambda frame: next(frames, frame)
    user.until(lambda: "48 samples were lost" in user.alerts)
    read = wired.read

    def saturated(count):
        inputs = read(count)
        return dataclasses.replace(inputs, emg_uv=inputs.emg_uv + 1e6 * (np.arange(24) == 5))

    wired.read = saturated
    user.until(lambda: "clipping on R2C2" in user.alerts)


def test_bad_choices_get_a_line_each(sit_down, tmp_path):
    user = sit_down()
    screen, form = user.window.prepare, user.window.form
    for act, cause in [
        (lambda: user.click(screen.start), "subject's ID"),
        (lambda: user.start("a b"), "letters and digits"),
        (lambda: (form.subject.setText("01"), user.click(screen.resume)), "no hd-mune exam"),
        (lambda: form.plan.addItem("gone.toml") or form.plan.setCurrentText("gone.toml"), "gone"),
    ]:
        act()
        user.until(lambda cause=cause: cause in user.alerts)
    form.plan.setCurrentText("hd-mune")
    form.rig.setCurrentText("Hardware")
    user.click(screen.connect_button)
    user.until(lambda: "controller's port" in user.alerts)
    for field in (form.controller, form.amplifier):
        field.setText(str(tmp_path / "nothing"))
    user.click(screen.connect_button)
    user.until(lambda: "Cannot open the controller's port" in user.alerts)


class SoundCard:
    """In the place of the module `sounddevice`, and of its stream."""

    PortAudioError = type("PortAudioError", (Exception,), {})
    write_available, heard, is_plugged = 10_000, b"", True

    def RawOutputStream(self, rate_hz, channels, dtype, latency):
        assert (rate_hz, channels, dtype) == (8000, 1, "int16")
        return self

    def write(self, data=b""):
        if not self.is_plugged:
            raise self.PortAudioError
        assert len(data) <= 2 * self.write_available  # or the window would have to wait
        self.heard += data

    start = write

    def close(self):
        pass


@pytest.fixture
def card(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", made := SoundCard())
    return made


def test_a_tone_reaches_the_sound_card_whole_however_it_is_split(card):
    speaker = sound.Speaker(2048)
    for part in np.split(20 * np.sin(2 * np.pi * 64 * np.arange(512) / 2048), [7, 7, 100, 333]):
        speaker.play(part)
    expected = 3000 * np.sin(2 * np.pi * 64 * (np.arange(2000) / sound.RATE_HZ - 1 / 2048))
    np.testing.assert_allclose(np.frombuffer(card.heard, np.int16)[4:], expected[4:], atol=40)


@pytest.mark.parametrize("room", [0, 10])
def test_sound_for_which_the_card_has_no_room_is_dropped(card, room):
    card.write_available = room
    sound.Speaker(2048).play(np.ones(100))
    assert len(card.heard) == 2 * room


def test_the_window_says_when_there_is_no_sound(sit_down, card, monkeypatch):
    user = sit_down()
    meters = user.window.meters

    def says(words):
        user.until(lambda: words in meters.sound_note.text())
        assert not meters.sound.isChecked()

    meters.sound.click()
    user.until(lambda: card.heard)
    card.is_plugged = False
    says("the sound device has gone")
    user.window.frames.timeout.emit()
    meters.sound.click()
    says("no sound device answers")
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    meters.sound.click()
    says("extra [console]")
