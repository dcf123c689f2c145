"""Any regular, numeric Lab Streaming Layer stream. It has met only a mock, never a device.

Channels are described as in the XDF meta-data conventions: a label, a type and a unit each.
"""

import importlib
from collections.abc import Iterator
from types import ModuleType
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from munerig.arrays import Mask
from munerig.bridge.amplifiers import streaming
from munerig.bridge.amplifiers.interface import FULL_SCALE, RING_S, Request, StreamFormat
from munerig.bridge.amplifiers.lsl_gaps import CounterSteps, StampSteps
from munerig.bridge.amplifiers.options import DriverOptions, parse
from munerig.bridge.amplifiers.streaming import StreamingAmplifier
from munerig.bridge.ring import Run
from munerig.errors import InputError, RigError

_TYPES = {1: "<f4", 2: "<f8", 4: "<i4", 5: "<i2", 6: "<i1", 7: "<i8"}  # by LSL's channel format
_UV_PER_UNIT = {
    **dict.fromkeys(("microvolts", "microvolt", "uv", "μv", "-6"), 1.0),
    **dict.fromkeys(("millivolts", "millivolt", "mv", "-3"), 1e3),
    **dict.fromkeys(("volts", "volt", "v"), 1e6),
}
_TRIGGER_WORDS = ("trigger", "trig", "trg", "stim", "status")
_USUAL_SPAN_UV = 262_144
_FORCE_SPAN_N = 4096
_ANSWER_S = 5.0
_LONGEST_GAP_S = 60.0
_PULL = 4096  # samples


class Options(DriverOptions):
    first: str | None = None
    trigger: str | None = None
    trigger_bit: int | None = Field(default=None, ge=0, le=23)
    trigger_level: float = 0.5
    counter: str | None = None
    gap_ms: float | None = Field(default=None, gt=0)
    uv_per_unit: float | None = Field(default=None, gt=0, le=1e9)
    clip_uv: float | None = Field(default=None, ge=100, le=1e7)
    force: str | None = None
    newtons_per_unit: float = Field(default=1, gt=0)
    wait_s: float = Field(default=10, gt=0, le=3600)


def library() -> ModuleType:
    try:
        return importlib.import_module("pylsl")
    except (ImportError, RuntimeError) as error:
        how = """pip install ".[lsl]" in munerig's folder"""
        raise InputError(f"LSL needs pylsl and liblsl: {how}") from error


class Description(TypedDict):
    """What a stream says of itself."""

    name: str
    rate_hz: float
    value_type: str
    channels: list[dict[str, str]]  # label, type and unit


def _row_type(value_type: str, channels: int) -> np.dtype[np.void]:
    """A sample as the decoder takes it, and a capture keeps it."""
    return np.dtype([("stamp_s", "<f8"), ("values", value_type, (channels,))])


class Decoder(streaming.Decoder):
    kind = "lsl"

    def __init__(self, options: Options, electrodes: int, stream: Description) -> None:
        super().__init__(options, electrodes=electrodes, stream=stream)
        self.device = f"the LSL stream {stream['name']!r}"
        self._options, self._channels = options, stream["channels"]
        self._row = _row_type(stream["value_type"], len(self._channels))
        self._trigger = self._find_trigger()
        self._counter = self._find(options.counter) if options.counter else None
        force = [self._find(options.force)] if options.force else []
        first = self._find(options.first) if options.first else 0
        taken = {self._trigger, self._counter, *force}
        free = [column for column in range(first, len(self._channels)) if column not in taken]
        if len(free) < electrodes:
            raise InputError(
                f"{self.device} has {len(free)} channels for the grid's {electrodes} electrodes"
            )
        self._columns = free[:electrodes] + force

        uv_per_unit = np.array([self._uv_per_unit(column) for column in free[:electrodes]])
        value_type = np.dtype(stream["value_type"])
        span_uv = clip_uv = options.clip_uv or _USUAL_SPAN_UV
        if value_type.kind == "i" and value_type.itemsize < 3 and not options.clip_uv:
            largest = np.iinfo(value_type).max
            span_uv, clip_uv = (largest + 1) * uv_per_unit.max(), largest * uv_per_unit.min()
        self._counts_per_unit = FULL_SCALE * np.append(
            uv_per_unit / span_uv, [options.newtons_per_unit / _FORCE_SPAN_N] * len(force)
        )
        self.format = StreamFormat(
            name=f"LSL {stream['name']}",
            rate_hz=stream["rate_hz"],
            electrodes=electrodes,
            uv_per_count=float(span_uv / FULL_SCALE),
            clip_uv=float(min(clip_uv, span_uv * (1 - 1 / FULL_SCALE))),
            newtons_per_count=_FORCE_SPAN_N / FULL_SCALE if force else None,
        )
        self.counts = {"not_numbers": 0, "stamps_backwards": 0}
        self._by_counter = CounterSteps(self.device)
        self._by_stamp = StampSteps(stream["rate_hz"], options.gap_ms)
        self._last_index = -1

    def decode(self, data: bytes, now_s: float) -> Iterator[Run]:
        rows = np.frombuffer(data, self._row)
        steps = self._by_stamp.steps(rows["stamp_s"])
        self.counts["stamps_backwards"] = self._by_stamp.backwards
        if self._counter is not None:
            steps = self._by_counter.steps(rows["values"][:, self._counter])
        if (jump_s := steps.max() / self.format.rate_hz) > _LONGEST_GAP_S:
            raise RigError(f"{self.device} jumped by {jump_s:,.0f} s: its time base is broken")
        indices = self._last_index + steps.cumsum()
        self._last_index = int(indices[-1])

        values = rows["values"].take(self._columns, axis=1) * self._counts_per_unit
        high = self._is_high(rows["values"][:, self._trigger]).astype(np.int32)
        if (missing := np.isnan(values)).any():
            # A sample with no number at all is lost. A lone one is shown as clipped.
            self.counts["not_numbers"] += int(missing.sum())
            values[missing] = FULL_SCALE
            kept = ~missing[:, : self.format.electrodes].all(axis=1)
            indices, values, high = indices[kept], values[kept], high[kept]
        counts = np.rint(values.clip(-FULL_SCALE, FULL_SCALE - 1)).astype(np.int32)
        starts = np.flatnonzero(np.diff(indices, prepend=-2) != 1).tolist()
        for start, stop in zip(starts, [*starts[1:], len(indices)], strict=False):
            yield Run(int(indices[start]), counts[start:stop], high[start:stop])

    def _is_high(self, values: NDArray[Any]) -> Mask:
        if self._options.trigger_bit is None:
            return values > self._options.trigger_level
        words = np.nan_to_num(values, posinf=0, neginf=0).astype(np.int64)
        return (words >> self._options.trigger_bit & 1).astype(bool)

    def _find(self, name: str) -> int:
        """The column of a label, or of a channel's number counted from 1."""
        for column, channel in enumerate(self._channels):
            if channel["label"].casefold() == name.casefold():
                return column
        if name.isdecimal() and 1 <= int(name) <= len(self._channels):
            return int(name) - 1
        raise InputError(
            f"{self.device} has no channel {name!r}: give a label, "
            f"or a number from 1 to {len(self._channels)}"
        )

    def _find_trigger(self) -> int:
        if self._options.trigger:
            return self._find(self._options.trigger)
        found = [
            column
            for column, channel in enumerate(self._channels)
            if any(channel[key].lower().startswith(_TRIGGER_WORDS) for key in ("label", "type"))
        ]
        if len(found) != 1:
            raise InputError(
                f"{self.device} marks {len(found)} channels as triggers: "
                "name the one that the controller reaches, with trigger=LABEL or its number"
            )
        return found[0]

    def _uv_per_unit(self, column: int) -> float:
        unit = self._channels[column]["unit"]
        if factor := self._options.uv_per_unit or _UV_PER_UNIT.get(unit.casefold()):
            return factor
        stated = f"the unit {unit!r}" if unit else "no unit"
        raise InputError(
            f"channel {column + 1} of {self.device} has {stated}: "
            "give uv_per_unit=, or first= if the grid starts at a later channel"
        )


class Inlet:
    """The one stream of this name. LSL looks for it by multicast, as lsl_api.cfg allows."""

    def __init__(self, name: str, wait_s: float) -> None:
        pylsl = library()
        self._name = name
        self._errors = (pylsl.util.LostError, pylsl.util.TimeoutError)
        if "'" in name:
            raise InputError(f"LSL cannot look for a stream whose name holds a quote: {name}")
        found = pylsl.resolve_byprop("name", name, timeout=wait_s)
        if not found:
            raise RigError(f"no LSL stream named {name!r} was found in {wait_s:g} s")
        # The first answer ends a search. A namesake would be another subject's muscle.
        found += pylsl.resolve_byprop("name", name, minimum=2, timeout=1.0)
        if (count := len({info.uid() for info in found})) > 1:
            raise InputError(f"{count} LSL streams are named {name!r}: rename all but one")
        if found[0].channel_format() not in _TYPES or found[0].nominal_srate() <= 0:
            raise InputError(f"the LSL stream {name!r} is not numbers at a regular rate")
        # Recovery would join two streams with no sign of the break.
        self._inlet = pylsl.StreamInlet(found[0], max_buflen=round(4 * RING_S), recover=False)
        try:
            self.stream = _describe(self._inlet.info(_ANSWER_S))
            self._inlet.open_stream(_ANSWER_S)
        except self._errors as error:
            raise RigError(f"the LSL stream {name!r} was found but does not answer") from error
        self._row = _row_type(self.stream["value_type"], len(self.stream["channels"]))
        self._values = np.empty((_PULL, len(self.stream["channels"])), self.stream["value_type"])

    def read(self, timeout_s: float) -> bytes:
        try:
            # A pull waits until it is full, so only the first sample is waited for.
            stamps_s = self._inlet.pull_chunk(timeout_s, 1, self._values)[1]
            if stamps_s:
                stamps_s += self._inlet.pull_chunk(0.0, _PULL - 1, self._values[1:])[1]
        except self._errors as error:
            raise RigError(f"the LSL stream {self._name!r} hung up") from error
        rows = np.empty(len(stamps_s), self._row)
        rows["stamp_s"], rows["values"] = stamps_s, self._values[: len(rows)]
        return rows.tobytes()

    def send(self, command: bytes) -> None:
        raise TypeError("an LSL stream takes no commands")

    def close(self) -> None:
        self._inlet.close_stream()


def _describe(info: Any) -> Description:
    keys = ("label", "type", "unit")
    channels, node = [], info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):
        channels.append({key: node.child_value(key).strip() for key in keys})
        node = node.next_sibling("channel")
    return {
        "name": info.name(),
        "rate_hz": info.nominal_srate(),
        "value_type": _TYPES[info.channel_format()],
        "channels": channels,
    }


def connect(text: str, request: Request) -> StreamingAmplifier:
    name, options = parse(Decoder.kind, text, Options)
    inlet = Inlet(name, options.wait_s)
    try:
        decoder = Decoder(options, request.electrodes, inlet.stream)
    except InputError:
        inlet.close()
        raise
    return StreamingAmplifier(inlet, decoder, request)
