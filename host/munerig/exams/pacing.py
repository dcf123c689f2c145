"""How fast a ramp of a high-density exam climbs, and where it ends.

Resolving responses into units is slow. A ramp is therefore steered by the size of each response
against the CMAP's, which says about how many units fire, and is corrected by a count. The current
keeps that number on a steady schedule, and so falls as well as rises under a probe that sways.
"""

import math
from dataclasses import dataclass, field, replace
from statistics import NormalDist, median
from typing import Self

import numpy as np

from munerig.arrays import Mask, Values
from munerig.evoked.live import LiveCleaner
from munerig.evoked.stimuli import joined
from munerig.exams.detection import Reading
from munerig.recording import Responses, TrialType

_NORMAL = NormalDist()
_FEWEST_SWEPT = 10
# Units, for each time that a sweep's roughness goes into its CMAP's energy. On simulated muscles
# of 5 to 400 units this is usually within a factor of three, which is enough to pace one ramp.
_UNITS_PER_RATIO = 5.0
_LOWER_PART = 0.4  # of the CMAP
_LEAST_OF_SWEPT = 0.6
_UNITS = (5.0, 500.0)
_TRUSTED_SAMPLE = 16  # units
_MOST_CAUTION = 2.0  # times the estimate, since a first site's interval may have almost no top
_WIDTHS = (0.1, 0.3)  # the SD of log thresholds is taken to lie between these
# Over the stimuli for each unit, the greatest step as a share of the current: in a gap, and not.
_STEPS_BY_PACE = (0.1, 0.03)
_SETTLING = 4.0  # pulses, over which a ramp returns to its schedule
_SLACK = 0.6  # times the root of the units due: by so many, their unequal sizes may mislead
_MOST_FALL = 0.035  # of the current, in one step
_NEW_UNIT, _UNSTEADY = 0.2, 0.04  # a change of this share of a mean unit, and of the response
_SILENT_STEP, _TAIL_STEP = 0.015, 0.025
_BY_CHANCE = 0.1  # the correlation of responses that share no unit
_AHEAD = 1.5  # units by which the pace looks ahead
_LATELY = 3  # responses, over which a median is taken
_WHOLE_UP_TO = 1.5  # times a site's units: a muscle of so few is recruited whole
_MOST_WHOLE = 32  # units: the analysis cuts short a ramp that has many more
_COUNTS_AT = (0.25, 0.45, 0.7)  # shares of a ramp's pulses, at which its units are counted
_TRUSTED_COUNT, _MOST_CORRECTION = 4, 8.0  # units, and the factor that so brief a count earns
_LEAST = 0.9  # of the units that were expected: a ramp that is too slow does less harm
_EARLY = 0.7  # the power of time in the schedule: while few units fire, they are soon told apart
_HELD = 6  # pulses at the top of a partial ramp, whose last units have fired only a few times
_MOST_BACK = 8  # pulses in which a ramp that began on a unit looks for silence
_NEARLY, _LEVEL = 0.85, 0.94  # shares of the CMAP, and of the latest responses
# The climb ends once this much more current has added nothing. It is the longer of the two below
# the CMAP, and with few units, whose thresholds leave wide gaps.
_PLATEAU, _LONG_PLATEAU, _FEW_UNITS = 1.3, 1.45, 12


@dataclass(frozen=True)
class Outline:
    """What a coarse sweep shows of the whole muscle."""

    cmap_uv: float  # as `LiveResponse.size_uv`
    width: float = 0.17  # the SD of log thresholds
    units: float = 100.0
    least: float = 0.0  # units. An undercount hurries a ramp, whose count is then lower still.
    span: float = 2.0  # the current that fires nearly every unit, over the threshold

    @classmethod
    def of(cls, drawn: list[Responses], good: Mask, before: Self | None = None) -> Self | None:
        """From a site's responses. What they do not show stays as it was `before`."""
        found = joined(drawn, [TrialType.SUPRAMAXIMAL, TrialType.SCAN])
        swept = np.array([event.trial_type == TrialType.SCAN for event in found.events], bool)
        sizes_uv = _sizes_uv(found, good)
        if swept.all() or not (cmap_uv := float(np.median(sizes_uv[~swept]))):
            return before
        if swept.sum() < _FEWEST_SWEPT:
            return replace(before, cmap_uv=cmap_uv) if before else cls(cmap_uv)
        levels = np.log([event.current_ma or 1 for event in found.events])[swept]
        ends = [_NORMAL.cdf(-1), _NORMAL.cdf(1)]
        low, high = np.interp(ends, np.sort(sizes_uv[swept]) / cmap_uv, np.sort(levels))
        # The fewer the units, the more the sweep moves in jumps. Its upper part is left out, since
        # a large response also varies with where the pulse falls between two samples.
        lower = np.minimum(sizes_uv[swept] / cmap_uv, _LOWER_PART)
        ratio = _LOWER_PART / (np.square(np.diff(lower, 2)).sum() + 1e-9)
        width = float(np.clip((high - low) / 2, *_WIDTHS))
        units = float(np.clip(_UNITS_PER_RATIO * ratio, *_UNITS))
        return cls(cmap_uv, width, units, _LEAST_OF_SWEPT * units, math.exp(np.ptp(levels)))

    def knowing(self, mune: float, most: float, found: int) -> Self:
        """With a running estimate, which outweighs the sweep as its sample grows.

        `most` is the top of its interval, and sets the pace in a muscle that is only sampled. A
        hasty ramp hides units, which lowers the estimate and would hurry the next ramp too.
        """
        if found >= mune:  # they add up to the CMAP
            return replace(self, units=mune, least=0.0)
        weight = min(found / min(mune, _TRUSTED_SAMPLE), 1)
        if mune > _MOST_WHOLE:
            mune = min(most, _MOST_CAUTION * mune)
        return replace(self, units=max(mune**weight * self.units ** (1 - weight), self.least))


def _sizes_uv(found: Responses, good: Mask) -> Values:
    cleaner = LiveCleaner()
    each = (replace(found, samples_uv=window[None]) for window in found.samples_uv)
    return np.array([cleaner.clean(one, good).size_uv for one in each])


@dataclass
class Ramp:
    """A climb through about `units` units, or through all of a small muscle."""

    muscle: Outline
    units: float
    stimuli_per_unit: float
    budget: int
    _currents_ma: list[float] = field(default_factory=list)
    _shares: list[float] = field(default_factory=list)  # of the CMAP, each a running median
    _sizes_uv: list[float] = field(default_factory=list)
    _last: Reading | None = None
    _counts_at: tuple[float, ...] = _COUNTS_AT
    _in_gap: bool = False
    _stride: float = 0.0  # the last step up
    _given: int = 0
    _silent: int = 0  # responses before the first unit answered
    _is_at_the_top: bool = False

    def __post_init__(self) -> None:
        self._expected = self.muscle.units

    @property
    def is_whole(self) -> bool:
        """A few large units at one site must not make a large muscle pass for a small one."""
        most = min(_WHOLE_UP_TO * self.units, max(self.units, _MOST_WHOLE))
        return max(self.muscle.units, self._expected) <= most

    @property
    def recruited(self) -> float:
        """About how many units fire."""
        return self._share * self.muscle.units

    @property
    def is_over(self) -> bool:
        is_done = self._given >= self._silent + self.stimuli_per_unit * self.units
        return self._is_at_the_top or self._given >= self.budget or (is_done and not self.is_whole)

    @property
    def wants_count(self) -> bool:
        """Early in a ramp: a site may favour a deep muscle, whose units seem few."""
        done = (self._given - self._silent) / (self.stimuli_per_unit * self.units)
        is_due = any(done >= share for share in self._counts_at)
        return is_due and not (self.is_over or (self.is_whole and self._share > _NEARLY / 2))

    def correct(self, firing: float) -> None:
        """Take in how many units fired in the latest responses."""
        self._counts_at = self._counts_at[1:]
        if firing and self._share:
            # One or two tiny units would pass for a muscle of hundreds, and stall the ramp.
            evidence = firing - _TRUSTED_COUNT * (firing > self.recruited) / 2
            weight = min(max(evidence / _TRUSTED_COUNT, 0), 1)
            factor = min((firing / self.recruited) ** weight, _MOST_CORRECTION)
            units = max(factor * self.muscle.units, self.muscle.least, _LEAST * self._expected)
            self.muscle = replace(self.muscle, units=units)

    def after(self, current_ma: float, heard: Reading | None, can_rise: bool = True) -> float:
        """The factor to the next current. `heard` is None if the response could not be used."""
        self._given += 1
        if heard is None:
            return 1.0
        self._sizes_uv.append(_repeated_uv(heard, self._last or heard))
        self._last = heard
        self._currents_ma.append(current_ma)
        padded = [0.0] * _LATELY + self._sizes_uv
        self._shares.append(median(padded[-_LATELY:]) / self.muscle.cmap_uv)
        self._silent += not any(self._shares)
        is_plain = self._share > _NEARLY and self.muscle.units > _FEW_UNITS
        plateau = _PLATEAU if is_plain else _LONG_PLATEAU
        self._is_at_the_top = not can_rise or self._flat_for() >= plateau
        if all(self._sizes_uv) and self._given <= _MOST_BACK:
            self._silent = self._given  # a unit that fires in every response would not be seen
            return 1 - 2 * _SILENT_STEP
        if not any(self._shares):  # it waits to see whether a lone response comes again
            return 1 + _SILENT_STEP * (not self._sizes_uv[-1])
        was_in_gap, self._in_gap = self._in_gap, not self._is_setting_in()
        if was_in_gap and not self._in_gap and self.is_whole:
            return 1 - max(self._stride, 0)  # two units that set in together must be seen apart
        self._stride = float(np.clip(self._step(), -_MOST_FALL, self._longest_step()))
        return 1 + self._stride

    @property
    def _share(self) -> float:
        return self._shares[-1] if self._shares else 0.0

    def _step(self) -> float:
        """As the schedule moves on, and part of the way back to it if the response has strayed."""
        given, firing = self._given - self._silent, self.recruited
        due, pace = self._due(given), self._due(given + 1) - self._due(given)
        step = self._level(firing + pace) - self._level(firing)
        slack = 1 + _SLACK * math.sqrt(due)
        wanted = min(max(firing, due - slack), due + slack)
        return step + (self._level(wanted) - self._level(firing)) / _SETTLING

    def _due(self, given: int) -> float:
        """The units that should fire after so many pulses. A partial ramp rests at its top."""
        if self.is_whole:
            return given / self.stimuli_per_unit
        climb = min(self.stimuli_per_unit * self.units, self.budget - self._silent) - _HELD
        return self.units * min(given / max(climb, 1), 1) ** _EARLY

    def _level(self, firing: float) -> float:
        """The log current at which so many units fire, if log thresholds are normal."""
        units = self.muscle.units
        rank = (min(firing, units) + _AHEAD) / (units + 2 * _AHEAD)
        return self.muscle.width * (_NORMAL.inv_cdf(rank) + max(firing - units, 0))

    def _longest_step(self) -> float:
        """Gaps are crossed faster than the places where a unit sets in."""
        if self._share > _NEARLY and self._flat_for() > _PLATEAU**0.5:
            return _TAIL_STEP
        return _STEPS_BY_PACE[self._is_setting_in()] / self.stimuli_per_unit

    def _is_setting_in(self) -> bool:
        moved = np.ptp(self._sizes_uv[-_LATELY - 1 :]) / self.muscle.cmap_uv
        return bool(moved > _NEW_UNIT / self.muscle.units + _UNSTEADY * self._share)

    def _flat_for(self) -> float:
        """The factor by which the current has risen since the response last grew."""
        grown = next(n for n, share in enumerate(self._shares) if share >= _LEVEL * self._share)
        return self._currents_ma[-1] / self._currents_ma[grown]


def _repeated_uv(heard: Reading, last: Reading) -> float:
    """The size of what two responses share, which leaves out a tense muscle's own discharges."""
    likeness = heard.likeness(last)
    return math.sqrt(heard.size_uv * last.size_uv * likeness) if likeness > _BY_CHANCE else 0.0
