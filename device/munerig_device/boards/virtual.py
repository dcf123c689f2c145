"""A board of simulated pins, on a clock that moves only when the virtual bench says so.

Run as a program, under MicroPython or CPython, it has standard input and output for its wires and
its USB port: one line of JSON each way for each step.
"""

import binascii
import json
import math
import sys

from munerig_device import limits
from munerig_device.controller import Controller
from munerig_device.monitor import Monitor, is_at_rest
from munerig_protocol import ticks
from munerig_protocol.codes import Cause, Output, Start

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from munerig_device.board import Port
    from munerig_protocol.messages import QueuePulse

POLL_US = 2_000
# The clock wraps ten seconds after power-up, so that every exam crosses a wrap.
FIRST_TICK_US = ticks.MASK - 10_000_000
UA_PER_VOLT = 5_000  # of the simulated stimulator
MONITOR_UA_PER_VOLT = 10_000
STANDING_UA = 5_000
UA_PER_COUNT = 32.2  # of the Pico's ADC, behind the divider
_READINGS_US = (0, 3, 6, 9)  # as the Pico spaces them


class MonitorNoise:
    """White noise, and a ripple that outlasts a phase's readings, as SDs in ADC counts.

    The defaults are 2 for the ADC itself, and 1 for the 1.3 mV that pico-adc.markomo.me measured
    on its reference. A divider on the 3V3 rail in power-save mode adds 7.
    """

    def __init__(
        self, white: float = 2.0, slow: float = 1.0, slow_us: float = 200.0, seed: int = 1
    ) -> None:
        self.white, self.slow, self.slow_us = white, slow, slow_us
        self._state = seed
        self._ripple = self._at_us = 0.0

    def counts(self, at_us: float) -> float:
        # Box and Muller's pair of normal values. MicroPython's `random` differs from CPython's.
        radius, angle = math.sqrt(-2 * math.log(self._uniform())), 2 * math.pi * self._uniform()
        kept = math.exp(-abs(at_us - self._at_us) / self.slow_us)
        self._ripple = kept * self._ripple + math.sqrt(1 - kept * kept) * radius * math.sin(angle)
        self._at_us = at_us
        return self.white * radius * math.cos(angle) + self.slow * self._ripple

    def _uniform(self) -> float:
        self._state = self._state * 48_271 % 2_147_483_647  # Park and Miller's generator
        return self._state / 2_147_483_647


class MemoryPort:
    def __init__(self) -> None:
        self.incoming = b""
        self.outgoing = b""

    def read(self, buffer: bytearray, start: int, stop: int) -> int:
        count = min(len(self.incoming), stop - start)
        if count:
            buffer[start : start + count] = self.incoming[:count]
            self.incoming = self.incoming[count:]
        return count

    def write(self, buffer: bytearray, start: int, stop: int) -> int:
        self.outgoing += bytes(buffer[start:stop])
        return stop - start


class Memory:
    """A board's storage, as it is after `munerig flash` and a calibration."""

    def __init__(self) -> None:
        self.ceiling_ua = limits.CEILING_UA
        self.keep_calibration(UA_PER_VOLT, MONITOR_UA_PER_VOLT)
        self.keep_fault(Cause.NONE)

    def keep_calibration(self, ua_per_volt: int, monitor_ua_per_volt: int) -> None:
        self.ua_per_volt, self.monitor_ua_per_volt = ua_per_volt, monitor_ua_per_volt

    def keep_fault(self, cause: int) -> None:
        self.fault = cause


class Reading:
    def __init__(self, at_us: int, first_ua: int, second_ua: int, at_rest: bool) -> None:
        self.at_us, self.first_ua, self.second_ua = at_us, first_ua, second_ua
        self.cut, self.at_rest = False, at_rest


class VirtualBoard:
    name = b"virtual"

    def __init__(self, host: "Port") -> None:
        self.host = host
        self.amplifier = MemoryPort()
        self.stored = Memory()
        self.finished = Reading(0, -1, -1, True)
        self.monitor = Monitor()
        self.monitor.ua_per_volt = MONITOR_UA_PER_VOLT
        # The world outside, which the bench sets.
        self.elapsed_us = 0
        self.sample_rate_hz = 0  # 0: no sample clock is wired
        self.stimulator_gain = 1.0  # delivered over requested current
        self.standing_current = False
        self.noise = MonitorNoise()
        self.stop_switch = False
        self.triggers_us: list[int] = []
        # What the pins do.
        self.output_enabled = False
        self.pulses: list[tuple[float, int, int, int]] = []  # start in µs, µA, width, Output
        self._ua_per_volt = UA_PER_VOLT
        self._starts_us: list[float] = []
        self._awaits_trigger_from_us = -1
        self._readings: list[Reading] = []

    def advance(self, step_us: int) -> None:
        """Let time pass. A loaded pulse fires whether or not the firmware is being polled."""
        self.elapsed_us += step_us
        for edge_us in self.triggers_us:
            if 0 <= self._awaits_trigger_from_us <= edge_us <= self.elapsed_us:
                self._start_at(edge_us)
        while self._starts_us and self._starts_us[0] <= self.elapsed_us:
            start_us = self._starts_us.pop(0)
            if self.output_enabled and not self.stop_switch:
                self._fire(start_us)

    def _start_at(self, start_us: float) -> None:
        pulse, self._awaits_trigger_from_us = self._pulse, -1
        self._starts_us = [start_us + n * pulse.repeat_us for n in range(pulse.repeats + 1)]

    def _fire(self, start_us: float) -> None:
        pulse = self._pulse
        flowed_ua = round(pulse.current_ua * self.stimulator_gain * UA_PER_VOLT / self._ua_per_volt)
        self.pulses.append((start_us, flowed_ua, pulse.width_us, pulse.output))
        first_ua = second_ua = -1
        if pulse.output == Output.CURRENT:
            first_ua = self._read_phase(flowed_ua, start_us + pulse.width_us)
            if pulse.shape:
                second_ua = self._read_phase(-flowed_ua, start_us + limits.duration_us(pulse))
        at_us = (FIRST_TICK_US + round(start_us)) & ticks.MASK
        self._readings.append(Reading(at_us, first_ua, second_ua, self.monitor_at_rest()))

    def _read_phase(self, flowed_ua: int, end_us: float) -> int:
        counts = sum(self.noise.counts(end_us - 12 + after_us) for after_us in _READINGS_US)
        return self.monitor.current_ua(round(flowed_ua + UA_PER_COUNT * counts / len(_READINGS_US)))

    def ticks_us(self) -> int:
        return (FIRST_TICK_US + self.elapsed_us) & ticks.MASK

    def set_scales(self, ua_per_volt: int, monitor_ua_per_volt: int) -> None:
        self._ua_per_volt, self.monitor.ua_per_volt = ua_per_volt, monitor_ua_per_volt

    def enable_output(self, trigger_us: int) -> None:
        self.output_enabled = True

    def make_safe(self) -> None:
        self.output_enabled = False
        self._starts_us = []
        self._awaits_trigger_from_us = -1

    def load_pulse(self, pulse: "QueuePulse") -> bool:
        self._pulse = pulse
        start_us = self.elapsed_us + ticks.since(pulse.at_us, self.ticks_us())
        if start_us <= self.elapsed_us:
            return False
        if pulse.start == Start.OWN_CLOCK:
            self._start_at(start_us)
        elif pulse.start == Start.TRIGGER:
            self._awaits_trigger_from_us = start_us
        elif self.sample_rate_hz:
            edge = -(-start_us * self.sample_rate_hz // 1_000_000)
            self._start_at(edge * 1_000_000 / self.sample_rate_hz)
        return True

    def take_finished_pulse(self) -> bool:
        if not self._readings:
            return False
        self.finished = self._readings.pop(0)
        return True

    def take_trigger(self) -> int:
        if self.triggers_us and self.triggers_us[0] <= self.elapsed_us:
            return (FIRST_TICK_US + self.triggers_us.pop(0)) & ticks.MASK
        return -1

    def read_monitor(self) -> int:
        noise_ua = UA_PER_COUNT * self.noise.counts(self.elapsed_us)
        return round(STANDING_UA * self.standing_current + noise_ua)

    def monitor_at_rest(self) -> bool:
        return is_at_rest(self.read_monitor())

    def stop_pressed(self) -> bool:
        return self.stop_switch


def step(board: VirtualBoard, controller: Controller, wires: "dict[str, Any]") -> "dict[str, Any]":
    """Run until `until_us`, or until the firmware has something to say to the amplifier."""
    uart = board.amplifier
    uart.incoming += binascii.unhexlify(wires["uart"])
    board.sample_rate_hz = wires["sample_rate_hz"]
    board.stimulator_gain = wires["stimulator_gain"]
    board.standing_current = wires.get("standing_current", False)
    board.stop_switch = wires["stop_switch"]
    board.triggers_us += wires["triggers_us"]
    controller.poll()
    while board.elapsed_us < wires["until_us"] and not uart.outgoing:
        board.advance(min(POLL_US, wires["until_us"] - board.elapsed_us))
        controller.poll()
    pins = {
        "now_us": board.elapsed_us,
        "uart": binascii.hexlify(uart.outgoing).decode(),
        "pulses": board.pulses,
        "output_enabled": board.output_enabled,
    }
    uart.outgoing, board.pulses = b"", []
    return pins


def main() -> None:
    usb = MemoryPort()
    board = VirtualBoard(usb)
    controller = Controller(board)
    while line := sys.stdin.readline():
        wires = json.loads(line)
        usb.incoming += binascii.unhexlify(wires["usb"])
        pins = step(board, controller, wires)
        pins["usb"], usb.outgoing = binascii.hexlify(usb.outgoing).decode(), b""
        sys.stdout.write(json.dumps(pins) + "\n")
        sys.stdout.flush()
