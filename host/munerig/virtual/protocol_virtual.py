"""A serial port within one process. pyserial finds it for `virtual://` by this module's name."""

import errno
import itertools
import threading
import weakref

import serial

from munerig.bridge.link import VIRTUAL_PORTS

_BUFFER_BYTES = 1 << 16  # towards the host, about as a pseudo-terminal has
_READ_BYTES = 4096  # by the device at a time
_numbers = itertools.count(1)
_cables: weakref.WeakValueDictionary[str, "MemoryCable"] = weakref.WeakValueDictionary()
serial.protocol_handler_packages.append(__package__)


class MemoryCable:
    """The device's end, with the methods of a `PseudoTerminal`."""

    def __init__(self) -> None:
        self.port = f"{VIRTUAL_PORTS}{next(_numbers)}"
        self.is_open = True
        self.is_taken = False  # by a host
        self.to_host, self.to_device = bytearray(), bytearray()
        self.changed = threading.Condition()
        _cables[self.port] = self

    def read(self) -> bytes:
        with self.changed:
            return _take(self.to_device, _READ_BYTES) if self.is_open else b""

    def write(self, data: bytes, patience_s: float) -> int:
        done = 0
        with self.changed:
            while done < len(data) and self._await_room(patience_s):
                piece = data[done : done + _BUFFER_BYTES - len(self.to_host)]
                self.to_host += piece
                done += len(piece)
                self.changed.notify_all()
        return done

    def close(self) -> None:
        with self.changed:
            self.is_open = False
            self.changed.notify_all()

    def _await_room(self, patience_s: float) -> bool:
        self.changed.wait_for(
            lambda: len(self.to_host) < _BUFFER_BYTES or not self.is_open, patience_s
        )
        return self.is_open and len(self.to_host) < _BUFFER_BYTES


class Serial(serial.SerialBase):
    """The host's end."""

    def open(self) -> None:
        if not ((cable := _cables.get(self.port)) and cable.is_open):
            raise serial.SerialException(errno.ENOENT, "no such cable")
        if cable.is_taken:
            raise serial.SerialException(errno.EBUSY, "the cable is in use")
        self._cable, cable.is_taken, self.is_open = cable, True, True
        self.read(self.in_waiting)  # a port that is opened starts empty

    def close(self) -> None:
        if self.is_open:
            self.is_open = self._cable.is_taken = False

    @property
    def in_waiting(self) -> int:
        return len(self._plugged().to_host)

    def read(self, size: int = 1) -> bytes:
        cable = self._plugged()
        with cable.changed:
            cable.changed.wait_for(
                lambda: len(cable.to_host) >= size or not cable.is_open, self.timeout
            )
            cable.changed.notify_all()
            return _take(cable.to_host, size)

    def write(self, data: bytes) -> int:
        with self._plugged().changed:
            self._cable.to_device += data
        return len(data)

    def _plugged(self) -> MemoryCable:
        if not (self.is_open and self._cable.is_open):
            raise serial.SerialException("the cable is unplugged")
        return self._cable

    def _reconfigure_port(self) -> None:
        """pyserial calls this at each change of a setting, and none applies."""

    _update_rts_state = _update_dtr_state = _reconfigure_port


def _take(buffer: bytearray, size: int) -> bytes:
    taken = bytes(buffer[:size])
    del buffer[:size]
    return taken
