"""A plan's mishaps, played on the virtual bench."""

import math
from dataclasses import replace

import numpy as np

from munerig.arrays import Samples, Values
from munerig.model.mishaps import Mishaps
from munerig.virtual.amplifier import FULL_SCALE_UV
from munerig.virtual.firmware import Wires
from munerig.virtual.signals import Inputs, Signals

# What inputs pick up with no skin under them. These are plausible, and not measured.
_FLOATING_NOISE_UV, _FLOATING_MAINS_UV, _MAINS_HZ = 150.0, 3000.0, 50.0
_POP_EVERY_S, _POP_FADES_S = 0.217, 0.02  # likewise, and out of step with the pulses
# A mishap comes or goes between two pulses' windows, just before the later one.
_BEFORE_S, _AFTER_S = 0.052, 0.072


def spoilt(emg_uv: Samples, mishaps: Mishaps, times_s: Values, rng: np.random.Generator) -> Samples:
    """These samples as the amplifier gives them while the present mishaps last."""
    if "saturation" in mishaps:
        return np.full_like(emg_uv, FULL_SCALE_UV)
    mains = np.sin(2 * math.pi * _MAINS_HZ * times_s)[:, None]
    emg_uv, channels = emg_uv.copy(), emg_uv.shape[1]
    if "hum" in mishaps:
        emg_uv += 1000 * mishaps.factor("hum") * mains * np.linspace(0.8, 1.2, channels)
    if "popping" in mishaps:
        fading = np.exp(-(times_s % _POP_EVERY_S) / _POP_FADES_S)
        emg_uv[:, channels // 3] += 1000 * mishaps.factor("popping") * fading
    lifted = math.ceil(mishaps.factor("lifted") * channels) if "lifted" in mishaps else 0
    if lifted := channels if "grid-off" in mishaps else lifted:
        noise_uv = _FLOATING_NOISE_UV * rng.standard_normal((len(emg_uv), lifted))
        emg_uv[:, :lifted] = _FLOATING_MAINS_UV * mains + noise_uv
    return emg_uv


class Staged:
    """Stands between the bench and its signals. Pulses are expected `interval_s` apart."""

    def __init__(self, signals: Signals, mishaps: Mishaps, interval_s: float, seed: int) -> None:
        self.rate_hz = signals.rate_hz
        self._signals, self._mishaps, self._interval_s = signals, mishaps, interval_s
        self._rng = np.random.default_rng([seed, 50])
        self._wires, self._gain = Wires(), 1.0
        self._position = 0
        # The signal still shows what befell the last pulse, until it is time for the next one.
        self._shown, self._shown_until_s = Mishaps(()), math.inf

    @property
    def impedance_kohm(self) -> Values:
        return self._signals.impedance_kohm

    def connect(self, wires: Wires) -> None:
        """To the controller's board, where the stimulator's gain is set."""
        self._wires = wires
        self._set_gain()

    def mend(self) -> None:
        """The operator has answered a prompt."""
        self._mishaps.mend()
        self._shown_until_s = 0.0
        self._set_gain()

    def pulse(self, at_s: float, current_ma: float, width_us: int, output: int) -> None:
        self._signals.pulse(at_s, current_ma * self._mishaps.reach, width_us, output)
        self._shown = self._mishaps.now()
        self._shown_until_s = at_s + max(self._interval_s - _BEFORE_S, _AFTER_S)
        self._mishaps.given += 1
        self._set_gain()

    def read(self, count: int) -> Inputs:
        inputs = self._signals.read(count)
        times_s = (self._position + np.arange(count)) / self.rate_hz
        self._position += count
        turn = int(np.searchsorted(times_s, self._shown_until_s))
        parts = [
            spoilt(inputs.emg_uv[rows], mishaps, times_s[rows], self._rng)
            for rows, mishaps in ((slice(turn), self._shown), (slice(turn, None), self._mishaps))
        ]
        return replace(inputs, emg_uv=np.concatenate(parts))

    def _set_gain(self) -> None:
        if (gain := self._mishaps.factor("gain")) != self._gain:
            self._wires.stimulator_gain = self._gain = gain
