"""The recruitment curve of the present site: the one account of what each pulse evoked there."""

from dataclasses import dataclass, field
from itertools import groupby, pairwise
from math import inf, sqrt
from statistics import fmean, median
from typing import NamedTuple

from munerig.exams.detection import Reading, Template
from munerig.recording import Event, TrialType

PLATEAU = 1.3  # so much more current must add nothing: the usual margin of a supramaximal pulse
# Few units leave gaps between their thresholds, which look like plateaus. So a search goes on to
# these times the currents that gave half and nine tenths of the response. The first is a doubling,
# less what a probe may sway by. In a healthy nerve the two come to about the same.
_BEYOND_HALF, _BEYOND_MOST = 1.9, 1.6
_GROWTH = 0.03  # of the response: potentiation adds up to so much within a few pulses
_BEYOND_NOISE, _MOST_NOISE = 2.5, 0.45  # SDs; and a share: a response that doubles has grown
_ENOUGH = 3  # responses, of which a median leaves out one stray discharge
_LEAST_STEP = 0.01  # of the CMAP
_LATELY = 20  # responses, which show a scan's own scatter
_SAME = 0.025  # currents within this share of each other, an axon's spread and a half, act alike


class Point(NamedTuple):
    event: Event
    current_ma: float
    reading: Reading
    is_evoked: bool


@dataclass
class RecruitmentCurve:
    points: list[Point] = field(default_factory=list)  # in the order given, without spoilt ones
    first: list[Point] = field(default_factory=list)  # where the muscle first answered for certain
    threshold_ma: float | None = None  # the highest current that evokes nothing

    @property
    def responding_ma(self) -> float | None:
        return max((point.current_ma for point in self.first), default=None)

    @property
    def top_ma(self) -> float:
        return max((point.current_ma for point in self.points), default=0.0)

    @property
    def scanned(self) -> list[Point]:
        return [point for point in self.points if point.event.trial_type == TrialType.SCAN]

    def add(self, event: Event, reading: Reading) -> Point:
        """It is evoked if it is like the latest evoked responses or the nearest, or if it is plain
        and has now come twice."""
        current_ma = event.current_ma or 0.0
        is_likely = reading.stands_out or not self.first
        known = self.points[-1:] * is_likely, self.evoked()[-_ENOUGH:], self.nearest(current_ma)
        is_evoked = any(
            median(reading.likeness(point.reading) for point in points)
            for points in filter(None, known)
        )
        self.points.append(Point(event, current_ma, reading, is_evoked))
        return self.points[-1]

    def evoked(self, up_to_ma: float = inf) -> list[Point]:
        """The first responses, and those since that were evoked."""
        since = self.points.index(self.first[-1]) + 1 if self.first else len(self.points)
        points = [*self.first, *(point for point in self.points[since:] if point.is_evoked)]
        return [point for point in points if point.current_ma <= up_to_ma + 0.002]

    def nearest(self, up_to_ma: float) -> list[Point]:
        """The responses that the strongest pulses up to this current evoked."""
        return _by_current(self.evoked(up_to_ma))[-_ENOUGH:]

    def bracket_ma(self, share: float) -> tuple[float, float]:
        """The two currents between which the response reaches this share of the present top.

        The responses under it are counted, so a wrong one moves the answer by one pulse only.
        """
        points = _by_current(self.points)
        top = template(points[-_ENOUGH - 1 :])
        under = min(sum(top.share(p.reading) < share for p in points), len(points) - 1)
        return points[max(under - 1, 0)].current_ma, points[under].current_ma

    def maximal_from_ma(self) -> float:
        """The lowest current that gave the whole response. Noise can only raise it."""
        return max(self.bracket_ma(1 - _GROWTH)[1], self.responding_ma or 0)

    def far_enough_ma(self) -> float:
        """The current beyond which no further unit is likely, if the response has not grown."""
        half_ma, most_ma = (self.bracket_ma(s)[0] for s in (0.5, 0.9 - self._plateau()[1]))
        return max(_BEYOND_HALF * half_ma, _BEYOND_MOST * most_ma)

    def plateau_points(self) -> list[list[Point]]:
        """The responses to each current, from the highest that is PLATEAU times under the top."""
        points = _by_current(self.points)
        lower = [p for p in points if PLATEAU * p.current_ma <= points[-1].current_ma + 0.002]
        points = [p for p in points if p.current_ma >= (lower or points)[-bool(lower)].current_ma]
        return [list(same) for _, same in groupby(points, lambda point: point.current_ma)]

    def is_growing(self) -> bool:
        """Whether the last 30% of current added more than the response's own noise explains."""
        growth, noise = self._plateau()
        return growth > _GROWTH + noise

    def _plateau(self) -> tuple[float, float]:
        """The growth over `plateau_points`, and the most that noise would give.

        Repeats of one current show that noise best, since unstable units are part of it.
        """
        groups = self.plateau_points()
        whole = template([point for group in groups for point in group][-_LATELY:])
        shares = [[whole.share(point.reading) for point in group] for group in groups]
        squares = sum((share - fmean(same)) ** 2 for same in shares for share in same)
        repeats = sum(map(len, shares)) - len(shares)
        noise = max(sqrt(squares / max(repeats, 1)), whole.noise)
        noise *= _BEYOND_NOISE * sqrt(1 / len(shares[0]) + 1 / len(shares[-1]))
        # A unit that has only just joined is no part of the template, but adds to the energy.
        low, top = (_energy(group) for group in (groups[0], groups[-1]))
        growth = max(median(shares[-1]) - median(shares[0]), 1 - sqrt(low / top))
        return growth, min(noise, _MOST_NOISE)

    def step(self, cmap: Template) -> tuple[float, float] | None:
        """The share of the CMAP before and after a lasting step, three pulses back in a scan."""
        shares = [cmap.share(point.reading) for point in self.scanned[-_LATELY:]]
        before, after = shares[-2 * _ENOUGH : -_ENOUGH], shares[-_ENOUGH:]
        if len(before) < _ENOUGH:
            return None
        scatter = median(abs(a - b) for a, b in pairwise(shares))  # about the SD of one
        # An unstable muscle waxes and wanes. A step must leave all that such a current has given.
        currents_ma = [point.current_ma for point in self.scanned[-_LATELY:]]
        near = sum(abs(each / currents_ma[-_ENOUGH] - 1) < _SAME for each in currents_ma[:-_ENOUGH])
        known = shares[-_ENOUGH - max(near, _ENOUGH) : -_ENOUGH]
        gap = max(min(known) - max(after), min(after) - max(known))
        is_step = gap > max(_BEYOND_NOISE * scatter, _LEAST_STEP + _GROWTH * median(before))
        return (median(before), median(after)) if is_step else None


def template(points: list[Point]) -> Template:
    return Template([point.reading for point in points])


def _energy(points: list[Point]) -> float:
    return template(points).energy if len(points) > 1 else points[0].reading.energy + 1e-9


def _by_current(points: list[Point]) -> list[Point]:
    return sorted(points, key=lambda point: point.current_ma)
