"""Multiple point stimulation: the first all-or-none response at each site is one unit.

The noise that electrodes share stays in their mean, where it hides small units, so that several
pass for one. A unit is therefore told from noise, and from other units, on the large electrode's
own channels. It is measured on their mean.

After Kadrie et al. (1976), and Doherty and Brown (1993).
"""

from dataclasses import dataclass

import numpy as np

from munerig.arrays import Indices, Mask, Waves
from munerig.errors import InputError
from munerig.evoked.noise import channel_roots, sham_windows
from munerig.evoked.timing import best_lags
from munerig.mune.classic.alike import RECURRENCES, Shapes
from munerig.mune.classic.increments import SILENT
from munerig.mune.classic.sample import Sample, count_sample, moved, shifts_onto
from munerig.mune.classic.view import ConventionalExam

_ALL = slice(None)
_FIRST = 30  # responses from a unit's first on, among which it must recur
_ON_TIME_MS = 4.0
_LATEST = 4  # it must be among the first few that are evoked, or others may hide in it
_SAME = 0.1  # the means of one unit at two sites differ by less than this share, noise aside
_TOO_NOISY = 0.3  # beyond this share they are not called the same, whatever the noise


@dataclass(frozen=True)
class Point:
    site: int
    threshold_ma: float  # the lowest current that fired it
    responses_uv: Waves  # (response, sample, 1)
    under_uv: Waves  # (sample, channel): their mean, on the large electrode's channels
    noise: float  # the variance of their mean, in that of one response

    @property
    def potential_uv(self) -> Waves:
        return self.responses_uv.mean(0)


@dataclass(frozen=True)
class Points:
    units: tuple[Point, ...]  # each unit at the first site that gave it
    potentials_uv: Waves  # (unit, sample, 1), aligned
    verdicts: dict[int, str]  # for each site


def first_unit(view: ConventionalExam, rows: Indices) -> Point | None:
    """The lowest-threshold unit of one site's ramp, if it recurs alone before others join it."""
    if len(rows) < SILENT + RECURRENCES:
        return None
    waves, rate_hz = view.cleaned.waves_uv[rows], view.cleaned.rate_hz
    waves = waves - np.median(waves[:SILENT], axis=0)
    silent = ~Shapes(waves[..., view.under], view.whiten, _ALL, rate_hz).evoked
    waves = waves - waves[silent].mean(0) if silent.any() else waves
    traces, waves = view.strip(waves), waves[..., view.under]
    shapes = Shapes(waves, view.whiten, _ALL, rate_hz)
    groups = [group[group < group[0] + _FIRST] for group in shapes.groups()]
    groups = sorted((g for g in groups if len(g) >= RECURRENCES), key=lambda g: g[0])[:_LATEST]
    peaks_ms = view.cleaned.time_ms[traces[..., 0].argmin(1)]
    for group, is_sum in zip(groups, shapes.are_sums(groups, groups), strict=True):
        # Stray discharges have other latencies, and say nothing of lower thresholds.
        on_time = np.abs(peaks_ms - peaks_ms[group[0]]) < _ON_TIME_MS
        if not is_sum and (shapes.evoked & on_time)[: group[0]].sum() < _LATEST:
            first, noise = rows[group[0]], 1 / len(group) + 1 / max(silent.sum(), 1)
            site, current_ma = int(view.sites[first]), view.currents_ma[first]
            return Point(site, current_ma, traces[group], waves[group].mean(0), noise)
    return None


def collect(view: ConventionalExam, min_unit_uv: float = 0.0) -> Points:
    """One unit from each site that gives one, and each unit once."""
    verdicts, points = {}, []
    for site, rows in view.ramps().items():
        if (point := first_unit(view, rows)) is None:
            verdicts[site] = "no all-or-none response"
        elif -point.potential_uv.min() < min_unit_uv:
            verdicts[site] = "too small"
        else:
            points.append(point)
    if not points:
        return Points((), np.empty((0, *view.cmap_uv.shape), np.float32), verdicts)
    shams = sham_windows(view.cleaned.rest_uv[..., view.under], len(view.cmap_uv[view.span]))
    to_white = channel_roots(shams)[0].astype(np.float32)
    white = np.array([point.under_uv for point in points]) @ to_white
    shifts = shifts_onto(view, white, view.maximal.wave_uv[:, view.under] @ to_white)
    waves = moved(np.array([point.potential_uv for point in points]), shifts)
    noise = np.median(np.square(shams @ to_white).sum((1, 2)))
    same = _same(view, moved(white, shifts), noise * np.array([point.noise for point in points]))
    kept: list[int] = []
    for index, point in enumerate(points):
        twin = next((other for other in kept if same[index, other]), None)
        verdicts[point.site] = "a new unit" if twin is None else f"as at site {points[twin].site}"
        kept += [index] * (twin is None)
    return Points(tuple(points[at] for at in kept), waves[kept], dict(sorted(verdicts.items())))


def count_points(view: ConventionalExam, points: Points, min_unit_uv: float = 0.0) -> Sample:
    if not points.units:
        raise InputError(
            f"none of the {len(points.verdicts)} sites gives a unit: each needs {SILENT} stimuli "
            f"below threshold, and then {RECURRENCES} all-or-none responses"
        )
    return count_sample(view, points.potentials_uv, "units", min_unit_uv)


def _same(view: ConventionalExam, waves: Waves, noises: Waves) -> Mask:
    """`noises` is the energy that noise gives each of these potentials."""
    waves, reach = waves[:, view.span], 0.001 * view.cleaned.rate_hz
    energy = np.square(waves).sum((1, 2))
    apart = np.add.outer(energy, energy) - 2 * best_lags(waves, waves, -reach, reach)[1]
    allowed = _SAME**2 * energy + 2 * np.add.outer(noises, noises)
    return apart < np.minimum(allowed, _TOO_NOISY**2 * energy)
