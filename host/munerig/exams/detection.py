"""Whether the muscle answered a pulse, and how one response compares with others.

An evoked response keeps its place and its time from pulse to pulse, and neither noise nor a stray
discharge does. So all is decided by the products of different responses, in which noise averages
out. The last unit of a weak muscle is then plain, although it may be lost in any one window.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from statistics import median

import numpy as np
from scipy.special import ndtri

from munerig.arrays import Mask, Values, Waves
from munerig.evoked.cleaning import RESPONSE_S
from munerig.evoked.live import LiveCleaner, LiveResponse
from munerig.evoked.noise import channel_roots
from munerig.recording import Responses

_SHAMS = 16  # stretches before the latest pulses: so many fix an SD to within a fifth
_LEARNT_AT = (1, 2, 4, 8, 16, 32)  # the pulses at which the electrodes' weights are renewed
_ABOVE_NOISE = 1.6  # times the lower quartile of the shams' sizes, which tension leaves alone
_LEAST_UV = 0.5  # no amplifier shows less
_BLANK_S = 0.002  # no distal motor latency is shorter
_LATE_S, _LATE_WEIGHT = 0.024, 0.5  # after so long there is mostly noise, unless the nerve is slow
_BY_CHANCE = 2.3  # SDs of the correlation of two shams
_LEAST_ALIKE = 0.12  # what is left of a large artefact repeats too, and correlates by less


@dataclass(eq=False)
class Baseline:
    """The noise of an exam, from sham responses: the stretches before its pulses."""

    whitening: Waves | None = None  # (channel, channel): noisy and shared signals count for less
    alike: float = _LEAST_ALIKE  # the correlation that noise seldom reaches
    shams: deque["Reading"] = field(default_factory=lambda: deque(maxlen=_SHAMS))


@dataclass(eq=False)
class Reading:
    """What followed a pulse. It may be noise, or a stray discharge."""

    size_uv: float  # as `LiveResponse.size_uv`
    wave_uv: Waves | None  # (sample, channel): all that the artefact's tail cannot explain
    stands_out: bool = False  # from the noise, even in this one window
    baseline: Baseline = field(default_factory=Baseline)
    _cached: tuple[Waves | None, Waves] | None = None

    @property
    def vector(self) -> Waves:
        """Whitened by the latest weights, so that all readings are on one scale."""
        whitening = self.baseline.whitening
        if not self._cached or self._cached[0] is not whitening:
            wave = np.asarray(self.wave_uv)
            self._cached = whitening, (wave if whitening is None else wave @ whitening).ravel()
        return self._cached[1]

    @property
    def energy(self) -> float:
        return float(self.vector @ self.vector)

    def correlation(self, other: "Reading") -> float:
        if min(self.size_uv, other.size_uv) < _LEAST_UV:
            return 0.0
        return float(self.vector @ other.vector / np.sqrt(self.energy * other.energy + 1e-12))

    def likeness(self, other: "Reading") -> float:
        """Their correlation, or 0 if noise could have given it."""
        correlation = self.correlation(other)
        return correlation if correlation > self.baseline.alike else 0.0


NOTHING = Reading(0.0, None)


class Template:
    """What some responses have in common, as a yardstick for others."""

    def __init__(self, readings: Sequence[Reading]) -> None:
        self._readings = readings
        products = [float(a.vector @ b.vector) for a, b in combinations(readings, 2)]
        self.energy = max(median(products or [0.0]), 1e-9)
        self.least = max(min(products or [0.0]), 0)  # one multiplet spoils two products in three

    def share(self, reading: Reading) -> float:
        """How much of the template a response holds. None is measured against its own noise."""
        others = [each for each in self._readings if each is not reading]
        return median([float(reading.vector @ each.vector) for each in others] or [0]) / self.energy

    @property
    def noise(self) -> float:
        """The SD that noise gives a `share`. It is infinite if the responses share nothing."""
        pairs = [bool(a.likeness(b)) for a, b in combinations(self._readings, 2)]
        if 2 * sum(pairs) <= len(pairs):
            return np.inf
        return _sd([self.share(sham) for sham in self._readings[0].baseline.shams])

    def exceeds(self, reading: Reading, share: float, is_evoked: bool) -> bool:
        """Whether a response is under this share of the template, by three SDs of the noise.

        An evoked response that has only changed its shape, as in a cooling hand, is no smaller.
        Responses that differ by more than noise, as in a tense hand, are a looser yardstick.
        """
        if not self._readings or (held := self.share(reading)) >= share:
            return False
        at_rest = median(sham.energy for sham in reading.baseline.shams)
        evoked = median(each.energy for each in self._readings) - at_rest
        share *= self.least / max(evoked, self.energy)
        is_weak = reading.energy < share**2 * self.energy + _ABOVE_NOISE * at_rest
        return (is_weak or not is_evoked) and held < share - 3 * self.noise


class Detector:
    """Turns the windows of one exam into readings, and learns their noise as it goes."""

    def __init__(self) -> None:
        self.cleaner = LiveCleaner(_BLANK_S)
        self.latest: LiveResponse | None = None
        self._baseline, self._count, self._good = Baseline(), 0, np.zeros(0, bool)

    def read(self, responses: Responses, good: Mask) -> Reading:
        good, baseline = good | ~good.any(), self._baseline
        response = self.latest = self.cleaner.clean(responses, good)

        def on_all_channels(wave_uv: Values) -> Waves:
            """All responses end together, and each starts after its own artefact."""
            whole = np.zeros((round(RESPONSE_S * responses.rate_hz) + 1, len(good)), np.float32)
            whole[len(whole) - len(wave_uv) :, good] = wave_uv
            whole[round(_LATE_S * responses.rate_hz) :] *= _LATE_WEIGHT
            return whole

        shams = baseline.shams
        shams.append(Reading(response.quiet_uv, on_all_channels(response.sham_uv), False, baseline))
        calm = sorted(shams, key=lambda sham: sham.size_uv)[: len(shams) // 2 + 1]
        self._count += 1
        if self._count in _LEARNT_AT or not np.array_equal(good, self._good):
            self._good, baseline.whitening = good, np.zeros((len(good), len(good)), np.float32)
            calm_uv = np.array([sham.wave_uv for sham in calm])[..., good]
            baseline.whitening[np.ix_(good, good)] = channel_roots(calm_uv)[0]
        by_chance = _sd([a.correlation(b) for a, b in combinations(list(shams)[-12:], 2)])
        baseline.alike = max(_BY_CHANCE * by_chance, _LEAST_ALIKE)
        bar_uv = max(_ABOVE_NOISE * calm[len(shams) // 4].size_uv, _LEAST_UV)
        wave_uv = on_all_channels(response.untailed_uv)
        return Reading(response.size_uv, wave_uv, response.size_uv > bar_uv, baseline)


def _sd(values: Sequence[float]) -> float:
    """Of values whose mean is 0. A stray discharge does not move it."""
    return median(map(abs, values or [0.0])) / float(ndtri(0.75))
