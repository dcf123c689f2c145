"""An exam as the conventional methods see it: on a large electrode, beside the maximal CMAP."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from munerig.arrays import Indices, Values, Waves
from munerig.dsp.montages import Montage, large_electrode
from munerig.errors import InputError
from munerig.evoked.cleaning import Cleaned
from munerig.evoked.large import negative_peak_uv, place_strip
from munerig.evoked.noise import Whitener
from munerig.evoked.span import active_span
from munerig.evoked.stimuli import current_ma
from munerig.grid import Grid
from munerig.mune.classic.alike import unit_whitener
from munerig.mune.maximal import Maximal, find_maximal
from munerig.recording import TrialType

_ABOVE_NOISE = 8.0  # a CMAP's negative peak, in SDs of the noise


@dataclass(frozen=True)
class ConventionalExam:
    cleaned: Cleaned
    maximal: Maximal
    strip: Montage  # the large electrode
    span: slice  # the samples that hold the CMAP

    @cached_property
    def traces_uv(self) -> Waves:
        """(stimulus, sample, 1): every response on the large electrode."""
        return self.strip(self.cleaned.waves_uv)

    @cached_property
    def under(self) -> Indices:
        """The channels that make up the large electrode."""
        return self.strip.channels[0]

    @cached_property
    def whiten(self) -> Whitener:
        """For whole responses on those channels."""
        return unit_whitener(self.cleaned.rest_uv[..., self.under], slice(None), self.cleaned)

    @cached_property
    def cmap_uv(self) -> Waves:
        """(sample, 1)"""
        return self.strip(self.maximal.wave_uv)

    @property
    def cmap_mv(self) -> float:
        return float(negative_peak_uv(self.maximal.wave_uv, self.strip)) / 1000

    @cached_property
    def currents_ma(self) -> Values:
        return np.array([current_ma(event) for event in self.cleaned.events])

    @cached_property
    def sites(self) -> Indices:
        return self.cleaned.sites

    @property
    def submaximal(self) -> Indices:
        """The stimuli of the method itself."""
        others = (TrialType.SUPRAMAXIMAL, TrialType.SEARCH)
        return np.flatnonzero([event.trial_type not in others for event in self.cleaned.events])

    def ramps(self) -> dict[int, Indices]:
        """Each site's submaximal stimuli in order of strength, or else of delivery."""
        rows = self.submaximal
        rows = rows[np.argsort(self.cleaned.strengths[rows], kind="stable")]
        return {int(site): rows[self.sites[rows] == site] for site in np.unique(self.sites[rows])}

    def shares(self, traces_uv: Waves) -> Values:
        """How much of the CMAP each (..., sample, 1) trace holds. It adds up over units."""
        shape = self.cmap_uv[self.span, 0].astype(float)
        return traces_uv[..., self.span, 0] @ shape / (shape @ shape)


def look(cleaned: Cleaned, grid: Grid | None, strip: Montage | None = None) -> ConventionalExam:
    """Find the CMAP and, unless it is given, the large electrode's place."""
    maximal = find_maximal(cleaned)
    rows = cleaned.rows(TrialType.SUPRAMAXIMAL)
    rows = rows[cleaned.sites[rows] == maximal.site]
    # The median holds no F-wave, which would lengthen the span in a muscle of few units.
    span = active_span(np.median(cleaned.waves_uv[rows], axis=0), cleaned.rate_hz)
    view = ConventionalExam(
        cleaned, maximal, strip or place_strip(maximal.wave_uv, grid, cleaned.used), span
    )
    if 1000 * view.cmap_mv < _ABOVE_NOISE * (noise_uv := cleaned.noise_on(view.strip)):
        raise InputError(
            f"the supramaximal pulses at site {maximal.site} evoke no response: the negative peak "
            f"is {1000 * view.cmap_mv:.1f} µV, and the noise {noise_uv:.1f} µV"
        )
    return view


def compile_kernels() -> None:
    large_electrode(Grid.regular(2, 2, 4.0))(np.zeros((1, 4), np.float32))
