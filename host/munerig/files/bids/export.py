"""Write any recording as EMG-BIDS."""

import itertools
import os
import re
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from munerig.account import listed
from munerig.arrays import Counts
from munerig.errors import InputError
from munerig.files.bids.bdfwriter import FULL_SCALE, Trace
from munerig.files.bids.recorder import AuxChannel, Recorder
from munerig.recording import CORTICAL_TYPES, Recording, Rejection, Signal, TrialType

_PIECE_VALUES = 1 << 20
_TRIGGER_SAMPLES = 2
_KNOWN_WORDS = {
    *TrialType,
    *CORTICAL_TYPES,
    *Rejection,
    "event",
    "rejected",
    "yes",
    "y",
    "true",
    "x",
}
_CODE = re.compile(
    r"(trigger |note |stimulus/s ?|response/r ?) *\d{1,5}|\d{1,4}(\.0)?", re.IGNORECASE
)


def prepare(recording: Recording, file: Path, anonymise: bool) -> tuple[Recording, list[str]]:
    """The recording as it is to be copied, and what the user should know of that.

    Annotations and reasons are free text, in which people write names. `anonymise` numbers them.
    The warnings that go with the copy never hold the name of its original, nor its folder.
    """
    notes, signals = [], []
    for signal in recording.signals:
        try:
            signal.read()
            signals.append(signal)
        except InputError:
            notes.append(f"Channel {signal.name!r} is damaged, and is left out.")
    texts = (text for event in recording.events for text in (event.trial_type, event.rejected))
    free = [
        t
        for t in dict.fromkeys(texts)
        if t and t.lower() not in _KNOWN_WORDS and not _CODE.fullmatch(t)
    ]
    stem = re.sub("_emg$", "", file.stem)
    warnings = [
        text.replace(f"{file.parent}{os.sep}", "") if file.parent.name else text
        for text in recording.warnings
    ]
    warnings = [re.sub(rf"(?<!\S){re.escape(stem)}(?=[_.]\w)", "NAME", text) for text in warnings]
    events = recording.events
    if anonymise:
        codes = {text: f"note {number}" for number, text in enumerate(free, 1)}
        events = tuple(
            replace(
                e,
                trial_type=codes.get(e.trial_type, e.trial_type),
                rejected=codes.get(e.rejected or "", e.rejected),
            )
            for e in events
        )
        warnings = [
            re.sub(r"(?<!\w)'.*?'(?!\w)|\S+\.(tsv|csv|txt|xlsx)", "(a name)", text)
            for text in warnings
        ]
    elif free:
        notes.append(
            f"The export holds {len(free)} texts from the file's annotations or events, which may "
            f"name people: {listed(map(repr, free), 4)}. --anonymise replaces them by numbers."
        )
    return replace(
        recording, events=events, signals=tuple(signals), warnings=tuple(warnings)
    ), notes


def write_bids(recording: Recording, root: Path, subject: str, task: str) -> Path:
    """Add a run to the folder and return its BDF. Values keep 24 bits of their largest.

    What was examined goes with it. The date, the operator and the note, which could tell who it
    is, stay behind.
    """
    who = replace(recording.examination, subject=subject, date=None, operator="", note="")
    if "plan" not in recording.metadata:  # other makers' files go where they always have
        who = replace(who, session="")
    if who.side not in ("left", "right"):  # another maker's table may hold any word
        who = replace(who, side="", muscle=who.target)
    step = _PIECE_VALUES // len(recording.labels)
    edges = {*range(0, recording.length, step), recording.length, *recording.breaks}
    pieces = list(itertools.pairwise(sorted(edges.union(*recording.gaps))))
    peaks = [np.abs(recording.read(start, stop)).max() for start, stop in pieces]
    uv_per_count = _per_count(float(np.max(peaks, initial=0)), "the EMG")
    status = next((s for s in recording.signals if _is_status(s, recording)), None)
    words = status.read().astype(np.int32) if status else _trigger_words(recording)
    traces = [_digitise(signal) for signal in recording.signals if signal is not status]
    beside = [trace for trace in traces if trace.rate_hz == recording.rate_hz]
    aux_counts = (
        np.array([trace.counts for trace in beside], np.int32)
        .reshape(len(beside), recording.length)
        .T
    )
    breaks, gaps = set(recording.breaks), deque(sorted(recording.gaps))
    has_strengths = any(event.strength is not None for event in recording.events)
    with Recorder(
        root,
        subject=who,
        task=task,
        rate_hz=recording.rate_hz,
        labels=recording.labels,
        grid=recording.grid,
        uv_per_count=uv_per_count,
        clip_uv=recording.clip_uv,
        aux=[AuxChannel(trace.name, trace.unit, trace.per_count or 1) for trace in beside],
        continuous=not breaks,
        origin=recording.origin,
        metadata=recording.metadata,
        copy=True,
        bad_channels=recording.bad_channels,
        warnings=recording.warnings,
        other_rates=[trace for trace in traces if trace.rate_hz != recording.rate_hz],
        strength_unit=recording.strength_unit if has_strengths else None,
    ) as recorder:
        recorder.require_space(recording.duration_s)
        if recording.impedance_kohm is not None:
            recorder.set_impedance(recording.impedance_kohm)
        events = deque(sorted(recording.events, key=lambda event: event.sample))
        for start, stop in pieces:
            if start in breaks:
                recorder.begin_window(None)
            while gaps and gaps[0][1] <= start:
                gaps.popleft()
            if gaps and gaps[0][0] <= start:
                recorder.gap(stop - start)
            else:
                counts = np.rint(recording.read(start, stop) / uv_per_count).astype(np.int32)
                recorder.append(np.hstack([counts, aux_counts[start:stop]]), words[start:stop])
            while events and (events[0].sample < stop or stop == recording.length):
                recorder.add_event(events.popleft())
    return recorder.path


def _per_count(peak: float, name: str) -> float:
    """The finest power of two that spans the peak, so that scaling itself rounds nothing."""
    if not np.isfinite(peak):
        raise InputError(f"{name} holds values that are not numbers")
    return float(2 ** np.ceil(np.log2(max(peak, 1e-3) * 1.01 / FULL_SCALE)))


def _digitise(signal: Signal) -> Trace:
    values = signal.read()
    per_count = _per_count(float(np.abs(values).max(initial=0)), signal.name)
    counts = np.rint(values / per_count).astype(np.int32)
    return Trace(signal.name, signal.unit, per_count, signal.rate_hz, counts)


def _is_status(signal: Signal, recording: Recording) -> bool:
    return signal.name.lower() == "status" and signal.rate_hz == recording.rate_hz


def _trigger_words(recording: Recording) -> Counts:
    """Bit 0 set at each stimulus, for a recording without a status word of its own."""
    words = np.zeros(recording.length, np.int32)
    for event in recording.events:
        is_pulse = event.current_ma is not None or event.trial_type == TrialType.SWEEP
        if is_pulse and not event.rejected:
            words[event.sample : event.sample + _TRIGGER_SAMPLES] = 1
    return words
