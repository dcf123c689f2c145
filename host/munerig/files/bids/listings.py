"""BIDS's tables of people, sessions and recordings. Rows and columns that others wrote are kept.

Whoever has a table open may be changing it. So what waits for it is no copy of the table, but
only our rows, which are merged into it as it then stands.
"""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from munerig.errors import InputError
from munerig.examination import Examination
from munerig.files.bids.names import entities
from munerig.files.bids.waiting import awaited
from munerig.files.text.decoding import read_text, replace_file

_MISSING = "n/a"
_PERSON, _SESSION, _SCAN = ("age", "group"), ("acq_time", "age"), ("acq_time",)  # the columns
_NOTHING = Examination()
_UNLISTED = ".unlisted_"  # before a table's name: the rows that wait for it
_Table = tuple[list[str], list[dict[str, str]]]  # the headings, and the rows by heading
_Cells = Mapping[str, Mapping[str, str]]  # by a row's key, and then by heading
_KEYS = {
    "participants.tsv": "participant_id",
    "sessions.tsv": "session_id",
    "scans.tsv": "filename",
}


def enter(recording: Path, who: Examination, correcting: Examination = _NOTHING) -> list[Path]:
    """List a recording with its time, and its person's age and group. Returns the tables held.

    A table is begun only once there is something to say in it. A cell that is filled already is
    changed only if it is among those that the user is `correcting`.
    """
    if not (places := _places(recording)):
        return []
    root, home, scans = places
    session = entities(recording).get("ses")
    done = {}
    if (people := root / "participants.tsv").exists() or _cells(who, _PERSON):
        everyone = sorted(folder.name for folder in root.glob("sub-*") if folder.is_dir())
        rows: _Cells = {name: {} for name in everyone} | {home.name: _cells(who, _PERSON)}
        # This table gives the age at the first session, which need not be this one.
        mended = _cells(replace(correcting, age_years=None) if session else correcting, _PERSON)
        done[people] = _update(people, rows, {home.name: mended})
    sessions = home / f"{home.name}_sessions.tsv"
    if session and (sessions.exists() or _cells(who, _SESSION)):
        key, mended = f"ses-{session}", _cells(correcting, _SESSION)
        done[sessions] = _update(sessions, {key: _cells(who, _SESSION)}, {key: mended})
    if scans.exists() or (who.date and (session or correcting.date)):
        key, mended = f"emg/{recording.name}", _cells(correcting, _SCAN)
        done[scans] = _update(scans, {key: _cells(who, _SCAN)}, {key: mended})
    return [table for table, is_done in done.items() if not is_done]


def catch_up(root: Path) -> None:
    """Enter the rows that wait for any of a dataset's tables that is now free."""
    for table in awaited(root, _UNLISTED):
        if _kind(table) in _KEYS:
            _update(table, {}, {})


def strike(recording: Path) -> None:
    """Take a recording that was given up off its list, and off the rows that wait for that."""
    if places := _places(recording):
        for scans in filter(Path.exists, (_unlisted(places[2]), places[2])):
            headings, rows = _read(scans, "filename")
            if kept := [row for row in rows if row["filename"] != f"emg/{recording.name}"]:
                _write(scans, (headings, kept))
            else:
                scans.unlink()


def name_muscle(channels: Path, muscle: str) -> None:
    """In a table of channels, unless there is none, or its channels lie on several muscles."""
    with contextlib.suppress(InputError):
        headings, rows = _read(channels, "name")
        emg = [row for row in rows if row.get("type", "").upper() == "EMG"]
        if len({row.get("target_muscle") for row in emg}) == 1:
            for row in emg:
                row["target_muscle"] = muscle
            _write(channels, (list(dict.fromkeys([*headings, "target_muscle"])), rows))


def _cells(known: Examination, headings: Sequence[str]) -> dict[str, str]:
    values = {
        "age": known.age_years is not None and f"{known.age_years:g}",
        "group": known.group,
        "acq_time": known.date and known.date.isoformat(timespec="seconds"),
    }
    return {name: text for name in headings if (text := values[name])}


def _update(path: Path, if_empty: _Cells, always: _Cells) -> bool:
    """False if another program holds the table.

    A table that cannot be kept whole is left alone: the sidecars hold these facts too.
    """
    column, unlisted = _KEYS[_kind(path)], _unlisted(path)
    ours: _Table = ([column], [])
    with contextlib.suppress(InputError, PermissionError):
        ours = _read(unlisted, column)
    ours = _merged(ours, column, if_empty, {})
    try:
        with contextlib.suppress(InputError):
            table = _read(path, column)
            merged = _merged(table, column, {row[column]: row for row in ours[1]}, always)
            if merged != table:
                _write(path, merged)
            unlisted.unlink(missing_ok=True)
    except PermissionError:
        with contextlib.suppress(PermissionError):
            _write(unlisted, ours)
        return False
    return True


def _merged(table: _Table, column: str, if_empty: _Cells, always: _Cells) -> _Table:
    headings, rows = table[0], [dict(row) for row in table[1]]
    for key, cells in if_empty.items():
        if (row := next((row for row in rows if row[column] == key), None)) is None:
            rows.append(row := {column: key})
        row |= {name: text for name, text in cells.items() if row.get(name) in (None, _MISSING)}
        row |= always.get(key, {})
        headings = list(dict.fromkeys([*headings, *row]))
    return headings, rows


def _kind(table: Path) -> str:
    return table.name.rpartition("_")[2]


def _unlisted(table: Path) -> Path:
    return table.with_name(_UNLISTED + table.name)


def _places(recording: Path) -> tuple[Path, Path, Path] | None:
    """The dataset, the person's folder and the table of recordings, if it lies as BIDS says."""
    named = entities(recording)
    owners = [f"{key}-{named[key]}" for key in ("sub", "ses") if key in named]
    folder = recording.absolute().parent
    if not owners or list(folder.parts[-len(owners) - 1 :]) != [*owners, "emg"]:
        return None
    home = folder.parents[len(owners) - 1]
    return home.parent, home, folder.parent / f"{'_'.join(owners)}_scans.tsv"


def _read(path: Path, key: str) -> _Table:
    """Cell for cell, so that writing it back changes nothing. Raises if that cannot be done."""
    if not path.exists():
        return [key], []
    path.open("rb").close()  # a table that is held is thus told from one that is damaged
    headings, *lines = [line.split("\t") for line in read_text(path).splitlines() if line] or [
        [key]
    ]
    is_plain = len(set(headings)) == len(headings) and {*map(len, lines)} <= {len(headings)}
    if key not in headings or not is_plain:
        raise InputError(f"{path} is no plain BIDS table")
    return headings, [dict(zip(headings, line, strict=True)) for line in lines]


def _write(path: Path, table: _Table) -> None:
    def line(row: Mapping[str, str]) -> str:
        return "\t".join(row.get(name, _MISSING) for name in table[0]) + "\n"

    replace_file(path, ("\t".join(table[0]) + "\n" + "".join(map(line, table[1]))).encode())
