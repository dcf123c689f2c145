"""What stands in for a USB cable: a pseudo-terminal, or on Windows a cable in memory."""

import os
import select
import sys

from munerig.virtual.protocol_virtual import MemoryCable


class PseudoTerminal:
    """The host opens `port` with pyserial; the simulated device reads and writes here."""

    def __init__(self) -> None:
        import tty

        # The far end stays open here, or reads would fail whenever no host is attached.
        self.descriptor, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        os.set_blocking(self.descriptor, False)
        self.port = os.ttyname(self._far_end)
        self.is_open = True

    def read(self) -> bytes:
        try:
            return os.read(self.descriptor, 4096) if self.is_open else b""
        except BlockingIOError:
            return b""

    def write(self, data: bytes, patience_s: float) -> int:
        """Write until all is taken or the host has read nothing for so long. Returns how much."""
        left = memoryview(data)
        while left and self.is_open and select.select([], [self.descriptor], [], patience_s)[1]:
            try:
                left = left[os.write(self.descriptor, left) :]
            except BlockingIOError:
                continue
        # Linux passes it on when it finds the time, or when that end is polled. Left to chance,
        # the host would see an answer a varying number of virtual milliseconds late.
        if self.is_open:
            select.select([self._far_end], [], [], 0)
        return len(data) - len(left)

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            os.close(self.descriptor)
            os.close(self._far_end)


if sys.platform == "win32":
    Terminal = MemoryCable
else:
    Terminal = PseudoTerminal
