"""One response at a time, as it arrives: for the searches of an exam, and for the console.

A single response cannot show all of its artefact's tail, so there are two answers. `size_uv` is
blind to every tail, and to the part of the response that looks like one: it is for deciding.
`wave_uv` keeps the response's shape, less the likeliest tail: it is for showing and comparing.
"""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from munerig.arrays import Indices, Mask, Values, Waves
from munerig.evoked import artefact, background
from munerig.evoked.cleaning import HELD_S, RESPONSE_S
from munerig.evoked.clipping import held_samples
from munerig.recording import Responses

_REMEMBERED = 8  # responses, whose quiet samples show which harmonics of the mains are there
_FIRST_LOOKS, _RENEWED_EVERY = (1, 3, 8), 256  # the responses at which they are looked for
_STRAY_S, _STRAY_TIMES = 0.005, 3.0  # so much power for so long calls for the slower, robust fit
_LEAST_SHAPE = 1e-3  # of the strongest: what the decays hold less of is left to the response
_ONSET_MS = 8.0  # so long a stretch before a response fixes the tail: a later onset is not sought
_NEAR_MS = 3.0  # a sample this close to a response is not trusted to be free of it
_DISTRUST = 3.0  # a response may be this many times the part of it that the tail leaves
_ROUNDS = 3


@dataclass(frozen=True)
class _Tails:
    """What a tail can look like, from the spike's end, once the background has been removed."""

    time_ms: Values
    shapes: Values  # (sample, decay)
    background: Waves  # (sample, term): a strong hum's fit errs most where the response lies

    @cached_property
    def axes(self) -> Values:
        known = np.hstack([self.shapes, self.background])
        axes, strengths, _ = np.linalg.svd(known, full_matrices=False)
        return axes[:, strengths > _LEAST_SHAPE * strengths[0]]

    def unexplained(self, wave: Values) -> Values:
        return wave - self.axes @ (self.axes.T @ wave)

    def likeliest(self, wave: Values) -> Values:
        """The tail through the samples that hold no response. `wave` is in SDs of the noise.

        No decay is expected to be larger than the first sample, so where there is no tail, none
        is made out of the response. `artefact.fit_tails` learns more from a series, but takes seven
        times as long on one response: 5 ms, which is all that an exam has for it.
        """
        step_ms = self.time_ms[1] - self.time_ms[0]
        soon, near = slice(round(_ONSET_MS / step_ms)), 2 * round(_NEAR_MS / step_ms) + 1
        early = artefact.samples_before_onset(wave[soon].astype(np.float32), 1e3 / step_ms, 0)
        by_chance = 1.3 + 4 * np.sqrt(2 / wave.shape[1])
        decays = self.shapes.shape[1]
        prior = max(np.square(wave[0]).mean() - 1, 1e-6) / decays
        rest, variance = self.unexplained(wave), np.full(len(wave), np.inf)
        for _ in range(_ROUNDS):
            excess = np.maximum(np.square(rest).mean(1) - by_chance, 0)
            # Each round clears more samples of suspicion, as the tail comes to explain them.
            variance = np.minimum(variance, 1 + _DISTRUST**2 * maximum_filter1d(excess, near))
            variance[: max(early, 1)] = 1
            weighted = self.shapes.T / variance
            gram = weighted @ self.shapes + np.eye(decays) / prior
            tail = self.shapes @ (np.linalg.solve(gram, weighted) @ wave)
            rest = wave - tail
        return tail


@dataclass(frozen=True)
class LiveResponse:
    """Each measure is worked out when it is first asked for."""

    _tails: _Tails
    _good: Mask
    _after_uv: Values  # (sample, good channel), without background, and with the tail
    _before_uv: Values  # likewise, the quiet samples before the pulse
    _noise_uv: float

    @property
    def time_ms(self) -> Values:
        """Of each sample of `wave_uv`, which starts at the spike's end."""
        return self._tails.time_ms

    @property
    def noise_uv(self) -> float:
        """The SD of a typical channel's."""
        return self._noise_uv

    @cached_property
    def untailed_uv(self) -> Values:
        """(sample, good channel): all that no tail can explain."""
        return self._tails.unexplained(self._after_uv)

    @cached_property
    def size_uv(self) -> float:
        """The strength of the strongest pattern that is no tail. Noise gives it 1 to 3 SDs."""
        return _strongest(self.untailed_uv)

    @cached_property
    def quiet_uv(self) -> float:
        """As `size_uv`, where there is no response."""
        return _strongest(self.sham_uv)

    @cached_property
    def sham_uv(self) -> Values:
        """As `untailed_uv`, before the pulse."""
        before_uv = self._before_uv[-len(self.time_ms) :]
        is_short = len(before_uv) < len(self.time_ms)
        return before_uv if is_short else self._tails.unexplained(before_uv)

    @cached_property
    def wave_uv(self) -> Waves:
        """(sample, channel) for every channel. Those that are not good are 0."""
        tail_uv = self._noise_uv * self._tails.likeliest(self._after_uv / self._noise_uv)
        wave_uv = np.zeros((len(self.time_ms), len(self._good)), np.float32)
        wave_uv[:, self._good] = self._after_uv - tail_uv
        return wave_uv


class LiveCleaner:
    """Cleans the windows of one exam. Finding the mains is slow, so that is done now and then."""

    def __init__(self, blank_s: float = 0.0) -> None:
        self._blank_s = blank_s  # so long after the pulse all is spike, whatever it looks like
        self.learns = True  # a new fit of the mains changes sizes by some percent, at a stroke
        self._quiet_uv: deque[Waves] = deque(maxlen=_REMEMBERED)
        self._count, self._calmest_uv2 = 0, np.inf
        self._design = np.zeros((0, 0), np.float32)
        self._fit = np.zeros((0, 0))
        self._tails: dict[int, _Tails] = {}  # by the sample at which they start

    def clean(self, responses: Responses, good: Mask) -> LiveResponse:
        """The last of these responses. If no channel is `good`, all are used."""
        good = good | ~good.any()
        raw, rate_hz, pulse = responses.samples_uv[-1], responses.rate_hz, responses.before
        time_s = (np.arange(len(raw)) - pulse) / rate_hz
        quiet = background.quiet_samples(time_s, RESPONSE_S)
        if self.learns:
            self._learn_mains(raw[quiet] - raw[0], good, time_s, quiet)
        raw = raw.compress(good, axis=1)
        window = self._without_background(raw.astype(float), quiet)
        power = uniform_filter1d(np.square(window[quiet]).mean(1), round(_STRAY_S * rate_hz) or 1)
        if power.max() > _STRAY_TIMES * np.median(power):
            rest = window[None, quiet].astype(np.float32)
            window -= self._design @ background.fit_background(rest, self._design[quiet])[0][0]
        quiet_uv = window[quiet]
        noise_uv = max(np.sqrt(np.median(np.square(quiet_uv).mean(0))), background.QUIET_FLOOR_UV)
        stop = int(np.searchsorted(time_s, RESPONSE_S))
        held = held_samples(raw[None, pulse : pulse + round(HELD_S * rate_hz)], responses.clip_uv)
        after = (window[pulse:stop] / noise_uv).astype(np.float32)
        start = pulse + artefact.spike_samples(after, rate_hz, held)
        start = max(start, int(np.searchsorted(time_s, self._blank_s)))
        if start not in self._tails:
            shapes = np.pad(artefact.decays(1e3 * time_s[start:]), ((start, 0), (0, 0)))
            shapes = self._without_background(shapes, quiet)[start:stop]
            self._tails[start] = _Tails(1e3 * time_s[start:stop], shapes, self._design[start:stop])
        before_uv = quiet_uv[quiet < pulse] if quiet[0] < pulse else quiet_uv
        after_uv = window[start:stop]
        return LiveResponse(self._tails[start], good, after_uv, before_uv, noise_uv)

    def _learn_mains(self, quiet_uv: Waves, good: Mask, time_s: Values, quiet: Indices) -> None:
        self._quiet_uv.append(quiet_uv)
        self._count += 1
        rough_uv2 = float(np.square(np.diff(quiet_uv.compress(good, axis=1), axis=0)).mean())
        # A tense hand may have spoilt every window so far.
        is_calmer = 0 < rough_uv2 < self._calmest_uv2 / 2
        if is_calmer or self._count in _FIRST_LOOKS or self._count % _RENEWED_EVERY == 0:
            self._calmest_uv2 = min(self._calmest_uv2, rough_uv2 or np.inf)
            sample = np.array(self._quiet_uv).compress(good, axis=2)
            self._design = background.background_terms(sample, time_s, quiet)[0]
            self._fit, self._tails = np.linalg.pinv(self._design[quiet].astype(float)), {}

    def _without_background(self, window: Values, quiet: Indices) -> Values:
        return window - self._design @ (self._fit @ window[quiet])


def _strongest(wave: Values) -> float:
    """The largest singular value, scaled so that it does not grow with the wave's length."""
    gram = wave @ wave.T if len(wave) < wave.shape[1] else wave.T @ wave
    largest = eigvalsh(gram, subset_by_index=[len(gram) - 1] * 2)[0]
    return float(np.sqrt(max(largest, 0) / max(wave.shape)))
