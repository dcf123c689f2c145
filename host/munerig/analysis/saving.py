"""Save a set of result files without ever overwriting one."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from munerig.errors import InputError
from munerig.jsontext import to_json

RESULTS = Path("derivatives", "munerig")  # within a BIDS dataset

Writer = Callable[[Path], None]


def result_stem(source: Path) -> str:
    """How the names of an input's results begin."""
    return source.resolve().stem.removesuffix("_emg")


def text_writer(text: str) -> Writer:
    def write(path: Path) -> None:
        path.write_text(text, encoding="utf-8")

    return write


def json_writer(result: object) -> Writer:
    return text_writer(to_json(result, indent=1) + "\n")


def save(folder: Path, name: str, writers: Mapping[str, Writer]) -> dict[str, Path]:
    """Write NAME + ending for each ending, or NAME-2 and so on if any exists. Returns the paths."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _claimed(folder, name, list(writers)) as paths:
            try:
                for ending, write in writers.items():
                    write(paths[ending])
            except BaseException:
                for path in paths.values():
                    path.unlink(missing_ok=True)
                raise
    except OSError as error:
        cause = "it is not a folder" if folder.is_file() else error.strerror
        raise InputError(f"cannot write to {folder}: {cause}") from error
    return paths


@contextlib.contextmanager
def _claimed(folder: Path, name: str, endings: list[str]) -> Iterator[dict[str, Path]]:
    """Free paths. A hidden file keeps other processes off them while they are written."""
    for number in itertools.count(1):
        stem = name if number == 1 else f"{name}-{number}"
        claim, paths = folder / f".{stem}", {end: folder / (stem + end) for end in endings}
        try:
            claim.touch(exist_ok=False)
        except FileExistsError:
            continue
        try:
            if not any(path.exists() for path in paths.values()):
                yield paths
                return
        finally:
            with contextlib.suppress(PermissionError):  # a virus scanner may hold it
                claim.unlink()
