"""After each mishap stimulation stops, the recording is whole, and the message names the cause."""

import shutil
import signal
import threading
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from munerig.bridge.controller import Controller
from munerig.errors import RigError
from munerig.exams import rig as rig_module
from munerig.exams import session as session_module
from tests.faults.rigging import (
    assert_events_lie_on_their_pulses,
    assert_stimulation_ends,
    counting_bench,
    counting_rig,
    pulse_train,
)
from tests.host.exams.scripted import only_recording, record, scripted_plan
from tests.host.files.made import room_for


class Eventful:
    """The bench's clock, on which something happens once, at a set time."""

    runs_free = False

    def __init__(self, bench, at_s, mishap):
        self.now_s = bench.now_s
        self._bench, self._at_s, self._mishap = bench, at_s, mishap

    def sleep(self, seconds):
        self._bench.sleep(seconds)
        if self._mishap and self.now_s() >= self._at_s:
            mishap, self._mishap = self._mishap, None
            self.pulses_before = len(self._bench.pulses)
            mishap(self._bench)


def fill_disk(bench):
    bench.undo.enter_context(room_for(1000))


def reset_board(bench):
    bench.firmware._stop()
    bench.firmware._start()


MISHAPS = {
    "controller unplugged": (
        lambda bench: bench.cable.plug.close(),
        "connection to the controller",
    ),
    "amplifier unplugged": (
        lambda bench: bench.amplifier.terminal.close(),
        "connection to the amplifier",
    ),
    "amplifier silent": (
        lambda bench: setattr(bench.amplifier, "damage", lambda _: b""),
        "amplifier has sent no new samples",
    ),
    "board reset": (reset_board, "controller .* has been reset"),
    "Ctrl-C": (lambda _: signal.raise_signal(signal.SIGINT), "the operator stopped the exam"),
    "full disk": (fill_disk, "cannot write .*_emg.bdf"),
}


@pytest.mark.parametrize("at_s", [2.5, 2.54, 2.58])  # before, during and after a pulse
@pytest.mark.parametrize("name", MISHAPS)
def test_a_mishap_in_mid_exam(tmp_path, name, at_s):
    mishap, message = MISHAPS[name]
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with counting_bench() as bench:
        clock, bench.undo = Eventful(bench, at_s, mishap), ExitStack()
        try:
            with counting_rig(bench, clock) as rig, pytest.raises(RigError, match=message) as error:
                record(rig, scripted_plan(lambda session: pulse_train(session, 100)), tmp_path)
        finally:
            bench.undo.close()
            signal.signal(signal.SIGINT, handler)
        assert_stimulation_ends(bench)

    assert str(error.value).count("_emg.bdf") == 1
    assert len(bench.pulses) <= clock.pulses_before + 1
    recording = only_recording(tmp_path)
    found = assert_events_lie_on_their_pulses(recording, bench.signals)
    assert found == bench.signals.triggers[: len(found)]
    assert len(found) >= clock.pulses_before - 1 > 5
    assert any("interrupted" in warning for warning in recording.warnings)
    if name != "full disk":  # every pulse is on record, if only as rejected
        assert len(recording.events) >= len(bench.pulses)


def test_a_stalled_analysis_disarms_and_then_ends_the_exam(tmp_path, monkeypatch):
    monkeypatch.setattr(rig_module, "IDLE_S", 0.01)
    monkeypatch.setattr(session_module, "STALLED_S", 0.04)
    never, armed = threading.Event(), []

    def script(session):
        pulse_train(session, 5)
        session.acquisition.watchers.append(lambda _: armed.append(bench.output_enabled))
        clock.runs_free = True
        session.compute(never.wait)

    with counting_bench() as bench:
        clock = Eventful(bench, 0, None)
        with counting_rig(bench, clock) as rig, pytest.raises(RigError, match="has stalled"):
            record(rig, scripted_plan(script), tmp_path)
    never.set()
    assert (armed[0], armed[-1]) == (True, False)
    assert len(assert_events_lie_on_their_pulses(only_recording(tmp_path), bench.signals)) == 5


def test_after_a_slow_analysis_no_pulse_comes_unannounced(tmp_path, monkeypatch):
    monkeypatch.setattr(rig_module, "IDLE_S", 0.002)
    done, asked = threading.Event(), []

    def script(session):
        pulse_train(session, 1)
        session.acquisition.watchers.append(lambda _: bench.output_enabled or done.set())
        clock.runs_free = True
        session.compute(done.wait)
        clock.runs_free = False
        session.stimulate(1, "increment")

    with counting_bench() as bench:
        clock = Eventful(bench, 0, None)
        with counting_rig(bench, clock) as rig:
            rig.hands = lambda prompt: asked.append((prompt.text, len(bench.pulses)))
            record(rig, scripted_plan(script), tmp_path)
    assert ("took so long" in asked[-1][0], asked[-1][1], len(bench.pulses)) == (True, 1, 2)


def test_a_host_that_stalls_is_disarmed_and_what_overran_the_ring_is_counted(tmp_path):
    def script(session):
        pulse_train(session, 5)
        bench.sleep(10)
        assert not bench.output_enabled
        session.acquisition.drain()
        bench.sleep(0.1)
        session.acquisition.drain()
        session.stimulate(1, "increment")

    with counting_bench() as bench, counting_rig(bench) as rig:
        with pytest.raises(RigError, match="heartbeat stopped for 500 ms"):
            record(rig, scripted_plan(script, window_s=None), tmp_path)
        overruns = rig.amplifier.ring.overruns
    recording = only_recording(tmp_path)
    [(start, stop)] = recording.gaps
    assert stop - start == overruns == recording.metadata["run"]["samples_lost"] > 2000
    assert len(bench.pulses) == 5


def test_a_second_program_is_turned_away_and_the_exam_goes_on(tmp_path):
    def script(session):
        pulse_train(session, 3)
        with pytest.raises(RigError, match="in use by another program"):
            Controller(bench.cable.plug.port, bench)
        pulse_train(session, 3)

    with counting_bench() as bench, counting_rig(bench) as rig:
        recording = record(rig, scripted_plan(script), tmp_path)
    assert len(assert_events_lie_on_their_pulses(recording, bench.signals)) == 6


def test_too_little_space_is_noticed_before_any_pulse_and_leaves_no_recording(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=5_000_000))
    with (
        counting_bench() as bench,
        counting_rig(bench) as rig,
        pytest.raises(RigError, match=r"has 5 MB free, and the recording needs \d+ MB"),
    ):
        record(rig, scripted_plan(pulse_train), tmp_path)
    assert (bench.pulses, list(tmp_path.rglob("*.bdf"))) == ([], [])
