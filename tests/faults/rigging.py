"""A bench whose every sample tells its own index, and whose cables can be damaged or pulled."""

from contextlib import contextmanager

import numpy as np

from munerig.bridge.link import open_port
from munerig.exams.rig import connect
from munerig.virtual.amplifier import FULL_SCALE_UV, VirtualAmplifier
from munerig.virtual.bench import Bench
from munerig.virtual.signals import Inputs
from munerig.virtual.terminal import Terminal

RATE_HZ, ELECTRODES = 2048, 8
UV_PER_COUNT = FULL_SCALE_UV / 2**23


class Counting:
    """Channel k holds the sample's index times k + 1, in counts."""

    rate_hz = RATE_HZ

    def __init__(self):
        self.impedance_kohm = np.full(ELECTRODES, 20.0)
        self.triggers = []
        self.position = 0

    def pulse(self, at_s, current_ma, width_us, output):
        self.triggers.append(round(at_s * RATE_HZ))

    def read(self, count):
        index = np.arange(self.position, self.position + count)
        self.position += count
        emg_uv = np.outer(index, np.arange(1, ELECTRODES + 1)) * UV_PER_COUNT
        trigger = np.isin(index, np.add.outer(self.triggers, range(4)))
        return Inputs(emg_uv.astype(np.float32), np.zeros(count), trigger)


def indices(samples_uv):
    """The amplifier's index of each sample, on which all channels must agree."""
    counts = np.rint(samples_uv / UV_PER_COUNT).astype(int)
    np.testing.assert_array_equal(counts, counts[..., :1] * np.arange(1, ELECTRODES + 1))
    return counts[..., 0]


def assert_events_lie_on_their_pulses(recording, signals):
    """Returns the amplifier's indices of the usable stimuli."""
    responses = recording.responses(recording.events, 0.02, 0.05)
    windows = indices(responses.samples_uv)
    assert (np.diff(windows, axis=1) == 1).all()
    found = windows[:, responses.before].tolist()
    assert set(found) <= set(signals.triggers)
    return found


def spoiler(seed, share):
    """Flips, drops, doubles or inserts a byte in this share of what passes."""
    rng = np.random.default_rng(seed)

    def spoil(data):
        if len(data) < 8 or rng.random() >= share:
            return data
        spoil.count += 1
        at, byte = rng.integers(2, len(data) - 5), rng.integers(1, 256)
        middle = ([data[at] ^ byte], [], [data[at]] * 2, [byte, data[at]])[rng.integers(4)]
        return data[:at] + bytes(middle) + data[at + 1 :]

    spoil.count = 0
    return spoil


class Cable:
    """Between the host and a controller that has its own power."""

    def __init__(self, bench):
        self.plug = Terminal()
        self.damage = bytes
        self._board = open_port(bench.controller_port, "controller")
        self._step, bench.firmware.step = bench.firmware.step, self._relay

    def _relay(self, *arguments):
        if data := self.plug.read():
            self._board.write(self.damage(data))
        pins = self._step(*arguments)
        if data := self._board.read(self._board.in_waiting):
            self.plug.write(self.damage(data), 1)
        return pins

    def close(self):
        self.plug.close()
        self._board.close()


@contextmanager
def counting_bench():
    signals = Counting()
    with Bench(signals, VirtualAmplifier(signals)) as bench:
        bench.cable = Cable(bench)
        try:
            yield bench
        finally:
            bench.cable.close()


@contextmanager
def counting_rig(bench, clock=None):
    with connect(bench.cable.plug.port, bench.amplifier.spec, ELECTRODES, clock or bench) as rig:
        bench.wait_for_host = lambda count: rig.amplifier.wait_for_bytes(count)
        yield rig


def assert_stimulation_ends(bench):
    """With no host at all, and after no more than the one pulse that was queued."""
    bench.wait_for_host = lambda _: None
    bench.amplifier.terminal.close()
    given = len(bench.pulses)
    bench.sleep(0.51)
    assert not bench.output_enabled
    bench.sleep(2)
    assert len(bench.pulses) <= given + 1


def pulse_train(session, count=20):
    session.move_to(1, 60, "Place the stimulator.")
    for _ in range(count):
        session.stimulate(1, "increment")
