"""From a sample of MUAPs and the maximal CMAP to the number of units."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import t as student

from munerig.arrays import Values, Waves
from munerig.evoked.timing import best_lags, delayed

POOR_MATCH = 0.15  # the residual variance above which a sample represents the muscle poorly
_ALL = slice(None)
_WEAK_CHANNEL = 0.01  # of the strongest channel's energy: below this a ratio is mostly noise


@dataclass(frozen=True)
class Number:
    mune: float
    interval: tuple[float, float]  # 90%
    counted: bool  # the units add up to the CMAP, so `mune` is how many there are
    residual_variance: float
    mean_uv: Waves  # (sample, channel), aligned with the CMAP
    by_channel: Values  # NaN where there is too little signal


def count_units(potentials_uv: Waves, cmap_uv: Waves, span: slice = _ALL) -> Number:
    """The number of units: the least-squares ratio of the CMAP to the mean MUAP.

    Parameters
    ----------
    potentials_uv, cmap_uv
        The MUAPs (unit, sample, channel) and the CMAP (sample, channel), on one time base.
    span
        The samples that count, which keeps F-waves out.

    Returns
    -------
    Number
        With a 90% interval that takes the MUAPs for a random sample. If they are larger or smaller
        than the rest, the estimate is biased and the interval does not show it.

    References
    ----------
    van Dijk et al. 2008, Clin Neurophysiol 119:33-42.
    """
    found = len(potentials_uv)
    mean = potentials_uv.mean(0)
    lag = best_lags(mean[None], cmap_uv[None], -1, 1)[0][0, 0]
    whole = delayed(mean, lag)
    aligned, mean = whole[span].astype(float), mean[span]
    potentials_uv, cmap_uv = potentials_uv[:, span], cmap_uv[span]
    products, energies = (cmap_uv * aligned).sum(0), np.square(aligned).sum(0)
    mune = float(products.sum() / energies.sum())
    residual = np.square(cmap_uv - mune * aligned).sum() / np.square(cmap_uv, dtype=float).sum()
    strong = energies > _WEAK_CHANNEL * energies.max()
    by_channel = np.where(strong, products / np.where(strong, energies, 1), np.nan)

    shares = np.tensordot(potentials_uv, mean, 2) / np.square(mean).sum()
    unexplained = np.square(cmap_uv - found * aligned).sum()
    typical = np.median(np.square(potentials_uv).sum((1, 2)))
    counted = bool(abs(mune - found) < 0.5 and unexplained < 0.5 * typical)
    mune = float(found) if counted else mune
    interval = (mune, mune) if counted else _interval(mune, shares)
    return Number(mune, interval, counted, float(residual), whole, by_channel)


def _interval(mune: float, shares: Waves) -> tuple[float, float]:
    """Only the units that were not found are estimated, from the sizes of those that were."""
    found = len(shares)
    unseen = max(mune - found, 1.0)
    variance = np.var(shares, ddof=1) if found > 1 else 1.0
    quantile = student.ppf(0.95, max(found - 1, 2))
    factor = np.exp(quantile * np.sqrt(np.log1p(variance * (1 / found + 1 / unseen))))
    low, high = mune - unseen + unseen / factor, mune - unseen + unseen * factor
    return float(max(low, min(mune, 1))), float(high)
