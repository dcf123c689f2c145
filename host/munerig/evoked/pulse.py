"""When each pulse was given, as its artefact shows it.

A file's mark may be off: software sends its markers early or late, a wireless amplifier delays its
samples, and many tables of sweeps do not say where in the sweep the pulse lies. The spike of the
artefact is told from a response by its edges, which are briefer than any that a muscle makes.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label, maximum_filter1d

from munerig.arrays import Values
from munerig.recording import Event, Recording

# How far before and after a mark the artefact is sought. Wireless amplifiers delay by up to 60 ms.
# In a sweep, the pulse may lie anywhere.
_SOUGHT_S, _SOUGHT_IN_SWEEP_S = 0.1, 0.5
_SURVEYED = 24  # stimuli, which decide whether all must be looked at
_MOST_CHANNELS = 16
_AT_MARK_MS = 1.0  # an amplifier's own filters delay the artefact by up to this
_STEP_MS = 0.15  # changes are taken over this long, or noise would hide them at a high rate
_FILTERED_MS = 0.5  # and over this long too, for a spike that a low-pass filter has rounded
_CALM = 0.2  # the quantile of a trace's bends that is noise, even if a response fills most of it
_LOUD = 25.0  # times that, which is over 6 SDs of the noise
_FAINT, _PART = 0.01, 0.05  # of the sharpest bend: any sign of a pulse, and a part of its spike
# A spike rises and falls in no longer than these, even after a low-pass filter of 450 Hz. It is as
# wide as its pulse, and stimulators give up to 2 ms.
_RISE_MS, _FALL_MS, _WIDEST_MS = 0.95, 1.6, 2.5
_STEP_RISE_MS = 1.0  # after that filter, of a step from its foot to its overshoot
_LOBE = 0.15  # of what comes soon after: less is the ripple that a digital filter puts before it
_UNREST = 0.5  # of a spike: what changes by more just before it is a response, and this its end
_SURE_MS = 0.5  # no potential of a muscle is over so soon
_RODENT_MS = 3.0  # the M-wave of a mouse is nearly as brief as a spike, and comes within this long
_SECOND = 0.3  # of a spike's sharpest bend: what is so sharp at the mark is a pulse too
_RINGING = 0.7  # of a spike's steepest edge: what its filter adds is less steep than this
_SLOWER = 2.0  # times the spike's rise: what follows it takes at least so long
_ENOUGH = 0.3  # of the stimuli must show a spike, since weak pulses may leave none
_NEARLY_ALL = 0.9  # must show it where it could be a rodent's response
# Lags that differ by less are one lag, seen through pulses of different widths. A machine that
# records sweeps has no jitter, so there more is put down to that.
_ALIKE_MS, _ALIKE_IN_SWEEPS_MS = 0.35, 1.0


@dataclass(frozen=True)
class _Sight:
    """What one stimulus shows."""

    at_mark: bool = False  # something happens at the mark, or the machine blanks it
    lag: int | None = None  # samples from the mark to a spike
    is_sure: bool = False  # that the spike is no response


def find_lags(recording: Recording, events: Sequence[Event]) -> list[int] | None:
    """The samples from each event to its artefact, or None if no artefact shows."""
    marks = sorted({event.sample for event in events})
    apart = int(np.median(np.diff(marks))) if len(marks) > 1 else recording.length
    usable = [event for event in events if not event.rejected]
    survey = [_look(recording, e, apart) for e in usable[:: -(-len(usable) // _SURVEYED)]]
    elsewhere = [sight for sight in survey if sight.lag is not None and not sight.at_mark]
    sure = sum(sight.is_sure for sight in elsewhere)
    lags_ms = [1e3 * (sight.lag or 0) / recording.rate_hz for sight in elsewhere]
    enough = _NEARLY_ALL if lags_ms and 0 < np.median(lags_ms) <= _RODENT_MS else _ENOUGH
    if len(elsewhere) < enough * len(survey) or sure < _ENOUGH * len(elsewhere):
        is_seen = sum(sight.at_mark for sight in survey) >= _ENOUGH * len(survey)
        return [0] * len(events) if is_seen else None
    sights = [_Sight() if e.rejected else _look(recording, e, apart) for e in events]
    usual = int(np.quantile([s.lag for s in sights if s.lag is not None], 0.5, method="lower"))
    alike = max(
        (_ALIKE_IN_SWEEPS_MS if recording.breaks else _ALIKE_MS) * recording.rate_hz / 1e3, 1
    )
    lags = [s.lag if s.lag is not None else 0 if s.at_mark else usual for s in sights]
    return [usual if abs(lag - usual) <= alike else lag for lag in lags]


def room(recording: Recording, at: int, sign: int, longest: int) -> int:
    """How many samples on one side of this one have no break and no gap."""

    def is_broken(span: int) -> bool:
        start, stop = (at - span, at + 1) if sign < 0 else (at, at + span)
        return not recording.is_whole(start, stop)

    return bisect_left(range(1, longest + 1), True, key=is_broken)


def _look(recording: Recording, event: Event, apart: int) -> _Sight:
    rate_hz, mark = recording.rate_hz, event.sample
    longest = min(round(_SOUGHT_S * rate_hz), apart // 2)
    in_sweep = bool(recording.breaks) and not room(recording, mark, -1, 1)
    before = room(recording, mark, -1, longest)
    after = room(recording, mark, 1, round(_SOUGHT_IN_SWEEP_S * rate_hz) if in_sweep else longest)
    per_ms = rate_hz / 1e3
    lag = max(round(_STEP_MS * per_ms), 1)
    if before + after < 8 * lag:
        return _Sight()
    window = recording.read(mark - before, mark + after).astype(float)
    window = window[:, np.isfinite(window).all(0) & ~recording.marked_bad]
    window = window[:, np.ptp(window, axis=0) > 0]
    if not window.size:
        return _Sight()
    window = window[:, :: -(-window.shape[1] // _MOST_CHANNELS)]
    bend, usual = _bends(window, lag)
    window /= usual

    near = max(round(_AT_MARK_MS * per_ms), 1)
    about = slice(max(before - near, 0), before + near + 1)
    is_blanked = not np.ptp(window[before : before + near + 3], axis=0).any() and not before
    at_mark = bool(bend[about].max() > max(_LOUD, _FAINT * bend.max()))
    wide = _bends(window, int(np.clip(round(_FILTERED_MS * per_ms), lag, len(window) // 4)))[0]
    loud = (bend > max(_LOUD, _PART * bend.max())) | (wide > max(_LOUD, _PART * wide.max()))
    bursts, count = label(maximum_filter1d(loud, 2 * near + 1))
    for number in range(1, count + 1):
        start = int(np.argmax(loud & (bursts == number)))
        if spike := _spike(window, max(start - lag, 0), per_ms, lag):
            risen, is_brief, is_followed = spike
            may_be_rodent = 0 < risen - before <= _RODENT_MS * per_ms
            # What lies at the mark may be this spike's response, or a glitch as a sweep begins.
            if risen < before - near or (in_sweep and risen > _RODENT_MS * per_ms):
                at_mark = bool(bend[about].max() > _SECOND * bend[bursts == number].max())
            return _Sight(at_mark, risen - before, is_brief or (is_followed and not may_be_rodent))
    return _Sight(at_mark or is_blanked)


def _bends(window: Values, lag: int) -> tuple[Values, Values]:
    """How sharply the channels bend at each sample, as multiples of their calm, and that calm."""
    bends = np.abs(window[2 * lag :] - 2 * window[lag:-lag] + window[: -2 * lag])
    # A coarse converter leaves most bends at 0, and so its step is the least that noise can be.
    least = np.where(bends > 0, bends, bends.max() or 1.0).min(0)
    usual = np.maximum(np.quantile(bends, _CALM, axis=0), least)
    return np.pad(np.sqrt(np.square(bends / usual).mean(1)), lag), usual


def _spike(window: Values, start: int, per_ms: float, lag: int) -> tuple[int, bool, bool] | None:
    """Where what begins at `start` has half risen, if it can be a spike.

    Also whether it is too brief for anything else, and whether something slower follows it.
    """
    soon = max(round(_FALL_MS * per_ms), 2) + 2 * lag
    unrest = np.linalg.norm(window[max(start - soon, 0) : start + 1] - window[start], axis=1).max()
    window = window[start:] - window[start]
    sizes = np.linalg.norm(window[:soon], axis=1)
    if unrest > _UNREST * sizes.max():
        return None
    # Its first lobe counts, although the tail, of the other sign, may be larger.
    first = int(np.argmax(sizes >= _LOBE * sizes.max()))
    course = window @ window[first] / (sizes[first] * np.sqrt(window.shape[1]) or 1.0)
    widest = course[first : round(_WIDEST_MS * per_ms) + 3 * lag]
    back = first + np.flatnonzero(widest < np.maximum.accumulate(widest) / 2)
    if not len(back) or back[0] + lag >= len(course):
        return _step(course, start, per_ms, lag)
    fallen, steps = int(back[0]), course[lag:] - course[:-lag]
    height = course[:fallen].max()
    risen, rise = int(np.argmax(course >= height / 2)), lag * height / max(steps[:fallen].max(), 1)
    edge = max(fallen - lag, 0)
    falling = label(steps < steps[edge : fallen + 1].min() / 4)[0]
    fall = np.flatnonzero(falling == falling[edge + steps[edge : fallen + 1].argmin()])
    if rise > max(_RISE_MS * per_ms, 2) or len(fall) > max(_FALL_MS * per_ms, 2):
        return _step(course, start, per_ms, lag)
    end = int(fall[-1]) + 1
    steepest, width = np.abs(steps[:end]).max(), fallen - risen
    if np.abs(steps[end : end + 2 * width + lag]).max(initial=0) > _RINGING * steepest:
        return _step(course, start, per_ms, lag)
    later = min(end + 3 * width, len(steps) - 1)
    swing = np.ptp(course[later:])
    is_followed = swing > _LOUD and lag * swing > _SLOWER * rise * np.abs(steps[later:]).max()
    return start + risen, width <= max(_SURE_MS * per_ms, 1), bool(is_followed)


def _step(course: Values, start: int, per_ms: float, lag: int) -> tuple[int, bool, bool] | None:
    """As `_spike`, for one that a low-pass filter has merged with a larger tail.

    That rises as briefly as a spike, and stops as sharply as it starts. A potential of a muscle
    goes on to fall as steeply as it rose, but a tail fades.
    """
    span = round(_WIDEST_MS * per_ms) + 3 * lag
    if not start or len(course) < 2 * span:  # a sweep that starts on a spike shows only its fall
        return None
    top = int(np.abs(course[:span]).argmax())
    course = course[: 2 * span] * np.sign(course[top])
    steps = course[lag:] - course[:-lag]
    bends = steps[lag:] - steps[:-lag]
    steepest = steps[: top + 1].max()
    if lag * np.ptp(course[: top + 1]) > _STEP_RISE_MS * per_ms * steepest:
        return None
    if np.abs(steps[top:]).max() > _RINGING * steepest or -bends.min() < _RINGING * bends.max():
        return None
    foot = int(course[: top + 1].argmin())
    return start + foot + int(np.argmax(course[foot:] >= _LOBE * course[top])), False, True
