"""Files that another program holds open. Elsewhere than on Windows, its refusals are imitated."""

import contextlib
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from munerig import api
from munerig.errors import InputError
from munerig.examination import Examination
from munerig.files.bids import recorder as recorder_module
from munerig.files.bids import sidecars
from munerig.files.bids.runs import INTERRUPTED
from munerig.files.readers import open_recording
from tests.host.files.made import append, assert_samples, recorder
from tools.shared import ROOT

WHO = Examination(subject="02", session="1", age_years=61, group="ALS")
PEOPLE = "participant_id\tage\thand\nsub-01\t40\tleft\n"
# What the holder lets others do, as Windows' FILE_SHARE flags.
SHARES = {"like Excel": 1, "like Python": 3, "for itself alone": 0}
HOLDER = """
import sys, time
from _winapi import GENERIC_READ, OPEN_EXISTING, CreateFile
for name in sys.argv[2:]:
    for _ in range(6000):  # the recorder may have it open just now, to sync it
        try:
            CreateFile(name, GENERIC_READ, int(sys.argv[1]), 0, OPEN_EXISTING, 0, 0)
            break
        except PermissionError:
            time.sleep(0.01)
    else:
        sys.exit(f"{name} is never free")
print(flush=True)
sys.stdin.read()
"""
KILLED = """
import os, sys
from tests.host.files.made import append, recorder
writer = recorder(sys.argv[1])
print(flush=True)
input()
append(writer, 2048)
writer.note("site", 3)
os._exit(9)
"""


@contextlib.contextmanager
def held(*paths, share=1):
    if sys.platform == "win32":
        command = [sys.executable, "-c", HOLDER, str(share), *paths]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
            assert holder.stdout.readline()
            yield
        return

    def refusing(method, is_refused):
        def call(path, *arguments, **options):
            if is_refused(path, *arguments):
                raise PermissionError(13, "Permission denied", str(path))
            return method(path, *arguments, **options)

        return call

    def cannot_open(path, mode="r", *_):
        return path in paths and not share & (1 if mode in ("r", "rb") else 2)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "open", refusing(Path.open, cannot_open))
        patch.setattr(Path, "unlink", refusing(Path.unlink, lambda path: path in paths))
        patch.setattr(Path, "replace", refusing(Path.replace, lambda *both: {*both} & {*paths}))
        yield


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(sidecars, "_PATIENCE_S", 0.05)


@pytest.fixture
def people(tmp_path):
    (table := tmp_path / "participants.tsv").write_bytes(PEOPLE.encode())
    return table


def sidecar_of(writer):
    return writer.path.with_suffix(".json")


def hidden(root):
    return sorted(path.name for path in root.rglob(".*"))


@pytest.mark.parametrize("holder", SHARES)
def test_a_thousand_notes_with_the_table_and_the_sidecar_held(tmp_path, people, holder):
    told, notes = [], {f"note {number}": number for number in range(1000)}
    with contextlib.ExitStack() as others:
        others.enter_context(held(people, share=SHARES[holder]))
        with recorder(tmp_path, subject=WHO, tell=told.append) as writer:
            others.enter_context(held(sidecar_of(writer), share=SHARES[holder]))
            for key, number in notes.items():
                append(writer, 64)
                writer.note(key, number)
        recording = open_recording(writer.path)
        assert (recording.length, recording.gaps, recording.metadata) == (64_000, (), notes)
        assert_samples(recording)
        assert (recording.examination.age_years, recording.examination.group) == (61, "ALS")
        assert INTERRUPTED not in recording.warnings
        assert any("read in place of the sidecar" in text for text in recording.warnings)
    assert [text.split()[0] for text in told] == [people.name, sidecar_of(writer).name]

    people.write_bytes(PEOPLE.replace("left", "right").encode())  # the user saves a change
    recorder(tmp_path, subject="03").close()
    assert people.read_text().splitlines() == [
        "participant_id\tage\thand\tgroup",
        "sub-01\t40\tright\tn/a",
        "sub-02\t61\tn/a\tALS",
        "sub-03\tn/a\tn/a\tn/a",
    ]
    assert json.loads(sidecar_of(writer).read_text())["Munerig"]["Metadata"] == notes
    assert (hidden(tmp_path), open_recording(writer.path).warnings) == ([], ())


def test_notes_do_not_collide_with_our_own_syncing(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "_SYNC_S", 0)
    monkeypatch.setattr(sidecars, "_PATIENCE_S", 2)
    told = []
    with recorder(tmp_path, tell=told.append) as writer:
        for number in range(200):
            writer.note("number", number)
    assert open_recording(writer.path).metadata == {"number": 199}
    assert (told, hidden(tmp_path)) == ([], [])


def test_files_that_are_let_go_in_time_are_up_to_date_at_the_end(tmp_path, people, monkeypatch):
    monkeypatch.setattr(recorder_module, "_SYNC_S", 3600)
    with held(people):
        writer = recorder(tmp_path, subject=WHO)
    electrodes = writer.path.with_name(writer.path.name.replace("emg.bdf", "electrodes.tsv"))
    with held(sidecar_of(writer), electrodes):
        writer.set_impedance(12.5)
        writer.note("site", 1)
        append(writer, 2048)
        assert open_recording(writer.path).impedance_kohm.tolist() == [12.5] * 6
    writer.close()
    assert "sub-02\t61\tn/a\tALS" in people.read_text()
    assert ("12.5" in electrodes.read_text(), hidden(tmp_path)) == (True, [])
    assert json.loads(sidecar_of(writer).read_text())["Munerig"]["Metadata"] == {"site": 1}


def test_a_note_outlasts_a_scanner_that_holds_the_waiting_copy_too(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "_SYNC_S", 3600)
    with recorder(tmp_path) as writer, held(sidecar_of(writer)):
        writer.note("first", 1)
        with held(*tmp_path.rglob(".waiting_*"), share=0):
            writer.note("second", 2)
    assert open_recording(writer.path).metadata == {"first": 1, "second": 2}


@pytest.mark.parametrize("holder", SHARES)
def test_a_recording_starts_with_every_file_of_the_study_held(tmp_path, holder):
    recorder(tmp_path, subject=WHO).close()
    told = []
    with held(*filter(Path.is_file, tmp_path.rglob("*")), share=SHARES[holder]):
        recorder(tmp_path, subject=WHO, tell=told.append).discard()
        with recorder(tmp_path, subject=WHO, task="scan", tell=told.append) as writer:
            append(writer, 100)
    assert_samples(open_recording(writer.path))
    assert any(text.startswith("sub-02_ses-1_scans.tsv is open in another") for text in told)
    recorder(tmp_path, subject="03").close()
    [scans] = tmp_path.rglob("*_scans.tsv")
    listed = [line.split("\t")[0] for line in scans.read_text().splitlines()[1:]]
    assert listed == [f"emg/sub-02_ses-1_task-{task}_run-1_emg.bdf" for task in ("mune", "scan")]
    assert hidden(tmp_path) == []


@pytest.mark.skipif(sys.platform != "win32", reason="a second process cannot be refused here")
def test_a_recording_that_is_killed_with_its_sidecar_held_keeps_its_notes(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", KILLED, tmp_path], cwd=ROOT, **pipes) as host:
        host.stdout.readline()
        with held(*tmp_path.rglob("*_emg.json"), share=3):
            host.communicate(b"\n")
    recording = open_recording(tmp_path)
    assert (host.returncode, recording.length, recording.metadata) == (9, 2048, {"site": 3})
    assert INTERRUPTED in recording.warnings
    assert_samples(recording)


def test_annotating_names_a_held_table_and_keeps_what_waits(tmp_path, people, monkeypatch):
    monkeypatch.setattr(recorder_module, "_SYNC_S", 3600)
    writer = recorder(tmp_path, subject=WHO)
    with held(sidecar_of(writer), people):
        writer.note("site", 1)
        writer.close()
        with pytest.raises(InputError, match=r"participants.tsv is open in another program"):
            api.annotate(writer.path, group="control")
    api.annotate(writer.path, group="control")
    recording = open_recording(writer.path)
    assert (recording.metadata, recording.examination.group) == ({"site": 1}, "control")
    assert ("control" in people.read_text(), hidden(tmp_path)) == (True, [])


@pytest.mark.skipif(sys.platform != "win32", reason="here capitals tell folders apart")
def test_an_id_with_other_capitals_is_not_filed_under_the_first(tmp_path):
    recorder(tmp_path, subject=replace(WHO, subject="AB")).close()
    with pytest.raises(InputError, match="sub-ab exists with other capitals"):
        recorder(tmp_path, subject=replace(WHO, subject="ab"))
