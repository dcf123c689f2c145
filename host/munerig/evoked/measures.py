"""The measures of one M-wave on one electrode: onset, peaks, area and duration.

Nothing here assumes a latency or a duration. The wave's largest phase sets the time scale, so
that a mouse's M-wave and a demyelinated nerve's are measured alike.
"""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from munerig.arrays import Values
from munerig.evoked.onset import PHASE_SHARE, find_onset, find_phases, smoothed

_FINE_MS = 0.01  # peaks and crossings are read between the samples, in such steps
_BRIEFEST_MS = 0.8  # the phase of a mouse's M-wave
_RESPONSE_SDS = 5.5  # a peak that noise does not reach in a thousand sweeps
TAIL_SDS = 3.3  # likewise, of what the removal of the artefact's tail may leave
_MOST_DOUBT = 0.07  # of a peak, as the SD of the tail's error: with more, it may be 15% off
_AT_ONSET = 0.6  # of that error, which grows under the response, is there at its start
_HIDING = 3.0  # times the least response that the noise lets one see
REFLEX_TIMES = 2.0  # a reflex or an F-wave takes over twice as long as the direct response
_FIRST_SHARE = 0.12  # of the largest phase: an M-wave may be so much smaller than an H reflex
# A wave is over once it is near the baseline, and for the length of a phase either all but still
# or in a lull that a later wave ends. All are shares of its own size.
_NEAR, _STILL, _LULL = 0.15, 0.04, 0.2
_RISEN = 0.05
_TAKEOFF = 0.3  # of the negative peak: an earlier negative phase so large is where it takes off
_LEADING = 0.65  # of the largest phase: an initial positive phase is smaller than this
_LARGE, _POLYPHASIC = 0.3, 4  # a wave of so many phases of this share has no right way up


class Unmeasured(StrEnum):
    """Why a measure is None. Each completes a sentence about the response."""

    LOST = "it was rejected or is not whole in the recording, so nothing is measured"
    NO_RESPONSE = "no M-wave stands out of the noise, so there is no latency"
    UNDER_TAIL = (
        "the trace does not show how much of it is the tail of the stimulus artefact, so the "
        "M-wave is not measured in full: turn the anode, or move the ground, to lessen the artefact"
    )
    IN_ARTEFACT = (
        "the M-wave starts inside the stimulus artefact, so its latency, area and duration are "
        "unknown and its peaks uncertain"
    )
    CUT_SHORT = "the sweep ends before the M-wave does, so what needs its end is not measured"
    CLIPPED = "the M-wave is clipped, so its peaks and area are unknown: lower the gain"
    NO_NEGATIVE = "the M-wave has no negative phase, so there is no amplitude, area or duration"


@dataclass(frozen=True)
class Sweep:
    """A cleaned response on one electrode."""

    trace_uv: Values
    time_ms: Values
    noise_uv: float  # its SD
    tail_uv: float = 0.0  # the artefact that was taken off its first sample
    clipped: bool = False
    unrest_uv: float = 0.0  # a peak that the background can reach, if a series shows that
    doubt_uv: float = 0.0  # the SD of what the tail's removal may have left

    @property
    def step_ms(self) -> float:
        return float(self.time_ms[1] - self.time_ms[0])

    @property
    def blur_uv(self) -> float:
        """The SD of all that may pass for the start of a response."""
        return float(np.hypot(self.noise_uv, _AT_ONSET * self.doubt_uv))


@dataclass(frozen=True)
class Extent:
    """Where an M-wave lies, in samples."""

    span: slice  # holds its peaks
    phase: float  # how long its largest phase lasts


@dataclass(frozen=True)
class MWave:
    """A measure that cannot be made is None, and `unmeasured` says why."""

    latency_ms: float | None = None  # of the onset of the first phase, of either sign
    amplitude_mv: float | None = None  # from the baseline to the negative peak
    peak_to_peak_mv: float | None = None  # without a response, that of the noise in its place
    area_mv_ms: float | None = None  # of the phase that holds the negative peak
    duration_ms: float | None = None  # from the onset to that phase's end
    risen_ms: float | None = None  # where it first passes 5% of its negative peak
    positive_first: bool = False  # as it is if the recording is upside down
    unmeasured: tuple[Unmeasured, ...] = ()
    takeoff_ms: float | None = None  # where the first large negative phase leaves the baseline


MEASURES = (
    "latency_ms",
    "takeoff_ms",
    "amplitude_mv",
    "peak_to_peak_mv",
    "area_mv_ms",
    "duration_ms",
)


def swings(trace: Values, phase: float) -> Values:
    """From peak to peak, over the `phase` samples that start at each."""
    size = max(round(phase), 2) + 1
    top, bottom = (
        extreme(trace, size, mode="nearest", origin=-(size // 2))
        for extreme in (maximum_filter1d, minimum_filter1d)
    )
    return top - bottom


def locate(sweep: Sweep) -> Extent | None:
    """The first wave of a sweep, up to the quiet that parts it from any later one."""
    smooth, noise_uv = smoothed(sweep.trace_uv, sweep.noise_uv, _BRIEFEST_MS / sweep.step_ms)
    phases = find_phases(smooth, _least_uv(sweep, noise_uv))
    if not len(phases.at):
        return None
    largest = int(phases.at[phases.heights_uv.argmax()])
    # A half sine spends two thirds of its time above half its height.
    upper = _run(smooth / smooth[largest] > 0.5, largest)
    phase = max(1.5 * (upper.stop - upper.start), 2.0)
    large = phases.at[phases.heights_uv >= _FIRST_SHARE * phases.heights_uv.max()]
    first = int(large[0])
    begun_ms = sweep.time_ms[max(first - round(phase / 2), 0)]
    direct = large[sweep.time_ms[large] < REFLEX_TIMES * begun_ms].max(initial=first)

    smooth, noise_uv = smoothed(sweep.trace_uv, sweep.noise_uv, phase)
    swing, size = swings(smooth, phase)[first:], np.abs(smooth[first:])
    so_far, to_come = np.maximum.accumulate(swing), np.maximum.accumulate(swing[::-1])[::-1]
    quiet = swing < np.maximum(_STILL * so_far, 4 * noise_uv)
    quiet |= (swing < _LULL * so_far) & (3 * swing < to_come)
    quiet[: direct - first] = False
    over = np.flatnonzero(quiet & (size < _NEAR * np.maximum.accumulate(size)))
    stop = min(first + int(over[0]) + round(phase), len(smooth)) if len(over) else len(smooth)
    onset = find_onset(sweep.trace_uv, sweep.blur_uv, phase, slice(0, stop))
    return None if onset is None else Extent(slice(max(int(onset), 0), stop), phase)


def measure(sweep: Sweep, extent: Extent | None = None, onset_ms: float | None = None) -> MWave:
    """Measure the M-wave. A series may know its `extent` and onset better than one sweep does."""
    extent = extent or locate(sweep)
    span = extent.span if extent else slice(None)
    silent = MWave(
        peak_to_peak_mv=float(np.ptp(sweep.trace_uv[span])) / 1000,
        unmeasured=(Unmeasured.NO_RESPONSE,),
    )
    # What could be either a response or an error of the tail is called neither.
    seen_uv, hidden_uv = _RESPONSE_SDS * sweep.noise_uv, TAIL_SDS * sweep.doubt_uv
    is_either = max(seen_uv, sweep.unrest_uv) < min(np.abs(sweep.trace_uv[span]).max(), hidden_uv)
    if is_either or hidden_uv > _HIDING * seen_uv:
        silent = MWave(unmeasured=(Unmeasured.UNDER_TAIL,))
    if extent is None:
        return silent
    smooth, noise_uv = smoothed(sweep.trace_uv, sweep.noise_uv, extent.phase)
    least_uv = _least_uv(sweep, noise_uv)
    peaks = find_phases(smooth, least_uv, extent.phase).at
    if not len(peaks := peaks[(peaks >= span.start) & (peaks < span.stop)]):
        return silent
    if onset_ms is None:
        if (onset := find_onset(sweep.trace_uv, sweep.blur_uv, extent.phase, span)) is None:
            return silent
        onset_ms = float(sweep.time_ms[0] + onset * sweep.step_ms)
    sizes = np.abs(smooth[peaks])
    leading = peaks[np.argmax(sizes >= _LEADING * sizes.max())]
    turns = np.count_nonzero(np.diff(np.sign(smooth[peaks[sizes >= _LARGE * sizes.max()]])))
    positive_first = bool(smooth[leading] > 0 and turns < _POLYPHASIC - 1)
    wave = replace(_read(sweep, span, onset_ms), positive_first=positive_first)
    if smooth[span].min() > -least_uv / 2 and Unmeasured.CUT_SHORT not in wave.unmeasured:
        negative = ("takeoff_ms", "amplitude_mv", "area_mv_ms", "duration_ms")
        wave = _without(wave, Unmeasured.NO_NEGATIVE, *negative)
    # With no sample of baseline to go by, the start of a wave is taken for the artefact's tail.
    under_artefact = sweep.tail_uv > 0.1 * sizes.max()
    if onset_ms < sweep.time_ms[0] + sweep.step_ms * (1.0 if under_artefact else -0.5):
        timed = ("latency_ms", "risen_ms", "area_mv_ms", "duration_ms")
        is_lost = (wave.takeoff_ms or 0) < sweep.time_ms[0] + sweep.step_ms
        wave = _without(wave, Unmeasured.IN_ARTEFACT, *timed, *["takeoff_ms"] * int(is_lost))
    if sweep.doubt_uv > _HIDING * sweep.noise_uv:
        wave = _within_doubt(wave, sweep.doubt_uv, float(sizes.max()))
    if sweep.clipped:
        wave = _without(wave, Unmeasured.CLIPPED, "amplitude_mv", "peak_to_peak_mv", "area_mv_ms")
    return wave


def _within_doubt(wave: MWave, doubt_uv: float, largest_uv: float) -> MWave:
    """Without what an error of the tail could spoil. `largest_uv` is the largest phase."""
    if doubt_uv <= _MOST_DOUBT * min(1000 * (wave.amplitude_mv or np.inf), largest_uv):
        return wave
    # These are read from the baseline. An error that both peaks share spares their difference.
    lost = ["amplitude_mv", "area_mv_ms", "duration_ms"]
    lost += ["takeoff_ms"] * (wave.takeoff_ms != wave.latency_ms)
    # A negative phase that is missing has probably been taken for the tail.
    if doubt_uv > 2 * _MOST_DOUBT * largest_uv or Unmeasured.NO_NEGATIVE in wave.unmeasured:
        causes = tuple(why for why in wave.unmeasured if why != Unmeasured.NO_NEGATIVE)
        wave = replace(wave, positive_first=False, unmeasured=causes)
        lost += ["peak_to_peak_mv", "latency_ms", "takeoff_ms", "risen_ms"]
    return _without(wave, Unmeasured.UNDER_TAIL, *lost)


def _read(sweep: Sweep, span: slice, onset_ms: float) -> MWave:
    time_ms = np.arange(sweep.time_ms[span.start], sweep.time_ms[-1], _FINE_MS)
    trace_mv = CubicSpline(sweep.time_ms, sweep.trace_uv)(time_ms) / 1000
    inside = trace_mv[time_ms <= sweep.time_ms[span.stop - 1]]
    low, high = int(inside.argmin()), int(inside.argmax())
    # A phase that only creeps back to the baseline ends where it is lost in the noise.
    creeps = not (inside[low:] > 3e-3 * sweep.noise_uv).any()
    level_mv = max(min(0.02 * inside[low], -2e-3 * sweep.noise_uv), inside[low] / 2) * creeps
    negative = _run(trace_mv < level_mv, low)
    risen = (np.abs(trace_mv) >= _RISEN * -inside[low]) & (time_ms >= onset_ms)
    first = _run(trace_mv < 0, int(np.argmax(inside <= _TAKEOFF * inside[low]))).start
    # Without a positive phase before it, the negative one starts at the onset.
    ahead_mv = trace_mv[:first][time_ms[:first] >= onset_ms].max(initial=0)
    is_first = ahead_mv < max(3e-3 * sweep.noise_uv, PHASE_SHARE * -inside[low])
    wave = MWave(
        latency_ms=onset_ms,
        takeoff_ms=onset_ms if is_first else float(time_ms[first]),
        risen_ms=float(time_ms[risen.argmax()]),
        amplitude_mv=-float(inside[low]),
        peak_to_peak_mv=float(np.ptp(inside)),
        area_mv_ms=-float(trace_mv[negative].sum()) * _FINE_MS,
        duration_ms=float(time_ms[negative.stop - 1]) - onset_ms,
    )
    last = len(trace_mv) - 1 - sweep.step_ms / _FINE_MS
    lost = []
    if negative.stop == len(trace_mv):
        lost = ["peak_to_peak_mv", "area_mv_ms", "duration_ms", *["amplitude_mv"] * (low > last)]
    elif high > last and inside[high] > _STILL * np.ptp(inside):
        lost = ["peak_to_peak_mv"]
    return _without(wave, Unmeasured.CUT_SHORT, *lost) if lost else wave


def _least_uv(sweep: Sweep, noise_uv: float) -> float:
    return max(_RESPONSE_SDS * noise_uv, TAIL_SDS * sweep.doubt_uv, sweep.unrest_uv)


def _run(holds: np.ndarray, at: int) -> slice:
    """The samples around `at` for which something holds without a break."""
    breaks = np.flatnonzero(~holds)
    before, after = breaks[breaks < at], breaks[breaks > at]
    return slice(int(before[-1]) + 1 if len(before) else 0, int(np.append(after, len(holds))[0]))


def _without(wave: MWave, why: Unmeasured, *measures: str) -> MWave:
    return replace(wave, unmeasured=(*wave.unmeasured, why), **dict.fromkeys(measures))  # type: ignore[arg-type]
