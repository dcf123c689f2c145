"""Responses as the Stimulate screen shows them. The analysis does its own, slower, cleaning."""

from collections import deque
from itertools import islice

import numpy as np

from munerig.arrays import Mask, Samples
from munerig.dsp.montages import Montage, large_electrode
from munerig.evoked.large import negative_peak_uv, place_strip
from munerig.evoked.live import LiveCleaner
from munerig.evoked.measures import MWave, Sweep, measure
from munerig.grid import Grid
from munerig.recording import Event, Responses, TrialType

BEFORE_MS, SHOWN_MS = 3.0, 40.0  # before and after the pulse
_OVERLAID = 8  # earlier responses
_MOVES_STRIP = 1.5  # a response this much larger than any before it
_MOST_POINTS = 1200


class Evoked:
    """The last response, and those that share its plot of response against current."""

    def __init__(self, grid: Grid) -> None:
        self.wave_uv: Samples | None = None  # (sample, channel)
        self.time_ms = np.zeros(0)
        self.raw_uv: Samples | None = None  # the same as it came, artefact and all, less its offset
        self.raw_time_ms = np.zeros(0)
        self.strip: Montage = large_electrode(grid)
        self.currents_ma: deque[float] = deque(maxlen=_MOST_POINTS)
        self.sizes_uv: deque[float] = deque(maxlen=_MOST_POINTS)
        self._waves: deque[Samples] = deque(maxlen=_MOST_POINTS)
        self._cleaner = LiveCleaner()
        self._grid = grid
        self._good = np.ones(len(grid), bool)
        self._placed_uv = self._noise_uv = 0.0
        self._fine = False

    def forget_points(self) -> None:
        for kept in (self.currents_ma, self.sizes_uv, self._waves):
            kept.clear()

    def add(self, event: Event, responses: Responses, good: Mask) -> None:
        """A ramp or a scan starts a plot of its own, for a search would dwarf its steps."""
        response = self._cleaner.clean(responses, good)
        shown = response.time_ms < SHOWN_MS
        self.wave_uv, self.time_ms = response.wave_uv[shown], response.time_ms[shown]
        self._noise_uv = response.noise_uv
        window, pulse = responses.samples_uv[-1], responses.before
        time_ms = 1000 * (np.arange(len(window)) - pulse) / responses.rate_hz
        shown = (time_ms >= -BEFORE_MS) & (time_ms < SHOWN_MS)
        offset_uv = window[shown][: max(np.sum(time_ms[shown] < 0) - 1, 1)].mean(0)
        self.raw_uv, self.raw_time_ms = window[shown] - offset_uv, time_ms[shown]
        self._good = good if good.any() else ~good
        if event.current_ma is None or event.trial_type == TrialType.APPROACH:
            return
        if event.trial_type == TrialType.SUPRAMAXIMAL:
            self._placed_uv = 0.0  # the large electrode goes where the exam measures the CMAP
        fine = event.trial_type not in (TrialType.SEARCH, TrialType.SUPRAMAXIMAL)
        if fine != self._fine:
            self._fine = fine
            self.forget_points()
        self.currents_ma.append(event.current_ma)
        self.sizes_uv.append(float(negative_peak_uv(self.wave_uv, self.strip)))
        self._waves.append(self.wave_uv)

    def earlier_uv(self) -> list[Samples]:
        """On the large electrode: the responses before the last, of this site and this stage."""
        latest = islice(reversed(self._waves), _OVERLAID + 1)
        return [self.strip(wave)[:, 0] for wave in latest if wave is not self.wave_uv]

    def measure(self) -> MWave:
        """The last response on the large electrode, measured as the analysis would."""
        if self.wave_uv is None:
            return MWave()
        trace_uv = self.strip(self.wave_uv)[:, 0].astype(float)
        return measure(Sweep(trace_uv, self.time_ms, self._noise_uv))

    def move_strip(self) -> bool:
        """Put the large electrode over the largest response so far. True if that was news."""
        if self.wave_uv is None:
            return False
        size_uv = float(np.median(np.ptp(self.wave_uv, axis=0)))
        if size_uv <= _MOVES_STRIP * self._placed_uv:
            return False
        self._placed_uv, self.strip = size_uv, place_strip(self.wave_uv, self._grid, self._good)
        self.sizes_uv.clear()
        self.sizes_uv.extend(float(negative_peak_uv(wave, self.strip)) for wave in self._waves)
        return True
