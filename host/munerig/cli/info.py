"""munerig info"""

import bisect
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Annotated, TypedDict

import typer

from munerig.account import Account
from munerig.analysis.inputs import InputFile
from munerig.cli.inputs import (
    ColumnOption,
    EventsOption,
    GridOption,
    InvertFlag,
    PulseOption,
    RateOption,
    SheetOption,
    SwapFlag,
    UnitOption,
)
from munerig.cli.terminal import JsonFlag, expanded, new_app, print_figures, print_json
from munerig.errors import InputError
from munerig.files.bids import runs
from munerig.files.bids.channels import label
from munerig.files.bids.events import ENDLESS, EVENT_ROLES, Timeline, read_events
from munerig.files.bids.grids import read_electrodes, resolve_grid
from munerig.files.bids.names import find_recordings, read_own
from munerig.files.choices import parse_columns
from munerig.files.contents import Channel, ClockRun
from munerig.files.formats import scans
from munerig.files.formats.layouts import PRESETS
from munerig.files.limits import MAX_RATE_HZ, MAX_UNPACKED_BYTES
from munerig.files.plausible import doubt_ramps, doubt_stimuli
from munerig.files.readers import locate, read_contents, to_recording
from munerig.files.text.tables import read_pieces
from munerig.files.visits.tables import is_visits, read_visits
from munerig.grid import Grid
from munerig.jsontext import JsonObject
from munerig.recording import Event, Recording, TrialType

app = new_app()


@dataclass(frozen=True)
class _Description:
    facts: JsonObject  # as --json prints them
    figures: list[tuple[str, str]]
    warnings: Sequence[str] = ()
    account: Account = field(default_factory=Account)


class _Sweep(TypedDict):
    samples: int
    duration_ms: float
    pulse_ms: float
    current_ma: float | None
    strength: float | None
    width_us: float | None


@app.command()
def info(
    paths: Annotated[
        list[Path],
        typer.Argument(help="Recordings, EMG-BIDS folders, scans, plans, events or grids."),
    ],
    grid: GridOption = None,
    events: EventsOption = None,
    rate_hz: RateOption = None,
    unit: UnitOption = None,
    pulse_ms: PulseOption = None,
    invert: InvertFlag = False,
    column: ColumnOption = None,
    sheet: SheetOption = None,
    swap_axes: SwapFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Describe files as munerig reads them. A folder or a list gives each file that it holds."""
    reading = grid, events, rate_hz, unit, pulse_ms, invert, parse_columns(column), sheet, swap_axes
    for path in itertools.chain.from_iterable(map(_files, expanded(paths))):
        source = InputFile(path, *reading)
        other = None if source.holds_sweeps and pulse_ms is None else _other(source)
        if other and (invert or pulse_ms is not None):
            flag = "--invert" if invert else "--pulse-ms"
            raise InputError(f"{path} holds no samples, and has no use for {flag}")
        found = other or _recording(source)
        facts = {**found.facts, "account": found.account.entries}
        figures = [*found.figures, *found.account.figures()]
        if as_json:
            print_json({"file": path, **facts, "warnings": found.warnings})
        else:
            print_figures(f"{path} ({found.facts['format']})", figures, found.warnings)


def _files(path: Path) -> list[Path]:
    if path.is_dir():
        return find_recordings(path) or [locate(path)]
    return scans.expand_list(path)


def _other(source: InputFile) -> _Description | None:
    """What is not a recording."""
    path, account = source.path, Account()
    if not path.exists() and (path.name.upper() in map(str.upper, PRESETS) or ":" in path.name):
        grid = resolve_grid(str(path))
        return _electrodes(grid.labels, grid)
    if path.suffix.lower() == ".toml":
        return _plan(path)
    try:
        names = ("onset", "trial_type", "name", "x", "row")
        table = next(read_pieces(path, names, MAX_UNPACKED_BYTES, source.sheet))
        has = {name for name in (*names, "y", "column") if table.find(name) is not None}
    except InputError:  # no table, or one whose own reader names the fault
        has = set()
    if "trial_type" not in has and scans.is_scan(path, source):
        return _scan(source)
    if has & {"onset", "trial_type"}:
        timeline = Timeline(MAX_RATE_HZ, ENDLESS, [ClockRun(0.0, 0.0)])
        source.check_roles(path, EVENT_ROLES)
        events = read_events(path, timeline, account, source)[0]
        doubt_stimuli(events, account)
        doubt_ramps(events, account)
        facts, figures = _events(events)
        return _Description({"format": "events", **facts}, figures, account.warnings, account)
    if has >= {"row", "column"} or has >= {"name", "x", "y"}:
        found = _electrodes(*read_electrodes(path, group=source.grid or "", account=account))
        return replace(found, warnings=account.warnings, account=account)
    return _visits(source) if is_visits(path, source) else None


def _recording(source: InputFile) -> _Description:
    path = source.path
    contents = read_contents(path, source)
    facts: JsonObject = {
        "format": contents.format,
        "duration_s": contents.duration_s,
        "channels": [
            {"name": channel.name, "rate_hz": channel.rate_hz, "unit": channel.unit}
            for channel in contents.channels
        ],
    }
    figures = list(_channel_rows(contents.channels))
    try:
        recording = to_recording(path, contents, source)
    except InputError as error:
        if source.grid or source.events or source.unit or source.columns or source.sheet:
            raise
        warnings = (*contents.account.warnings, f"It cannot be analysed as it is: {error}.")
        figures = [("Duration", f"{contents.duration_s:g} s"), *figures]
        return _Description(facts, figures, warnings, contents.account)
    event_facts, event_figures = _events(recording.events)
    own = read_own(path)
    facts |= {
        "duration_s": recording.duration_s,
        "emg_channels": recording.labels,
        "grid": _grid_facts(recording.grid) if recording.grid else None,
        "grids": recording.grid_names,
        "bad_channels": recording.bad_channels,
        **event_facts,
        "samples_lost": sum(stop - start for start, stop in recording.gaps),
        "windows": len(recording.breaks) + 1,
        "origin": recording.origin,
        "format_version": own.get("FormatVersion"),
        "metadata": recording.metadata,
        "examination": recording.examination.to_dict(),
    }
    figures = [
        ("Duration", f"{recording.duration_s:g} s"),
        *figures,
        ("Taken as EMG", f"{len(recording.labels)} channels"),
        ("Grid", _grid_text(recording.grid) if recording.grid else "unknown: give --grid"),
        *event_figures,
        *((name.capitalize(), str(value)) for name, value in facts["examination"].items()),
    ]
    if sweeps := _sweeps(recording):
        facts |= {"sweeps": sweeps, "strength_unit": recording.strength_unit or None}
        figures += _sweep_figures(sweeps, recording.strength_unit)
    elif recording.breaks:
        figures.append(("Windows", str(facts["windows"])))
    if source.invert:
        figures.append(("Sign", "reversed by --invert"))
    if own or recording.gaps:
        figures.append(("Samples lost", str(facts["samples_lost"])))
    if own:
        figures.append(("Origin", f"{recording.origin}, format {own['FormatVersion']}"))
    if runs.CONTINUES in recording.metadata:
        figures.append(("Continues", str(recording.metadata[runs.CONTINUES])))
    return _Description(facts, figures, recording.warnings, recording.account)


def _sweeps(recording: Recording) -> list[_Sweep]:
    edges = [0, *recording.breaks, recording.length]
    sweeps: list[_Sweep] = []
    for event in recording.events:
        if event.trial_type == TrialType.SWEEP and event.sample < recording.length:
            after = bisect.bisect(edges, event.sample)
            start, stop = edges[after - 1 : after + 1]
            sweeps.append(
                {
                    "samples": stop - start,
                    "duration_ms": (stop - start) * 1e3 / recording.rate_hz,
                    "pulse_ms": (event.sample - start) * 1e3 / recording.rate_hz,
                    "current_ma": event.current_ma,
                    "strength": event.strength,
                    "width_us": event.width_us,
                }
            )
    return sweeps


def _sweep_figures(sweeps: list[_Sweep], strength_unit: str) -> list[tuple[str, str]]:
    def span(key: str, unit: str) -> str:
        values = sorted({value for sweep in sweeps if isinstance(value := sweep.get(key), Real)})
        ends = dict.fromkeys(f"{value:g}" for value in values[:1] + values[-1:])
        return f"{' to '.join(ends)} {unit}" if values else ""

    size = f"{len(sweeps)} of {span('samples', 'samples')}, {span('duration_ms', 'ms')}"
    unknown = "" if span("current_ma", "mA") else "not given"
    figures = [
        ("Sweeps", size),
        ("Pulse", f"{span('pulse_ms', 'ms')} after each sweep's start"),
        ("Pulse width", span("width_us", "µs")),
        ("Strengths", span("strength", strength_unit or "(no unit)") or unknown),
    ]
    return [figure for figure in figures if figure[1]]


def _channel_rows(channels: Sequence[Channel]) -> Iterator[tuple[str, str]]:
    """Neighbours of one rate and unit share a row."""
    title = f"{len(channels)} channels"
    for (rate_hz, unit), alike in itertools.groupby(channels, lambda c: (c.rate_hz, c.unit)):
        names = [label(channel)[:40] for channel in alike]
        shown = ", ".join(names) if len(names) < 5 else f"{names[0]} to {names[-1]} ({len(names)})"
        yield title, f"{shown}: {rate_hz:g} Hz" + (f", {unit}" if unit else "")
        title = ""


def _events(events: Sequence[Event]) -> tuple[JsonObject, list[tuple[str, str]]]:
    types = Counter(event.trial_type for event in events)
    sites = sorted({event.site for event in events if event.site is not None})
    currents = [event.current_ma for event in events if event.current_ma is not None]
    rejected = Counter(event.rejected for event in events if event.rejected)
    facts = {
        "events": types,
        "rejected": rejected,
        "sites": sites,
        "current_ma": [min(currents), max(currents)] if currents else None,
    }
    figures = [
        ("Events", _counts_text(types) or "none"),
        ("Rejected", _counts_text(rejected)),
        ("Sites", ", ".join(map(str, sites[:20])) + (" and more" if sites[20:] else "")),
        ("Currents", f"{min(currents):g} to {max(currents):g} mA" if currents else ""),
    ]
    return facts, [figure for figure in figures if figure[1]]


def _counts_text(counts: Counter[str]) -> str:
    text = ", ".join(f"{count} × {name[:60]}" for name, count in counts.most_common(6))
    return text + (f" and {len(counts) - 6} more kinds" if len(counts) > 6 else "")


def _visits(source: InputFile) -> _Description:
    visits, account = read_visits(source.path, None, source)
    subjects = len({visit.subject for visit in visits})
    facts = {"format": "visits", "subjects": subjects, "visits": len(visits)}
    figures = [("Visits", f"{len(visits)}, of {subjects} people")]
    return _Description(facts, figures, account.warnings, account)


def _scan(source: InputFile) -> _Description:
    scan = scans.read_scan(source.path, source.unit, columns=source.columns, sheet=source.sheet)
    current, amplitude = scan.current_ma, scan.amplitude_mv
    facts = {
        "format": scan.format,
        "duration_s": None,  # a scan holds no samples
        "channels": [],
        "stimuli": len(current),
        "current_ma": [current.min(), current.max()],
        "amplitude_mv": [amplitude.min(), amplitude.max()],
        "nerve_and_muscle": scan.sites or None,
    }
    figures = [
        ("CMAP scan", f"{len(current)} stimuli" + (f", {scan.sites}" if scan.sites else "")),
        ("Currents", f"{current.min():g} to {current.max():g} mA"),
        ("Amplitudes", f"{amplitude.min():g} to {amplitude.max():g} mV"),
    ]
    return _Description(facts, figures, scan.warnings, scan.account)


def _plan(path: Path) -> _Description:
    from munerig.exams.plan import load_plan  # slow to import, and seldom needed

    plan = load_plan(path).as_json()
    figures = []
    for name, content in plan.items():
        if isinstance(content, dict):
            figures += [(f"{name}.{key}", str(value)) for key, value in content.items()]
        else:
            figures.append((name, str(content)))
    return _Description({"format": "plan", "plan": plan}, figures)


def _electrodes(names: Sequence[str], grid: Grid) -> _Description:
    places = [
        {"name": name, "row": row + 1, "column": column + 1}
        for name, (row, column) in zip(names, grid.cells, strict=True)
    ]
    facts = {"format": "grid", "grid": _grid_facts(grid), "electrodes": places}
    return _Description(facts, [("Grid", _grid_text(grid))])


def _grid_facts(grid: Grid) -> JsonObject:
    return {"rows": grid.shape[0], "columns": grid.shape[1], "pitch_mm": grid.pitch_mm}


def _grid_text(grid: Grid) -> str:
    spacing = f"{grid.pitch_mm:g} mm apart" if grid.pitch_mm else "spacing unknown"
    return f"{grid.shape[0]}x{grid.shape[1]}, {len(grid)} electrodes, {spacing}"
