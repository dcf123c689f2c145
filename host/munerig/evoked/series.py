"""The sweeps of one site, measured together.

The strongest sweeps show where the M-wave lies, since a strong pulse abolishes the H reflex and
their median holds no F-wave. It lasts for as long as the sweeps keep in step with it, however
many phases and pauses it has. What behaves otherwise from sweep to sweep is a later wave.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d, median_filter

from munerig.arrays import Indices, Mask, Values
from munerig.dsp.montages import Montage
from munerig.evoked.cleaning import Cleaned
from munerig.evoked.measures import (
    REFLEX_TIMES,
    TAIL_SDS,
    Extent,
    MWave,
    Sweep,
    Unmeasured,
    locate,
    measure,
    swings,
)
from munerig.evoked.onset import find_phases, smoothed

_MOST_MAXIMAL = 5  # sweeps
_AGREEING = 0.05  # a maximal sweep differs from the strongest by less than this share of it
_LACKING = 0.01  # and is no smaller by more than this: a real maximal M-wave varies by under 1%
_WEAKER, _PLATEAU = 0.95, 0.95  # so much of the top strength gives so much of the top response
_LATER_SDS, _LATER_SHARE = 8.0, 0.01  # from peak to peak: F-waves are 1 to 5% of the CMAP
# Some of the units cannot give much more than all of them do, at any moment: only by this factor,
# and this share of the CMAP. Nor do they differ from the whole far more late than early.
_EXCESS, _EXCESS_SHARE, _LATE_TIMES = 1.5, 0.1, 2.5
# A real baseline wanders by more than its noise suggests. Its peaks reach so many times the RMS by
# which weak sweeps differ, but what exceeds this share of the CMAP is no baseline.
_UNREST_TIMES, _UNREST_SHARE = 6.0, 0.025
_SAME_SHAPE = 1.25  # times the noise, by which a sweep may differ from a copy of the CMAP
_ELSEWHERE_MS = 1.0  # a full-sized wave that starts so far from the CMAP is another site's
# Sweeps with this share of the CMAP are in step with a part of it if they have the same share of
# that part, to within this much. H reflexes to equal pulses differ by more.
_TELLING, _IN_STEP = 0.25, 0.15
_PART_SHARE = 0.05  # of the CMAP from peak to peak: a smaller late part changes no measure
_AFTER_WAVE = 5  # phases: what is slower is the after-wave that a high-pass filter adds


@dataclass(frozen=True)
class Response:
    m_wave: MWave
    later_wave_mv: float | None = None  # from peak to peak
    overlapped: bool = False  # by the later wave, so that the M-wave's end is the CMAP's, scaled


@dataclass(frozen=True)
class Series:
    """Each part is worked out when it is first asked for."""

    sweeps: Sequence[Sweep]
    strengths: Values  # 0 where unknown

    @cached_property
    def traces_uv(self) -> Values:
        return np.array([sweep.trace_uv for sweep in self.sweeps])

    @cached_property
    def maximal(self) -> Indices:
        """The strongest sweep, and those next in strength that agree with it."""
        order = np.lexsort((-np.ptp(self.traces_uv, axis=1), -self.strengths))[:_MOST_MAXIMAL]
        top = order[self.strengths[order] == self.strengths[order[0]]]
        strongest = self.traces_uv[top[(len(top) - 1) // 2]]
        apart = np.sqrt(np.square(self.traces_uv[order] - strongest).mean(1))
        allowed = np.hypot(_AGREEING * np.sqrt(np.square(strongest).mean()), 2 * self._noise_uv)
        # One that is alike in shape and yet smaller is still on its way up.
        lacking = (strongest - self.traces_uv[order]) @ strongest / (strongest @ strongest or 1)
        is_whole = lacking <= _LACKING + 3 * self._noise_uv / (np.linalg.norm(strongest) or 1)
        return order[(apart <= allowed) & (is_whole | np.isin(order, top))]

    @cached_property
    def cmap(self) -> Sweep:
        chosen = [self.sweeps[row] for row in self.maximal]
        return replace(
            chosen[0],
            trace_uv=np.median(self.traces_uv[self.maximal], axis=0),
            noise_uv=self._noise_uv * min(1.25 / np.sqrt(len(chosen)), 1),  # that of a median
            clipped=any(sweep.clipped for sweep in chosen),
            doubt_uv=float(np.median([sweep.doubt_uv for sweep in chosen])),
        )

    @cached_property
    def extent(self) -> Extent | None:
        """The CMAP's first wave, and each further one that is in step with it."""
        cmap, extent = self.cmap, locate(self.cmap)
        least_uv = _PART_SHARE * float(np.ptp(cmap.trace_uv))
        while extent and (stop := extent.span.stop) < len(cmap.time_ms) - extent.phase:
            rest = replace(cmap, trace_uv=cmap.trace_uv[stop:], time_ms=cmap.time_ms[stop:])
            if not (part := locate(replace(rest, unrest_uv=least_uv))):
                break
            span = slice(stop + part.span.start, stop + part.span.stop)
            if not self._in_step(extent, span):
                break
            extent = replace(extent, span=slice(extent.span.start, span.stop))
        return extent and self._before_later_wave(extent)

    def _before_later_wave(self, extent: Extent) -> Extent:
        """The slow end of a CMAP may last until a reflex has begun in weaker sweeps."""
        span, phase, cmap_uv = extent.span, extent.phase, self.cmap.trace_uv
        least_uv = _PART_SHARE * float(np.ptp(cmap_uv))
        peaks = find_phases(cmap_uv[: span.stop], least_uv).at
        first, last = peaks.max(initial=span.start), span.stop - round(phase)
        if first >= last or len(self.sweeps) < 2:
            return extent
        shares = self.traces_uv[:, span] @ cmap_uv[span] / (cmap_uv[span] @ cmap_uv[span])
        apart = swings(self.traces_uv - np.outer(shares, cmap_uv), phase).max(0)
        calmest = first + int(apart[first:last].argmin())
        if apart[last : span.stop].max() < max(_LATE_TIMES * apart[calmest], least_uv):
            return extent
        return replace(extent, span=slice(span.start, calmest + round(phase / 2)))

    def _in_step(self, extent: Extent, part: slice) -> bool:
        shape, later = self.cmap.trace_uv[extent.span], self.cmap.trace_uv[part]
        shares = self.traces_uv[:, extent.span] @ shape / (shape @ shape)
        rows = np.flatnonzero(shares > _TELLING)
        # A steady reflex is in step with a steady M-wave too, but it comes after a silence.
        if len(rows) < 2 or (
            np.ptp(shares[rows]) < _TELLING and part.start > extent.span.stop + extent.phase
        ):
            return False
        rest = self.traces_uv[:, part] - np.outer(shares, later)
        apart = np.maximum(np.square(rest).mean(1) - 2 * self._noise_uv**2, 0)
        return bool(np.quantile(apart, 0.8) < _IN_STEP**2 * np.square(later).mean())

    @cached_property
    def m_wave(self) -> MWave:
        """The measures of the CMAP."""
        return measure(self.cmap, self.extent)

    @cached_property
    def has_plateau(self) -> bool:
        """Whether a clearly weaker pulse gave the whole CMAP too."""
        weaker = self.strengths[self.strengths < _WEAKER * self.strengths.max()]
        if self.extent is None or not len(weaker):
            return False
        return bool(np.median(self._shares[self.strengths == weaker.max()]) >= _PLATEAU)

    @cached_property
    def overlap(self) -> int | None:
        """The sample at which a later wave starts, if it does so before the M-wave is over."""
        if self.extent is None:
            return None
        early, cmap_uv, stop = self._early, self.cmap.trace_uv, self.extent.span.stop
        if early.stop >= stop:
            return None
        reach = maximum_filter1d(np.abs(cmap_uv), round(self.extent.phase / 2) + 1)
        reach = _EXCESS * reach + _EXCESS_SHARE * reach.max() + _LATER_SDS * self._noise_uv
        exceeds = (np.abs(self.traces_uv) > reach)[:, early.stop : stop].any(1)
        rest = np.abs(self._rest_uv)
        late = rest[:, early.stop : stop].max(1)
        # Responses to equal pulses differ so only if they come through the cord or the cortex.
        exceeds &= (self.strengths < self.strengths.max()) | ~self.strengths.any()
        rows = np.flatnonzero(exceeds & (late > _LATE_TIMES * rest[:, early].max(1)))
        if len(rows) < 2:  # one may be a stray discharge
            return None
        typical = np.median(rest[rows], axis=0)[early.stop :]
        start = early.stop + int(np.argmax(typical > 0.1 * typical.max()))
        onset_ms, start_ms = self.cmap.time_ms[[early.start, start]]
        return start if start_ms > REFLEX_TIMES * onset_ms else None

    @cached_property
    def responses(self) -> list[Response]:
        if self.extent is None:
            return [Response(measure(sweep)) for sweep in self.sweeps]
        return [self._response(row, self.extent) for row in range(len(self.sweeps))]

    @property
    def _noise_uv(self) -> float:
        return self.sweeps[0].noise_uv

    @cached_property
    def _early(self) -> slice:
        """The CMAP until its first large phase has half fallen, which no reflex is in time for."""
        span = self.extent.span if self.extent else slice(0, len(self.cmap.trace_uv))
        trace = self.cmap.trace_uv[span]
        risen = int(np.argmax(np.abs(trace) >= 0.6 * np.abs(trace).max()))
        onward = np.append(trace[risen:] * np.sign(trace[risen]), -1)
        fallen = int(np.argmax(onward < np.maximum.accumulate(onward) / 2))
        return slice(span.start, span.start + risen + fallen)

    @cached_property
    def _shares(self) -> Values:
        shape = self.cmap.trace_uv[self._early]
        return self.traces_uv[:, self._early] @ shape / (shape @ shape)

    @cached_property
    def _rest_uv(self) -> Values:
        return self.traces_uv - np.outer(self._shares, self.cmap.trace_uv)

    def _response(self, row: int, extent: Extent) -> Response:
        sweep = replace(self.sweeps[row], unrest_uv=self._unrest_uv)
        least_uv = max(self._least_later_uv, self._unrest_uv, TAIL_SDS * sweep.doubt_uv)
        if own := self._elsewhere(row, extent):
            return Response(measure(sweep, own), _later_mv(sweep, own, least_uv))
        if (start := self.overlap) is not None:
            rest_uv = self._rest_uv[row]
            later_uv = float(np.ptp(rest_uv[start:]))
            if later_uv > max(least_uv, _LATE_TIMES * np.ptp(rest_uv[self._early])):
                alone_uv = sweep.trace_uv - rest_uv * (np.arange(len(rest_uv)) >= start)
                wave = measure(replace(sweep, trace_uv=alone_uv), extent)
                if (wave.latency_ms or 0) > sweep.time_ms[start] - extent.phase * sweep.step_ms / 2:
                    # That is the foot of the later wave.
                    size_mv = float(np.ptp(self._shares[row] * self.cmap.trace_uv)) / 1000
                    wave = MWave(peak_to_peak_mv=size_mv, unmeasured=(Unmeasured.NO_RESPONSE,))
                return Response(wave, later_uv / 1000, overlapped=True)
        wave = measure(sweep, extent, self._onset_as_copy(row, extent))
        is_small = (wave.peak_to_peak_mv or np.inf) < _PART_SHARE * np.ptp(self.cmap.trace_uv) / 1e3
        if is_small and Unmeasured.NO_NEGATIVE in wave.unmeasured and self.m_wave.amplitude_mv:
            # No part of a CMAP that has a negative phase lacks one, so this is a stray bump.
            wave = MWave(peak_to_peak_mv=wave.peak_to_peak_mv, unmeasured=(Unmeasured.NO_RESPONSE,))
        rest_uv = sweep.trace_uv - self._shares[row] * self._after_wave_uv
        later_mv = _later_mv(replace(sweep, trace_uv=rest_uv), extent, least_uv)
        if later_mv and len(self.maximal) > 2:
            # A ripple that all the strongest sweeps share is the M-wave's own.
            is_ripple = 1e3 * later_mv < _PART_SHARE * np.ptp(self.cmap.trace_uv)
            if is_ripple and np.ptp(self._rest_uv[row, extent.span.stop :]) < least_uv:
                later_mv = None
        return Response(wave, later_mv)

    @cached_property
    def _after_wave_uv(self) -> Values:
        """The CMAP without what is as brief as a wave, such as a reflex, after its end."""
        trace_uv = self.cmap.trace_uv.copy()
        if self.extent and len(after := trace_uv[self.extent.span.stop :]):
            after[:] = median_filter(after, round(_AFTER_WAVE * self.extent.phase), mode="nearest")
        return trace_uv

    @cached_property
    def _unrest_uv(self) -> float:
        weakest = np.argsort(self.strengths, kind="stable")[:6]
        if self.extent is None or len(weakest) < 4:
            return 0.0
        span = self.extent.span
        if self.overlap is not None:
            span = slice(
                span.start, max(self.overlap - round(self.extent.phase / 2), span.start + 2)
            )
        traces = self.traces_uv[weakest, span]
        one, other = traces[:-1], traces[1:]
        # What one sweep has beyond a multiple of the next.
        unlike = (one**2).mean(1) - (one * other).mean(1) ** 2 / ((other**2).mean(1) + 1e-9)
        slow_uv = np.sqrt(max(np.median(unlike) - 2 * self._noise_uv**2, 0))
        return float(min(_UNREST_TIMES * slow_uv, _UNREST_SHARE * np.ptp(self.cmap.trace_uv)))

    @cached_property
    def _least_later_uv(self) -> float:
        return max(_LATER_SDS * self._noise_uv, _LATER_SHARE * float(np.ptp(self.cmap.trace_uv)))

    def _elsewhere(self, row: int, extent: Extent) -> Extent | None:
        """A table may hold sweeps from several sites, and not say so."""
        sweep = self.sweeps[row]
        if np.ptp(sweep.trace_uv) < np.ptp(self.cmap.trace_uv) / 2 or not (own := locate(sweep)):
            return None
        late_ms = (own.span.start - extent.span.start) * sweep.step_ms
        is_strong = self.strengths[row] >= _WEAKER * self.strengths.max() > 0
        may_be_late = is_strong or (not self.strengths.any() and own.span.start < extent.span.stop)
        return (
            own if late_ms < -_ELSEWHERE_MS or (late_ms > _ELSEWHERE_MS and may_be_late) else None
        )

    @cached_property
    def _copies(self) -> tuple[Values, Values]:
        """Delays in ms, and the CMAP delayed by each, as (delay, sample)."""
        time_ms, phase = self.cmap.time_ms, self.extent.phase if self.extent else 0
        delays_ms = np.linspace(-0.25, 0.25, 81) * phase * self.cmap.step_ms
        times_ms = np.clip(time_ms - delays_ms[:, None], time_ms[0], time_ms[-1])
        return delays_ms, CubicSpline(time_ms, self.cmap.trace_uv)(times_ms)

    def _onset_as_copy(self, row: int, extent: Extent) -> float | None:
        """A sweep that differs from the CMAP only in size and delay has its onset, delayed."""
        if self.m_wave.latency_ms is None:
            return None
        delays_ms, copies = self._copies[0], self._copies[1][:, extent.span]
        trace = self.traces_uv[row, extent.span]
        explained = np.maximum(copies @ trace, 0) ** 2 / np.square(copies).sum(1)
        misfit = (trace @ trace - explained.max()) / len(trace)
        if misfit > _SAME_SHAPE**2 * (self._noise_uv**2 + self.cmap.noise_uv**2):
            return None
        return self.m_wave.latency_ms + float(delays_ms[explained.argmax()])


def series_on(
    cleaned: Cleaned, strip: Montage, rows: Indices, clipped: Mask | None = None
) -> Series:
    """These responses on one electrode. `clipped` says of every response whether it is."""
    noise_uv = cleaned.noise_on(strip)
    traces = strip(cleaned.waves_uv)[..., 0].astype(float)
    if clipped is None:
        clipped = np.full(len(traces), cleaned.clipped[strip.channels[0]].any())
    sweeps = [
        Sweep(
            traces[row],
            cleaned.time_ms,
            noise_uv,
            cleaned.tails_uv[row],
            bool(clipped[row]),
            doubt_uv=cleaned.doubts_uv[row],
        )
        for row in rows
    ]
    return Series(sweeps, cleaned.strengths[rows])


def _later_mv(sweep: Sweep, extent: Extent, least_uv: float) -> float | None:
    """The size of a wave that rises out of the quiet at the M-wave's end."""
    stop = extent.span.stop
    swing = swings(smoothed(sweep.trace_uv, sweep.noise_uv, extent.phase)[0], extent.phase)
    if stop >= len(swing) or swing[stop:].max() < max(
        least_uv, 2 * swing[max(stop - round(extent.phase), 0)]
    ):
        return None
    return float(np.ptp(sweep.trace_uv[stop:])) / 1000
