"""Where the spike of the stimulus artefact ends.

It is as wide as its pulse, lasts longer if it clips, and rings after a steep filter. Arrays here
start at the pulse, and are in units of the noise's SD.
"""

import numpy as np
from scipy.signal import find_peaks

from munerig.arrays import Values, Waves
from munerig.evoked.departure import SURPRISE, first_departure

# A spike is left out to its own end, however late. This floor is for what one trace cannot show:
# the amplifier recovers from it in a way that is no sum of decays, and yet is as smooth as one.
# Leaving that out costs nothing, and the floor gives way to any response that starts sooner.
MARGIN_MS = 2.0
_EARLY_MS = 3.0  # a response that starts before this needs some of those samples
_LATEST_MS = 3.5  # likewise on a lone electrode, which needs more
_CALM_MS, _RISE_MS, _RISE_TIMES = 0.3, 0.5, 5.0  # such a start: so calm, then so much more change
_LASTING = 0.2  # of a response's change comes in its second millisecond, and none of a spike's
# A spike falls most steeply within this long, and is dying while each such step is so many times
# the next.
_FALL_MS, _STEP_MS, _DYING = 0.5, 0.15, 1.5
_FOLLOWED = 6  # samples of any smooth wave pass for a sum of decays
_BEGUN_MS = 0.5  # a spike shows within this long of its pulse, and no response does
_WIDEST_MS = 2.5  # stimulators give pulses of up to 2 ms
_HALF_RING_MS = 1.8  # half a cycle of 280 Hz: no EMG amplifier has a lower low-pass filter
_UNDERSHOOT = 0.05  # of a spike: a filter that rings for long swings further than this at first
_TROUGH = 1.5  # times the spike's height: a deeper trough after it is a response
_RETURN = 0.6  # of the way to the baseline: a ring goes further in that time, and a tail less far
_HARMLESS = 0.02  # of the largest response: a smaller ring is not taken for a phase of it
_RIPPLE = 0.25  # of that: a smaller ripple does not disturb the fit of the tail either
_SURVEYED = 100  # responses


def spike_end(waves: Waves, rate_hz: float) -> int:
    """The samples that the longest spike of these (response, sample, channel) fills, or 0."""
    per_ms = rate_hz / 1e3
    begun = max(round(_BEGUN_MS * per_ms), 1) + 1
    waves = waves[:: -(-len(waves) // _SURVEYED)]
    patterns = waves[np.arange(len(waves)), np.square(waves[:, :begun]).sum(2).argmax(1)]
    patterns = patterns / (np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-9)
    courses = np.einsum("rsc,rc->rs", waves, patterns).astype(float) / np.sqrt(waves.shape[2])
    later = courses[:, min(round(_WIDEST_MS * per_ms), courses.shape[1] // 4) :]
    least = max(2 * SURPRISE, _HARMLESS * np.ptp(later, axis=1).max())
    ends = [_end(course, per_ms, least) for course in courses if course[:begun].max() > least]
    if not ends:
        return 0
    # One in twenty may be a discharge that happened to fall on the pulse.
    fallen, rung = np.quantile(ends, 0.95, axis=0, method="higher")
    # Rings that die within the margin do no harm. The phases of a brief and early response die
    # away as rings do, but nothing follows them.
    is_ringing = rung > MARGIN_MS * per_ms and _has_wave(courses[:, rung:], 2 * least, per_ms)
    return int(rung if is_ringing else fallen)


def _has_wave(courses: Values, least: float, per_ms: float) -> bool:
    """Whether the liveliest of these has a peak, which no tail has."""
    lag = max(round(per_ms), 1)
    if courses.shape[1] <= 2 * lag:
        return False
    bends = np.abs(courses[:, 2 * lag :] - 2 * courses[:, lag:-lag] + courses[:, : -2 * lag])
    course = courses[bends[:, lag:].max(1, initial=0).argmax()]
    return any(len(find_peaks(sign * course, prominence=least)[0]) for sign in (1, -1))


def _end(course: Values, per_ms: float, least: float) -> tuple[int, int]:
    """The spike's falling edge, and the end of the rings after it.

    Each ring swings back towards the baseline, and is no larger than the last.
    """
    widest = course[: round((_BEGUN_MS + _WIDEST_MS) * per_ms) + 1]
    if widest[0] < -least:  # the lobe that gave the sign is its second
        return _end(-course, per_ms, least)
    top = np.maximum.accumulate(widest)
    back = np.flatnonzero((widest < top / 2) & (top > least))
    if not len(back):
        return 0, 0
    at, lag = int(back[0]), max(round(_STEP_MS * per_ms), 1)
    width = at - int(np.argmax(widest >= top[at] / 2))
    if -np.diff(course[: at + lag + 1]).min() * width < top[at] / 2:
        return 0, 0  # that slow a fall is a tail's
    reach = max(min(2 * width + 1, round(_HALF_RING_MS * per_ms)), 2)
    steps = np.diff(course[at - 1 : at + reach])
    fallen = at + int(np.argmax(np.append(steps[1:] > steps.min() / 4, True)))
    if np.abs(course[fallen : fallen + reach]).max(initial=0) < _UNDERSHOOT * top[at]:
        return fallen, fallen
    sign, low, high = -1, least, _TROUGH * top[at]
    while at + reach + 1 < len(course):
        ahead = sign * course[at : at + reach + 2]
        turn = int(np.argmax(np.append(np.diff(ahead) <= 0, True)))
        if turn > reach or not low < ahead[turn] < high:
            break
        level = ahead[turn]
        at, sign, low, high = (
            at + turn,
            -sign,
            max(_RETURN * abs(level), least) - level,
            abs(level) + least / 2,
        )
    return fallen, _past_ripples(
        course, max(at, fallen), max(min(round(1.5 * width), reach), 2), least
    )


def _past_ripples(course: Values, at: int, half: int, least: float) -> int:
    """A ring that rides on a steep tail has no turns of its own, but its bends still die away."""
    lag = max(round(half / 3), 1)  # over which a ring of this half cycle bends by its own height
    bends = np.abs(course[2 * lag :] - 2 * course[lag:-lag] + course[: -2 * lag])
    while at + 2 * half < len(bends):
        now, then = bends[at : at + half].max(), bends[at + half : at + 2 * half].max()
        if now < max(_DYING * then, least * _RIPPLE, 3 * SURPRISE):
            break
        at += 1
    return at


def spike_samples(wave: Waves, rate_hz: float, held: int = 0) -> int:
    """How many samples from the pulse on are left out. `held` ones are known to be spike.

    `wave` is a large response, as (sample, channel).
    """
    per_ms = rate_hz / 1e3
    usual = int(np.ceil(MARGIN_MS * per_ms - 1e-6))
    calm, rise = max(round(_CALM_MS * per_ms), 2), max(round(_RISE_MS * per_ms), 1)
    if held >= usual - 1:
        return max(usual, held + (held > 0) * calm // 2)
    if wave.shape[1] == 1:
        # The rounded start of a tail looks like an early response, but then all is calm for long.
        calm_for = first_departure(wave[usual:], 1 / per_ms)
        if calm_for > max((_LATEST_MS - MARGIN_MS) * per_ms, _FOLLOWED):
            return usual
        if settled := _settled_before_response(wave, per_ms, held):
            return min(settled, usual)
    change = np.square(np.diff(wave, axis=0), dtype=float).sum(1)
    least = 0.05 * _swing(wave[usual:])
    best, start = _RISE_TIMES, usual
    for at in range(held + calm, min(round(_EARLY_MS * per_ms), len(wave) - rise)):
        first, second = (change[at - 1 + round(k * per_ms) :][: round(per_ms) or 1] for k in (0, 1))
        after = _swing(wave[at - 1 : at + rise])
        if after > least and second.sum() > _LASTING * (first.sum() + second.sum()):
            times = after / (_swing(wave[at - calm : at]) + 2 * np.sqrt(wave.shape[1]))
            if times > best:
                best, start = times, max(min(at - calm - 1, round(0.6 * at)), held, 1)
    return min(start, usual)


def _settled_before_response(wave: Waves, per_ms: float, held: int) -> int | None:
    """Where the spike has died away, if a response follows early.

    One channel has no pattern by which to tell a response from the tail, so it needs every calm
    sample that lies between the spike and the onset.
    """
    lag, usual = max(round(_STEP_MS * per_ms), 1), round(MARGIN_MS * per_ms)
    steps = np.abs(wave[lag:, 0] - wave[:-lag, 0])
    steepest = int(steps[: max(round(_FALL_MS * per_ms), held + 1)].argmax())
    at, ring = max(steepest + 1, held), max(round(2 * _STEP_MS * per_ms), 1)
    while at < usual and (_is_dying(steps[at:], lag, 1) or _is_dying(steps[at:], ring, ring)):
        at += 1
    ahead = steps[at : round((_EARLY_MS + 1) * per_ms)]
    if (
        at >= usual
        or len(ahead) < 2
        or _swing(wave[at : at + len(ahead)]) < 0.1 * _swing(wave[at:])
    ):
        return None
    onset = at + first_departure(wave[at:], 1 / per_ms)
    # A filter's ringing dies away, whereas a response outlasts the 2 ms.
    lasts = steps[usual : at + len(ahead)].max(initial=0) > _LASTING * ahead.max()
    return at if lasts and onset <= _LATEST_MS * per_ms else None


def _is_dying(steps: Waves, lag: int, width: int) -> bool:
    """Over one sample, or over several, since a spike that rings stands still at each turn."""
    later = steps[lag : lag + width]
    return len(later) > 0 and bool(steps[:width].max() > _DYING * later.max() + SURPRISE)


def _swing(wave: Waves) -> float:
    return float(np.linalg.norm(np.ptp(wave, axis=0))) if len(wave) else 0.0
