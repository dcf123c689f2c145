"""Writing the text files of an EMG-BIDS run. Each is replaced whole or not at all."""

import contextlib
import itertools
import os
import re
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from munerig import __version__
from munerig.errors import InputError
from munerig.examination import Examination
from munerig.files.bids import listings, waiting
from munerig.files.bids.bdfwriter import Trace, create
from munerig.files.bids.names import (
    BIDS_KEYS,
    EXAMINATION_KEY,
    FORMAT_VERSION,
    OWN_KEY,
    json_bytes,
    read_json,
)
from munerig.files.text.tables import format_rows
from munerig.grid import Grid
from munerig.jsontext import JsonObject

# The columns of NAME_events.tsv after BIDS's own. Each is the field of Event of that name.
EVENT_COLUMNS = {
    "sample": {"Description": "The first sample that carries the trigger, counted from 0"},
    "site": {"Description": "The stimulation site's number"},
    "current_ma": {"Description": "The current asked for", "Units": "mA"},
    "width_us": {"Description": "The pulse's width", "Units": "us"},
    "delivered_ma": {"Description": "The current that the monitor measured", "Units": "mA"},
    "distance_mm": {"Description": "From the site to the grid's centre", "Units": "mm"},
    "clock_s": {"Description": "The amplifier's clock, which runs between windows", "Units": "s"},
    "rejected": {"Description": "Why no analysis may use the response"},
}
STRENGTH_COLUMN = {"Description": "The stimulus's strength, where it is not known as a current"}
_ELECTRODE_COLUMNS = {
    "row": {"Description": "The electrode's place along the fibres, counted from 1"},
    "column": {"Description": "The electrode's place across the fibres, counted from 1"},
}
_COORDINATES = {
    "EMGCoordinateSystem": "Other",
    "EMGCoordinateUnits": "mm",
    "EMGCoordinateSystemDescription": (
        "In the plane of the grid, from row 1 and column 1: x across the fibres, y along them."
    ),
}
# A virus scanner lets go of a small file well within this time. Excel never does.
_PATIENCE_S = 2.0
_README = (
    "High-density surface EMG, written by munerig as EMG-BIDS. In each NAME_emg.json the key "
    "Munerig gives the recording format's version, says whether the data were recorded or "
    "simulated, and describes the exam. Annotations mark lost samples and jumps in time.\n"
)


def exam_folder(root: Path, who: Examination) -> Path:
    """Where the recordings of a subject's session lie."""
    return root.joinpath(*_owners(who), "emg")


def _owners(who: Examination) -> list[str]:
    return [f"sub-{who.subject}", *[f"ses-{who.session}"] * bool(who.session)]


def description_keys(who: Examination) -> JsonObject:
    """For NAME_emg.json: under BIDS's own keys where it has them, and else under ours."""
    known = who.to_dict()
    bids = {key: known.pop(name) for name, key in BIDS_KEYS.items() if name in known}
    return bids | ({EXAMINATION_KEY: known} if known else {})


class Sidecars:
    """Claims the next free run of a subject's task. No file of an earlier run is touched.

    A file that another program holds is no fault. It is written again at each `sync`, and stands
    in `held` once that has failed too.
    """

    def __init__(self, root: Path, who: Examination, task: str) -> None:
        task_label = re.sub("[^A-Za-z0-9]", "", task)[:64]
        if not task_label:
            raise InputError(f"task {task!r} must hold a letter or a digit")
        self._task, self._who = task, who
        self._owner = "_".join(_owners(who))
        self._root = root
        self.held: frozenset[Path] = frozenset()
        self._unsynced: set[Path] = set()
        self._overdue: dict[Path, bytes] = {}
        self._unlisted: Examination | None = None
        self._lock = threading.RLock()  # over writing, but never over the wait for the disk
        self._folder = exam_folder(root, who)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"cannot make the folder {self._folder}: {error.strerror}") from error
        for folder in self._folder.parents[: len(_owners(who))]:
            # Windows would file sub-ab under sub-AB, who may be somebody else.
            if folder.name not in (each.name for each in folder.parent.iterdir()):
                raise InputError(f"{folder} exists with other capitals: spell it as it is there")
        description = {
            "Name": "munerig recordings",
            "BIDSVersion": "1.11.0",
            "DatasetType": "raw",
            "GeneratedBy": [{"Name": "munerig", "Version": __version__}],
        }
        if not (root / "dataset_description.json").exists():
            self._replace(root / "dataset_description.json", json_bytes(description))
            if not any(root.glob("README*")):
                self._replace(root / "README", _README.encode())
        for run in itertools.count(1):
            self._stem = f"{self._owner}_task-{task_label}_run-{run}"
            if not self._files():
                with contextlib.suppress(FileExistsError):  # another program was quicker
                    self.path("emg.json").touch(exist_ok=False)
                    break

    def path(self, ending: str) -> Path:
        return self._folder / f"{self._stem}_{ending}"

    def enter(self, who: Examination) -> None:
        """List the run in the dataset's tables."""
        tables = listings.enter(self.path("emg.bdf"), who)
        self._unlisted = who if tables else None
        self.held = self.held.union(tables)

    def sync(self) -> None:
        """Write what is overdue, and push all to the disk. Another thread may call this."""
        with self._lock:
            self._retry()
            self.held = self.held.union(self._overdue)
        if self._unlisted:
            self.enter(self._unlisted)
        for path in list(self._unsynced):
            self._unsynced.discard(path)
            try:
                with waiting.newest(path).open("r+b") as file:
                    os.fsync(file.fileno())
            except (PermissionError, FileNotFoundError):
                self._unsynced.add(path)

    def finish(self) -> None:
        """Sync for the last time, and make up for what earlier runs had to leave waiting."""
        end_s = time.monotonic() + _PATIENCE_S
        while self._overdue and time.monotonic() < end_s:
            time.sleep(_PATIENCE_S / 100)
            self._retry()
        for path, content in self._overdue.items():
            waiting.write(path, content)  # it raises if not even a copy can be kept
        self.sync()
        with contextlib.suppress(OSError):
            listings.catch_up(self._root)
            for path in waiting.awaited(self._root):
                waiting.move_in(path)

    def remove(self) -> None:
        """Give up the run, with all that has been written of it."""
        for file in self._files():
            with contextlib.suppress(PermissionError):
                file.unlink()
        with contextlib.suppress(InputError, OSError):
            listings.strike(self.path("emg.bdf"))

    def write_description(
        self,
        traces: Sequence[Trace],
        emg: int,
        continuous: bool,
        length: int,
        own: Mapping[str, Any],
    ) -> None:
        description = {
            "TaskName": self._task,
            "SamplingFrequency": traces[0].rate_hz,
            "RecordingType": "continuous" if continuous else "discontinuous",
            "EMGChannelCount": emg,
            "TriggerChannelCount": 1,
            "EMGPlacementScheme": "Other",
            "EMGPlacementSchemeDescription": "A grid with its columns along the muscle fibres",
            "EMGReference": "n/a",
            "PowerLineFrequency": own["Metadata"].get("mains_hz", "n/a"),
            "SoftwareFilters": "n/a",
            "SoftwareVersions": f"munerig {__version__}",
            **({"RecordingDuration": length / traces[0].rate_hz} if length else {}),
            # Its name gives the subject and the session.
            **description_keys(replace(self._who, subject="", session="")),
            OWN_KEY: {"FormatVersion": FORMAT_VERSION, **own},
        }
        self._replace(self.path("emg.json"), json_bytes(description))

    def write_channels(self, traces: Sequence[Trace], emg: int, bad: Sequence[int] = ()) -> None:
        rows: list[tuple[object, ...]] = [
            (t.name, "EMG" if i < emg else "MISC" if t.per_count else "TRIG", t.unit, t.rate_hz)
            for i, t in enumerate(traces)
        ]
        headings = ["name", "type", "units", "sampling_frequency"]
        if muscle := self._who.muscle:
            headings.append("target_muscle")
            rows = [(*row, muscle if at < emg else None) for at, row in enumerate(rows)]
        if bad:
            headings.append("status")
            rows = [(*row, "bad" if at in bad else "good") for at, row in enumerate(rows)]
        self._write_table("channels", headings, rows)

    def write_electrodes(
        self, labels: Sequence[str], grid: Grid | None, impedance_kohm: ArrayLike = np.nan
    ) -> None:
        cells = np.array(grid.cells, float) if grid else np.full((len(labels), 2), np.nan)
        pitch_mm = grid.pitch_mm if grid and grid.pitch_mm else np.nan
        # An open contact reads as infinite, which a BIDS table cannot hold.
        kohm = np.minimum(np.broadcast_to(impedance_kohm, len(labels)), 1e9)
        rows = [
            (name, *(f"{v:.12g}".replace("nan", "n/a") for v in values))
            for name, *values in zip(
                labels, *(cells * pitch_mm).T[::-1], kohm, *(cells + 1).T, strict=True
            )
        ]
        self._replace(self.path("electrodes.json"), json_bytes(_ELECTRODE_COLUMNS))
        # BIDS allows no coordinate system for a single run, so a subject's runs share one.
        system = self._folder / f"{self._owner}_coordsystem.json"
        if not system.exists():
            self._replace(system, json_bytes(_COORDINATES))
        elif _unit_of(system) != "mm":
            raise InputError(f"{system} is not in mm, as this run would be: choose another folder")
        self._write_table("electrodes", ("name", "x", "y", "impedance", *_ELECTRODE_COLUMNS), rows)

    def start_events(self, columns: Mapping[str, Mapping[str, str]]) -> BinaryIO:
        """Write the header of the events table, to which rows are then appended."""
        self._replace(self.path("events.json"), json_bytes(columns))
        header = format_rows([("onset", "duration", "trial_type", *columns)])
        return create(self.path("events.tsv"), header.encode())

    def _retry(self) -> None:
        with self._lock:
            for path, content in list(self._overdue.items()):
                self._replace(path, content)

    def _write_table(
        self, name: str, headings: Sequence[str], rows: Iterable[Sequence[object]]
    ) -> None:
        self._replace(self.path(f"{name}.tsv"), format_rows([headings, *rows]).encode())

    def _replace(self, path: Path, content: bytes) -> None:
        with self._lock, contextlib.suppress(PermissionError):
            self._overdue[path] = content
            try:
                if waiting.write(path, content):
                    del self._overdue[path]
            finally:
                self._unsynced.add(path)

    def _files(self) -> list[Path]:
        patterns = (f"{start}{self._stem}_*" for start in ("", waiting.PREFIX))
        return [file for pattern in patterns for file in self._folder.glob(pattern)]


def _unit_of(system: Path) -> object:
    """A file that is held against reading is taken to be ours."""
    try:
        return read_json(system).get("EMGCoordinateUnits")
    except InputError as error:
        if isinstance(error.__cause__, PermissionError):
            return "mm"
        raise
