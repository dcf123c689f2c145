"""Whatever a file holds, a reader gives a consistent result or an InputError of one line."""

import contextlib
import gc
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from munerig.errors import InputError
from munerig.files.bids.grids import resolve_grid
from munerig.files.readers import open_recording
from munerig.files.text.tables import read_table
from munerig.files.text.tomltext import read_settings
from tests.host.files import makers
from tests.host.files.made import SETTINGS, Settings, edf_bytes, otb_bytes, write

KEPT = Path(__file__).parent / "format-1"
WORDS = [
    *(b"0", b"-1", b"99999999", b"1e30", b"1e-30", b"1e999", b"nan", b"inf", b"n/a", b"0,5"),
    *(b"\xff\xff\xff\x7f", b"\0\0\0\0", b"\n", b"\t", b",", b";", b'"', b" ", b"#", b"[", b"="),
    *(b"\x14", b"\x15", b"+D", b"null", b"{}", b"(mV)", "µ²٣".encode()),
]
EDF = edf_bytes(
    [("R1C1", "uV", 4), ("Status", "", 2), ("EDF Annotations", "", 20)],
    [[[1, 2, 3, 4], [0, 1], b"+%d\x14\x14\0+%d\x151\x14BAD_ACQ_SKIP\x14" % (n, n)] for n in (0, 5)],
    width=2,
    form="EDF+D",
)
SAMPLES = "time_s,a (uV),b (mV),Status\n" + "".join(f"{n}e-3,1.5,-{n},{n % 2}\n" for n in range(6))
COUNTS = np.arange(40).reshape(20, 2) % 7
ELECTRODES = "name\tx\ty\na\t0\t0\nb\t4\t0\nc\t0\t4\nd\t4\t4\n"


def use_recording(path):
    recording = open_recording(path)
    assert recording.rate_hz > 0
    assert recording.read(0, recording.length).shape == (recording.length, len(recording.labels))
    assert recording.grid is None or len(recording.grid) == len(recording.labels)
    assert all(e.rejected or 0 <= e.sample < recording.length for e in recording.events)
    assert all(0 <= start < stop <= recording.length for start, stop in recording.gaps)
    assert all(np.isfinite(signal.read()).all() for signal in recording.signals)


READERS = {
    "a.edf": (EDF, use_recording),
    "a.mat": (otb_bytes(), use_recording),
    "packed.mat": (otb_bytes(packed=True), use_recording),
    "a.otb+": (
        makers.tar_bytes(makers.otb_plus(COUNTS, [("AD", 150, "Pair", "", 2)])),
        use_recording,
    ),
    "a.otb4": (makers.tar_bytes(makers.otb_4(COUNTS, [("IN1", "", 9, 0, 2)])), use_recording),
    **{
        f"{maker.__name__}.txt": (maker(COUNTS, "ab", "uV", 1000).encode(), use_recording)
        for maker in (makers.delsys, makers.discover, makers.vicon, makers.labchart)
    },
    "a.csv": (SAMPLES.encode(), use_recording),
    "electrodes.tsv": (ELECTRODES.encode(), lambda path: resolve_grid(str(path))),
    "plan.toml": (SETTINGS.encode(), lambda path: read_settings(path, Settings)),
}
SIDECARS = ["events.tsv", "electrodes.tsv", "channels.tsv", "emg.json", "emg.bdf"]
ROUNDS = [60, pytest.param(1500, marks=pytest.mark.slow)]


def damaged(content, random):
    content = bytearray(content)
    for _ in range(random.integers(1, 4)):
        at = random.integers(min(len(content), 3000) + 1)
        word = WORDS[random.integers(len(WORDS))] if random.random() < 0.7 else random.bytes(1)
        match random.integers(8):
            case 0:
                del content[at : at + random.choice([1, 5, 50, 10**6])]
            case 1:
                content[at:at] = word
            case 2 | 3:  # a whole field of an EDF header
                content[at // 8 * 8 : at // 8 * 8 + 8] = word.ljust(8)
            case _:
                content[at : at + len(word)] = word
    return bytes(content)


def refusals(path, use, rounds):
    content, count = path.read_bytes(), 0
    use()
    for seed in range(rounds):
        if sys.platform == "win32" and path.suffix.startswith(".otb"):
            gc.collect()  # tarfile's cycles keep the file mapped, and so unwritable
        path.write_bytes(damaged(content, np.random.default_rng(seed)))
        try:
            use()
        except InputError as error:
            assert len(str(error).splitlines()) == 1, seed
            count += 1
        except BaseException as error:
            error.add_note(f"seed {seed}")
            raise
    return count


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", ROUNDS)
@pytest.mark.parametrize("name", READERS)
def test_a_damaged_file_is_read_or_refused(tmp_path, name, rounds):
    content, use = READERS[name]
    path = write(tmp_path / name, content)
    assert 0 < refusals(path, lambda: use(path), rounds) < rounds


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", [25, pytest.param(500, marks=pytest.mark.slow)])
@pytest.mark.parametrize("ending", SIDECARS)
def test_a_damaged_part_of_a_folder_is_read_or_refused(tmp_path, ending, rounds):
    folder = shutil.copytree(KEPT, tmp_path / "copy")
    path = next(folder.rglob(f"*run-1_{ending}"))
    assert refusals(path, lambda: use_recording(next(folder.rglob("*run-1*.bdf"))), rounds) < rounds


@settings(max_examples=80)
@given(
    rows=st.lists(st.tuples(*[st.integers(-(10**7), 10**7)] * 2), min_size=1, max_size=6),
    places=st.integers(0, 4),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Visit 2, left hand\n\n", "# 12 March\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\n\n"]),
)
def test_numbers_are_never_misread(tmp_path_factory, rows, places, marks, encoding, title, newline):
    values = np.array(rows) / 10**places
    cells = [[f"{value:.{places}f}".replace(".", marks[1]) for value in row] for row in values]
    text = title + newline.join(map(marks[0].join, [["Onset", "current_µA"], *cells]))
    path = write(tmp_path_factory.getbasetemp() / "numbers.csv", text.encode(encoding))
    table = read_table(path, ("onset", "current"))
    # Only three decimals can be taken for thousands, and be refused for that.
    with contextlib.suppress(InputError) if places == 3 else contextlib.nullcontext():
        np.testing.assert_array_equal(table.numbers(table.require("onset")), values[:, 0])
        np.testing.assert_allclose(
            table.numbers(table.require("current"), "mA"), values[:, 1] / 1e3
        )
