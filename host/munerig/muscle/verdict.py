"""From evidence to the verdict on each channel. Every rule compares a channel with the others."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from munerig.arrays import Indices, Mask, Values
from munerig.grid import Grid
from munerig.muscle.evidence import Evidence

THRESHOLD = 0.05  # of the outlier probability, as published
_FLAT_TIME = 0.05
_CLIPPED_TIME = 0.005
_FEWEST_PEERS = 3
_NEIGHBOURS = 8
_BRIDGED_POWER = 0.15  # of the usual difference between the most alike channels
_MAINS_TIMES = 4.0  # the median channel's mains
_NOISY_TIMES = 3.0  # the median channel's own noise
_LOOSE_TIMES = 6.0  # the median channel's whole RMS: twice what marks an outlier on a larger grid
_BEYOND_ALL, _BEYOND_MOST = 1.25, 3.0  # an outlier's amplitude against its neighbours'

Finding = tuple[int, str]


@dataclass(frozen=True)
class Quality:
    """The one verdict on bad channels. Arrays have a value for each channel."""

    bad: Mask
    reasons: dict[int, str]  # by channel: a word for the fault, a colon, and the evidence
    probability: Values  # of being an outlier; NaN where there are too few channels or samples
    noise_uv: Values  # the RMS that the most alike channels do not explain
    mains_uv: Values  # RMS


def judge(evidence: Evidence, grid: Grid | None) -> Quality:
    """Each bad channel gets the first reason that applies."""
    covariance = evidence.covariance / evidence.segments
    level_uv = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
    likeness = np.abs(covariance) / np.outer(level_uv, level_uv)
    np.fill_diagonal(likeness, -1)
    quality = Quality(
        bad=np.zeros(len(level_uv), bool),
        reasons={},
        probability=evidence.outlying / evidence.segments,
        noise_uv=np.minimum(_own_noise_uv(covariance, likeness), level_uv * _untravelled(evidence)),
        mains_uv=np.sqrt(np.maximum(evidence.mains, 0) / evidence.segments),
    )

    def condemn(findings: Iterator[Finding]) -> bool:
        """Whether any was new."""
        new = [(int(channel), text) for channel, text in findings if not quality.bad[channel]]
        for channel, text in new:
            quality.reasons.setdefault(channel, text)
            quality.bad[channel] = True
        return bool(new)

    condemn(_dead_or_clipped(evidence))
    if np.count_nonzero(~quality.bad) >= _FEWEST_PEERS:
        condemn(_mains_ridden(quality, level_uv))
        condemn(_noisy(quality, level_uv))
        condemn(_bridged(quality, covariance))
        distance = -likeness if grid is None else _distance(grid)
        # A patch of poor contacts hides its middle until its rim is out of the comparison.
        while condemn(_outlying(quality, level_uv, distance)):
            pass
    return quality


def _dead_or_clipped(evidence: Evidence) -> Iterator[Finding]:
    flat, clipped = evidence.flat / evidence.segments, evidence.clipped / evidence.segments
    for channel in range(len(flat)):
        if evidence.broken[channel]:
            yield channel, "broken: some of its samples are not numbers"
        elif clipped[channel] > _CLIPPED_TIME:
            yield channel, f"clipped: {clipped[channel]:.1%} of its samples are at a limit"
        elif not evidence.moving[channel]:
            yield channel, "flat: it never changes"
        elif flat[channel] > _FLAT_TIME:
            yield channel, f"flat: no signal for {flat[channel]:.0%} of the time"


def _mains_ridden(quality: Quality, level_uv: Values) -> Iterator[Finding]:
    """Far more mains than the others, and more than broadband noise would put there."""
    good, mains_uv = ~quality.bad, quality.mains_uv
    usual_uv = np.median(mains_uv[good])
    tone = mains_uv / level_uv > 1.5 * np.median((mains_uv / level_uv)[good])
    ridden = tone & (mains_uv > _MAINS_TIMES * usual_uv) & (mains_uv > 0.3 * level_uv)
    for channel in np.flatnonzero(ridden):
        yield int(channel), f"mains: {mains_uv[channel]:.3g} µV, where {usual_uv:.2g} µV is usual"


def _noisy(quality: Quality, level_uv: Values) -> Iterator[Finding]:
    """A strong signal that no other channel has. That of a superficial unit is mostly shared."""
    good, noise_uv = ~quality.bad, quality.noise_uv
    usual_uv = np.median(noise_uv[good])
    share = noise_uv / level_uv
    unshared = share > np.clip(2 * np.median(share[good]), 0.15, 0.7)
    # A loose contact also magnifies the noise that all channels share.
    unshared |= level_uv > _LOOSE_TIMES * np.median(level_uv[good])
    for channel in np.flatnonzero(unshared & (noise_uv > _NOISY_TIMES * usual_uv + 0.1)):
        yield int(channel), f"noisy: {noise_uv[channel]:.3g} µV, where {usual_uv:.2g} µV is usual"


def _bridged(quality: Quality, covariance: Values) -> Iterator[Finding]:
    """Two channels that differ far less than is usual, both over the grid and around them."""
    good = np.flatnonzero(~quality.bad)
    if len(good) < 6:
        return
    power = covariance.diagonal()[good]
    difference = power[:, None] + power - 2 * covariance[np.ix_(good, good)]
    np.fill_diagonal(difference, np.inf)
    ranked = np.sort(difference, axis=1)
    usual = np.median(ranked[:, 0])
    if usual < 1e-5 * np.median(power):  # below the rounding of the covariance
        return
    for index in np.flatnonzero(ranked[:, 0] < _BRIDGED_POWER * np.minimum(usual, ranked[:, 3])):
        twin = good[difference[index].argmin()]
        yield int(good[index]), f"bridged: it carries the same signal as channel {twin + 1}"


def _outlying(quality: Quality, level_uv: Values, distance: Values) -> Iterator[Finding]:
    """Outliers whose neighbours do not bear them out.

    The boxplot alone also marks the tail of a harmless spread, and the top of a smooth hill of
    activity, where the best channels lie.
    """
    good = np.flatnonzero(~quality.bad)
    if len(good) < _FEWEST_PEERS:
        return
    # At rest each channel holds its own noise, and no neighbour says how much that should be.
    active = np.median((quality.noise_uv / level_uv)[good]) < 0.5
    for channel in good[quality.probability[good] > THRESHOLD]:
        others = good[good != channel]
        near = others[np.argsort(distance[channel, others], kind="stable")[:_NEIGHBOURS]]
        times = level_uv[channel] / level_uv[near]
        apart = times.min() > _BEYOND_ALL or times.max() < 1 / _BEYOND_ALL
        if (active and apart) or np.median(times) > _BEYOND_MOST:
            yield (
                int(channel),
                f"outlier: probability {quality.probability[channel]:.2f}, "
                f"at {np.median(times):.2g} times its neighbours' amplitude",
            )


def _own_noise_uv(covariance: Values, likeness: Values) -> Values:
    """What is left of each channel after regression on the channels most like it."""
    count = min(_NEIGHBOURS, len(covariance) - 1)
    peers: Indices = np.argsort(-likeness, axis=1)[:, :count]
    among = covariance[peers[:, :, None], peers[:, None, :]]
    among = among + np.eye(count) * (1e-5 * np.abs(among) + 1e-12)
    shared = np.take_along_axis(covariance, peers, axis=1)
    explained = np.sum(shared * np.linalg.solve(among, shared[..., None])[..., 0], axis=1)
    return np.sqrt(np.maximum(covariance.diagonal() - explained, 0))


def _untravelled(evidence: Evidence) -> Values:
    """The share of each channel's RMS that its best earlier or later copy does not explain.

    On a coarse grid a superficial unit is under one electrode at a time, and would pass for noise.
    """
    earlier, later = evidence.powers[0], evidence.powers[1:]
    shares = (evidence.delayed**2 / (earlier[:, None] * later[:, None] + 1e-24)).max(axis=0)
    np.fill_diagonal(shares, 0)
    return np.sqrt(np.maximum(1 - np.maximum(shares.max(axis=0), shares.max(axis=1)), 0))


def _distance(grid: Grid) -> Values:
    cells = np.array(grid.cells)
    return np.linalg.norm(cells[:, None] - cells, axis=2)
