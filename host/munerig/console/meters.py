"""The strip under Prepare and Stimulate: relaxation, its sound, and force with its target."""

import math

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QCheckBox, QDoubleSpinBox, QWidget

from munerig.console import sound
from munerig.console.stream import Stream
from munerig.console.widgets import heading, in_volts, label, row
from munerig.errors import MunerigError
from munerig.report.plots import ORANGE, SKY

RELAXED_UV = 10.0
_METER_DECADES = 2.5  # from 1 µV
_ON_TARGET = 0.2  # of the target
_FRAMES_PER_READING = 4


class Meter(QWidget):
    """A bar with a mark and its reading in words. It turns from blue to orange when amiss."""

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(190, 26)
        self.text = ""
        self._share, self._amiss = 0.0, False
        self._mark: float | None = None

    def read(
        self, text: str, share: float = 0.0, mark: float | None = None, amiss: bool = False
    ) -> None:
        self.text, self._share, self._mark, self._amiss = text, share, mark, amiss
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        width, height = self.width(), self.height()
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor("white"))
            filled = QRectF(0, 0, width * min(max(self._share, 0), 1), height)
            painter.fillRect(filled, QColor(ORANGE if self._amiss else SKY))
            if self._mark is not None:
                painter.fillRect(QRectF(width * self._mark - 1, 0, 3, height), QColor("black"))
            painter.drawRect(0, 0, width - 1, height - 1)
            right = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
            painter.drawText(self.rect().adjusted(0, 0, -6, 0), right, self.text)


class Meters(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.relaxation, self.force = Meter(), Meter()
        self.relaxation.setToolTip(f"Bipolar RMS. The mark stands at {RELAXED_UV:g} µV.")
        self.sound = QCheckBox("Sound")
        self.sound_note = label()
        self.target = QDoubleSpinBox(suffix=" N", decimals=1, minimum=0, maximum=5000)
        self.target.setSpecialValueText("none")
        self._speaker: sound.Speaker | None = None
        self._frames = 0
        self._peak_n = 1.0
        layout = row(
            *(heading("Relaxation"), (self.relaxation, 4), self.sound, (self.sound_note, 3)),
            *(heading("Force"), (self.force, 5), "Target", self.target),
        )
        layout.setContentsMargins(4, 0, 4, 0)
        self.setLayout(layout)

    def refresh(
        self, stream: Stream | None, fresh: int, stimulating: bool, target_n: float | None
    ) -> None:
        """`fresh` samples have come since the last frame. An exam's `target_n` rules."""
        self._sound(stream, fresh)
        self._frames += 1
        if self._frames % _FRAMES_PER_READING:
            return
        if target_n is None and not self.target.isEnabled():
            self.target.setValue(0)
        self.target.setEnabled(target_n is None)
        if not stream:
            self.relaxation.read("no signal")
            self.force.read("no signal")
            return
        level_uv = stream.activity_uv(stimulating)
        tense = level_uv > RELAXED_UV
        text = f"{'active' if tense else 'relaxed'}, {in_volts(round(level_uv, 1))}"
        self.relaxation.read(text, _on_meter(level_uv), _on_meter(RELAXED_UV), tense)
        if target_n is not None:
            self.target.setValue(abs(target_n))
        self._show_force(stream.force_n, self.target.value())

    def silence(self) -> None:
        if self._speaker:
            self._speaker.close()
        self._speaker = None

    def _show_force(self, force_n: float | None, target_n: float) -> None:
        if force_n is None:
            self.force.read("this amplifier has no force channel")
            return
        force_n = abs(force_n)  # a transducer may read either way
        self._peak_n = max(self._peak_n, force_n)
        if not target_n:
            self.force.read(f"{force_n:.1f} N", force_n / (1.5 * self._peak_n))
            return
        off = force_n / target_n - 1
        advice = "on target" if abs(off) <= _ON_TARGET else "less" if off > 0 else "more"
        share = force_n / (2 * target_n)
        self.force.read(f"{force_n:.1f} N: {advice}", share, 0.5, abs(off) > _ON_TARGET)

    def _sound(self, stream: Stream | None, fresh: int) -> None:
        if not (stream and self.sound.isChecked()):
            self.silence()
            return
        try:
            if not self._speaker:
                self.sound_note.clear()
                self._speaker = sound.Speaker(stream.rate_hz)
            self._speaker.play(stream.audible_uv(fresh))
        except MunerigError as error:
            self.sound_note.setText(str(error))
            self.sound.setChecked(False)


def _on_meter(level_uv: float) -> float:
    return math.log10(max(level_uv, 1)) / _METER_DECADES
