"""F-wave MUNE: a late response that recurs unchanged is one unit, unless two others add up to it.

After Stashuk et al. (1994), and on a grid Blok et al. 2005, Muscle Nerve 32:280-291.
"""

from dataclasses import dataclass

import numpy as np

from munerig.arrays import Indices, Mask, Waves
from munerig.errors import InputError
from munerig.evoked.large import negative_peak_uv
from munerig.evoked.span import active_span
from munerig.mune.classic.alike import RECURRENCES, Shapes, unit_whitener
from munerig.mune.classic.sample import Sample, count_sample, moved, onset, shifts_onto
from munerig.mune.classic.view import ConventionalExam

WINDOW_S = (0.05, 0.125)  # an F-wave in a demyelinated nerve may take 80 ms
QUIET_S = 0.015  # at the end of the window, for the baseline
FEWEST_RESPONSES = 10
_SHORTEST_S = 0.015  # of the stretch in which F-waves are looked for
_SETTLED = 2.0  # the M-wave is over once calm responses have at most this times their usual power
_LATENCY_SPREAD = 0.35  # F latencies lie within this share of their median
_MOST_WEIGHT = 10  # responses: a persistent axon reflex must not set that median
_CLEAR_MS = 1.0  # F-waves that seem to start this soon after the M-wave really began within it
_CROWDED = 0.7  # share of the stimuli with an F-wave, above which most are several units'


@dataclass(frozen=True)
class Late:
    """What follows the M-wave. Arrays have a row for each stimulus."""

    waves_uv: Waves  # (stimulus, sample, channel), 0 before `span`
    span: slice
    shapes: Shapes
    level: float  # the M-wave as a share of the CMAP

    @property
    def persistence(self) -> float:
        return float(self.shapes.evoked.mean())


@dataclass(frozen=True)
class Recurring:
    stimuli: Indices
    potential_uv: Waves  # (sample, channel), from the pulse
    latency_ms: float


@dataclass(frozen=True)
class FWaves:
    late: Late
    units: tuple[Recurring, ...]  # the most frequent first
    combinations: tuple[Recurring, ...]  # which recur too, but are the sum of two others
    combined: Mask  # per stimulus: two known units backfired together


def after_m_wave(view: ConventionalExam) -> Late:
    rows, cleaned = view.submaximal, view.cleaned
    if len(rows) < FEWEST_RESPONSES:
        raise InputError(f"only {len(rows)} stimuli have a usable response: F-waves need hundreds")
    waves, shares = cleaned.waves_uv[rows], view.shares(view.traces_uv[rows])
    usual = np.median(waves[:: -(-len(waves) // 100)], axis=0)
    waves -= usual
    start = min(active_span(usual, cleaned.rate_hz).stop, view.span.stop)
    last = len(usual) - round(_SHORTEST_S * cleaned.rate_hz)
    if start >= last:
        raise InputError(
            f"the M-wave leaves no time for F-waves in responses of {cleaned.time_ms[-1]:.0f} ms"
        )
    waves[:, :start] = 0

    # What is left of the M-wave's tail follows its size. The calmest responses show how.
    design = np.column_stack([np.ones(len(rows)), shares - shares.mean()]).astype(np.float32)
    for _ in range(2):
        calm = np.argsort(np.einsum("rsc,rsc->r", waves, waves))[: len(rows) // 3]
        tail = np.tensordot(np.linalg.pinv(design[calm], 1e-3), waves[calm], 1)
        waves -= np.tensordot(design, tail, 1)
    unrest = np.quantile(np.einsum("rsc,rsc->rs", waves, waves), 0.25, axis=0)[start:]
    span = slice(min(start + int(np.argmax(unrest <= _SETTLED * np.median(unrest))), last), None)
    waves[:, : span.start] = 0
    used_uv, rest_uv = (each.compress(cleaned.used, axis=2) for each in (waves, cleaned.rest_uv))
    shapes = Shapes(used_uv, unit_whitener(rest_uv, span, cleaned), span, cleaned.rate_hz)
    return Late(waves, span, shapes, float(np.median(shares)))


def classify(view: ConventionalExam, min_unit_uv: float = 0.0) -> FWaves:
    late = after_m_wave(view)
    groups = late.shapes.groups()
    single: list[Recurring] = []
    combinations: list[Recurring] = []
    for rows, is_sum in zip(groups, late.shapes.are_sums(groups, groups), strict=True):
        potential = late.waves_uv[rows].mean(0)
        latency_ms = view.cleaned.time_ms[0] + 1e3 * onset(view, potential) / view.cleaned.rate_hz
        (combinations if is_sum else single).append(Recurring(rows, potential, float(latency_ms)))
    single = _on_time(single)
    combined = late.shapes.evoked.copy()
    for unit in single:
        combined[unit.stimuli] = False
    others = np.flatnonzero(combined)
    combined[others] = late.shapes.are_sums(list(others[:, None]), [u.stimuli for u in single])
    units = (u for u in single if negative_peak_uv(u.potential_uv, view.strip) >= min_unit_uv)
    return FWaves(late, tuple(units), tuple(combinations), combined)


def count_f_waves(view: ConventionalExam, found: FWaves, min_unit_uv: float = 0.0) -> Sample:
    if not found.units:
        evoked = found.late.shapes.evoked
        raise InputError(
            f"no F-wave{f' of {min_unit_uv:g} µV or more' * bool(min_unit_uv)} recurs "
            f"{RECURRENCES} times: {evoked.sum()} of {len(evoked)} stimuli gave a late response"
        )
    end_ms = view.cleaned.time_ms[found.late.span.start]
    if np.median([unit.latency_ms for unit in found.units]) < end_ms + _CLEAR_MS:
        raise InputError(
            f"the F-waves begin before the M-wave has ended, at {end_ms:.0f} ms, so only their "
            "tails show: the method needs a muscle further from the spinal cord"
        )
    potentials = np.array([unit.potential_uv for unit in found.units])
    potentials = moved(potentials, shifts_onto(view, potentials, view.maximal.wave_uv))
    return count_sample(view, potentials, "F-wave units", min_unit_uv)


def warnings_of(found: FWaves) -> list[str]:
    if found.late.persistence <= _CROWDED:
        return []
    return [
        f"{found.late.persistence:.0%} of the stimuli gave a late response, where a third is best. "
        "Few of them are single units: lower the current, and see that the muscle is at rest."
    ]


def _on_time(recurring: list[Recurring]) -> list[Recurring]:
    """A restless unit recurs by chance too, but at any latency."""
    if not recurring:
        return []
    weights = [min(len(each.stimuli), _MOST_WEIGHT) for each in recurring]
    usual_ms = np.median(np.repeat([each.latency_ms for each in recurring], weights))
    return [each for each in recurring if abs(each.latency_ms / usual_ms - 1) <= _LATENCY_SPREAD]
