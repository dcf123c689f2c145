"""Whether a window's signal can be trusted. No limit here has been tried on a real amplifier."""

from dataclasses import dataclass

import numpy as np

from munerig.arrays import Mask, Samples
from munerig.evoked.cleaning import RESPONSE_S
from munerig.recording import Responses

_PIECE_S, _LEAST_PIECE = 0.005, 10  # noise never rests on one value for so long, or so many samples
_RECOVERED_S = 0.01  # by then an amplifier must be over the artefact
_AT_LIMIT = 0.999
# A loose electrode moves by so much from sample to sample, and by so many times more than it did.
_LOOSE_UV, _LOOSE_TIMES = 30.0, 5.0
_THIRD_DIFFERENCE = 10**0.5  # of white noise, over its first. Of the mains it leaves next to none.
_POP_UV, _POP_TIMES = 200.0, 10.0  # no muscle's potential is so much larger on one electrode


@dataclass(frozen=True)
class Fault:
    seen: str  # and then its likely cause
    electrodes: tuple[int, ...] = ()  # if only some are at fault


def roughness_uv(samples_uv: Samples, order: int = 1) -> float:
    """The usual change between two samples, on the usual channel. A few discharges leave it."""
    steps_uv = np.abs(np.diff(samples_uv, order, axis=0))
    return float(np.median(steps_uv)) if steps_uv.size else 0.0


def fault_in(responses: Responses, good: Mask, rest_uv: float | None) -> Fault | None:
    """What is wrong on the good channels. `rest_uv` is their roughness, if the muscle rests."""
    channels = np.flatnonzero(good | ~good.any())
    window_uv = responses.samples_uv[-1][:, channels]
    pulse, rate_hz, clip_uv = responses.before, responses.rate_hz, responses.clip_uv or np.inf
    piece, end = max(round(_PIECE_S * rate_hz), _LEAST_PIECE), pulse + round(RESPONSE_S * rate_hz)

    def held(samples_uv: Samples) -> Mask:
        count = len(samples_uv) // piece
        pieces = samples_uv[: count * piece].reshape(count, piece, window_uv.shape[1])
        high, low = pieces.max(1), pieces.min(1)
        stuck = (high == low) | (np.maximum(high, -low) >= _AT_LIMIT * clip_uv)
        return np.asarray(stuck.mean(1) > 0.5)

    before_uv, recovered = window_uv[: max(pulse - 2, 0)], pulse + round(_RECOVERED_S * rate_hz)
    during = held(window_uv[recovered:end])  # a large CMAP may be clipped, but not throughout
    if held(before_uv).any() or held(window_uv[end:]).any() or 2 * during.sum() > len(during):
        if np.median(np.abs(window_uv).max(0)) > clip_uv / 2:
            return Fault("The signal was clipped: the amplifier is saturated")
        return Fault("The signal was flat, as if the grid were unplugged")
    if rest_uv is None or len(before_uv) < _LEAST_PIECE:
        return None
    # Only before the pulse: after it come F-waves, and the end of a slow nerve's response.
    loose_uv = max(_LOOSE_UV, _LOOSE_TIMES * rest_uv)
    if roughness_uv(before_uv, 3) > _THIRD_DIFFERENCE * loose_uv:
        return Fault("The signal was all noise, as if the grid had come off")
    steps_uv = np.abs(np.diff(window_uv, axis=0))
    is_rough = np.quantile(steps_uv[: len(before_uv)], 0.25, axis=0) > loose_uv / 2
    if 2 * is_rough.sum() > len(channels):
        return Fault("The signal was full of hum, as from a mains cable or a loose ground")
    if is_rough.any():
        return Fault("Some electrodes were noisy, as if they had lifted", (*channels[is_rough],))
    steps_uv[len(before_uv) : recovered] = 0  # the artefact may be far larger on one electrode
    if len(channels) > 3:
        second_uv = np.partition(steps_uv, -2)[:, -2:-1]
        if (pops := (steps_uv > np.maximum(_POP_TIMES * second_uv, _POP_UV)).any(0)).any():
            return Fault("One electrode jumped alone, as a popping one does", (*channels[pops],))
    return None
