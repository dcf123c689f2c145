"""Motor nerve conduction, from supramaximal pulses at two sites or more."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import ClassVar

from munerig.analysis.edits import given_edits
from munerig.analysis.methods import _evoked, _stimuli, _sweeps
from munerig.corrections import MarkerEdits
from munerig.errors import InputError
from munerig.evoked.markers import MarkedCmap, with_markers
from munerig.evoked.stimuli import strength_unit
from munerig.jsontext import detail
from munerig.mune.classic import conduction
from munerig.recording import Recording, TrialType
from munerig.report.page import Section


@dataclass(frozen=True)
class SiteMeasures(_evoked.Measures):
    site: int
    name: str | None
    distance_mm: float | None
    current_ma: float | None


@dataclass(frozen=True)
class SegmentMeasures:
    sites: tuple[int, int]
    length_mm: float | None
    delay_ms: float | None
    velocity_m_s: float | None
    amplitude_change_percent: float | None
    area_change_percent: float | None
    duration_change_percent: float | None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class NerveConductionResult(_evoked.MWaveResult):
    """Its own measures are those of the most distal site, and of the segment that ends there."""

    method = "nerve-conduction"
    title = "Motor nerve conduction"
    shown_as: ClassVar = {
        "velocity_m_s": "Velocity",
        "latency_ms": "Distal latency",
        "amplitude_mv": "Amplitude",
        "area_mv_ms": "Area",
    }

    velocity_m_s: float | None
    sites: tuple[SiteMeasures, ...]
    segments: tuple[SegmentMeasures, ...]
    cmaps: list[conduction.SiteCmap] = detail()
    between: list[conduction.Segment] = detail()

    def rows(self) -> Sequence[SiteMeasures]:
        return self.sites

    def sections(self) -> Iterable[Section]:
        from munerig.report.nerve_conduction import conduction_sections

        return conduction_sections(self.source, self.cmaps, self.between)


def nerve_conduction(
    recording: Recording,
    *,
    bad_channels: str | Iterable[str] = (),
    distance_mm: float | None = None,
    edits: MarkerEdits | str | PathLike[str] | None = None,
    trigger: str | None = None,
) -> NerveConductionResult:
    """Measure the maximal CMAP of each site, and the conduction velocity between the sites.

    Parameters
    ----------
    recording
        With `supramaximal` events at each site, or a table of sweeps.
    bad_channels
        Labels to leave out, besides the recording's own and those that are found to be bad.
    edits
        Onsets, peaks and distances that an operator mended, and channels marked bad; or a TOML
        file of them.
    distance_mm
        Between the sites, if there are two. It overrides what was measured or planned.
    trigger
        The type of event, or the channel, that marks the stimuli, where that is not plain.

    Returns
    -------
    NerveConductionResult
        `velocity_m_s`, `sites` and `segments`. What cannot be measured is None, with a warning.

    Raises
    ------
    InputError
        If there is no CMAP, or `distance_mm` is given and the sites are not two.
    """
    edits = given_edits(edits, MarkerEdits)
    recording = edits.applied_to(recording.with_bad_channels(bad_channels))
    recording = _stimuli.if_any(recording, trigger)
    if _sweeps.are_sweeps(recording):
        cleaned, series = _sweeps.as_exam(recording, TrialType.SEARCH, keep_clipped=True)
    else:
        cleaned, series = _evoked.clean_exam(recording, keep_clipped=True), {}
    try:
        cmaps = conduction.measure_sites(cleaned, recording.grid)
    except InputError as error:
        raise _sweeps.with_hints(error, _sweeps.hints(recording, *series.values())) from None
    found = [
        MarkedCmap(c.site, c.view.cleaned.time_ms, c.view.cmap_uv[:, 0].astype(float), c.wave)
        for c in cmaps
    ]
    marked = with_markers(found, edits)
    cmaps = [
        replace(cmap, wave=moved.wave, marker=moved.marker)
        for cmap, moved in zip(cmaps, marked, strict=True)
    ]
    segments = conduction.segments(cmaps, distance_mm)
    segments, assumed = (segments, []) if distance_mm else _as_measured(segments, recording, edits)
    is_current = strength_unit(recording) == "mA"
    view, no_distance = cmaps[0].view, conduction.NO_DISTANCE
    distal = _evoked.measures(cmaps[0].wave)
    return NerveConductionResult(
        **vars(distal),
        **vars(_evoked.electrodes(recording, view.strip.channels[0], cleaned)),
        cmap_mv=distal.amplitude_mv or view.cmap_mv,  # a clipped M-wave has no amplitude
        lag_ms=cleaned.lag_ms,
        marked=marked,
        edits=edits or None,
        velocity_m_s=segments[0].velocity_m_s if segments else None,
        sites=tuple(
            SiteMeasures(
                **vars(_evoked.measures(cmap.wave)),
                site=cmap.site,
                name=cmap.name,
                distance_mm=cmap.distance_mm,
                current_ma=(cmap.view.maximal.current_ma or None) if is_current else None,
            )
            for cmap in cmaps
        ),
        segments=tuple(map(_segment, segments)),
        warnings=[
            *(text for each in series.values() for text in _sweeps.cmap_warnings(recording, each)),
            *_sweeps.hints(recording, *(cmap.series for cmap in cmaps)),
            *_sweeps.one_muscle(recording, view.strip.channels[0]),
            *(
                text.replace(no_distance, f"{no_distance}: give --distance-mm")
                for text in conduction.warnings_of(cmaps, segments)
            ),
            *_evoked.exam_warnings(recording, [cmap.view for cmap in cmaps]),
            *assumed,
            *(marker.describe() for marker in edits.markers),
        ],
        source=recording,
        cmaps=cmaps,
        between=segments,
    )


def _as_measured(
    planned: list[conduction.Segment], recording: Recording, edits: MarkerEdits
) -> tuple[list[conduction.Segment], list[str]]:
    """With the lengths that the operator measured, and a warning for each that is the plan's."""
    if lengths_mm := edits.distances_mm:
        if len(lengths_mm) != len(planned):
            raise InputError(
                f"the edits give {len(lengths_mm)} distances, and the sites have {len(planned)}"
            )
        given = ", ".join(f"{mm:g}" for mm in lengths_mm)
        mended = [replace(s, length_mm=mm) for s, mm in zip(planned, lengths_mm, strict=True)]
        return mended, [f"An operator gave the distances between the sites as {given} mm."]
    facts, segments, warnings = recording.metadata, [], []
    measured = facts.get("measured_mm")
    for segment in planned:
        near, far = segment.distal.site, segment.proximal.site
        length_mm = measured.get(f"{near}-{far}") if isinstance(measured, dict) else None
        if isinstance(length_mm, int | float) and 0 < length_mm < math.inf:
            segment = replace(segment, length_mm=float(length_mm))
        elif segment.length_mm and "plan" in facts and recording.origin != "simulated":
            warnings.append(
                f"The {segment.length_mm:g} mm from site {near} to site {far} are the plan's. "
                "Unless they were measured on this person, the velocity is a guess: give "
                "--distance-mm."
            )
        segments.append(segment)
    return segments, warnings


def _segment(segment: conduction.Segment) -> SegmentMeasures:
    changes = map(segment.change, ("amplitude_mv", "area_mv_ms", "duration_ms"))
    return SegmentMeasures(
        (segment.distal.site, segment.proximal.site),
        segment.length_mm,
        segment.delay_ms,
        segment.velocity_m_s,
        *(None if change is None else 100 * change for change in changes),
    )
