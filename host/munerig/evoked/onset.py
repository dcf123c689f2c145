"""Where a potential leaves the baseline.

A threshold is crossed late by a gradual start, and early by noise. So the whole rise of the first
phase is fitted instead, and followed back to where it starts. Traces here are (sample,) in µV.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from munerig.arrays import Indices, Values

# These were chosen on made-up M-waves, with other seeds than those of the study of onsets.
_SMOOTHING = 0.07  # of a phase's duration, as the SD of a Gaussian: a peak loses 2% by it
_LEAST_NOISE = 0.45  # the share of the noise that smoothing is taken to leave, since it is coloured
_PHASE_SDS, PHASE_SHARE = 3.5, 0.025  # a first phase stands out of the noise, and of the largest
_MAIN_SHARE = 0.3  # of the largest phase: one so large is surely part of the potential
_LONGEST_RISE = 0.8  # of the largest phase's duration, which itself rises in half of that
# What is smaller than this share of the largest phase, and rises for longer than it does, is drift.
_DRIFT_SHARE, _DRIFT_RISE = 0.15, 0.6
_FOOT = 0.2  # of a phase's own height
_ADJOINING = 0.6  # of a phase's duration: the peak before lies no further from its foot
_POWERS = np.array([1.0, 1.4, 2.0])  # of a quarter sine, from an abrupt start to a gradual one
_SHAPE_ERROR = 0.08  # by what share a real rise may depart from those
_VISIBLE = 0.003  # of the largest phase: what is smaller is baseline, however little the noise
_TRIED = 80  # onsets


@dataclass(frozen=True)
class Phases:
    """The peaks of either sign in a trace, in order of time."""

    at: Indices
    heights_uv: Values  # above the baseline, or above their surroundings if that is less


def smoothed(trace: Values, noise_uv: float, phase: float) -> tuple[Values, float]:
    """The trace without what is far briefer than a phase of so many samples, and its noise."""
    sd = max(_SMOOTHING * phase, 0.1)
    left = np.clip((2 * np.sqrt(np.pi) * sd) ** -0.5, _LEAST_NOISE, 1)
    return gaussian_filter1d(trace, sd, mode="nearest"), float(left * noise_uv)


def find_phases(trace: Values, least_uv: float, phase: float | None = None) -> Phases:
    """A decay from the first sample has no peak. A phase that the end cuts short has one there.

    Given the samples that a `phase` lasts, what takes far longer to rise is a wandering baseline.
    """
    reach = None if phase is None else 2 * round(_LONGEST_RISE * phase) + 3
    at, heights = [], []
    for signed in (trace, -trace):
        peaks, found = find_peaks(np.append(signed, 0), least_uv, prominence=least_uv, wlen=reach)
        at.append(peaks)
        heights.append(np.minimum(found["peak_heights"], found["prominences"]))
    order = np.argsort(np.concatenate(at))
    return Phases(np.concatenate(at)[order], np.concatenate(heights)[order])


def find_onset(trace: Values, noise_uv: float, phase: float, span: slice) -> float | None:
    """The onset, in samples, of the potential whose peaks lie in `span`. It may be below 0.

    `phase` is how many samples its largest phase lasts.
    """
    smooth, calm_uv = smoothed(trace, noise_uv, phase)
    largest_uv = float(np.abs(smooth[span]).max())
    least_uv = max(_PHASE_SDS * calm_uv, PHASE_SHARE * largest_uv)
    phases = find_phases(smooth[: span.stop], least_uv)
    is_brisk = np.isin(phases.at, find_phases(smooth[: span.stop], least_uv, phase).at)
    inside = (phases.at >= span.start) & (is_brisk | (phases.heights_uv > _MAIN_SHARE * largest_uv))
    peaks, heights = phases.at[inside], phases.heights_uv[inside]
    if not len(peaks):
        return None
    first = int(np.argmax(heights >= _MAIN_SHARE * heights.max()))
    while (
        first and peaks[first - 1] > _last_below(smooth, peaks[first], _FOOT) - _ADJOINING * phase
    ):
        first -= 1
    floor_uv = float(np.hypot(noise_uv, _VISIBLE * largest_uv))
    for peak in peaks[first:].tolist():
        onset = _onset_of(trace, smooth, peak, phase, largest_uv, floor_uv)
        if abs(smooth[peak]) > _DRIFT_SHARE * largest_uv or peak - onset < _DRIFT_RISE * phase:
            break
    return onset


def _onset_of(
    trace: Values, smooth: Values, peak: int, phase: float, largest_uv: float, floor_uv: float
) -> float:
    trace, smooth = np.sign(smooth[peak]) * trace, np.sign(smooth[peak]) * smooth
    # A small phase may stand on a baseline that has wandered by a good part of its height.
    reach = peak - round(_LONGEST_RISE * phase)
    level_uv = max(smooth[reach:peak].min(), 0) if reach >= 0 else 0
    if smooth[peak] >= _MAIN_SHARE * largest_uv:  # under a large one, more is its own shoulder
        level_uv = min(level_uv, _PHASE_SDS * floor_uv)
    return _fit_rise(trace - level_uv, smooth - level_uv, peak, floor_uv)


def _last_below(trace: Values, peak: int, share: float) -> int:
    low = np.flatnonzero(trace[:peak] / trace[peak] < share)
    return int(low[-1]) if len(low) else 0


def _fit_rise(trace: Values, smooth: Values, peak: int, floor_uv: float) -> float:
    """The mean of the onsets tried, each weighted by how well a rise from it to `peak` fits.

    What the cleaning has left of the artefact is fitted too, as a small offset and slope.
    """
    height, top = smooth[peak], float(peak)
    if peak + 1 < len(smooth):
        before, after = height - smooth[peak - 1], height - smooth[peak + 1]
        top += 0.5 * (before - after) / max(before + after, 1e-9)
    half = _last_below(smooth, peak, 0.5)
    rise = max(top - _last_below(smooth, peak, _FOOT), 1.0) * 1.4
    onsets = np.linspace(top - 1.8 * rise, min(half + 1.0, top - 0.3), _TRIED)
    at = np.arange(max(int(top - 3 * rise) - 2, 0), peak + 1)
    # An error of shape is shared by neighbouring samples, so more of them are no more evidence.
    error_uv = _SHAPE_ERROR * np.sqrt(max(rise / 3, 1)) * np.maximum(smooth[at], 0)
    sd_uv = np.hypot(floor_uv, error_uv)
    progress = np.clip((at - onsets[:, None]) / (top - onsets[:, None]), 0, None)
    rises = np.abs(np.sin(np.pi / 2 * progress)) ** _POWERS[:, None, None] / sd_uv
    leeway_uv = floor_uv + 0.05 * height
    baseline = leeway_uv * np.column_stack([np.ones(len(at)), (at - at[0]) / (6 * rise)])
    baseline /= sd_uv[:, None]
    explained = np.linalg.solve(baseline.T @ baseline + np.eye(2), baseline.T)
    beyond = rises - rises @ baseline @ explained
    gain = np.square(beyond @ (trace[at] / sd_uv)) / ((beyond * rises).sum(-1) + 1e-12)
    weights = np.exp((gain - gain.max()) / 2).sum(0)
    return float(weights @ onsets / weights.sum())
