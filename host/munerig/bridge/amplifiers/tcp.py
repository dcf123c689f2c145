"""One TCP connection to an amplifier, at an address that the user gave."""

import contextlib
import errno
import os
import select
import socket
import time
from urllib.parse import urlsplit

from munerig.bridge.clock import Clock
from munerig.errors import InputError, RigError

_CONNECT_S = 5.0
_ACCEPT_POLL_S = 0.05
_DRAIN_S = 0.5
_READ_BYTES = 1 << 21


class Connection:
    def __init__(self, link: socket.socket, device: str) -> None:
        link.settimeout(_CONNECT_S)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket, self._device = link, device
        self._buffer = memoryview(bytearray(_READ_BYTES))

    def read(self, timeout_s: float) -> bytes:
        if not select.select([self._socket], [], [], timeout_s)[0]:
            return b""
        try:
            size = self._socket.recv_into(self._buffer)
        except OSError as error:
            raise self._broken(error) from error
        if not size:
            raise RigError(f"{self._device} hung up")
        return bytes(self._buffer[:size])

    def send(self, command: bytes) -> None:
        try:
            self._socket.sendall(command)
        except OSError as error:
            raise self._broken(error) from error

    def close(self) -> None:
        # Closing with bytes unread resets the connection, which can overtake the stop command.
        until_s = time.monotonic() + _DRAIN_S
        with self._socket, contextlib.suppress(RigError, OSError):
            self._socket.shutdown(socket.SHUT_WR)
            while self.read(0.02) and time.monotonic() < until_s:
                pass

    def _broken(self, error: OSError) -> RigError:
        return RigError(f"{self._device} hung up ({_cause(error)})")


def dial(address: str, usual_port: int, device: str) -> Connection:
    host, port = _host_and_port(address, usual_port, device)
    try:
        return Connection(socket.create_connection((host, port), _CONNECT_S), device)
    except OSError as error:
        raise RigError(f"cannot reach {device} at {host} port {port}: {_cause(error)}") from error


def await_call(
    address: str, usual_port: int, device: str, wait_s: float, clock: Clock
) -> Connection:
    """Listen on one of this computer's addresses until the device dials in, and no longer."""
    host, port = _host_and_port(address, usual_port, device)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, port), family=family, backlog=1) as server:
            until_s = clock.now_s() + wait_s
            while clock.now_s() < until_s:
                clock.sleep(_ACCEPT_POLL_S)
                if select.select([server], [], [], 0)[0]:
                    return Connection(server.accept()[0], device)
    except OSError as error:
        raise RigError(
            f"cannot listen for {device} on {host} port {port}: {_cause(error)}; "
            "the address must be this computer's, and the port free"
        ) from error
    raise RigError(
        f"{device} did not dial in to {host} port {port} within {wait_s:g} s: "
        "check that it is on, on this network, and set to this address"
    )


def _host_and_port(address: str, usual_port: int, device: str) -> tuple[str, int]:
    with contextlib.suppress(ValueError):
        parts = urlsplit(f"//{address.removeprefix('//')}")
        extras = parts.path or parts.query or parts.fragment or parts.username
        if parts.hostname and parts.hostname.encode("idna") and parts.port != 0 and not extras:
            return parts.hostname, parts.port or usual_port
    raise InputError(f"the address {address!r} for {device} is not HOST or HOST:PORT")


def _cause(error: OSError) -> str:
    """Without what Python adds to it. Windows' numbers for sockets are unknown to its C library."""
    if error.errno == errno.EADDRINUSE:
        return "the address is already in use"
    known = os.name != "nt" and (error.errno or 0) > 0 and not isinstance(error, socket.gaierror)
    return os.strerror(error.errno or 0) if known else error.strerror or str(error)
