"""The names of an EMG-BIDS folder: finding a recording's sidecars, and reading them."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from munerig.errors import InputError
from munerig.files.bids.waiting import newest
from munerig.files.text.decoding import read_text
from munerig.jsontext import JsonObject, to_json

FORMAT_VERSION = 1
OWN_KEY = "Munerig"  # in NAME_emg.json, for what BIDS has no key for
EXAMINATION_KEY = "Examination"  # beside it, and in the sidecar of a file that is not ours
BIDS_KEYS = {"reference": "EMGReference", "mains_hz": "PowerLineFrequency"}  # of an Examination


_OWN_TYPES: dict[str, type | tuple[type, ...]] = {
    "FormatVersion": int,
    "Finished": bool,
    "Origin": str,
    "ClipMicrovolts": (int, float),
    "StrengthUnit": str,
    "Metadata": dict,
    "Warnings": list,
}
TABLE_SUFFIXES = (".tsv", ".csv", ".xlsx", ".txt")
DEPTH = 3  # folders within a dataset: sub-X/ses-Y/emg


def find_recordings(folder: Path) -> list[Path]:
    """The BDF and EDF files in a folder, and the EMG recordings of a BIDS dataset below it."""
    found = []
    for parent, folders, names in os.walk(folder):
        depth = len(Path(parent).relative_to(folder).parts)
        folders[:] = [f for f in folders if depth < DEPTH and re.match("sub-|ses-|emg$", f)]
        pattern = r"[^.].*_emg\.[be]df" if depth else r"[^.].*\.[be]df"
        found += [Path(parent, name) for name in names if re.fullmatch(pattern, name.lower())]
    return sorted(found)


def sidecar(path: Path, suffix: str) -> Path | None:
    """NAME_suffix beside NAME_emg.bdf or NAME.bdf, else the nearest that BIDS lets it inherit."""
    return next(sidecars(path, suffix, TABLE_SUFFIXES), None)


def read_own(path: Path) -> JsonObject:
    """Our part of a recording's NAME_emg.json, or of one that it inherits. Empty if there is none.

    A value that an editor has left of the wrong type is dropped.
    """
    descriptions = map(read_json, sidecars(path, "emg", (".json",)))
    own = next((found[OWN_KEY] for found in descriptions if OWN_KEY in found), None)
    if own is None:
        return {}
    version = own.get("FormatVersion") if isinstance(own, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path}: its sidecar gives no valid recording format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is in recording format {version}, and this munerig reads up to "
            f"{FORMAT_VERSION}: install a newer munerig"
        )
    return {key: own[key] for key, kind in _OWN_TYPES.items() if isinstance(own.get(key), kind)}


def read_described(path: Path, key: str, kind: type | tuple[type, ...]) -> tuple[Any, Path] | None:
    """A value of NAME_emg.json or of one that it inherits, and the file that gives it."""
    for file in sidecars(path, "emg", (".json",)):
        if isinstance(value := read_json(file).get(key), kind):
            return value, file
    return None


def read_json(path: Path) -> JsonObject:
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} does not hold a JSON object")
    return content


def json_bytes(content: Mapping[str, Any]) -> bytes:
    return (to_json(content, indent=2) + "\n").encode()


def entities(path: Path) -> dict[str, str]:
    """The key-value pairs of a BIDS name, such as {"sub": "01", "task": "mune"}."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([A-Za-z0-9+]+)", path.stem))


def own_sidecar(path: Path, suffix: str, ending: str) -> Path:
    """The name of the sidecar that a file shares with no other, whether or not it exists."""
    stem = re.sub(r"(^|_)(emg|eeg|electrodes)$", "", path.stem, flags=re.IGNORECASE)
    return path.with_name(f"{stem}_{suffix}{ending}" if stem else f"{suffix}{ending}")


def sidecars(path: Path, suffix: str, endings: Sequence[str]) -> Iterator[Path]:
    """Those that apply to a file, the most particular first."""
    for ending in endings:
        file = newest(own_sidecar(path, suffix, ending))
        if file != path and file.is_file():
            yield file
    if "sub" not in (ours := entities(path)):
        return
    for folder in path.absolute().parents[: DEPTH + 1]:
        files = sorted(folder.glob(f"*{suffix}{endings[0]}"), key=lambda f: -len(entities(f)))
        for file in files:
            theirs = {key: value for key, value in entities(file).items() if key != "space"}
            is_bids = re.fullmatch(rf"([a-z]+-[A-Za-z0-9+]+_)*{suffix}", file.stem)
            if is_bids and theirs.items() <= ours.items():
                yield newest(file)
        if not re.match("sub-|ses-|e[em]g$", folder.name):
            return
