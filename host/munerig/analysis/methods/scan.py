"""A CMAP scan, from a file of amplitudes or from a recording of the `cmap-scan` exam."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from munerig.analysis.methods._mune import MuneResult
from munerig.analysis.result import Headline, Writers, shown
from munerig.errors import OptionError
from munerig.files.formats.scans import Scan, write_dat
from munerig.jsontext import detail, optional
from munerig.mune.scan.curve import Curve, trace_curve
from munerig.mune.scan.fit import Fit, fit_scan
from munerig.mune.scan.steps import Steps, measure_steps, possible_slip
from munerig.recording import Recording
from munerig.report.page import Page, Section
from munerig.report.qtrac import beside_qtrac, why_they_differ

if TYPE_CHECKING:
    from munerig.evoked.series import Series
    from munerig.mune.scan.recorded import WholeFit

_LEVELS = (0.05, 0.5, 0.95)  # of the CMAP
_MANY_OUTLIERS = 0.03  # of the responses
_FEW_STEPS = 150  # different strengths
_LOUD_BASELINE = 0.5  # of the mean unit
_ROUGH_ON_A_GRID = (
    "The MUNE of a scan on a grid is rough. It has been tried only on simulated muscles, and in "
    "some of them it was wrong by a factor of two. Do not judge a muscle by it alone."
)


@dataclass(frozen=True, kw_only=True)
class ScanUnit:
    size_uv: float
    threshold_ma: float | None
    threshold_strength: float | None = optional()
    spread_percent: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ScanResult(MuneResult):
    """Where the strength is no current, each `_ma` is None, and its `_strength` is given."""

    method = "scan"
    title = "CMAP scan"

    amplitude_mune: int  # from the large electrode's amplitudes alone
    dimensions: int
    s5_ma: float | None
    s50_ma: float | None
    s95_ma: float | None
    s5_strength: float | None = optional()
    s50_strength: float | None = optional()
    s95_strength: float | None = optional()
    strength_unit: str
    d50: int | None
    stepix: int | None
    ampix_uv: float | None
    steps: int
    step_percent: float
    largest_unit_uv: float
    mean_unit_uv: float
    min_unit_uv: float
    spread_percent: float
    baseline_mv: float
    plateau_reached: bool
    baseline_reached: bool
    stimuli: int
    outliers: int
    sites: str | None
    units: tuple[ScanUnit, ...]
    large_electrode: tuple[str, ...] | None = optional()  # these two are only of a recording
    bad_channels: tuple[str, ...] | None = optional()
    amplitudes: Scan = detail()
    curve: Curve = detail()
    gaps: Steps = detail()
    fit: Fit = detail()
    whole: "WholeFit | None" = detail()
    series: "Series | None" = detail(default=None)  # of a recording, on its large electrode

    def headline(self) -> Headline:
        currents = (shown(self.curve.current_at(level), ".2f") for level in _LEVELS)
        theirs = self.amplitudes.stored and self.amplitudes.stored.mune
        return [
            *self.estimate_lines(),
            *([("MScanFit's, in the file", f"{theirs:.0f}")] if theirs else []),
            *[("From amplitudes alone", str(self.amplitude_mune))] * (self.dimensions > 1),
            ("Maximal CMAP", f"{self.cmap_mv:.2f} mV"),
            ("S5, S50, S95", f"{', '.join(currents)} {self.strength_unit}".rstrip()),
            ("Largest unit", f"{self.largest_unit_uv:.0f} µV"),
            ("Step percentage", f"{self.step_percent:.1f}%"),
            ("D50", shown(self.d50, "d")),
            ("STEPIX", shown(self.stepix, "d")),
            ("AMPIX", shown(self.ampix_uv, ".0f", " µV")),
        ]

    def columns(self) -> Mapping[str, object]:
        return {
            **super().columns(),
            "S50 (mA)": shown(self.s50_ma, ".1f"),
            "D50": shown(self.d50, "d"),
            "STEPIX": shown(self.stepix, "d"),
            "Steps (%)": shown(self.step_percent, ".1f"),
            "Largest (µV)": shown(self.largest_unit_uv, ".0f"),
        }

    def rows(self) -> Sequence[ScanUnit]:
        return self.units

    def sections(self) -> Iterable[Section]:
        from munerig.report.scan import scan_sections

        sections = scan_sections(self.curve, self.gaps, self.fit, self.whole, self.series)
        if stored := self.amplitudes.stored:
            sections[1:1] = beside_qtrac(stored, self.curve, self.gaps, self.fit)
        return sections

    def page(self) -> Page:
        stored = self.amplitudes.stored
        return replace(super().page(), remarks=why_they_differ(stored, self.fit) if stored else ())

    def files(self) -> Writers:
        """MScanFit would take any strength for mA."""
        return {".DAT": partial(write_dat, self.amplitudes)} if self.strength_unit == "mA" else {}


def scan(
    recording: Recording | Scan,
    *,
    bad_channels: str | Iterable[str] = (),
    min_unit_uv: float | None = None,
) -> ScanResult:
    """Fit a pool of units to a CMAP scan: the response against the strength of the stimulus.

    Parameters
    ----------
    recording
        With `scan` events or sweeps at one site, or a `Scan`, which holds only amplitudes.
    bad_channels
        Labels to leave out, besides the recording's own and those that are found to be bad.
    min_unit_uv
        Count no smaller units, and fit only amplitudes. The default is 0.1% of the CMAP.

    Returns
    -------
    ScanResult
        `mune`, its 90% `interval`, D50 and STEPIX, and the `units` of one typical fit.

    Raises
    ------
    InputError
        If there are too few strengths, or the response does not grow. A scan that is coarse, or
        that lacks its baseline or plateau, gives a warning. So does every scan on a grid, whose
        count is rough.
    """
    if isinstance(recording, Scan):
        if bad_channels:
            raise OptionError("a scan of amplitudes has no channels to leave out", "bad_channels")
        curve = trace_curve(recording.current_ma, recording.amplitude_mv, "mA")
        return _result(recording, recording, curve, fit_scan(curve, min_unit_uv=min_unit_uv), None)

    from munerig.analysis.methods._recorded_scan import measure_scan
    from munerig.mune.scan.recorded import fit_whole, sway_factor

    recording = recording.with_bad_channels(bad_channels)
    amplitudes, curve, measured, electrodes = measure_scan(recording)
    fit = fit_scan(curve, min_unit_uv=min_unit_uv)
    # A limit in µV means something only for amplitudes.
    whole = fit_whole(measured, curve, fit) if min_unit_uv is None else None
    result = _result(recording, amplitudes, curve, fit, whole)
    result = replace(result, series=measured.series, **vars(electrodes))
    if measured.changes is not None:
        result = replace(result, warnings=[*result.warnings, _ROUGH_ON_A_GRID])
    return _allowing_for_sway(result, sway_factor(whole.curve if whole else curve))


def _allowing_for_sway(result: ScanResult, factor: float) -> ScanResult:
    if factor == 1:
        return result
    low, high = result.interval
    interval = min(low, math.ceil(result.mune / factor)), max(high, round(result.mune * factor))
    warning = (
        "The thresholds sway together from pulse to pulse, as under a hand-held stimulator. The "
        f"MUNE may be {factor:.1f} times too high or too low, and its interval is widened: fix "
        "the stimulator to the limb, and scan again."
    )
    return replace(result, interval=interval, warnings=[warning, *result.warnings])


def _result(
    source: Recording | Scan, amplitudes: Scan, curve: Curve, fit: Fit, whole: "WholeFit | None"
) -> ScanResult:
    count, steps = whole.fit if whole else fit, measure_steps(curve)
    counted, in_ma = fit.sizes_uv >= fit.smallest_uv, curve.unit == "mA"
    units = np.column_stack([fit.sizes_uv, fit.thresholds_ma, 100 * fit.spreads])[counted]
    levels = [curve.current_at(level) for level in _LEVELS]
    currents = [at if in_ma else None for at in levels]
    strengths = [None if in_ma else at or math.nan for at in levels]
    return ScanResult(
        mune=count.mune,
        interval=count.interval,
        amplitude_mune=fit.mune,
        dimensions=whole.dimensions if whole else 1,
        cmap_mv=curve.cmap_mv,
        s5_ma=currents[0],
        s50_ma=currents[1],
        s95_ma=currents[2],
        s5_strength=strengths[0],
        s50_strength=strengths[1],
        s95_strength=strengths[2],
        strength_unit=curve.unit,
        d50=steps.d50,
        stepix=steps.stepix,
        ampix_uv=steps.ampix_uv,
        steps=steps.count,
        step_percent=steps.percent,
        largest_unit_uv=fit.largest_unit_uv,
        mean_unit_uv=float(fit.sizes_uv[counted].mean()),
        min_unit_uv=fit.smallest_uv,
        spread_percent=fit.spread_percent,
        baseline_mv=curve.baseline_mv,
        plateau_reached=curve.has_plateau,
        baseline_reached=curve.has_baseline,
        stimuli=len(curve.current_ma),
        outliers=fit.outliers,
        sites=amplitudes.sites or None,
        units=tuple(
            ScanUnit(
                size_uv=size,
                threshold_ma=at if in_ma else None,
                threshold_strength=None if in_ma else at,
                spread_percent=spread,
            )
            for size, at, spread in units.tolist()
        ),
        warnings=[*amplitudes.warnings, *_warnings(curve, fit)],
        source=source,
        amplitudes=amplitudes,
        curve=curve,
        gaps=steps,
        fit=fit,
        whole=whole,
    )


def _warnings(curve: Curve, fit: Fit) -> list[str]:
    warnings = []
    lowest, highest = (f"{end:.3g} {curve.unit}".rstrip() for end in curve.current_ma[[0, -1]])
    if not curve.has_plateau:
        warnings.append(
            f"The scan never reaches its plateau: the response still grows at "
            f"{highest}. The maximal CMAP and the MUNE are too low."
        )
    if not curve.has_baseline:
        warnings.append(
            f"The scan never reaches its baseline: {curve.baseline_mv:.2f} mV are left at "
            f"{lowest}. The units that make them up are not counted."
        )
    levels = len(np.unique(curve.current_ma))
    if levels < _FEW_STEPS or curve.coarse_share > 0.25:
        warnings.append(
            f"The scan's {levels} steps are coarse, and hide units: the MUNE is rough, and its "
            f"interval may be too narrow. {curve.coarse_share:.0%} of the response is recruited in "
            "steps of more than 1%, where some 500 steps of 0.2% are usual."
        )
    if fit.outliers > _MANY_OUTLIERS * len(curve.current_ma):
        warnings.append(
            f"{fit.outliers} responses fit no set of units: was the muscle at rest, and still?"
        )
    if curve.has_baseline and 1000 * curve.baseline_noise_mv > _LOUD_BASELINE * fit.sizes_uv.mean():
        warnings.append(
            f"The noise of {1000 * curve.baseline_noise_mv:.0f} µV may hide small units: "
            f"the mean unit is {fit.sizes_uv.mean():.0f} µV."
        )
    if slip := possible_slip(curve):
        warnings.append(
            f"At {f'{slip[0]:.3g} {curve.unit}'.rstrip()} the response changes by {slip[1]:.2f} mV "
            "at one stroke, and does not come and go as a unit's does. That step may be no unit, "
            "but a slip of the stimulator: then the MUNE and the largest unit are wrong."
        )
    if fit.crowded:
        warnings.append("The scan is too smooth to show its units: the MUNE is a lower bound.")
    return warnings
