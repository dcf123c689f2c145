"""Append a recording to an EMG-BIDS folder as the data arrive.

The files are valid after every call, so a host that is killed leaves a recording that opens.
Samples reach the operating system record by record, and the disk within a second. An event is
written only once its sample has been.
"""

import contextlib
import datetime
import logging
import os
import shutil
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from munerig.arrays import Counts
from munerig.errors import InputError, RigError
from munerig.examination import Examination, of_subject
from munerig.files.bids.bdfwriter import FULL_SCALE, BdfWriter, Trace, header_text, write_at
from munerig.files.bids.sidecars import EVENT_COLUMNS, STRENGTH_COLUMN, Sidecars
from munerig.files.contents import GAP, REDO, WINDOW
from munerig.files.limits import MAX_CHANNELS, MAX_RATE_HZ, MB
from munerig.files.text.decoding import file_trouble
from munerig.files.text.tables import format_rows
from munerig.grid import Grid
from munerig.jsontext import JsonObject
from munerig.recording import Event, Origin, Rejection
from munerig.spelling import fold

_LOG = logging.getLogger(__name__)
_SYNC_S = 0.5
_SPARE_BYTES = 20 * MB  # for sidecars and the report
_LONGEST_GAP_S = 3600


@dataclass(frozen=True)
class AuxChannel:
    """A channel beside the grid's, such as force. One count is `per_count` of its unit."""

    name: str
    unit: str
    per_count: float


class Recorder:
    """One run of a subject's task, under `root`. Call it from one thread.

    `subject` is an ID, or an `Examination` that holds one.
    A recording that is not `continuous` holds windows back to back, and saves each append at
    once, since the next may be long in coming. A copy of another recording may also carry
    that one's `warnings`, and traces at `other_rates`; it is given no start time.
    Events keep their `strength` only if there is a `strength_unit`, which may be empty.
    It will `tell` of each file that another program holds, once, and in the caller's thread.
    """

    def __init__(
        self,
        root: Path,
        *,
        subject: str | Examination,
        task: str,
        rate_hz: float,
        labels: Sequence[str],
        grid: Grid | None,
        uv_per_count: float,
        clip_uv: float | None = None,
        aux: Sequence[AuxChannel] = (),
        continuous: bool = True,
        origin: Origin = "recorded",
        metadata: Mapping[str, object] | None = None,
        copy: bool = False,
        warnings: Sequence[str] = (),
        other_rates: Sequence[Trace] = (),
        strength_unit: str | None = None,
        bad_channels: Sequence[str] = (),
        tell: Callable[[str], None] = _LOG.warning,
    ) -> None:
        if not 0 < rate_hz <= MAX_RATE_HZ:
            raise InputError(f"the sampling rate must be 0 to {MAX_RATE_HZ:,} Hz, not {rate_hz:g}")
        if not 0 < len(labels) <= MAX_CHANNELS - 2 - len(aux) - len(other_rates):
            raise InputError(f"a recording needs EMG, and holds at most {MAX_CHANNELS:,} channels")
        if grid is not None and len(grid) != len(labels):
            raise InputError(f"the grid has {len(grid)} electrodes for {len(labels)} channels")
        traces = [Trace(label, "uV", uv_per_count, rate_hz) for label in labels]
        traces += [Trace(one.name, one.unit, one.per_count, rate_hz) for one in aux]
        self._traces = _named_for_bdf([*traces, Trace("Status", "", None, rate_hz), *other_rates])
        self._columns, self._emg = len(traces), len(labels)
        self._bad = [at for at, label in enumerate(labels) if label in bad_channels]
        self._grid, self._continuous = grid, continuous
        self._own: JsonObject = {
            "Finished": False,
            "Origin": origin,
            "MicrovoltsPerCount": uv_per_count,
            "ClipMicrovolts": clip_uv,
            "Warnings": list(warnings),
            "Metadata": dict(metadata or {}),
        }
        self._event_columns = dict(EVENT_COLUMNS)
        if strength_unit is not None:
            self._own["StrengthUnit"] = strength_unit
            self._event_columns["strength"] = STRENGTH_COLUMN | {
                "Units": strength_unit or "arbitrary"
            }
        self._windows: list[tuple[int, int]] = []  # (position, amplifier index) of each start
        self._who = of_subject(subject)
        self._failure: RigError | None = None
        self._closed = threading.Event()
        self._tell, self._told = tell, frozenset[Path]()
        self.path = Path(root)
        with self._writing():
            self._sidecars = Sidecars(Path(root), self._who, task)
            self.path = self._sidecars.path("emg.bdf")
            self._create_files(None if copy else self._who.date or datetime.datetime.now())
        self._syncer = threading.Thread(target=self._sync, name="recorder sync", daemon=True)
        self._syncer.start()

    def _create_files(self, start: datetime.datetime | None) -> None:
        """Once the BDF is there, so is all that is needed to read it."""
        with contextlib.ExitStack() as undo:  # Windows removes no file that is open
            undo.callback(self._sidecars.remove)
            self._describe(0)
            self._sidecars.write_channels(self._traces, self._emg, self._bad)
            if self._grid:
                self.set_impedance(np.nan)
            self._events_file = undo.enter_context(self._sidecars.start_events(self._event_columns))
            self._bdf = BdfWriter(self.path, self._traces, start)
            undo.enter_context(self._bdf.file)
            self._sidecars.enter(replace(self._who, date=start))
            undo.pop_all()
        # One value, so that Ctrl-C cannot come between writing a row and forgetting its event.
        self._events: tuple[int, list[Event]] = (self._events_file.tell(), [])  # size, waiting

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        else:
            with contextlib.suppress(RigError):  # the first error is the one to report
                self.close(finished=False)

    @property
    def position(self) -> int:
        """The samples so far, with those that were lost."""
        return self._bdf.length

    def require_space(self, duration_s: float) -> None:
        """Refuse now if the disk cannot hold this many more seconds of samples."""
        needed = duration_s * 3 * sum(trace.rate_hz for trace in self._traces) * 1.05 + _SPARE_BYTES
        free = shutil.disk_usage(self.path.parent).free
        if free < needed:
            raise RigError(
                f"the disk of {self.path.parent} has {free / MB:,.0f} MB free, "
                f"and the recording needs {needed / MB:,.0f} MB"
            )

    def append(self, counts: Counts, status: Counts) -> None:
        """Add (sample, EMG and aux channel) counts, and each sample's status word."""
        if counts.shape != (len(status), self._columns):
            raise ValueError(f"{counts.shape} counts for {len(status)} x {self._columns} samples")
        if counts.size and not -FULL_SCALE - 1 <= counts.min() <= counts.max() <= FULL_SCALE:
            raise RigError(f"counts of {counts.min()} to {counts.max()} do not fit in 24 bits")
        with self._writing():
            self._bdf.append(counts, status[:, None])
            self._save()

    def gap(self, count: int) -> None:
        """So many samples were lost. The last one is repeated in their place."""
        if not 0 <= count <= _LONGEST_GAP_S * self._bdf.rate_hz:
            raise RigError(f"a gap of {count:,} samples: the amplifier's sample count is broken")
        if count:
            with self._writing():
                # The row comes first, so that filler is never in the file unmarked.
                row = self._row(Event(self.position, GAP), count / self._bdf.rate_hz)
                self._add_rows([row], self._events[1])
                self._bdf.annotate(self.position, count, GAP)
                self._bdf.hold(count)
                self._save()

    def begin_window(self, amplifier_index: int | None) -> None:
        """The next sample has this index. Unless it follows on from the last, time jumps here."""
        if amplifier_index is None or amplifier_index != self._amplifier_index(self.position):
            text = WINDOW if amplifier_index is None else f"{WINDOW} {amplifier_index}"
            self._bdf.annotate(self.position, 0, text, first=True)
        if amplifier_index is not None:
            self._windows.append((self.position, amplifier_index))

    def add_event(self, event: Event) -> None:
        """Before or after its sample is appended. In a window, `clock_s` is filled in if absent."""
        self._events[1].append(event)  # after a failure it is tried once more on closing
        with self._writing():
            self._save()

    def withdraw(self, site: int | None) -> None:
        """The events so far at this site are read as redone. Their rows and samples stay."""
        with self._writing():
            self._add_rows([self._row(Event(self.position, REDO, site), 0)], self._events[1])

    def reject(self, samples: Sequence[int], reason: Rejection) -> None:
        """Give the events at these samples a reason for their rejection, unless they have one."""
        if not samples:
            return
        names, wanted = list(self._event_columns), {str(sample) for sample in samples}
        at, why = names.index("sample") - len(names), names.index("rejected") - len(names)
        size, waiting = self._events
        waiting = [
            replace(event, rejected=event.rejected or reason) if event.sample in samples else event
            for event in waiting
        ]
        with self._writing():
            self._events_file.seek(0)
            rows = [line.split("\t") for line in self._events_file.read(size).decode().splitlines()]
            for row in rows:
                if row[at] in wanted and row[why] == "n/a" and row[2] not in (GAP, REDO):
                    row[why] = reason
            text = "".join("\t".join(row) + "\n" for row in rows).encode()
            # Room is taken first, so that a full disk cannot leave the table half written.
            write_at(self._events_file, size, b"\n" * (len(text) - size))
            self._events = (len(text), waiting)
            write_at(self._events_file, 0, text)

    def set_impedance(self, kohm: ArrayLike) -> None:
        """A value for each EMG channel."""
        with self._writing():
            labels = [trace.name for trace in self._traces[: self._emg]]
            self._sidecars.write_electrodes(labels, self._grid, kohm)

    def note(self, key: str, value: object) -> None:
        """Keep something about the exam. It comes back in `Recording.metadata`."""
        self._own["Metadata"][key] = value
        if not self._failure:  # else it is tried once more on closing
            with self._writing():
                self._describe(0)

    def close(self, *, finished: bool = True) -> None:
        """Save all that can be. Unless it `finished`, readers warn that it was interrupted."""
        if self._closed.is_set():
            return
        try:
            with self._writing():
                self._bdf.finish()
                self._write_events()
                os.fsync(self._bdf.file.fileno())
        finally:
            self._closed.set()
            self._syncer.join()
            self._own["Finished"] = finished and not self._failure
            self._finish()

    def discard(self) -> None:
        """Remove a run that failed before it held anything."""
        with contextlib.suppress(RigError):
            self.close(finished=False)
        self._sidecars.remove()

    def _finish(self) -> None:
        try:
            with self._bdf.file, self._events_file:
                # A stimulus without samples still went into a person, so it stays on record.
                self._write_events(all_of_them=True)
                os.fsync(self._events_file.fileno())
                self._describe(self._bdf.saved)
                self._sidecars.finish()
        except OSError as error:
            raise self._failure or self._fail(error) from error
        self._tell_of_held()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        if self._closed.is_set():
            raise ValueError("the recording is closed")
        if self._failure:
            raise self._failure
        try:
            yield
        except OSError as error:
            raise self._fail(error) from error
        self._tell_of_held()

    def _tell_of_held(self) -> None:
        for path in sorted(self._sidecars.held - self._told):
            self._told |= {path}
            self._tell(
                f"{path.name} is open in another program, or protected. Nothing is lost: it is "
                "brought up to date once it is free, in this recording or the next in its study."
            )

    def _fail(self, error: OSError) -> RigError:
        kept = "; what was recorded until then is kept" if self.path.is_file() else ""
        self._failure = RigError(f"cannot write {self.path}: {file_trouble(error)}{kept}")
        return self._failure

    def _sync(self) -> None:
        """Push the files to the disk. That can take long, so the stream does not wait for it."""
        while not self._closed.wait(_SYNC_S):
            try:
                os.fsync(self._bdf.file.fileno())
                os.fsync(self._events_file.fileno())
                self._sidecars.sync()
            except OSError as error:
                self._fail(error)
                return

    def _describe(self, length: int) -> None:
        self._sidecars.write_description(
            self._traces, self._emg, self._continuous, length, self._own
        )

    def _save(self) -> None:
        if not self._continuous:
            self._bdf.save()
        if self._events[1]:
            self._write_events()

    def _write_events(self, *, all_of_them: bool = False) -> None:
        rows, waiting = [], []
        for event in self._events[1]:
            if event.sample < self._bdf.saved or event.rejected:
                rows.append(self._row(event, (event.width_us or 0) / 1e6))
            elif all_of_them:
                rows.append(self._row(replace(event, rejected=Rejection.OUTSIDE), 0))
            else:
                waiting.append(event)
        if rows:
            self._add_rows(rows, waiting)

    def _row(self, event: Event, duration_s: float) -> list[object]:
        index = None if event.rejected else self._amplifier_index(event.sample)
        if event.clock_s is None and index is not None:
            event = replace(event, clock_s=index / self._traces[0].rate_hz)
        times = (f"{event.sample / self._bdf.rate_hz:.7f}", f"{duration_s:.7f}")
        return [*times, event.trial_type, *(getattr(event, name) for name in self._event_columns)]

    def _add_rows(self, rows: list[list[object]], waiting: list[Event]) -> None:
        size, text = self._events[0], format_rows(rows).encode()
        try:
            write_at(self._events_file, size, text)
        except OSError:
            self._events_file.truncate(size)
            raise
        self._events = (size + len(text), waiting)

    def _amplifier_index(self, sample: int) -> int | None:
        for position, index in reversed(self._windows):
            if position <= sample:
                return index + sample - position
        return None


def _named_for_bdf(traces: Sequence[Trace]) -> list[Trace]:
    """Names and units that fit the header, with no name twice. The status word keeps its own."""
    taken = {"status", "bdfannotations", "edfannotations"}
    named = []
    for number, trace in enumerate(traces, 1):
        name = header_text(trace.name, "label")
        while trace.per_count is not None and (fold(name) in taken or not name):
            name, number = f"{name[:10]}-{number}".lstrip("-"), number + 1
        taken.add(fold(name))
        named.append(replace(trace, name=name, unit=header_text(trace.unit, "unit")))
    return named
