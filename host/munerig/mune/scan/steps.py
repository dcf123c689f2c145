"""Measures of the gaps between a scan's sorted amplitudes. None of them needs a model."""

from dataclasses import dataclass

import numpy as np

from munerig.arrays import Values
from munerig.mune.scan.curve import COARSE_STEP, Curve

STEP_SHARE = 0.02  # a gap of more than this share of the maximal CMAP is a step
NOISE_LIMIT_MV = 0.02  # fixed by the definition of STEPIX, so that labs can compare
# So many responses on each side of a step show that it was taken once. In steps of 0.2%, a unit
# with the usual relative spread of 1.65% passes for that less than once in a hundred times.
_STEADY = 12
_SLIP_SHARE = 0.04  # of the CMAP: 1 of 24 real scans of healthy muscles has such a step


@dataclass(frozen=True)
class Steps:
    gaps_mv: Values  # largest first
    d50: int | None
    count: int
    percent: float  # the steps' share of the maximal CMAP
    stepix: int | None
    ampix_uv: float | None


def measure_steps(curve: Curve) -> Steps:
    gaps = np.sort(np.diff(np.sort(curve.amplitude_mv)))[::-1]
    steps = gaps[gaps > STEP_SHARE * curve.cmap_mv]
    stepix = _stepix(gaps, curve.cmap_mv)
    return Steps(
        gaps,
        _d50(gaps, float(curve.amplitude_mv.max()) - curve.level_mv(0)),
        len(steps),
        float(100 * steps.sum() / curve.cmap_mv),
        stepix,
        1000 * curve.cmap_mv / stepix if stepix else None,
    )


def possible_slip(curve: Curve) -> tuple[float, float] | None:
    """The current and the mV of the largest step that a moving stimulator could have made.

    A unit comes and goes while the current crosses its threshold. A slip happens once.
    """
    order = np.argsort(curve.turn)
    current, amplitude = curve.current_ma[order], curve.amplitude_mv[order]
    runs = np.sort(np.lib.stride_tricks.sliding_window_view(amplitude, _STEADY))
    before, after = runs[:-_STEADY], runs[_STEADY:]
    gaps = np.maximum(before[:, 0] - after[:, -1], after[:, 0] - before[:, -1])
    strides = np.abs(np.diff(np.log(current)))[_STEADY - 1 : -_STEADY + 1]
    gaps[strides > COARSE_STEP] = 0  # there, a unit's threshold is crossed at one stride
    if gaps[at := int(gaps.argmax())] < _SLIP_SHARE * curve.cmap_mv:
        return None
    return float(current[at + _STEADY]), float(gaps[at])


def _d50(gaps_mv: Values, largest_mv: float) -> int | None:
    """How many of the largest gaps it takes to pass half of the largest response."""
    needed = int(np.searchsorted(np.cumsum(gaps_mv), largest_mv / 2, side="right")) + 1
    return needed if needed <= len(gaps_mv) else None


def _stepix(gaps_mv: Values, cmap_mv: float) -> int | None:
    """Follow the large gaps' fall with log rank down to zero, and scale that rank to 80%."""
    real = int(np.sum(gaps_mv >= NOISE_LIMIT_MV - 1e-9))
    large = gaps_mv[gaps_mv > 2.5 * NOISE_LIMIT_MV]
    if len(large) < 2:
        return None
    slope, intercept = np.polyfit(np.log(np.arange(1, len(large) + 1)), large, 1)
    reach = min(-intercept / min(slope, -1e-12), np.log(len(gaps_mv)))
    rank = max(round(float(np.exp(reach))), 1)
    return min(round(0.8 * rank * cmap_mv / float(gaps_mv[:rank].sum())), real)
