"""Opening files, and decoding text however it was saved."""

import codecs
import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from munerig.errors import InputError
from munerig.files.limits import MAX_LINE_CHARACTERS, MAX_TEXT_BYTES, MB

_INVALID_NAME = 123  # what Windows says of a name with * or ? in it
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("munerig.cp1252", _as_windows_1252)


@contextmanager
def open_input(path: Path, max_bytes: int) -> Iterator[BinaryIO]:
    """Open a regular file that is neither empty nor too large, or say why it cannot be read."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is {'a folder, ' if path.is_dir() else ''}not a file")
        if status.st_size == 0:
            raise InputError(f"{path} is empty")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path} is {status.st_size / MB:,.0f} MB: "
                f"the limit for this kind of file is {max_bytes / MB:,.0f} MB"
            )
        with path.open("rb") as file:
            yield file
    except OSError as error:
        if isinstance(error, FileNotFoundError) or getattr(error, "winerror", 0) == _INVALID_NAME:
            raise InputError(f"{path}: no such file") from None
        raise InputError(f"cannot read {path}: {file_trouble(error)}") from error


def file_trouble(error: OSError) -> str:
    """Windows words a file that is open elsewhere just as it does one that is forbidden."""
    is_held = isinstance(error, PermissionError) and os.name == "nt"
    return (
        "it is open in another program, or protected" if is_held else error.strerror or str(error)
    )


def read_lines(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> Iterator[str]:
    """Yield the lines of UTF-8, UTF-16, UTF-32 or Windows-1252 text, with plain line feeds."""
    with open_input(path, max_bytes) as file:
        encoding = _encoding(file.read(256))
        file.seek(0)
        errors = "munerig.cp1252" if encoding == "utf-8" else "strict"
        with io.TextIOWrapper(file, encoding, errors) as text:
            try:
                while line := text.readline(MAX_LINE_CHARACTERS + 1):
                    if "\0" in line:
                        raise InputError(f"{path} is not a text file")
                    if len(line) > MAX_LINE_CHARACTERS:
                        raise InputError(
                            f"{path} has a line of over {MAX_LINE_CHARACTERS:,} characters"
                        )
                    # Joined files hold marks within, and DOS programs end with Ctrl-Z.
                    yield line.lstrip("\ufeff").rstrip("\x1a")
            except UnicodeError:
                raise InputError(f"{path} is cut short, or is not {encoding} text") from None


def read_text(path: Path) -> str:
    """The whole of a text file, in any encoding that `read_lines` takes."""
    return "".join(read_lines(Path(path)))


def replace_file(path: Path, content: bytes) -> None:
    """Write a file so that a crash or a full disk leaves either its old content or the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        with suppress(FileNotFoundError, PermissionError):  # a virus scanner may hold it
            draft.unlink()


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) / 4 and 0 not in start[low::2]:
            return encoding
    return "utf-8"
