"""The maximal CMAP, and whether it is one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from munerig.arrays import Waves
from munerig.errors import InputError
from munerig.evoked.cleaning import Cleaned
from munerig.evoked.span import active_span
from munerig.evoked.timing import best_lags, delayed, slope

_AGREEING = 0.93  # of the median response: those below this are not maximal
_MARGIN = 1.1  # a response to this much less current should be maximal too
_GROWTH = 0.02  # the share by which maximal responses may differ in size
_STRAYS = 4  # fewer large responses than this may owe their size to a voluntary discharge
_RETIMING_ERROR = 0.02  # of a response that was moved by a fraction of a sample


@dataclass(frozen=True)
class Maximal:
    wave_uv: Waves  # (sample, channel)
    site: int
    current_ma: float
    responses: int
    scatter_uv2: float  # the energy by which the two most alike responses differ, noise aside
    growth: float | None  # by what share it exceeds the response to somewhat less current
    excess: float  # by what share several other responses at its site exceed it
    size_error: float  # the standard error of its size, as a share
    elsewhere: tuple[tuple[int, float], ...]  # other sites with a CMAP, and its size over this


class ResolvedSite(Protocol):
    """A site's MUAPs, and how much they vary from one discharge to the next."""

    @property
    def potentials_uv(self) -> Waves: ...
    @property
    def size_jitter(self) -> float: ...
    @property
    def latency_jitter_us(self) -> float: ...
    @property
    def growth(self) -> float: ...


def find_maximal(cleaned: Cleaned) -> Maximal:
    """The median of the supramaximal responses at the site that gives the largest."""
    rows = cleaned.rows("supramaximal")
    if not len(rows):
        raise InputError("there is no usable supramaximal response, so no maximal CMAP")
    sizes = np.sqrt(np.einsum("rsc,rsc->r", cleaned.waves_uv, cleaned.waves_uv))
    largest = rows[sizes[rows].argmax()]
    numbers, currents = cleaned.sites, cleaned.strengths
    here = numbers == numbers[largest]
    typical = {n: np.median(sizes[rows[numbers[rows] == n]]) for n in set(numbers[rows].tolist())}
    rows = rows[here[rows]]
    waves = cleaned.waves_uv[rows]
    if not cleaned.locked:
        lags = best_lags(waves, waves[:1], -1.2, 1.2)[0][:, 0]
        waves = delayed(waves, lags - lags.mean())
    # The median is free of an F-wave or a stray discharge that one response has.
    wave = np.median(waves[sizes[rows] >= _AGREEING * np.median(sizes[rows])], axis=0)

    span = active_span(wave, cleaned.rate_hz)  # F-waves come later, and do come and go
    waves = waves[:, span]
    # From here on a response counts only as far as it is like the CMAP, which a stray is not.
    sizes = np.abs(np.tensordot(cleaned.waves_uv[:, span], wave[span], 2))
    apart = [np.square(a - b).sum() for index, a in enumerate(waves) for b in waves[:index]]
    usual = 2 * len(wave) * float(np.square(cleaned.sd_uv).sum())
    usual += (not cleaned.locked) * _RETIMING_ERROR**2 * np.square(wave).sum()
    weaker = np.flatnonzero(here & (currents <= currents[largest] / _MARGIN))
    weaker = weaker[currents[weaker] >= currents[largest] / _MARGIN**3]
    size = sizes[rows].max() + 1e-9
    return Maximal(
        wave_uv=wave,
        site=int(numbers[largest]),
        current_ma=float(currents[largest]),
        responses=len(rows),
        scatter_uv2=float(max(min(apart, default=0) - usual, 0)),
        growth=float(1 - sizes[weaker].max() / size) if len(weaker) else None,
        excess=float(np.sort(sizes[here])[-_STRAYS:][0] / size - 1),
        size_error=float(np.std(sizes[rows]) / size / np.sqrt(max(len(rows) - 1, 1))),
        elsewhere=tuple(
            (number, float(other / (typical[numbers[largest]] + 1e-9)))
            for number, other in sorted(typical.items())
            if number != numbers[largest]
        ),
    )


def why_not_maximal(
    maximal: Maximal, sites: Sequence[ResolvedSite], mune: float, rate_hz: float
) -> str | None:
    """The evidence that more current would have given more, if there is any."""
    drift = 3 * maximal.size_error + max((abs(site.growth) for site in sites), default=0) / 2
    if maximal.excess > 3 * _GROWTH + drift + 0.3 / mune:
        return f"other responses at its site are {maximal.excess:.0%} larger"
    if maximal.growth is not None and maximal.growth > _GROWTH + drift + 0.1 / mune:
        return f"it is {maximal.growth:.0%} larger than the response to a little less current"
    if not sites:
        return None
    units = np.concatenate([site.potentials_uv for site in sites])
    energy, steepness = (np.square(w).sum((1, 2)).mean() for w in (units, slope(units)))
    size_jitter = np.median([site.size_jitter for site in sites])
    late = np.median([site.latency_jitter_us for site in sites]) * 1e-6 * rate_hz
    jitter = 2 * mune * (size_jitter**2 * energy + late**2 * steepness)
    if maximal.scatter_uv2 > 4 * jitter + energy:
        return "its responses differ as they do when units come and go"
    return None
