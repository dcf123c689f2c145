"""Motor nerve conduction: the CMAP from each stimulation site, and the velocity between sites."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from munerig.corrections import Marker
from munerig.errors import InputError, OptionError
from munerig.evoked.cleaning import Cleaned
from munerig.evoked.measures import MWave, measure
from munerig.evoked.series import Series, series_on
from munerig.evoked.stimuli import site_label
from munerig.grid import Grid
from munerig.mune.classic.view import ConventionalExam, look
from munerig.recording import TrialType

_ONE_SITE_MS = 2.0  # by which the responses of a site may differ
_SHORT_MM = 100.0
_PLAUSIBLE_M_S = (2.0, 90.0)
NO_DISTANCE = "the distance is unknown, and so is the velocity"
_FALL, _RISE, _DISPERSION = 0.3, 0.15, 0.3  # changes from one site to the next that deserve a word


@dataclass(frozen=True)
class SiteCmap:
    view: ConventionalExam
    distance_mm: float | None  # from the grid
    wave: MWave
    series: Series  # its maximal responses
    marker: Marker | None = None  # if an operator has moved its onset or its peak

    @property
    def site(self) -> int:
        return self.view.maximal.site

    @property
    def name(self) -> str | None:
        return next((e.site_name for e in self.view.cleaned.events if e.site_name), None)

    @property
    def label(self) -> str:
        return site_label(self.site, self.name)


@dataclass(frozen=True)
class Segment:
    distal: SiteCmap
    proximal: SiteCmap
    length_mm: float | None

    @property
    def delay_ms(self) -> float | None:
        """Between the moments at which the two responses pass 5% of their negative peaks.

        Their very onsets follow the few fastest axons, and give about 4% more on our model. They
        are used only if an operator has placed one of them.
        """
        near_ms, far_ms = self.distal.wave.risen_ms, self.proximal.wave.risen_ms
        if any(end.marker and end.marker.onset_ms for end in (self.distal, self.proximal)):
            near_ms, far_ms = self.distal.wave.latency_ms, self.proximal.wave.latency_ms
        return None if near_ms is None or far_ms is None else far_ms - near_ms

    @property
    def velocity_m_s(self) -> float | None:
        delay_ms = self.delay_ms or 0
        return self.length_mm / delay_ms if self.length_mm and delay_ms > 0 else None

    def change(self, name: str) -> float | None:
        """By what share a measure is larger from the proximal site, if both sites have it."""
        near, far = getattr(self.distal.wave, name), getattr(self.proximal.wave, name)
        return far / near - 1 if near and far is not None else None


def measure_sites(cleaned: Cleaned, grid: Grid | None) -> list[SiteCmap]:
    """Every site's CMAP on one large electrode, the most distal first."""
    strip = look(cleaned, grid).strip
    sites = cleaned.sites
    cmaps = []
    for site in np.unique(sites[cleaned.rows(TrialType.SUPRAMAXIMAL)]):
        rows = np.flatnonzero(sites == site)
        events = tuple(cleaned.events[row] for row in rows)
        here = replace(
            cleaned,
            waves_uv=cleaned.waves_uv[rows],
            events=events,
            tails_uv=cleaned.tails_uv[rows],
            doubts_uv=cleaned.doubts_uv[rows],
        )
        cmaps.append(_measure(look(here, grid, strip)))
    placed = all(cmap.distance_mm is not None for cmap in cmaps)
    return sorted(cmaps, key=lambda c: (c.distance_mm if placed else c.wave.latency_ms) or 0)


def segments(cmaps: list[SiteCmap], distance_mm: float | None = None) -> list[Segment]:
    """Between each site and the next. `distance_mm` overrides what the events say."""
    if distance_mm is not None:
        if not 0 < distance_mm < math.inf:
            raise InputError(f"the distance between sites must be above 0 mm, not {distance_mm:g}")
        if len(cmaps) != 2:
            raise OptionError(
                f"a distance lies between two sites, and this recording has {len(cmaps)}",
                "distance_mm",
            )
        return [Segment(cmaps[0], cmaps[1], distance_mm)]
    return [Segment(a, b, _length_mm(a.distance_mm, b.distance_mm)) for a, b in pairwise(cmaps)]


def warnings_of(cmaps: list[SiteCmap], between: list[Segment]) -> list[str]:
    found = [] if between else ["A velocity needs supramaximal pulses at two sites: there is one."]
    for cmap in cmaps:
        found += [f"At site {cmap.label} {why}." for why in cmap.wave.unmeasured]
    for segment in between:
        where = f"From site {segment.distal.label} to site {segment.proximal.label}"
        found += [f"{where} {text}." for text in _segment_warnings(segment)]
    return found


def _length_mm(near_mm: float | None, far_mm: float | None) -> float | None:
    return None if near_mm is None or far_mm is None or far_mm <= near_mm else far_mm - near_mm


def _segment_warnings(segment: Segment) -> list[str]:
    found, velocity, area = [], segment.velocity_m_s, segment.change("area_mv_ms") or 0
    if not segment.length_mm:
        found.append(NO_DISTANCE)
    elif segment.delay_ms is None:
        found.append("a latency is unknown, and so is the velocity")
    elif velocity is None:
        found.append("the latency does not grow: check which site is which")
    elif not _PLAUSIBLE_M_S[0] < velocity < _PLAUSIBLE_M_S[1]:
        found.append(f"the velocity of {velocity:.3g} m/s is no motor nerve's: check the distance")
    elif segment.length_mm < _SHORT_MM:
        found.append(f"there are only {segment.length_mm:g} mm, so the velocity is uncertain")
    if area < -_FALL:
        found.append(f"the area falls by {-area:.0%}: a conduction block, or too weak a pulse")
    if area > _RISE:
        found.append(
            f"the area grows by {area:.0%}: too weak a distal pulse, or a second nerve's share"
        )
    if (longer := segment.change("duration_ms") or 0) > _DISPERSION:
        found.append(f"the response is dispersed: it lasts {longer:.0%} longer")
    return found


def _measure(view: ConventionalExam) -> SiteCmap:
    series = series_on(view.cleaned, view.strip, view.cleaned.rows(TrialType.SUPRAMAXIMAL))
    traces = series.traces_uv
    peaks_ms = view.cleaned.time_ms[traces.argmin(1)][traces.min(1) < 0.5 * traces.min()]
    # Where the sites are given, it is an F-wave or a stray discharge in a muscle of few units.
    if np.ptp(peaks_ms) > _ONE_SITE_MS and view.cleaned.events[0].distance_mm is None:
        raise InputError(
            f"the responses at site {view.maximal.site} peak {np.ptp(peaks_ms):.1f} ms apart: "
            "if they are from two sites, give the events a site column"
        )
    cmap = replace(series.cmap, trace_uv=view.cmap_uv[:, 0].astype(float))
    wave = measure(cmap, series.extent)
    distances = (e.distance_mm for e in view.cleaned.events if e.distance_mm is not None)
    return SiteCmap(view, next(distances, None), wave, series)
