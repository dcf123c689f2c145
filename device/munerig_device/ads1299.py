"""A daisy chain of ADS1299s, by TI's datasheet (SBAS499). It has met only a model of the chip.

The chips stay in read-on-command mode, so that a register can be written between two samples.
"""

from munerig_protocol.codes import Result

TYPE_CHECKING = False
if TYPE_CHECKING:
    from munerig_device.board import Bus

RATE_HZ = 2_000
CHANNELS = 8
MAX_CHIPS = 4
FULL_SCALE_UV = 375_000
_ALL = (1 << MAX_CHIPS) - 1

_RESET, _START, _STOP, _SDATAC, _READ, _WRITE = 0x06, 0x08, 0x0A, 0x11, 0x20, 0x40
_ID, _CONFIG1, _CONFIG3, _LOFF, _CH1SET, _LOFF_SENSP, _MISC1 = 0, 1, 3, 4, 5, 0x0F, 0x15
_BIAS_SENSP, _BIAS_SENSN = 0x0D, 0x0E
_EIGHT_CHANNELS = 0x1E  # the ID's low five bits
_CHAINED_2000_HZ = 0x93
_REFERENCE_ON = 0xE8
_BIAS_ON = 0x04
_24_NA_AT_31_HZ = 0x06  # the other currents that are not nanoamps must never be chosen
_GAIN_12 = 0x50
_OFF_AND_SHORTED = 0x81
_COMMON_REFERENCE = 0x20
_GAINS = (1, 2, 4, 6, 8, 12, 24)
_REFERENCE_UV = 4_500_000
_REFERENCE_SETTLES_MS = 150
# A chip that is spoken to within 2**18 clocks (128 ms) of power-up, or before VCAP1 has charged,
# may start with dead channels (TI's forum, thread 480770). VCAP1 cannot be read, so this is the
# second that the datasheet's flow chart allows.
_POWER_UP_MS = 1_000


class Chain:
    def __init__(self, bus: "Bus") -> None:
        self.rate_hz = self.full_scale_uv = 0  # as read back
        self._bus = bus
        self._excited = -1
        bus.sleep_ms(_POWER_UP_MS)
        self.reset()

    def reset(self) -> None:
        """Stop sampling and exciting."""
        self._bus.stop()
        self._excited = -1
        self._bus.transfer(_ALL, _RESET, 1)
        self._bus.sleep_ms(1)

    def start(self, electrodes: int) -> int:
        """Returns a Result. Only the first chip's registers can be read."""
        bus, chips = self._bus, (electrodes + CHANNELS - 1) // CHANNELS
        bus.stop()
        bus.transfer(_ALL, _SDATAC, 1)
        bus.transfer(_ALL, _STOP, 1)
        if self._read(_ID) & 0x1F != _EIGHT_CHANNELS:
            return Result.NO_CONVERTER
        settled = self._read(_CONFIG3) & 0x80
        self._excited = -1
        held = self._set(_ALL, _LOFF_SENSP, 0)
        held &= self._set(_ALL, _CONFIG1, _CHAINED_2000_HZ)
        held &= self._set(_ALL & ~1, _CONFIG3, _REFERENCE_ON)
        held &= self._set(1, _CONFIG3, _REFERENCE_ON | _BIAS_ON)
        # The bias drive cancels what it senses. A channel's two sides together give its common
        # mode, and one alone would carry the amplified signal. The circuit's loop is made for one
        # chip's channels at most.
        sensed = (1 << min(electrodes, CHANNELS)) - 1
        held &= self._set(1, _BIAS_SENSP, sensed)
        held &= self._set(1, _BIAS_SENSN, sensed)
        held &= self._set(_ALL, _LOFF, _24_NA_AT_31_HZ)
        held &= self._set(_ALL, _MISC1, _COMMON_REFERENCE)
        for electrode in range(MAX_CHIPS * CHANNELS):
            setting = _GAIN_12 if electrode < electrodes else _OFF_AND_SHORTED
            held &= self._set(1 << electrode // CHANNELS, _CH1SET + electrode % CHANNELS, setting)
        if not held:
            self.reset()
            return Result.NO_CONVERTER
        self.rate_hz = 16_000 >> (self._read(_CONFIG1) & 7)
        self.full_scale_uv = _REFERENCE_UV // _GAINS[self._read(_CH1SET) >> 4 & 7]
        if not settled:
            bus.sleep_ms(_REFERENCE_SETTLES_MS)
        bus.transfer(_ALL, _START, 1)
        bus.start(chips)
        return Result.OK

    def excite(self, electrode: int) -> None:
        """One electrode, or none at -1. The last one is turned off first."""
        if self._excited >= 0:
            self._sense(self._excited, 0)
        if electrode >= 0:
            self._sense(electrode, 1 << electrode % CHANNELS)
        self._excited = electrode

    def _sense(self, electrode: int, bits: int) -> None:
        self._bus.write_between_samples(
            1 << electrode // CHANNELS, (_WRITE | _LOFF_SENSP) << 16 | bits
        )

    def _read(self, register: int) -> int:
        return self._bus.transfer(1, (_READ | register) << 16, 3)

    def _set(self, chips: int, register: int, value: int) -> bool:
        """Whether it reads back, if it can be read. Bit 0 of CONFIG3 is a status."""
        self._bus.transfer(chips, (_WRITE | register) << 16 | value, 3)
        ignored = 1 if register == _CONFIG3 else 0
        return not chips & 1 or self._read(register) & ~ignored == value
