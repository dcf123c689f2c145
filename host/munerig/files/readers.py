"""Open a recording of any supported format."""

import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from munerig.account import Account, listed, within
from munerig.arrays import Samples, Values
from munerig.errors import InputError
from munerig.files.bids import runs, waiting
from munerig.files.bids.channels import (
    apply_channel_table,
    choose_emg,
    label,
    microvolts,
    named_channels,
)
from munerig.files.bids.events import EVENT_ROLES, Span, Timeline, merge_spans, read_events
from munerig.files.bids.grids import read_impedance_kohm
from munerig.files.bids.marks import (
    as_status,
    read_status,
    sort_annotations,
    unpadded_length,
)
from munerig.files.bids.names import find_recordings, own_sidecar, read_described, read_own, sidecar
from munerig.files.bids.placing import Layout, lay_out
from munerig.files.choices import Choices
from munerig.files.contents import Contents
from munerig.files.formats.samples import read_samples
from munerig.files.known import find_reader
from munerig.files.limits import MAX_CHANNELS, MAX_RATE_HZ
from munerig.files.plausible import doubt_ramps, doubt_samples, doubt_stimuli
from munerig.files.sweeps.reader import read_sweeps
from munerig.files.text.cells import is_workbook
from munerig.files.text.quantities import unit_factor
from munerig.files.visits.described import read_examination
from munerig.jsontext import JsonObject
from munerig.recording import Event, Recording, Rejection, Signal, TrialType
from munerig.spelling import fold

TRIGGER_NAME = re.compile(r"trig|stim|\bsti(?![a-z])|marker|sync|ttl", re.IGNORECASE)
EVENTS_TABLE = "source of events"  # in the account, if they come from a table
_SAME_EVENT_S = 0.002  # onsets are often rounded to the millisecond
_PIECE_VALUES = 1 << 18


def open_recording(path: Path | str, choices: Choices | None = None, **given: Any) -> Recording:
    """Open a recording, or an EMG-BIDS folder of one. `given` are fields of `Choices`.

    A run that continues an interrupted one comes back joined to it; `events` then applies to the
    run that is named.
    """
    file, choices = locate(Path(path)), choices or Choices(**given)
    files = runs.chain(file)
    alike = replace(choices, events=None)
    opened = [(run, alike) for run in files[:-1]] + [(file, choices)]
    recordings = [to_recording(run, read_contents(run, word), word) for run, word in opened]
    return replace(runs.join(files, recordings), path=Path(path))


def locate(path: Path) -> Path:
    """The file itself, or the one recording in a folder: the last run, if it was resumed."""
    if not path.is_dir():
        return path
    found = runs.last_runs(find_recordings(path))
    if not found:
        raise InputError(f"{path} is a folder with no BDF or EDF recording")
    if len(found) > 1:
        raise InputError(f"{path} holds {len(found)} recordings: name one, such as {found[0]}")
    return found[0]


def read_contents(path: Path, choices: Choices | None = None) -> Contents:
    """Every channel of a file. Its first bytes tell its format, whatever its name."""
    choices = choices or Choices()
    if choices.rate_hz is not None and not 0 < choices.rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"the sampling rate must be 0 to {MAX_RATE_HZ:,} Hz, not {choices.rate_hz:g}"
        )
    if choices.unit is not None and unit_factor(choices.unit, "uV") is None:
        raise InputError(f"{choices.unit!r} is not a unit of voltage: use uV, mV or V")
    if reader := find_reader(path):
        if choices.pulse_ms is not None:
            raise InputError(f"--pulse-ms is for tables of sweeps: give --events for {path}")
        contents = reader(path, choices)
    else:
        contents = read_sweeps(path, choices) or read_samples(path, choices)
        if choices.pulse_ms is not None and not contents.events:
            raise InputError(f"--pulse-ms is for tables of sweeps, and {path} holds none")
    if len(contents.channels) > MAX_CHANNELS:
        raise InputError(f"{path} has over {MAX_CHANNELS:,} channels, the limit")
    for rate_hz in {channel.rate_hz for channel in contents.channels}:
        if not 1e-9 < rate_hz <= MAX_RATE_HZ:
            raise InputError(f"{path}: a rate of {rate_hz:g} Hz is outside 0 to {MAX_RATE_HZ:,}")
    return contents


def to_recording(path: Path, contents: Contents, choices: Choices) -> Recording:
    """Join a file's contents with its sidecars and the user's word."""
    own, account = read_own(path), contents.account.copy()
    table = Path(choices.events) if choices.events else sidecar(path, "events")
    choices.check_roles(path, ["emg", "trigger", *contents.roles, *(EVENT_ROLES if table else ())])
    if choices.sheet and not any(file and is_workbook(file) for file in (path, table)):
        raise InputError(f"{path} is no workbook, and has no use for --sheet")
    contents = apply_channel_table(path, contents, account)
    if (said := choices.columns.get("trigger")) is not None:
        contents = as_status(contents, named_channels(path, contents.channels, said)[0])
    emg, source = choose_emg(path, contents, choices, account)
    layout = lay_out(path, contents, emg, choices, account)
    account.take(
        "EMG channels", listed((label(contents.channels[i]) for i in layout.indices), 4), source
    )
    factors = microvolts(path, contents, layout.indices, choices.unit, account)
    contents = _at_true_rate(path, contents, layout, choices.rate_hz, account)
    channels = [contents.channels[index] for index in layout.indices]
    rate_hz, stored = channels[0].rate_hz, min(channel.length for channel in channels)
    if stored < (longest := max(channel.length for channel in channels)):
        told = f"{stored:,} of {longest:,} samples are read"
        account.doubt("length", f"One of the EMG channels is cut short, so {told}.")
    length = unpadded_length(contents, rate_hz, stored)
    timeline = Timeline(rate_hz, length, contents.stretches, contents.start_s)
    for warning in own.get("Warnings", ()):
        account.doubt("the original", str(warning))
    if own.get("Finished") is False:
        account.doubt("length", runs.INTERRUPTED)
    if (copy := waiting.copy_of(own_sidecar(path, "emg", ".json"))).is_file():
        told = f"{copy.name} is read in place of the sidecar, which another program held open."
        account.doubt("description", told)
    events, gaps, breaks = _marks(path, contents, timeline, table, choices, account)
    failed = own.get("Metadata", {}).get("failed_electrodes", ())
    if bad := [label(channel) for channel in channels if channel.bad or label(channel) in failed]:
        account.take("bad channels", listed(bad), contents.channel_table or "the file")
    signed = -factors if choices.invert else factors
    recording = Recording(
        read=partial(_read_uv, contents, layout.indices, signed, length),
        length=length,
        rate_hz=rate_hz,
        labels=tuple(map(label, channels)),
        grid=layout.grid,
        events=tuple(sorted(events, key=lambda event: event.sample)),
        signals=_signals(contents, layout, length / stored),
        gaps=merge_spans(gaps),
        breaks=tuple(sorted({sample for sample in breaks if 0 < sample < length})),
        clip_uv=_clip_uv(contents, layout, factors, own),
        impedance_kohm=_impedance_kohm(path, layout),
        origin="simulated" if own.get("Origin") == "simulated" else contents.origin,
        metadata=own.get("Metadata", {}),
        strength_unit=own.get("StrengthUnit", contents.strength_unit),
        bad_channels=tuple(bad),
        examination=read_examination(path),
        account=account,
        grid_name=layout.name,
        grid_names=layout.names,
        timing="marked" if table else contents.timing,
    )
    if not own or choices.unit or choices.rate_hz or choices.grid:
        doubt_samples(recording, account)
    return replace(recording, warnings=account.warnings)


def _at_true_rate(
    path: Path, contents: Contents, layout: Layout, given_hz: float | None, account: Account
) -> Contents:
    """Settle the rate between the user, the file and its sidecars."""
    channel = contents.channels[layout.indices[0]]
    claims: dict[str, float | None] = {"--rate-hz": given_hz}
    claims |= {"the header": channel.rate_hz} if contents.rates is None else contents.rates
    if channel.listed_rate_hz:
        claims[contents.channel_table] = channel.listed_rate_hz
    elif described := read_described(path, "SamplingFrequency", (int, float)):
        claims[described[1].name] = described[0]
    remedy = "if that is wrong, give --rate-hz"
    rate_hz = account.settle("rate", claims, "Hz", within(1e-3), remedy) or channel.rate_hz
    return contents if rate_hz == channel.rate_hz else contents.faster(rate_hz / channel.rate_hz)


def _marks(
    path: Path,
    contents: Contents,
    timeline: Timeline,
    table: Path | None,
    choices: Choices,
    account: Account,
) -> tuple[list[Event], list[Span], list[int]]:
    """Events, gaps and breaks. A table of events takes the place of those in the file."""
    own = read_own(path)
    events, gaps, breaks = sort_annotations(contents, timeline, account)
    events += contents.events
    status = next((i for i, c in enumerate(contents.channels) if c.kind == "status"), None)
    if status is not None and not (own and table):
        triggers, pauses = read_status(contents, status, timeline.rate_hz, account)
        events, breaks = events + triggers, breaks + pauses
    if not own:
        kind = read_described(path, "RecordingType", str)
        if kind and kind[0] in ("discontinuous", "epoched") and not any(breaks):
            warning = f"{kind[1].name} calls the recording {kind[0]}, and the file marks no break."
            account.doubt("breaks", warning)
    if table:
        ours = bool(own) and not choices.events
        word = (
            choices
            if is_workbook(table) and not is_workbook(path)
            else replace(choices, sheet=None)
        )
        cut = ours and own.get("Finished") is False
        told, listed_gaps = read_events(table, timeline, account, word, own=ours, interrupted=cut)
        account.take(EVENTS_TABLE, table.name, "--events" if choices.events else "its name")
        if not ours:
            _leave_marked(events, told, table, timeline.rate_hz, account)
            doubt_stimuli(told, account)
            doubt_ramps(told, account)
        events, gaps = told, gaps + listed_gaps
    elif events:
        doubt_stimuli(events, account)
    elif not own:
        for name in (label(c) for c in contents.channels if TRIGGER_NAME.match(label(c))):
            account.leave(name, "not read as triggers", unread_trigger(name))
    if outside := sum(event.rejected == Rejection.OUTSIDE for event in events):
        warning = f"{outside} of {len(events)} events lie outside the recorded samples."
        account.doubt("events", warning)
    return events, gaps, breaks


def unread_trigger(name: str) -> str:
    """The warning about a channel that looks like a trigger, until a method reads it as one."""
    return f"No event is read from channel {name!r}: see --column trigger=HEADING."


def _leave_marked(
    marked: list[Event], told: list[Event], table: Path, rate_hz: float, account: Account
) -> None:
    """Account for the file's own events, which a table has replaced."""
    if any(event.trial_type == TrialType.SWEEP for event in marked):
        warning = (
            f"The stimuli are those of {table.name}: the strengths of the sweeps, "
            "their time zero and --pulse-ms are not used."
        )
    else:
        known = np.sort([-math.inf, math.inf, *(event.sample for event in told)])
        samples = np.array([event.sample for event in marked])
        after = np.searchsorted(known, samples)
        apart = np.minimum(known[after] - samples, samples - known[after - 1])
        count = np.count_nonzero(apart > max(1, _SAME_EVENT_S * rate_hz))
        warning = f"{count} triggers or annotations of the file are not in {table.name}"
        warning = f"{warning}, whose events are used." if count else ""
    if marked:
        account.leave(f"{len(marked)} events in the file", f"{table.name} wins", warning)


def _read_uv(
    contents: Contents,
    indices: list[int],
    factors: Values,
    length: int,
    start: int,
    stop: int,
) -> Samples:
    start, stop = max(start, 0), min(stop, length)
    samples = np.empty((max(stop - start, 0), len(indices)), np.float32)
    step = _PIECE_VALUES // len(indices)
    for at in range(start, stop, step):
        values = contents.read(indices, at, min(at + step, stop))
        np.multiply(values, factors, out=samples[at - start :][: len(values)])
    return samples


def _signals(contents: Contents, layout: Layout, unpadded: float) -> tuple[Signal, ...]:
    def read(index: int) -> Values:
        return contents.read([index], 0, round(contents.channels[index].length * unpadded))[:, 0]

    return tuple(
        Signal(label(channel), channel.unit, channel.rate_hz, partial(read, index))
        for index, channel in enumerate(contents.channels)
        if index not in layout.indices and channel.kind not in ("derived", "damaged")
    )


def _clip_uv(contents: Contents, layout: Layout, factors: Values, own: JsonObject) -> float | None:
    """The file's range, if all channels share it. Ranges that differ were fitted to the data."""
    if own:  # in the µV of its header, which the user may have overruled
        header = unit_factor(contents.channels[layout.indices[0]].unit, "uV") or 1.0
        return own.get("ClipMicrovolts") and own["ClipMicrovolts"] * float(factors[0]) / header
    ranges = np.array([contents.channels[index].limit for index in layout.indices], float) * factors
    return float(ranges[0]) if np.allclose(ranges, ranges[0], rtol=1e-6) else None


def _impedance_kohm(path: Path, layout: Layout) -> Values | None:
    if (file := layout.table or sidecar(path, "electrodes")) is None:
        return None
    known = read_impedance_kohm(file, layout.name)
    values = np.array([known.get(fold(name), math.nan) for name in layout.electrodes])
    return None if np.isnan(values).all() else values
