"""Which responses are one potential that recurs, and which are two others added."""

from itertools import combinations

import numpy as np
from scipy.stats import chi2

from munerig.arrays import Indices, Mask, Values, Waves
from munerig.evoked.cleaning import Cleaned
from munerig.evoked.noise import Whitener, sham_windows
from munerig.evoked.timing import slope
from munerig.mune.subspace import above_noise

RECURRENCES = 3  # a potential is a unit's once it has been seen so often
_SIZE_TOLERANCE = 0.1  # two discharges of a unit differ by less than this share of one
_LATENCY_TOLERANCE_S = 0.0004
_FALSE_ALARMS = 1e-4
_NOISE_MARGIN, _MOST_EXCESS = 1.3, 3.0  # the noise is only an estimate
_UNLIKE = 0.4  # potentials that differ by this share of their energy are never the same
_BAND_HZ = 400.0
_MOST_AXES = 16
_HARMONICS = (1, 2, 3, 5)
_EXPLAINED = 0.25  # a sum must leave less than this share of the energy of its smaller part


class Shapes:
    """Responses, from which all that they share has been taken, in units of their noise.

    `whiten` is the `unit_whitener` of the same channels and `span`.
    """

    def __init__(self, waves_uv: Waves, whiten: Whitener, span: slice, rate_hz: float) -> None:
        self._values, self._slopes = _reduced(waves_uv, whiten, span)
        energies, size = np.square(self._values).sum(1), self._values.shape[1]
        # The calmest responses show if the noise is more than was thought.
        scale = np.clip(np.quantile(energies, 0.25) / chi2.ppf(0.25, size), 1, _MOST_EXCESS)
        self._floor = scale * size
        self._noise = scale * _NOISE_MARGIN * chi2.isf(_FALSE_ALARMS, size)
        self._lag = _LATENCY_TOLERANCE_S * rate_hz
        self.evoked: Mask = energies > self._noise

    def groups(self) -> list[Indices]:
        """The sets of responses that hold one recurring potential, the most frequent first."""
        rows = np.flatnonzero(self.evoked)
        values = self._values[rows]
        signal = np.square(values).sum(1) - self._floor
        # Two faint responses are within the noise of each other, alike or not.
        allowed = 2 * self._floor + _UNLIKE * np.add.outer(signal, signal)
        allowed = np.minimum(allowed, self._tolerance(values, 2))
        alike = self._misfit(values, self._slopes[rows], values) < allowed
        alike &= alike.T
        groups: list[Indices] = []
        while len(rows) and (counts := alike.sum(1)).max() >= RECURRENCES:
            members = alike[counts.argmax()].copy()
            alike[members] = alike[:, members] = False
            mean, change = self._means([rows[members]])
            # What the first pick left over of a group is no second unit.
            known = self._misfit(mean, change, self._means(groups)[0]) < self._tolerance(mean, 1)
            if not known.any():
                groups.append(rows[members])
        return groups

    def are_sums(self, sets: list[Indices], groups: list[Indices]) -> Mask:
        """For each set of responses: whether two of `groups` add up to its mean."""
        pairs = np.array(list(combinations(range(len(groups)), 2)))
        if not len(pairs) or not sets:
            return np.zeros(len(sets), bool)
        (means, slopes), known = self._means(sets), self._means(groups)[0]
        misfit = self._misfit(means, slopes, known[pairs].sum(1))
        own, other = (1 / np.array([len(rows) for rows in each]) for each in (sets, groups))
        noise = np.add.outer(own, other[pairs].sum(1))  # in that of one response
        alone = self._misfit(means, slopes, known)[:, pairs].min(2)
        floor = self._floor * noise
        fits = (misfit < self._tolerance(means, noise)) & (misfit < alone)
        fits &= misfit - floor < _EXPLAINED * (alone - floor)
        return np.any(fits, axis=1)

    def _means(self, sets: list[Indices]) -> tuple[Waves, Waves]:
        weights = np.zeros((len(sets), len(self._values)))
        for weight, rows in zip(weights, sets, strict=True):
            weight[rows] = 1 / len(rows)
        return weights @ self._values, weights @ self._slopes

    def _tolerance(self, values: Waves, noises: float | Waves) -> Waves:
        energy = np.square(values).sum(1, keepdims=True)
        return noises * self._noise + _SIZE_TOLERANCE**2 * energy

    def _misfit(self, values: Waves, slopes: Waves, others: Waves) -> Waves:
        """(value, other): the energy of their difference, once the value may move a little."""
        energy, steepness = (np.square(each).sum(1, keepdims=True) for each in (values, slopes))
        apart = energy + np.square(others).sum(1) - 2 * values @ others.T
        along = slopes @ others.T - (slopes * values).sum(1, keepdims=True)
        lag = np.clip(along / (steepness + 1e-12), -self._lag, self._lag)
        return apart - 2 * lag * along + lag**2 * steepness


def unit_whitener(rest_uv: Waves, span: slice, cleaned: Cleaned) -> Whitener:
    """For the band that holds a unit's potential, from the stretches at rest on some channels."""
    ignored = _background(cleaned)[span]
    whole = Whitener.learn(sham_windows(rest_uv, len(ignored)), ignored)
    band = slice(max(round(2 * len(whole.components) * _BAND_HZ / cleaned.rate_hz), 1))
    return Whitener(whole.components[band], whole.in_space[band])


def _reduced(waves: Waves, whiten: Whitener, span: slice) -> tuple[Waves, Waves]:
    """(response, feature), and its change per sample: whitened, and without what is only noise."""
    values, slopes = whiten(waves[:, span]), whiten(slope(waves)[:, span])
    axes = above_noise(values.reshape(-1, values.shape[2]), _MOST_AXES)
    values, slopes = ((each @ axes).reshape(len(each), -1) for each in (values, slopes))
    return values.astype(float), slopes.astype(float)


def _background(cleaned: Cleaned) -> Values:
    """(sample, term): drift and mains, whose traces would add up to a small unit."""
    time = np.linspace(-1, 1, len(cleaned.time_ms))
    terms = [np.vander(time, 4)]
    if cleaned.mains_hz:
        angles = 2e-3 * np.pi * cleaned.mains_hz * np.outer(cleaned.time_ms, _HARMONICS)
        terms += [np.sin(angles), np.cos(angles)]
    return np.hstack(terms)
