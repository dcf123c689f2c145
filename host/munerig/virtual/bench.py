"""The virtual bench: firmware, amplifier and subject on one clock.

As the host's clock it moves only while the host sleeps, so an exam runs as fast as the machine
allows and a seed fixes the result. After `pace` it follows the wall clock instead.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

from munerig.bridge.clock import WallClock
from munerig.virtual.firmware import FirmwareProcess
from munerig.virtual.signals import Signals

_MAX_STEP_US = 250_000
_PACED_STEP_S = 0.002


class SimulatedAmplifier(Protocol):
    spec: str  # for --amplifier
    sample_clock_hz: int  # 0 if it gives the controller none
    bytes_sent: int

    @property
    def next_uart_us(self) -> int | None:
        """When it next has something to say to the controller."""

    def exchange_uart(self, now_us: int, received: bytes) -> bytes: ...

    def run_until(self, now_us: int, patience_s: float) -> None:
        """Send the samples up to now, waiting so long for a host that is not reading."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class DeliveredPulse:
    """What came out of the stimulator."""

    at_s: float
    current_ma: float
    width_us: int
    output: int


class Bench:
    runs_free = False

    def __init__(
        self, signals: Signals, amplifier: SimulatedAmplifier, micropython: bool = True
    ) -> None:
        self.signals = signals
        self.amplifier = amplifier
        self.firmware = FirmwareProcess(micropython)
        self.firmware.wires.sample_rate_hz = amplifier.sample_clock_hz
        self.controller_port = self.firmware.terminal.port
        self.pulses: list[DeliveredPulse] = []
        self.output_enabled = False
        # Blocks until the host has taken in so many bytes from the amplifier.
        self.wait_for_host: Callable[[int], None] = lambda _: None
        self.lock = threading.Lock()  # hold it to touch the subject of a paced bench
        self._now_us = 0
        self._uart = b""
        self._closing = threading.Event()
        self._pacer: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        if self._pacer:
            self._pacer.join()
        self.firmware.close()
        self.amplifier.close()

    def now_s(self) -> float:
        return self._now_us / 1e6

    def sleep(self, seconds: float) -> None:
        until_us = self._now_us + round(seconds * 1e6)
        # Step by step, because drivers hold the samples that have come against this clock.
        while self._now_us < until_us:
            self._run_until(min(until_us, self._now_us + _MAX_STEP_US), patience_s=30)
            self.wait_for_host(self.amplifier.bytes_sent)

    def pace(self) -> None:
        """Run in real time from now on, in a thread, whatever the host does."""
        self._pacer = threading.Thread(target=self._follow_wall_clock, name="bench", daemon=True)
        self._pacer.start()

    def _follow_wall_clock(self) -> None:
        wall = WallClock()
        start_s = wall.now_s() - self.now_s()
        while not self._closing.is_set():
            wall.sleep(_PACED_STEP_S)  # on Windows a wait for the event would last 15.6 ms
            with self.lock:
                self._run_until(round((wall.now_s() - start_s) * 1e6), patience_s=0.2)

    def _run_until(self, until_us: int, patience_s: float) -> None:
        while self._now_us < until_us:
            stop_us = min(
                until_us, self._now_us + _MAX_STEP_US, self.amplifier.next_uart_us or until_us
            )
            pins = self.firmware.step(stop_us, self._uart)
            self._now_us, self.output_enabled = pins["now_us"], pins["output_enabled"]
            for at_us, current_ua, width_us, output in pins["pulses"]:
                self.pulses.append(DeliveredPulse(at_us / 1e6, current_ua / 1000, width_us, output))
                self.signals.pulse(at_us / 1e6, current_ua / 1000, width_us, output)
            self._uart = self.amplifier.exchange_uart(self._now_us, bytes.fromhex(pins["uart"]))
            self.amplifier.run_until(self._now_us, patience_s)
