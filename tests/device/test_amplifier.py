"""The amplifier's logic under CPython, against the register-level model of its chips."""

import zlib

import numpy as np
import pytest

from munerig.bridge import frames
from munerig.bridge.ring import Deframer, Ring
from munerig_device.amplifier import BLOCK, ROWS_AT, Amplifier
from munerig_device.boards.virtual import MemoryPort
from munerig_protocol import impedance
from munerig_protocol import messages as m
from munerig_protocol.codes import Contact, Result
from tools.emulator.ads1299 import Chain

UV_PER_COUNT = 375_000 / 2**23


class ModelBus:
    """What the Pico's PIO and DMA do, byte by byte."""

    capacity = 221

    def __init__(self, chain):
        self.chain, self.trigger = chain, False
        self._chips, self._records, self._writes = 0, [], []
        self.now_ms, self.first_spoken_ms = 0, None

    def _send(self, chips, data):
        if self.first_spoken_ms is None:
            self.first_spoken_ms = self.now_ms
        self.chain.select(chips)
        answer = bytes(map(self.chain.exchange, data))
        self.chain.select(0)
        return answer

    def transfer(self, chips, data, size):
        return self._send(chips, data.to_bytes(size, "big"))[-1]

    def sleep_ms(self, duration_ms):
        self.now_ms += duration_ms
        for _ in range(2 * duration_ms):
            if self.chain.convert() and self._chips:
                record = self._send(15, b"\x12" + bytes(27 * self._chips))[1:]
                self._records.append((record, self.trigger))
                if self._writes:
                    self.transfer(*self._writes.pop(0), 3)

    def start(self, chip_count):
        self._chips, self._records = chip_count, []

    def stop(self):
        self._chips, self._writes = 0, []

    def write_between_samples(self, chips, data):
        self._writes.append((chips, data))

    def waiting(self):
        return len(self._records)

    def skip(self, count):
        del self._records[:count]

    def take(self, counts, at, channels):
        assert len(self._records) <= self.capacity
        records, triggers = zip(*self._records[:BLOCK], strict=True)
        self.skip(BLOCK)
        words = np.frombuffer(b"".join(records), np.uint8).reshape(BLOCK, -1, 9, 3)
        values = (words @ [2**16, 2**8, 1] + 2**23) % 2**24 - 2**23
        for index, value in enumerate(values[:, :, 1:].reshape(BLOCK, -1)[:, :channels].flat):
            counts[at + index] = value
        sound = (words[:, :, 0, 0] >> 4 == 0xC).all()
        return sum(high << row for row, high in enumerate(triggers)) if sound else -1

    def pack(self, frame, counts, at, triggers):
        channels = frame[ROWS_AT - 2]
        rows = np.reshape(counts[at : at + BLOCK * channels], (BLOCK, -1))
        rows = np.column_stack([triggers >> np.arange(BLOCK) & 1, rows]).astype("<i4")
        body = frame[:ROWS_AT] + rows.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
        frame[: len(body) + 4] = body + zlib.crc32(body).to_bytes(4, "little")


class Rig:
    def __init__(self, chips=4):
        self.chain = Chain(chips)
        self.bus, self.usb, self.uart = ModelBus(self.chain), MemoryPort(), MemoryPort()
        meter = impedance.Meter(375_000)
        self.amplifier = Amplifier(b"model", self.usb, self.uart, self.bus, meter)
        self.ring, self.replies, self._sequence = None, [], 0
        self.deframers = {self.usb: Deframer(), self.uart: Deframer()}
        for port in self.deframers:
            self.send(port, m.Hello(nonce=1))

    def send(self, port, message):
        self._sequence += 1
        port.incoming += frames.encode(message, self._sequence)
        self.wait(2)
        return self.replies[-1].result

    def wait(self, duration_ms):
        for _ in range(duration_ms):
            self.amplifier.poll()
            self.bus.sleep_ms(1)
            for port, deframer in self.deframers.items():
                found, port.outgoing = deframer.feed(port.outgoing, self.ring), b""
                self.replies += [frame.message for frame in frames.decode(found)]

    def stream(self, electrodes):
        self.ring = Ring(electrodes, 8000)
        assert self.send(self.uart, m.ConfigureAmplifier(electrodes=electrodes)) == Result.OK
        assert self.send(self.usb, m.Stream(on=1)) == Result.OK
        return self

    def runs(self):
        found = []
        while run := self.ring.peek():
            found.append((run.first_index, run.counts * UV_PER_COUNT, run.status.copy()))
            self.ring.release()
        return found

    def measure(self, electrode):
        self.send(self.uart, m.ReadImpedance(electrode=electrode))
        self.wait(250)
        return self.replies[-1]


def ramp(sample, electrode):
    return 1000.0 * (electrode - 16) + sample


def test_the_chips_are_left_alone_for_a_second_after_power_up():
    assert Rig().bus.first_spoken_ms >= 1000


@pytest.mark.parametrize(("chips", "electrodes"), [(1, 3), (1, 8), (2, 11), (4, 8), (4, 32)])
def test_each_electrode_reaches_its_channel_in_microvolts_with_the_trigger(chips, electrodes):
    rig = Rig(chips)
    rig.chain.input_uv = ramp
    rig.stream(electrodes).wait(20)
    marked, rig.bus.trigger = rig.chain.samples, True
    rig.wait(2)
    rig.bus.trigger = False
    rig.wait(20)
    [(_, uv, status)] = rig.runs()
    samples = round(uv[0, 0] + 16_000) + np.arange(len(uv))
    np.testing.assert_allclose(uv, ramp(samples[:, None], np.arange(electrodes)), atol=0.03)
    assert samples[status == 1].tolist() == list(range(marked, marked + 4))
    rig.send(rig.usb, m.ReadAmplifier())
    settings = rig.replies[-2]
    assert (settings.rate_hz, settings.full_scale_uv) == (2000, 375_000)
    assert rig.chain.complaints == set()


@pytest.mark.parametrize(
    ("stuck", "wanted", "result"),
    [
        ({}, {"electrodes": 17}, Result.ELECTRODES),
        ({}, {"electrodes": 33}, Result.ELECTRODES),
        ({}, {"electrodes": 8, "rate_hz": 2048}, Result.SAMPLE_RATE),
        ({0x00: 0x92}, {"electrodes": 8}, Result.NO_CONVERTER),  # an ADS1298
        ({0x04: 0x0E}, {"electrodes": 8}, Result.NO_CONVERTER),  # it would excite with 24 µA
    ],
)
def test_what_the_chain_cannot_do_is_refused(stuck, wanted, result):
    rig = Rig(chips=2)
    rig.chain.chips[0].stuck = stuck
    assert rig.send(rig.uart, m.ConfigureAmplifier(**wanted)) == result
    assert rig.send(rig.usb, m.Stream(on=1)) == Result.NOT_CONFIGURED


def test_impedance_is_measured_one_electrode_at_a_time_and_no_sample_is_lost():
    rig = Rig(chips=2)
    rig.chain.noise_uv = 2
    rig.chain.impedance_kohm[1::7] = 5, 1000, 1e5
    rig.stream(16)
    low, high, loose = map(rig.measure, (1, 8, 15))
    assert [low.ohms, high.ohms] == pytest.approx([5e3, 1e6], rel=0.02)
    assert (low.contact, loose.contact) == (Contact.CLOSED, Contact.OPEN)
    assert (set(rig.chain.excited), rig.chain.excited[-1]) == ({(), (1,), (8,), (15,)}, ())
    assert (len(rig.runs()), rig.chain.complaints) == (1, set())


def test_only_the_controller_can_excite_and_a_new_one_ends_it():
    rig = Rig(chips=1).stream(8)
    assert rig.send(rig.usb, m.ReadImpedance()) == Result.UNKNOWN_COMMAND
    rig.send(rig.uart, m.ReadImpedance(electrode=3))
    assert rig.chain.excited[-1] == (3,)
    rig.send(rig.uart, m.Hello(nonce=2))
    assert rig.chain.excited[-1] == ()


@pytest.mark.parametrize("mishap", ["a stalled host", "a wrong status word"])
def test_what_is_lost_is_an_exact_gap(mishap):
    rig = Rig(chips=1)
    rig.chain.input_uv = ramp
    rig.stream(8).wait(20)
    if mishap == "a stalled host":
        write, rig.usb.write = rig.usb.write, lambda *_: 0
        assert rig.measure(0).ohms == pytest.approx(10_000, rel=0.05)
        rig.usb.write = lambda data, start, stop: write(data, start, min(stop, start + 300))
        rig.usb.incoming += frames.encode(m.ReadAmplifier(), 100)
    else:
        rig.chain.spoil = lambda data: data[1:]
        rig.wait(1)
        rig.chain.spoil = bytes
    rig.wait(150)
    runs = rig.runs()
    assert len(runs) > 1
    assert len({round(uv[0, 1]) - first_index for first_index, uv, _ in runs}) == 1
    assert rig.deframers[rig.usb].counts.skipped_bytes == 0
