"""Commands to one of our devices over a serial port: sent, resent and acknowledged."""

import errno
import os
import re
import secrets
from collections import deque
from collections.abc import Callable
from typing import TypeVar

import serial

from munerig.bridge import frames
from munerig.bridge.clock import Clock
from munerig.bridge.refusals import Refused
from munerig.bridge.ring import Deframer, Ring
from munerig.errors import InputError, RigError
from munerig_protocol.codes import Result, Role
from munerig_protocol.messages import VERSION, Ack, Description, Hello, Message

Answer = TypeVar("Answer", bound=Message)

RESEND_S = 0.05
GIVE_UP_S = 1.5
VIRTUAL_PORTS = "virtual://"  # how the names of the virtual rig's ports in memory begin
_POLL_S = 0.001
# A second of 128 channels. On Windows pyserial would ask the driver for 4 kB, which is 5 ms.
_BUFFER_BYTES = 1 << 20
_ROLES = {Role.CONTROLLER: "controller", Role.AMPLIFIER: "amplifier"}


def open_port(name: str, device: str) -> serial.Serial:
    """Open a port for this program alone. Reads wait briefly, so that a reader can be stopped."""
    opener = serial.serial_for_url if name.startswith(VIRTUAL_PORTS) else serial.Serial
    try:
        port = opener(name, 115_200, timeout=0.05, write_timeout=1, exclusive=True)
    except serial.SerialException as error:
        # On Windows pyserial gives the error's number only within its text.
        within = re.search(r"Error\((\d+), ", str(error))
        number = error.errno or (within and int(within[1]))
        # Unlike pathlib's, these tests never raise, as a port of Windows could make them.
        if os.path.isfile(name) or (not number and os.path.exists(name)):  # noqa: PTH110, PTH113
            raise InputError(f"{name}, given for the {device}, is not a serial port") from error
        if number in (errno.EAGAIN, errno.EBUSY) or (within and number == errno.EACCES):
            raise RigError(f"the {device}'s port {name} is in use by another program") from error
        cause = os.strerror(number) if number else str(error)
        raise RigError(f"cannot open the {device}'s port {name}: {cause}") from error
    if hasattr(port, "set_buffer_size"):
        port.set_buffer_size(_BUFFER_BYTES)
    return port


class Link:
    """One thread sends commands. Unless `read_by_thread` is set, it also reads the port."""

    def __init__(self, port_name: str, role: int, clock: Clock) -> None:
        self.device = _ROLES[role]
        self.port_name = port_name
        self.deframer = Deframer()
        self.bytes_read = 0
        self.heard: bytearray | None = None  # if set, it keeps all that the device sends
        self.read_by_thread = False
        self.on_event: Callable[[Message], None] = lambda _: None
        self._role = role
        self._clock = clock
        self._port = open_port(port_name, self.device)
        self._inbox: deque[bytes] = deque()
        self._sequence = 0

    def close(self) -> None:
        self._port.close()

    def hello(self) -> Description:
        nonce = secrets.randbits(30)
        description = self.ask(Hello(nonce=nonce), Description, lambda d: d.nonce == nonce)
        if description.role != self._role:
            found = _ROLES.get(description.role, "unknown device")
            raise InputError(f"{self._port.port} leads to the {found}, not the {self.device}")
        return description

    def command(self, message: Message) -> None:
        self.ask(message, Ack)

    def ask(
        self,
        message: Message,
        kind: type[Answer],
        wanted: Callable[[Answer], bool] = lambda _: True,
    ) -> Answer:
        """Send a command until both its answer and its Ack have come. Raises Refused."""
        self._sequence = (self._sequence + 1) & 0xFFFF
        frame = frames.encode(message, self._sequence)
        answer, acknowledged = None, False
        # Counted in waits, so that a host that was itself held up does not blame the device.
        for turn in range(round(GIVE_UP_S / _POLL_S)):
            if turn % round(RESEND_S / _POLL_S) == 0:
                self._write(frame)
            self._clock.sleep(_POLL_S)
            refusal = None
            for reply in self._receive():
                if isinstance(reply, Ack):
                    if (reply.sequence, reply.command) != (self._sequence, message.TYPE):
                        continue
                    acknowledged = True
                    refusal = reply if reply.result != Result.OK else None
                if isinstance(reply, kind) and wanted(reply):
                    answer = reply
                elif not isinstance(reply, Ack):
                    self.on_event(reply)
            if refusal:
                raise Refused(self.device, type(message).__name__, refusal)
            if answer and acknowledged:
                return answer
        raise RigError(f"the {self.device} on {self._port.port} does not answer{self.stray_text()}")

    def poll(self) -> None:
        """Pass on the events that have arrived."""
        for message in self._receive():
            self.on_event(message)

    def read(self, ring: Ring | None, wait: bool) -> None:
        """Move the port's bytes through the deframer."""
        try:
            data = self._port.read(self._port.in_waiting or int(wait))
        except OSError as error:
            raise self._unplugged() from error
        if data and (others := self.deframer.feed(data, ring)):
            self._inbox.append(others)
        if self.heard is not None:
            self.heard += data
        self.bytes_read += len(data)

    def stray_text(self) -> str:
        """A clause for an error, if the device has printed text in place of frames."""
        lines = re.findall(rb"[ -~]{12,}", self.deframer.stray())
        return f"; it last printed {b' / '.join(lines[-2:]).decode()!r}" if lines else ""

    def _receive(self) -> list[Message]:
        if not self.read_by_thread:
            self.read(None, wait=False)
        received = []
        while self._inbox:
            for frame in frames.decode(self._inbox.popleft()):
                if frame.version != VERSION:
                    raise RigError(
                        f"the {self.device} speaks protocol version {frame.version} and this "
                        f"munerig speaks version {VERSION}: run `munerig flash`, or update munerig"
                    )
                if frame.message:
                    received.append(frame.message)
        return received

    def _write(self, frame: bytes) -> None:
        try:
            self._port.write(frame)
        except OSError as error:
            raise self._unplugged() from error

    def _unplugged(self) -> RigError:
        return RigError(f"lost the connection to the {self.device} on {self._port.port}")
