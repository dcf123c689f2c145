"""The recorder killed, interrupted, or on a disk that fills."""

import errno
import shutil
import subprocess
import sys
import time

import edfio
import numpy as np
import pytest

from munerig.errors import RigError
from munerig.files.bids import bdfwriter
from munerig.files.bids import recorder as recorder_module
from munerig.files.bids.runs import INTERRUPTED
from munerig.files.readers import open_recording
from munerig.recording import Event
from tests.host.files.made import (
    RATE_HZ,
    WINDOW,
    append,
    assert_samples,
    recorder,
    room_for,
    stimulate,
)
from tools.shared import ROOT

ENDLESS = """
import sys
from tests.host.files.made import recorder, stimulate
writer = recorder(sys.argv[1], continuous=sys.argv[2] == "True")
while True:
    stimulate(writer, 1)
    writer.note("position", writer.position)
    print(writer.position, flush=True)
"""


def assert_whole(path, appended):
    """It opens, at most a record is missing, and events agree with samples."""
    recording = open_recording(path)
    assert recording.length >= appended - RATE_HZ / 8
    assert INTERRUPTED in recording.warnings
    for start, stop in recording.gaps:
        assert (start, stop) == (300, min(350, recording.length))
    assert_samples(recording, 0, min(300, recording.length))
    assert_samples(recording, min(350, recording.length))
    assert all(event.rejected or event.sample < recording.length for event in recording.events)
    return recording


def before_each_write(monkeypatch, act):
    write_at = bdfwriter.write_at

    def intercepted(file, offset, content):
        act(lambda size: write_at(file, offset, content[:size]), len(content))
        write_at(file, offset, content)

    for module in (bdfwriter, recorder_module):
        monkeypatch.setattr(module, "write_at", intercepted)


def short_exam(writer, done):
    for number in range(6):
        stimulate(writer, 1, 1.25)
        if number == 2:
            writer.gap(50)
        done.append(writer.position)


@pytest.mark.parametrize("continuous", [True, False])
def test_the_files_are_whole_before_and_within_every_write(tmp_path, monkeypatch, continuous):
    done, copies = [0], []

    def copy(write_part, size):
        for part in (0, size // 3, size - 2) if size > 8 else (0,):
            write_part(part)
            copies.append(
                (shutil.copytree(tmp_path / "run", tmp_path / str(len(copies))), done[-1])
            )

    with recorder(tmp_path / "run", continuous=continuous) as writer:
        before_each_write(monkeypatch, copy)
        short_exam(writer, done)
    assert len(copies) > 20
    for folder, appended in copies:
        recording = assert_whole(folder, appended)
        assert {(e.current_ma, e.rejected) for e in recording.events} <= {(1.25, None)}
        assert recording.length <= 300 or recording.gaps
        if not continuous:
            assert recording.length >= appended
            assert len(recording.events) >= appended // WINDOW


@pytest.mark.parametrize("continuous", [True, False])
@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_any_write_may_fail_halfway(tmp_path, monkeypatch, continuous, fault):
    for failing in range(7):
        writes, done = [], [0]

        def fail(write_part, size, writes=writes, failing=failing):
            writes.append(size)
            if len(writes) == failing + 1:
                write_part(size // 2 if size > 8 else 0)
                raise fault

        with (
            monkeypatch.context() as patch,
            pytest.raises(RigError if isinstance(fault, OSError) else KeyboardInterrupt),
            recorder(tmp_path / str(failing), continuous=continuous) as writer,
        ):
            before_each_write(patch, fail)
            short_exam(writer, done)
        clocks_s = [event.clock_s for event in assert_whole(writer.path, done[-1]).events]
        assert len(done) - 1 <= len(clocks_s) <= len(done)
        assert len(set(filter(None, clocks_s))) == len(list(filter(None, clocks_s)))


def test_a_full_disk_is_named_and_leaves_a_file_that_others_open(tmp_path):
    writer = recorder(tmp_path)
    with room_for(50_000):
        with pytest.raises(RigError, match=r"cannot write .*_emg.bdf: .* is kept"):
            append(writer, 10_000)
        with pytest.raises(RigError):
            writer.add_event(Event(9000, "increment", 1, 7.5))
        with pytest.raises(RigError):
            writer.close()
    recording = assert_whole(writer.path, 2048)
    assert [event.current_ma for event in recording.events] == [7.5]
    assert len(edfio.read_bdf(writer.path).signals[0].data) == recording.length


def test_a_disk_that_is_full_from_the_start_leaves_no_run(tmp_path):
    with room_for(3000), pytest.raises(RigError, match="cannot write"):
        recorder(tmp_path)
    assert not list(tmp_path.rglob("*run-*"))


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 30))]
)
def test_a_killed_process_leaves_a_whole_recording(tmp_path, seed):
    command = [sys.executable, "-c", ENDLESS, tmp_path, str(bool(seed % 2))]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
        reported = [process.stdout.readline() for _ in range(5)]
        time.sleep(np.random.default_rng(seed).uniform(0, 0.05))
        process.kill()
        appended = int([*reported, *process.stdout.read().split()][-1])
    recording = assert_whole(tmp_path, appended)
    assert len(edfio.read_bdf(next(tmp_path.rglob("*.bdf"))).signals[0].data) >= recording.length
    assert not any(event.rejected for event in recording.events)
    assert len(recording.events) >= (appended - RATE_HZ / 8) // WINDOW
