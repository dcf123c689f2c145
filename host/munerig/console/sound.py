"""The EMG as sound, through PortAudio: Qt's essential modules have no audio."""

import contextlib

import numpy as np

from munerig.arrays import Samples
from munerig.errors import MunerigError

RATE_HZ = 8000
FULL_SCALE_UV = 200.0
_LATENCY_S = 0.12  # several of the window's frames. Sound that would come later is dropped.


class Speaker:
    """The system's usual output. It never waits for the device."""

    def __init__(self, rate_hz: float) -> None:
        try:
            import sounddevice
        except ImportError as error:
            raise MunerigError("No sound: install munerig's extra [console] again.") from error
        except OSError as error:  # its wheels bring PortAudio along only for Windows and macOS
            raise MunerigError("No sound: install PortAudio (libportaudio2).") from error
        self._failure = sounddevice.PortAudioError
        try:
            self._stream = sounddevice.RawOutputStream(
                RATE_HZ, channels=1, dtype="int16", latency=_LATENCY_S
            )
            self._stream.start()
        except self._failure as error:
            raise MunerigError("No sound: no sound device answers.") from error
        self._step = rate_hz / RATE_HZ
        self._last_uv = self._phase = 0.0

    def play(self, samples_uv: Samples) -> None:
        """Large potentials are compressed, so that a CMAP does not deafen."""
        count = len(samples_uv)
        at = np.arange(self._phase, count, self._step)
        wave_uv = np.interp(at, np.arange(count + 1), [self._last_uv, *samples_uv])
        self._phase += len(at) * self._step - count
        self._last_uv = float(samples_uv[-1]) if count else self._last_uv
        words = (30_000 * np.tanh(wave_uv / FULL_SCALE_UV)).astype(np.int16)
        try:
            if room := min(self._stream.write_available, len(words)):
                self._stream.write(words[-room:].tobytes())
        except self._failure as error:
            raise MunerigError("No sound: the sound device has gone.") from error

    def close(self) -> None:
        with contextlib.suppress(self._failure):
            self._stream.close()  # which drops what is still to be played
