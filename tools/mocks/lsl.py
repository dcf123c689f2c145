"""An amplifier's LSL outlet. It starts only where loopback is all the network there is."""

import socket
import struct
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from munerig.arrays import Mask
from munerig.errors import RigError
from munerig.virtual.signals import Inputs, Signals
from tools.mocks.device import Device

_GET_FLAGS, _UP = 0x8913, 1  # Linux's SIOCGIFFLAGS and IFF_UP
_FIRST_STAMP_S = 1000.0
_FIRST_COUNT = 65_000


def only_loopback_is_up() -> bool:
    if sys.platform != "linux":
        return False
    import fcntl

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        requests = {name: struct.pack("40s", name.encode()) for _, name in socket.if_nameindex()}
        return [
            name
            for name, request in requests.items()
            if struct.unpack_from("H", fcntl.ioctl(probe, _GET_FLAGS, request), 16)[0] & _UP
        ] == ["lo"]


class MockLsl(Device):
    """Millivolts as floats, then force, a 16-bit counter and the trigger, in chunks of any size."""

    def __init__(self, signals: Signals, name: str = "mock", jitter_s: float = 0.0) -> None:
        if not only_loopback_is_up():
            raise RigError("LSL multicasts, so its mock runs only where loopback alone is up")
        import pylsl

        super().__init__(signals, block=8)
        self.spec = f"lsl:{name}"
        channels = [(f"E{n + 1}", "EMG", "millivolts") for n in range(self.electrodes)]
        channels += [("Force", "Force", "N"), ("Count", "Misc", ""), ("TTL", "Trigger", "")]
        info = pylsl.StreamInfo(name, "EMG", len(channels), self.rate_hz, "float32", name)
        parent = info.desc().append_child("channels")
        for label, kind, unit in channels:
            node = parent.append_child("channel").append_child_value("label", label)
            node.append_child_value("type", kind).append_child_value("unit", unit)
        self._outlet: Any = pylsl.StreamOutlet(info, max_buffered=30)
        self._jitter_s = jitter_s
        self._rng = np.random.default_rng(0)
        self._values = np.empty((0, len(channels)), np.float32)
        self._stamps_s = np.empty(0)

    def _serve(self) -> None:
        self.streaming = bool(self._outlet and self._outlet.have_consumers())

    def _queue(self, numbers: NDArray[np.int64], inputs: Inputs, kept: Mask) -> None:
        others = (inputs.force_n, (numbers + _FIRST_COUNT) % 65536, inputs.trigger)
        values = np.hstack((inputs.emg_uv / 1000, np.array(others, np.float32).T))
        late_s = self._rng.uniform(0, self._jitter_s, len(numbers) // self.block)
        stamps_s = _FIRST_STAMP_S + numbers / self.rate_hz + late_s.repeat(self.block)
        self._values = np.concatenate((self._values, values[kept]), dtype=np.float32)
        self._stamps_s = np.concatenate((self._stamps_s, stamps_s[kept]))

    def _send(self, patience_s: float) -> None:
        due = max(len(self._values) - int(self._rng.integers(4)), 0)
        cut = int(self._rng.integers(due + 1))
        for piece in (slice(cut), slice(cut, due)):
            values, stamps_s = self._values[piece], self._stamps_s[piece]
            if len(values):
                self._outlet.push_chunk(values, stamps_s.tolist())
                self.bytes_sent += values.nbytes + stamps_s.nbytes
        self._values, self._stamps_s = self._values[due:], self._stamps_s[due:]

    def _disconnect(self) -> None:
        self._outlet = None
