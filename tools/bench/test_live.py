import time
from types import SimpleNamespace

import numpy as np
import pytest

from munerig.bridge.ring import Deframer
from munerig.evoked import windows
from munerig.evoked.live import LiveCleaner
from munerig.exams.acquisition import Acquisition
from munerig.files.bids.recorder import AuxChannel, Recorder
from munerig.recording import Event, Responses
from munerig.virtual.amplifier import BLOCK
from tools.bench.streams import FORMAT, GRID, RATE_HZ, frames_of, noisy_rig, run_script

DURATION_S = 30
BEFORE, AFTER = (round(seconds * RATE_HZ) for seconds in windows.WINDOW_S)
GOOD = np.ones(len(GRID), bool)


def live_chain(reads, out, continuous):
    """What an exam does between the port and a measured response, without its controller."""
    deframer, ring, cleaner, measured = Deframer(), FORMAT.new_ring(), LiveCleaner(), []
    with Recorder(
        out,
        subject="01",
        task="bench",
        rate_hz=RATE_HZ,
        labels=GRID.labels,
        grid=GRID,
        uv_per_count=FORMAT.uv_per_count,
        aux=[AuxChannel("force", "N", FORMAT.newtons_per_count)],
        continuous=continuous,
    ) as recorder:
        acquisition = Acquisition(SimpleNamespace(format=FORMAT, ring=ring), recorder, continuous)
        for data in reads:
            deframer.feed(data, ring)
            acquisition.drain()
            while acquisition.triggers and acquisition.triggers[0] + AFTER <= acquisition.index:
                event = Event(acquisition.triggers.popleft(), "increment", current_ma=1.0)
                block = acquisition.block(event.sample - BEFORE, event.sample + AFTER)
                acquisition.keep(event, BEFORE, AFTER)
                responses = Responses(block.emg_uv[None], BEFORE, RATE_HZ, (event,))
                response = cleaner.clean(responses, GOOD)
                measured.append((response.size_uv, response.quiet_uv, response.wave_uv))
    assert (len(measured), acquisition.samples_lost) == (2 * DURATION_S - 1, 0)
    recorder.path.unlink()


@pytest.mark.parametrize(("frames_a_read", "continuous"), [(8, False), (1, False), (1, True)])
def test_live_chain(tmp_path, figure, frames_a_read, continuous):
    frames = frames_of(DURATION_S)
    reads = [b"".join(frames[i : i + frames_a_read]) for i in range(0, len(frames), frames_a_read)]
    spent_s = []
    for _ in range(5):
        start_s = time.process_time()
        live_chain(reads, tmp_path, continuous)
        spent_s.append(time.process_time() - start_s)
    figure(
        f"Live chain (deframe, record {'all' if continuous else 'windows'}, clean and measure 2 "
        "responses a second), 128 channels at 2,048 Hz, "
        f"{1000 * frames_a_read * BLOCK / RATE_HZ:.0f} ms at a time",
        DURATION_S / np.median(spent_s),
        "× real time",
        at_least=100,
    )


def test_latency(tmp_path, figure):
    sent_s, delays_ms = {}, []

    def stamp(frame):
        sent_s[int.from_bytes(frame[10:14], "little") // BLOCK] = time.perf_counter()
        return frame

    def script(session):
        for _ in range(10):  # as a search does, before an exam's ramp
            session.stimulate(1, "search")
        bench.amplifier.damage = stamp
        for _ in range(400):
            assert session.stimulate(1, "increment").events  # which cleans and measures it too
            now_s = time.perf_counter()
            assert session.reading.size_uv > 0
            last = round(bench.pulses[-1].at_s * RATE_HZ) + AFTER - 1
            delays_ms.append(1000 * (now_s - sent_s[last // BLOCK]))

    with noisy_rig(paced=True) as (bench, rig):
        run_script(rig, script, windows.WINDOW_S, tmp_path)
    figure(
        "Last sample sent to response recorded, cleaned and measured, 99th percentile of 400",
        np.percentile(delays_ms, 99),
        "ms",
        at_most=5,
        beside=f"median {np.median(delays_ms):.1f} ms",
        data="virtual rig in real time",
    )
