"""Text from files and devices may hold control characters, which a terminal would obey."""

import codecs
import io
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO, cast

# C0 but for the tab and the line feed, DEL, C1, and Unicode's line and direction controls.
_CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
# For a stream whose code page lacks them. Other letters lose their accents.
_SPELLED = {"µ": "u", "Ω": "Ohm", "–": "-", "−": "-", "×": "x", "°": "deg", "±": "+/-"}


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letter = error.object[error.start]
    bare = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return _SPELLED.get(letter, bare or "?"), error.start + 1


def spell_what_cannot_be_encoded() -> None:
    """On Windows, output that goes to a file or a pipe is not UTF-8."""
    codecs.register_error("munerig.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="munerig.spell")


def printable(text: str) -> str:
    """With each control character spelled out, as `\\x1b`."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def in_one_line(text: object) -> str:
    """For a cell or a warning, which must not start a line of its own making."""
    return printable(str(text)).replace("\n", "\\n").replace("\t", " ")


class Screened:
    """A text stream that passes on only what is `printable`."""

    def __init__(self, stream: TextIO) -> None:
        self.unscreened: TextIO = getattr(stream, "unscreened", stream)

    def write(self, text: str) -> int:
        self.unscreened.write(printable(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unscreened, name)


@contextmanager
def screened() -> Iterator[None]:
    """Screen all that is printed meanwhile, by whatever command or library."""
    before = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = (cast(TextIO, Screened(stream)) for stream in before)
    try:
        yield
    finally:
        sys.stdout, sys.stderr = before


def drawing_stream() -> TextIO:
    """Standard error itself, for progress bars. Their text must be made `printable` first."""
    return Screened(sys.stderr).unscreened
