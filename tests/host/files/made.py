"""Small files for the tests of readers and writers."""

import contextlib
import io
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from munerig.files.bids.recorder import Recorder
from munerig.grid import Grid
from munerig.recording import Event

GRID = Grid.regular(2, 3, 4.0)
RATE_HZ = 2048
UV_PER_COUNT = 0.03125
WINDOW, BEFORE = 100, 20


def recorder(root, **changes):
    settings = {
        "subject": "01",
        "task": "mune",
        "rate_hz": RATE_HZ,
        "labels": GRID.labels,
        "grid": GRID,
        "uv_per_count": UV_PER_COUNT,
    }
    return Recorder(root, **settings | changes)


def counts(start, stop, channels=6):
    """Every sample is known from its place, and they span the 24 bits."""
    places = np.arange(start, stop)[:, None] * channels + np.arange(channels)
    return (places * 2_654_435_761 % 16_000_001 - 8_000_000).astype(np.int32)


def append(writer, count, channels=6):
    start = writer.position
    writer.append(counts(start, start + count, channels), np.zeros(count, np.int32))


def stimulate(writer, site, current_ma=1.0, channels=6, **rest):
    """Keep one window, as an evoked exam does."""
    start = writer.position
    writer.begin_window(10 * start)
    append(writer, WINDOW, channels)
    writer.add_event(Event(start + BEFORE, "increment", site, current_ma, 100, **rest))


def assert_samples(recording, start=0, stop=None):
    stop = recording.length if stop is None else stop
    found = recording.read(start, stop) / UV_PER_COUNT
    np.testing.assert_allclose(found, counts(start, stop, len(recording.labels)), atol=0.51)


@contextlib.contextmanager
def room_for(size):
    """The system refuses to let any file grow past this size, as a full disk would."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def edf_bytes(signals, records, *, width=3, form="", duration=1, stated=None):
    """A file laid out from the specification alone.

    `signals` are (label, unit, samples in a record), at one unit a count. Each record is a list
    with integers for a signal, or bytes for annotations.
    """
    top = 2 ** (8 * width - 1)

    def fields(size, values):
        return b"".join(str(value).encode("latin-1").ljust(size) for value in values)

    count = len(signals)
    labels, units, sizes = zip(*signals, strict=True)
    content = b"\xffBIOSEMI" if width == 3 else b"0       "
    content += fields(80, ["X X X X", "Startdate X X X X"])
    content += fields(8, ["01.01.85", "00.00.00", 256 * (count + 1)]) + fields(44, [form])
    content += fields(8, [len(records) if stated is None else stated, duration])
    content += fields(4, [count]) + fields(16, labels) + fields(80, [""] * count) + fields(8, units)
    content += fields(8, ([-top] * count + [top - 1] * count) * 2)
    content += fields(80, [""] * count) + fields(8, sizes) + fields(32, [""] * count)
    for record in records:
        for values, size in zip(record, sizes, strict=True):
            if isinstance(values, bytes):
                content += values.ljust(size * width, b"\0")
            else:
                content += b"".join(int(v).to_bytes(width, "little", signed=True) for v in values)
    return content


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def otb_bytes(packed=False, **changes):
    from scipy.io import savemat

    names = [f"TA - GR04MM1305 ({number})[mV]" for number in (1, 2)]
    names += ["VL - GR08MM1305 (1)[mV]", "acquired data[ %(MVC)]"]
    variables = {
        "Data": np.arange(20.0).reshape(5, 4),
        "Description": np.array(names, object),
        "SamplingFrequency": 2048,
    }
    file = io.BytesIO()
    savemat(file, variables | changes, do_compression=packed)
    return b"MATLAB 5.0 MAT-file".ljust(116) + file.getvalue()[116:]  # without the date


class Pulse(BaseModel):
    width_us: int = Field(100, le=1000)
    shape: Literal["square", "ramp"] = "square"


class Settings(BaseModel):
    name: str
    current_ma: float
    override: bool = False
    velocity_m_s: float = 4
    gain_ma_per_v: float = 5
    sites_mm: tuple[float, ...] = ()
    pulse: Pulse = Pulse()


SETTINGS = """name = "left hand"
current_ma = 0.5
override = true
sites_mm = [70, 82.5]
[pulse]
width_us = 200
shape = "ramp"
"""
