"""The tail of the stimulus artefact on a lone electrode, and how far it can be trusted.

One electrode has no pattern by which to tell a tail from a response, so both are modelled, as
Gaussian processes. The tails of a site share one sum of decays and swings, from which each departs
a little. The response may be anything after its onset, as large as the trace shows it to be there.
The amplifier's high-pass filter gives it a slow after-wave that looks like a tail, and makes the
tail swing. So each usual filter is tried, and the one that explains the traces best is kept.

Arrays here are (response, sample) in units of the noise's SD, and start at the end of the spike.
The constants were chosen on made-up sweeps, with other seeds than those of the validation study,
and on real M and H waves to which made-up tails were added.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.signal import butter, sosfilt
from scipy.special import softmax

from munerig.arrays import Indices, Values
from munerig.evoked.departure import DECAYS_MS, SWING_SHARES, USUAL_SHARES, lone_shapes

# High-pass filters: the order, the corner in Hz, and which of the swings in `departure` it gives.
# The first stands for any corner that is too low to matter.
Filter = tuple[int, float, tuple[int, ...]]
_FILTERS: list[Filter] = [(1, 1, ()), (1, 20, ()), (2, 10, (0,)), (2, 20, (1,)), (4, 20, (1, 3))]
_BIN = 0.05  # samples are averaged over this share of their time from the pulse, for speed
_ROUNDS = 4
_TRIED = 3  # mixtures with the largest responses, on which the guesses are tried
_MOST_SWEEPS = 1000  # are fitted together, since memory grows with the square of their number

# An amplifier that recovers from its limits gives no sum of decays. So a tail also has bumps, each
# of this width in the logarithm of time, which fade as it does.
_BUMPS, _BUMP_WIDTH, _FADING_MS = 10, 0.3, 10.0
# The last of the spike may still ring, as it does after the usual fourth-order filter of 450 Hz.
_RING_HZ, _RING_MS, _RING_SHARE = 415.0, 0.92, 0.05
# These are shares of a tail, as SDs. Of the first two, the likeliest is taken.
_BUMP_SHARES = 0.005, 0.04
_OWN_SHARES = 0.03, 0.1, 0.4  # by which it differs from the others, as pulses of other widths do
_MISFIT = 0.001  # by which it differs from every sum of these shapes
_SIZE_MS = 3.0  # a tail's size is read from so much of its start
_WANDER = 0.3  # the variance that a wandering baseline gains in each ms

# Late responses vary in latency, so of a lull that is longer than this, so much is not trusted.
_SURE_MS, _JITTER_MS = 8.0, 2.0
# A small first phase can pass for the tail, so onsets are tried that are earlier by these shares of
# the lull.
_RETREATS = 0.15, 0.0, 0.3
_FOOT = 0.06  # at its onset a response is under this share of its peak. It grows e-fold likewise.
_SMOOTH_MS, _NEAR_MS = 0.5, 2.5  # its power is smoothed over the first, and reaches the second
_LASTING_MS = 1.5  # its samples are no better evidence of the tail than one in so long
# A muscle may have a slow after-wave of its own, as a share of the response, or next to none.
_AFTER_WAVES, _AFTER_WAVE_MS = (0.05, 0.01), 25.0
_BY_CHANCE = 4.0  # times the noise's power, which a smoothed trace seldom reaches


def tail_parts(time_ms: Values) -> Values:
    """(sample, shape): the decays, the swings, the bumps and the ring."""
    places = np.log(time_ms / time_ms[0])[:, None] / _BUMP_WIDTH - np.arange(_BUMPS)
    fading = np.exp((time_ms[0] - time_ms) / _FADING_MS)[:, None]
    ring = np.exp((time_ms - time_ms[0]) * (2j * np.pi * _RING_HZ / 1e3 - 1 / _RING_MS))
    bumps = fading * np.exp(-(places**2) / 2)
    return np.column_stack([lone_shapes(time_ms), bumps, ring.real, ring.imag])


def fit_lone_tails(
    traces: Values, shapes: Values, ahead: Values, early: int, time_ms: Values
) -> tuple[Values, Values]:
    """How much of each shape every trace's tail has, and that tail's SD under the response.

    The first `early` samples seem to hold no response. `shapes` are the `tail_parts`, and `ahead`
    is each tail's size just before its trace starts.
    """
    step_ms = time_ms[1] - time_ms[0]
    early = min(early, round(max(_SURE_MS / step_ms, early - _JITTER_MS / step_ms)))
    early = int(np.clip(early, 1, len(time_ms) - 1))
    model = _Model(time_ms, shapes, time_ms[early])
    sizes = np.abs(traces[:, : min(early, round(_SIZE_MS / step_ms) or 1)]).max(1)
    sizes = np.maximum(sizes, np.maximum(ahead, 1))
    terms, doubts = np.zeros((len(traces), shapes.shape[1])), np.zeros(len(traces))
    groups = -(-len(traces) // _MOST_SWEEPS)
    for rows in (slice(first, None, groups) for first in range(groups)):
        axes = np.linalg.svd(traces[rows, :early], full_matrices=False)[0]
        signed = sizes[rows].max() * axes[:, 0] / np.abs(axes[:, 0]).max()
        sweeps = _Sweeps(model.binned(traces[rows]), signed, sizes[rows] ** 2)
        terms[rows], doubts[rows] = _fit_site(model, sweeps)
    return terms, doubts


@dataclass(frozen=True)
class _Sweeps:
    traces: Values  # (sweep, bin)
    shared: Values  # how much of the site's tail each holds
    own: Values  # the square of its tail's size, which scales how far it may depart from that

    def mixed(self, weights: Values) -> "_Sweeps":
        """Sums of these sweeps, by (sweep, mixture) weights."""
        return _Sweeps(weights.T @ self.traces, weights.T @ self.shared, weights.T**2 @ self.own)


@dataclass(frozen=True)
class _Guess:
    high_pass: Filter = _FILTERS[0]
    retreat: float = _RETREATS[0]
    after_wave: float = _AFTER_WAVES[0]


@dataclass(frozen=True)
class _Fit:
    terms: Values  # (sweep, shape)
    own: Values  # (sweep, shape, shape): their covariance if the site's tail were known
    shared: Values  # likewise a root of the covariance that the site's tail adds
    evidence: float  # the logarithm of the traces' probability


@dataclass(frozen=True)
class _Model:
    """What is expected of a site's sweeps, in bins that widen with the time from the pulse."""

    sample_ms: Values
    sample_shapes: Values
    onset_ms: float

    @cached_property
    def starts(self) -> Indices:
        bins = np.log(self.sample_ms / self.sample_ms[0]) // _BIN
        return np.unique(bins, return_index=True)[1]

    @cached_property
    def counts(self) -> Indices:
        return np.diff(self.starts, append=len(self.sample_ms))

    @cached_property
    def time_ms(self) -> Values:
        return self.binned(self.sample_ms)

    @cached_property
    def shapes(self) -> Values:
        return self.binned(self.sample_shapes.T).T

    @cached_property
    def apart_ms(self) -> Values:
        return np.abs(self.time_ms[:, None] - self.time_ms)

    @property
    def step_ms(self) -> float:
        return float(self.sample_ms[1] - self.sample_ms[0])

    def binned(self, values: Values) -> Values:
        return np.add.reduceat(values, self.starts, axis=-1) / self.counts

    def power(self, values: Values) -> Values:
        weights = np.exp(-((self.apart_ms / _SMOOTH_MS) ** 2) / 2) * self.counts
        return np.square(values) @ (weights / weights.sum(1, keepdims=True)).T

    def fit(self, sweeps: _Sweeps, guess: _Guess) -> _Fit:
        """The tails, and the power of the response before the filter, are found by turns."""
        order, corner_hz, swings = guess.high_pass
        sos = butter(order, corner_hz, "highpass", fs=1e3 / self.step_ms, output="sos")
        passed = self.binned(sosfilt(sos, np.repeat(np.eye(len(self.counts)), self.counts, 1))).T
        widths_ms, traces = self.step_ms * self.counts, sweeps.traces
        lull_ms = min(self.onset_ms, _SURE_MS)
        since = (self.time_ms - self.onset_ms) / lull_ms + guess.retreat
        foot = np.exp(2 * np.minimum(np.log(_FOOT) + since / _FOOT, 0))
        near = self.apart_ms <= np.maximum(_NEAR_MS, 1.1 * widths_ms[:, None])
        lasting = np.maximum(_LASTING_MS / widths_ms, 1 / 4)

        priors = list(product(_BUMP_SHARES, _OWN_SHARES))
        power = np.square(traces).max(1, keepdims=True) * np.ones(len(widths_ms))
        stray = np.zeros(traces.shape)  # what comes before the onset, such as a discharge
        for done in range(1, _ROUNDS + 1):
            peaks = power.max(1, keepdims=True)
            response = lasting * np.minimum((power[:, None] * near).max(2), peaks * foot)
            covariance = (passed * response[:, None]) @ passed.T
            covariance += self._unrest(sweeps, guess.after_wave**2 * power, lasting * stray)
            inverse = np.linalg.inv(covariance)
            weighted = self.shapes.T @ inverse
            gram, pull = weighted @ self.shapes, np.einsum("rks,rs->rk", weighted, traces)
            fits = [_regress(sweeps, gram, pull, _sds(swings, bump), own) for bump, own in priors]
            fit = max(fits, key=lambda each: each.evidence)
            if done < _ROUNDS:
                rest = traces - fit.terms @ self.shapes.T
                found = response * (np.einsum("rst,rt->rs", inverse, rest) @ passed)
                power = self.power(found)
                unexplained = self.power(rest - found @ passed.T)
                stray = np.maximum(unexplained - _BY_CHANCE, 0) * (since < 0)
        unlikely = np.linalg.slogdet(covariance)[1].sum()
        unlikely += np.einsum("rs,rst,rt", traces, inverse, traces)
        return replace(fit, evidence=fit.evidence - unlikely / 2)

    def _unrest(self, sweeps: _Sweeps, after: Values, stray: Values) -> Values:
        """(sweep, bin, bin): the covariance of all that is neither tail nor filtered response."""
        time_ms = self.time_ms - self.time_ms[0]
        fading = np.exp(-2 * time_ms / _AFTER_WAVE_MS)
        so_far = np.maximum.accumulate(after * (self.time_ms >= self.onset_ms) / fading, axis=1)
        sds = np.sqrt(so_far * fading)
        slow = sds[:, :, None] * sds[:, None] * np.exp(-self.apart_ms / _FADING_MS)
        misfit = _MISFIT**2 * np.exp(-2 * time_ms / _FADING_MS)
        misfit /= np.minimum(self.step_ms * self.counts, 1)
        fast = 1 / self.counts + np.outer(sweeps.own, misfit) + stray
        wander = _WANDER * np.minimum.outer(self.time_ms, self.time_ms)
        return slow + wander + fast[:, :, None] * np.eye(len(time_ms))


def _fit_site(model: _Model, sweeps: _Sweeps) -> tuple[Values, Values]:
    """Responses recur, and so the sweeps are no independent evidence. But mixtures of them are.

    The first few mixtures hold nearly all of the responses. The others show the tail bare, as
    the difference of two maximal sweeps does.
    """
    is_late = model.time_ms >= min(model.onset_ms, model.time_ms[-1])
    slow = np.linalg.qr(model.shapes[is_late][:, np.flatnonzero(DECAYS_MS > 1)])[0]
    late = sweeps.traces[:, is_late]
    mixing = np.linalg.svd(late - late @ slow @ slow.T)[0]
    few = np.hstack([mixing[:, :_TRIED], mixing[:, _TRIED:][:, -1:]])
    sample = sweeps.mixed(few)

    best, tried = _Guess(), dict[_Guess, _Fit]()
    choices = {"high_pass": _FILTERS, "retreat": _RETREATS, "after_wave": _AFTER_WAVES}
    for name, values in choices.items():
        guesses = (replace(best, **{name: value}) for value in values)  # type: ignore[arg-type]
        tried |= {guess: model.fit(sample, guess) for guess in guesses if guess not in tried}
        best = max(tried, key=lambda guess: tried[guess].evidence)
    fit = tried[best] if few.shape == mixing.shape else model.fit(sweeps.mixed(mixing), best)

    terms, shared = mixing @ fit.terms, np.tensordot(mixing, fit.shared, 1)
    covariance = np.tensordot(mixing**2, fit.own, 1) + shared @ shared.transpose(0, 2, 1)
    variance = ((model.shapes @ covariance) * model.shapes).sum(2)
    # What the other guesses would give counts too, as far as they are likely.
    others = np.array([each.terms - tried[best].terms for each in tried.values()]) @ model.shapes.T
    chances = softmax([each.evidence for each in tried.values()])
    variance += few**2 @ np.tensordot(chances, others**2, 1)
    response = model.power(sweeps.traces - terms @ model.shapes.T) * is_late
    under = response >= response.max(1, keepdims=True) / 10
    return terms, np.sqrt(np.maximum(variance * under, 0).max(1))


def _sds(swings: tuple[int, ...], bump: float) -> Values:
    """How much of each shape a tail of size 1 is expected to have."""
    is_given = np.isin(np.arange(len(SWING_SHARES)) % (len(SWING_SHARES) // 2), swings)
    return np.r_[USUAL_SHARES, is_given, np.full(_BUMPS, bump), _RING_SHARE, _RING_SHARE]


def _regress(sweeps: _Sweeps, gram: Values, pull: Values, sds: Values, own_share: float) -> _Fit:
    """Bayesian least squares for the site's tail and each sweep's departure from it."""
    unit = np.eye(len(sds))
    scales = own_share**2 * sweeps.own[:, None, None] * np.outer(sds, sds)
    precisions = scales * gram + unit
    own = scales * np.linalg.inv(precisions)
    departures = np.einsum("rkl,rl->rk", own, pull)
    # How a sweep's terms follow the site's, once its departure has made up for what it can.
    follows = sweeps.shared[:, None, None] * (unit - own @ gram)
    precision = np.outer(sds, sds) * np.tensordot(sweeps.shared, gram @ follows, 1) + unit
    root = sds[:, None] * np.linalg.inv(np.linalg.cholesky((precision + precision.T) / 2)).T
    site = np.einsum("rkl,rk->l", follows, pull) @ root
    complexity = np.linalg.slogdet(precisions)[1].sum() + np.linalg.slogdet(precision)[1]
    evidence = float(np.sum(departures * pull) + site @ site - complexity) / 2
    return _Fit(departures + follows @ (root @ site), own, follows @ root, evidence)
