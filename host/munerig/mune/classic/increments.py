"""Increment counting: each visible step of a slowly growing response is taken for one unit.

After McComas, Fawcett, Campbell and Sica (1971).
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import median_abs_deviation

from munerig.arrays import Indices, Values, Waves
from munerig.errors import InputError
from munerig.evoked.background import QUIET_FLOOR_UV
from munerig.evoked.noise import sham_windows
from munerig.mune.classic.sample import USUAL_UNITS, Sample, count_sample
from munerig.mune.classic.view import ConventionalExam

SILENT = 5  # responses at the foot of a ramp, which give its baseline
CONFIRMING = 10  # a step is no stray discharge if one of so many later responses reaches it
_NOISE_SDS = 6.0  # a step lies between two noisy responses, so this is 4 SDs of their difference
_JITTER = 0.03  # a step must exceed this share of the response that it adds to
_ALTERNATING = 0.05  # share of the responses that may lie on no step


@dataclass(frozen=True)
class Staircase:
    site: int
    strengths: Values  # in mA, or else in the recording's own unit
    sizes_uv: Values  # of each response, in order of current
    steps: Indices  # the responses at which it grew
    levels_uv: Waves  # (step, sample, 1)
    between: int  # responses below the last step that lie on none


def climb(view: ConventionalExam, min_unit_uv: float = 0.0) -> Staircase:
    """The first steps of the ramp at the CMAP's site, or else of the first ramp."""
    ramps = {site: rows for site, rows in view.ramps().items() if len(rows) > SILENT}
    if not ramps:
        raise InputError(f"no site has more than {SILENT} usable increments")
    site = view.maximal.site if view.maximal.site in ramps else min(ramps)
    traces = view.traces_uv[ramps[site]]
    traces = traces - np.median(traces[:SILENT], axis=0)
    peak_uv, shape = 1000 * view.cmap_mv, view.cmap_uv[view.span, 0]
    sizes = peak_uv * view.shares(traces)
    shams_uv = sham_windows(view.strip(view.cleaned.rest_uv), len(shape))[..., 0]
    spread = median_abs_deviation(shams_uv @ shape / (shape @ shape), scale="normal")
    least_uv = max(_NOISE_SDS * max(float(spread) * peak_uv, QUIET_FLOOR_UV), min_unit_uv)

    steps: list[int] = []
    level = 0.0
    for at, size in enumerate(sizes):
        visible = max(least_uv, _JITTER * level)
        later = sizes[at + 1 : at + 1 + CONFIRMING]
        if size > level + visible and np.any(later > max(size - visible, level + visible)):
            steps.append(at)
            level = size
            if len(steps) == USUAL_UNITS:
                break
    before = sizes[: steps[-1] if steps else 0]
    nearest = np.abs(before[:, None] - np.r_[0, sizes[steps]]).min(1)
    between = int(np.sum(nearest > np.maximum(least_uv, _JITTER * before)))
    strengths = view.cleaned.strengths[ramps[site]]
    return Staircase(site, strengths, sizes, np.array(steps, np.intp), traces[steps], between)


def count_steps(view: ConventionalExam, stairs: Staircase, min_unit_uv: float = 0.0) -> Sample:
    if not len(stairs.steps):
        raise InputError(f"the response at site {stairs.site} never grows by a visible step")
    increments = np.diff(stairs.levels_uv, axis=0, prepend=np.float32(0))
    return count_sample(view, increments, "increments", min_unit_uv)


def warnings_of(view: ConventionalExam, stairs: Staircase) -> list[str]:
    found = []
    if stairs.between > max(_ALTERNATING * stairs.steps[-1], 1):
        found.append(
            f"Units alternate: {stairs.between} responses lie between the steps. A step may then "
            "be several units, or one in place of another, and the interval does not allow for it."
        )
    levels = np.searchsorted(np.unique(stairs.strengths), stairs.strengths[stairs.steps])
    if stairs.strengths.any() and len(levels) > 2 and np.median(np.diff(levels)) == 1:
        found.append(
            "The ramp is coarse: the response grows with nearly every rise in strength. A step "
            "may then be several units, so the MUNE is rough and may be far too low."
        )
    if len(view.ramps()) > 1:
        found.append(f"Increment counting has one site: only site {stairs.site} is used.")
    return found
