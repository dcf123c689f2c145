"""A BDF+ file that grows record by record, and is valid after every write."""

import datetime
import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from munerig.arrays import Counts
from munerig.errors import InputError
from munerig.files.contents import PADDING
from munerig.files.formats.edf import BDF_MARK, BLOCK, FILE_FIELDS, SIGNAL_FIELDS

FULL_SCALE = 2**23 - 1
_RECORD_S = 0.125  # a host that is killed loses at most one record
_LONGEST_RECORD_S = 20
_ANNOTATION_RATE_HZ = 1024  # room for a window every 15 ms
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905


@dataclass(frozen=True)
class Trace:
    """A channel. Its `counts` are appended, or else known in advance and at a rate of their own."""

    name: str
    unit: str
    per_count: float | None  # None for a word of bits
    rate_hz: float
    counts: Counts | None = None


class BdfWriter:
    """The last record may be saved before it is full. It is then padded, and rewritten later."""

    def __init__(
        self, path: Path, traces: Sequence[Trace], start: datetime.datetime | None
    ) -> None:
        """The traces that are appended come first, and share one rate."""
        self.length = 0  # samples appended
        self.saved = 0  # of those, how many are in the file
        self._per_record, duration = _record_size([trace.rate_hz for trace in traces])
        self._record_s = float(duration)
        sizes = [round(trace.rate_hz * self._record_s) for trace in traces]
        self._known = [
            (t.counts, n) for t, n in zip(traces, sizes, strict=True) if t.counts is not None
        ]
        self._words = np.zeros(sum(sizes), "<i4")
        appended = len(traces) - len(self._known)
        self._block = self._words[: appended * self._per_record].reshape(appended, -1)
        text_samples = math.ceil(min(self._record_s, _LONGEST_RECORD_S) * _ANNOTATION_RATE_HZ)
        self._record = np.zeros(3 * (len(self._words) + text_samples), np.uint8)
        self._last = np.zeros(appended, np.int32)
        self._full_records = 0
        self._annotations: list[bytes] = []  # not yet in a full record
        header = _header(traces, sizes, text_samples, duration, start)
        self._start = len(header)
        self._pack()
        self.file = create(path, header + self._record.tobytes())
        self._records = 1

    @property
    def rate_hz(self) -> float:
        """As the header gives it, which for an odd rate is a little off the true one."""
        return self._per_record / self._record_s

    def append(self, *parts: Counts) -> None:
        """Add samples: (sample, channel) arrays that side by side cover the appended traces."""
        done, count = 0, len(parts[0])
        while done < count:
            fill, channel = self._fill, 0
            take = min(count - done, self._per_record - fill)
            for part in parts:
                rows = self._block[channel : channel + part.shape[1]]
                rows[:, fill : fill + take] = part[done : done + take].T
                channel += part.shape[1]
            self._last[:] = self._block[:, fill + take - 1]
            self.length += take
            done += take
            if self._fill == self._per_record:
                self._write()

    def hold(self, count: int) -> None:
        """Repeat the last sample, which sets no filter ringing and makes no trigger edge."""
        self.append(np.broadcast_to(self._last.copy(), (count, len(self._last))))

    def annotate(self, sample: int, count: int, text: str, *, first: bool = False) -> None:
        """Those that do not fit in this record go in later ones. `first` ones jump that queue."""
        self._annotations.insert(
            0 if first else len(self._annotations), self._annotation(sample, count, text)
        )

    def save(self) -> None:
        """Bring the file up to the last sample appended."""
        if self.saved < self.length or (self._annotations and self._fill):
            self._write()

    def finish(self) -> None:
        """Save for the last time. Annotations that still wait get records of filler."""
        self.save()
        if self._fill:
            self._next_record(self._pack())
        while self._annotations:
            self._next_record(self._write())

    def _annotation(self, sample: int, count: int, text: str) -> bytes:
        duration = f"\x15{count / self.rate_hz:.7f}" if count else ""
        return f"+{sample / self.rate_hz:.7f}{duration}\x14{text}\x14\0".encode()

    @property
    def _fill(self) -> int:
        return max(self.length - self._full_records * self._per_record, 0)

    def _write(self) -> int:
        annotations = self._pack()
        try:
            write_at(
                self.file, self._start + self._full_records * len(self._record), self._record.data
            )
        except OSError:
            self.file.truncate(self._start + self._records * len(self._record))
            raise
        if self._full_records == self._records:
            self._records += 1
            names = list(FILE_FIELDS)
            before = sum(FILE_FIELDS[name] for name in names[: names.index("number of records")])
            write_at(self.file, before, f"{self._records:<8}".encode())
        self.saved = self.length
        if self._fill == self._per_record:
            self._next_record(annotations)
        return annotations

    def _next_record(self, annotations: int) -> None:
        self._full_records += 1
        del self._annotations[:annotations]

    def _pack(self) -> int:
        """Fill in the current record's bytes. Returns how many annotations found room."""
        text = f"+{self._full_records * self._record_s:.7f}\x14\x14\0".encode()
        room = len(self._record) - 3 * len(self._words)
        if padding := (self._full_records + 1) * self._per_record - self.length:
            self._block[:, self._fill :] = self._last[:, None]
            text += self._annotation(self.length, padding, PADDING)
        fitted = 0
        for annotation in self._annotations:
            if len(text) + len(annotation) > room:
                break
            text += annotation
            fitted += 1
        at = self._block.size
        for counts, size in self._known:
            indices = np.arange(size) + self._full_records * size
            self._words[at : at + size] = counts.take(indices, mode="clip")
            at += size
        # Two strided copies are several times quicker than one of three-byte rows.
        count = len(self._words)
        np.ndarray(count, "<u2", self._record, 0, (3,))[:] = self._words.view("<u2")[::2]
        self._record[2 : 3 * count : 3] = self._words.view(np.uint8)[2::4]
        self._record[3 * count :] = np.frombuffer(text.ljust(room, b"\0"), np.uint8)
        return fitted


def create(path: Path, content: bytes) -> BinaryIO:
    """A new file that stays open from the start, so that no other program can lock us out."""
    file = path.open("x+b", buffering=0)
    try:
        write_at(file, 0, content)
    except BaseException:
        file.close()
        raise
    return file


def write_at(file: BinaryIO, offset: int, content: bytes | memoryview) -> None:
    """Write all of it. An unbuffered write may be short, and only the next one says why."""
    file.seek(offset)
    left = memoryview(content)
    while left:
        left = left[file.write(left) :]


def header_text(text: str, field: str) -> str:
    """Text cut down to the ASCII that a signal's field can hold."""
    plain = unicodedata.normalize("NFKD", text).replace("μ", "u").encode("ascii", "ignore")
    return " ".join("".join(c for c in plain.decode() if c >= " ").split())[
        : SIGNAL_FIELDS[field]
    ].strip()


def _decimal(value: float, width: int) -> str:
    """The nearest number that can be written in so many characters, without an exponent."""
    places = max(width - len(str(int(value))) - 1, 0)
    return np.format_float_positional(value, places, unique=False, trim="-")


def _record_size(rates_hz: Sequence[float]) -> tuple[int, str]:
    """Samples of the first rate in a record, and a duration that gives every rate most nearly."""
    rate_hz, others = rates_hz[0], set(rates_hz[1:]) - {rates_hz[0]}
    longest_s = _LONGEST_RECORD_S if others else 0.9
    shortest = math.ceil(rate_hz * _RECORD_S)
    best = (math.inf, 0, "")
    for count in range(shortest, max(int(rate_hz * longest_s), shortest) + 1):
        counts = [count * other / rate_hz for other in others]
        # Headers give rates such as Delsys's 1259.259 and 148.1481 Hz to seven digits.
        if all(math.isclose(each, round(each), rel_tol=1e-6) for each in counts):
            duration = _decimal(count / rate_hz, 8)
            best = min(best, (abs(count / float(duration) / rate_hz - 1), count, duration))
            if best[0] < 1e-14:
                break
    if not best[1]:
        listed = ", ".join(f"{rate:g}" for rate in sorted({rate_hz, *others}))
        raise InputError(f"rates of {listed} Hz cannot share one BDF file")
    return best[1:]


def _scale(trace: Trace) -> tuple[str, str, int, int]:
    """The physical and digital range.

    A physical limit has only eight characters. So the digital limit is moved to the count that
    matches it, and the range is symmetric: every reader then gets the scale, and zero, right.
    """
    if trace.per_count is None:
        return str(-FULL_SCALE - 1), str(FULL_SCALE), -FULL_SCALE - 1, FULL_SCALE
    if not 1e-11 < trace.per_count < 1e4:
        raise InputError(f"a BDF file cannot hold {trace.name} at {trace.per_count:g} a count")
    limit = _decimal(min(FULL_SCALE * trace.per_count, 9_999_999), 7)
    if round(float(limit) / trace.per_count) > FULL_SCALE:
        last_place = 10.0 ** -max(6 - len(limit.partition(".")[0]), 0)
        limit = _decimal(float(limit) - last_place, 7)
    counts = round(float(limit) / trace.per_count)
    return f"-{limit}", limit, -counts, counts


def _header(
    traces: Sequence[Trace],
    sizes: Sequence[int],
    text_samples: int,
    duration: str,
    start: datetime.datetime | None,
) -> bytes:
    day = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}" if start else "X"
    fields = [
        "X X X X",  # the subject's ID stands only in the file's name
        f"Startdate {day} X X munerig",
        f"{start:%d.%m.%y}" if start else "01.01.85",
        f"{start:%H.%M.%S}" if start else "00.00.00",
        BLOCK * (len(traces) + 2),
        "BDF+C",
        1,
        duration,
        len(traces) + 1,
    ]
    signals: list[tuple[object, ...]] = [
        (trace.name, "", trace.unit, *_scale(trace), "", size, "")
        for trace, size in zip(traces, sizes, strict=True)
    ]
    signals.append(
        ("BDF Annotations", "", "", -1, 1, -FULL_SCALE - 1, FULL_SCALE, "", text_samples, "")
    )
    widths = list(FILE_FIELDS.values())[1:]
    text = "".join(f"{value:<{width}}" for value, width in zip(fields, widths, strict=True))
    for index, width in enumerate(SIGNAL_FIELDS.values()):
        text += "".join(f"{signal[index]:<{width}}" for signal in signals)
    return BDF_MARK + text.encode("ascii")
