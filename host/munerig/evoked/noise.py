"""The noise of the recording at hand, learnt from stretches that hold no response.

Each electrode has its own spectrum, and what electrodes share depends on the frequency too. So the
samples of a window are first turned into components that are nearly frequencies, and each
component then gets its own covariance over channels.

The noise is learnt from sham windows: stretches at rest that are as long as the responses. Cleaning
has fitted offset, drift and mains to those very stretches, and so errs less there than in a
response. Both are therefore viewed only in the components that no such fit can change.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import null_space

from munerig.arrays import Samples, Values, Waves
from munerig.evoked.background import QUIET_FLOOR_UV
from munerig.evoked.cleaning import Cleaned

_MOST_SHAMS = 2400  # twenty for each channel of a large grid: more cost time and change little
_SHAM_STEP = 1 / 3  # of a window. Shams that overlap by more tell nothing new.
_NEIGHBOURS = 1.5  # the SD, in components, over which a covariance borrows from its neighbours
_RESTLESS = 2.0  # times the median energy, above which a sham holds a discharge or a pop
_LEAST_SHAPE = 1e-3  # what the ignored shapes hold less of than this is left in


def sham_windows(rest_uv: Waves, length: int) -> Waves:
    """Windows of this length from (stimulus, sample, channel) at rest, in the stimuli's order.

    Stretches that are too short are joined, each starting where the last one ended. Noise that is
    slower than they can show is thus taken for a random walk, which errs on the large side.
    """
    if (held := rest_uv.shape[1]) < length:
        rest_uv = rest_uv[:: -(-len(rest_uv) // _MOST_SHAMS)]
        steps = np.diff(rest_uv, axis=1).reshape(-1, rest_uv.shape[2])
        places = held * np.arange(len(rest_uv))[:, None] + np.arange(length)
        walks = steps[places % len(steps)].cumsum(1)
        return walks - walks.mean(1, keepdims=True)
    spare = rest_uv.shape[1] - length
    each = min(int(spare / (_SHAM_STEP * length)) + 1, -(-_MOST_SHAMS // len(rest_uv)))
    starts = np.linspace(spare, 0, each).round().astype(int)
    rest_uv = rest_uv[:: -(-len(rest_uv) // _MOST_SHAMS)]
    windows = rest_uv[:, starts[:, None] + np.arange(length)]
    return windows.reshape(-1, length, rest_uv.shape[2])


@dataclass(frozen=True)
class Whitener:
    """Turns the noise of (..., sample, channel) into independent values of variance 1."""

    components: Samples  # (component, sample)
    in_space: Waves  # (component, channel, channel)

    @classmethod
    def learn(cls, shams: Waves, ignored: Values) -> Self:
        """From (window, sample, channel). It is blind to the (sample, shape) `ignored`.

        A dozen windows are too few: new noise then comes out about half as large again.
        """
        sizes = np.linalg.norm(ignored, axis=0)
        seen = null_space((ignored / np.maximum(sizes, 1e-12)).T, _LEAST_SHAPE).T
        values = seen.astype(np.float32) @ shams
        energy = np.einsum("wsc,wsc->wc", values, values)
        usual = np.maximum(np.median(energy, axis=0), len(seen) * QUIET_FLOOR_UV**2)
        excess = (energy / usual).mean(1)
        values = values[excess <= _RESTLESS * np.median(excess)]

        # The cosine transform of what is seen: its axes run from the smoothest to the roughest.
        steps = np.diff(seen, axis=1)
        turn = np.linalg.eigh(steps @ steps.T)[1].T
        by_component = (turn.astype(np.float32) @ values).transpose(1, 0, 2)
        covariances = _shrunk(np.ascontiguousarray(by_component))
        variances, axes = np.linalg.eigh(covariances)
        in_space = axes / np.sqrt(variances)[:, None] @ axes.transpose(0, 2, 1)
        return cls((turn @ seen).astype(np.float32), in_space.astype(np.float32))

    def __call__(self, waves: Waves) -> Waves:
        """(..., component, channel)"""
        values = self.components @ waves.reshape(-1, *waves.shape[-2:]).astype(np.float32)
        white = (values.transpose(1, 0, 2) @ self.in_space).transpose(1, 0, 2)
        return white.reshape(*waves.shape[:-2], *white.shape[1:])

    def filters(self, axes: Waves) -> Waves:
        """The (..., sample, channel) weights that read off these axes of the whitened values."""
        flat = axes.reshape(-1, *axes.shape[-2:]).astype(np.float32)
        weights = self.components.T @ (flat.transpose(1, 0, 2) @ self.in_space).transpose(1, 0, 2)
        return weights.reshape(*axes.shape[:-2], *weights.shape[1:])


def learn_noise(cleaned: Cleaned, span: slice) -> Whitener:
    """For these samples of the responses, on the channels that are used."""
    ignored = cleaned.background[span].astype(float)
    shams = sham_windows(cleaned.rest_uv, len(ignored)).compress(cleaned.used, axis=2)
    return Whitener.learn(shams, ignored)


def channel_roots(shams: Waves) -> tuple[Values, Values]:
    """The matrix that whitens (window, sample, channel) over channels alone, and its inverse.

    This much can be learnt from one window, and quickly enough to be done between two pulses.
    """
    variances, axes = np.linalg.eigh(_shrunk(shams.reshape(1, -1, shams.shape[2]))[0])
    return axes / np.sqrt(variances) @ axes.T, axes * np.sqrt(variances) @ axes.T


def _shrunk(values: Waves) -> Values:
    """The covariance over channels of each component of (component, window, channel).

    A few hundred windows fix each channel's variance well, but not all the correlations. Those
    are averaged over neighbouring components, and held back as far as the windows are too few.
    """
    components, count, channels = values.shape
    covariances = (values.transpose(0, 2, 1) @ values).astype(float) / count
    variances = np.maximum(np.einsum("kcc->kc", covariances), QUIET_FLOOR_UV**2)
    apart = np.subtract.outer(*2 * [np.arange(components)])
    near = np.exp(-((apart / _NEIGHBOURS) ** 2) / 2)
    near /= near.sum(1, keepdims=True)
    scales = np.sqrt(variances)[:, :, None] * np.sqrt(variances)[:, None]
    correlations = np.tensordot(near, covariances / scales, 1)
    # The eigenvalues of a sample covariance spread by about the root of this ratio.
    ratio = channels / (count / np.square(near).sum(1))
    strengths, axes = np.linalg.eigh(correlations)
    floor = np.median(strengths, axis=1, keepdims=True) + 1e-6 + (ratio > 0.5)[:, None]
    strengths = strengths + ratio[:, None] * floor
    return axes * strengths[:, None] @ axes.transpose(0, 2, 1) * scales
