"""Taking the tail of the stimulus artefact off the responses of one site."""

from dataclasses import dataclass

import numpy as np

from munerig.arrays import Indices, Samples, Values, Waves
from munerig.evoked.artefact import fit_tails
from munerig.evoked.background import without_fit
from munerig.evoked.departure import decays, samples_before_onset
from munerig.evoked.lone import fit_lone_tails, tail_parts
from munerig.evoked.spike import MARGIN_MS

_AHEAD_MS = 1.5  # a tail that crosses the baseline is well away from it so long before
_START_MS = 0.2  # of a trace, in which the edge of a spike would still show
_GRID_DOUBT = 0.015  # of its tail, which a grid's fit may leave, as an SD
_BLIND_DOUBT = 0.3  # likewise of a lone electrode's, if no sample comes before the response
_GROWTH = 1.5  # a tail fades, so what goes beyond this many times its start is made up


@dataclass(frozen=True)
class Tails:
    """Each response's tail is its row of `sizes` times the `courses_uv`."""

    sizes: Waves  # (response, term)
    courses_uv: Waves  # (term, sample, channel)
    start_uv: Values  # the RMS at the first sample
    doubts_uv: Values  # the SD of its error under the response


@dataclass(frozen=True)
class TailFinder:
    """What the sites of a recording share. Arrays have only the channels that are used."""

    shapes: Values  # (sample, shape), as the removal of the background leaves them
    sd_uv: Samples
    rate_hz: float
    spike: int  # samples from the pulse to the first that is kept
    held: int  # of those, the ones that are surely spike

    def find(
        self, waves_uv: Waves, spikes_uv: Waves, largest_uv: Waves, strengths: Values
    ) -> Tails:
        """`largest_uv` starts at the pulse, and `waves_uv` where `spikes_uv` end."""
        waves, largest, step_ms = waves_uv / self.sd_uv, largest_uv / self.sd_uv, 1e3 / self.rate_hz
        if len(self.sd_uv) > 1:
            early = samples_before_onset(largest, self.rate_hz, self.spike, self.held)
            sizes, courses = fit_tails(waves, self.shapes, strengths, early, step_ms)
            courses_uv = courses * self.sd_uv
            products = np.einsum("ksc,lsc->skl", courses_uv, courses_uv) / len(self.sd_uv)
            rms_uv = np.sqrt(np.abs(np.einsum("rk,skl,rl->rs", sizes, products, sizes)))
            beyond_uv = rms_uv.max(1) - _GROWTH * rms_uv[:, : max(early, 1)].max(1)
            doubts_uv = np.maximum(_GRID_DOUBT * rms_uv[:, 0], beyond_uv)
            return Tails(sizes, courses_uv, rms_uv[:, 0], doubts_uv)
        first = round(max(MARGIN_MS / step_ms, self.spike - _AHEAD_MS / step_ms))
        ahead = np.abs(spikes_uv[:, first:, 0]).max(1, initial=0) / self.sd_uv
        typical = float(np.abs(largest[first : self.spike]).max(initial=0))
        early = samples_before_onset(largest, self.rate_hz, self.spike, self.held, typical)
        traces = waves[..., 0].astype(float)
        time_ms = step_ms * np.arange(self.spike, self.spike + traces.shape[1], dtype=np.float64)
        terms, doubts = fit_lone_tails(traces, self.shapes, ahead, early, time_ms)
        tails = terms @ self.shapes.T
        # Nor can a tail be larger than the trace itself.
        doubts = np.maximum(doubts, np.abs(tails).max(1) - np.abs(traces).max(1))
        if not early:  # then the trace's start may be the response, or the artefact
            start = np.abs(traces[:, : max(round(_START_MS / step_ms), 2)]).max(1)
            spike = np.abs(spikes_uv).max((1, 2)) / self.sd_uv
            blind = np.maximum(np.abs(tails[:, 0]), np.minimum(start, spike))
            doubts = np.maximum(doubts, _BLIND_DOUBT * blind)
        courses_uv = (self.sd_uv * self.shapes.T[:, :, None]).astype(np.float32)
        start_uv = float(self.sd_uv[0]) * np.abs(tails[:, 0])
        return Tails(terms.astype(np.float32), courses_uv, start_uv, self.sd_uv * doubts)


def tail_shapes(
    time_s: Values, kept: Indices, design: Samples, quiet: Indices, is_lone: bool
) -> Values:
    """What a tail is made of, in the `kept` samples, once the background has been removed."""
    shapes = (tail_parts if is_lone else decays)(1e3 * time_s[kept[0] :])
    return without_fit(np.pad(shapes, ((kept[0], 0), (0, 0))), design, quiet)[kept]
