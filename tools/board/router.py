"""A maze router for the two outer layers: A* on a grid, one net after another.

It proves nothing: KiCad's design-rule check judges what it lays.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, pairwise

import numpy as np

from tools.board import layout
from tools.circuit.netlist import side_of

STEP = 0.2  # mm: fine enough to leave a pad whose neighbours are 0.65 mm away
_GAP = layout.CLEARANCE + 0.04  # a diagonal step passes a corner closer than its two ends do
_VIA_COST, _BEND_COST = 14.0, 2.0  # in steps
_ACROSS_COST = 1.3  # the front prefers to run along x, and the back along y
_GREED = 1.3  # the search is many times faster for tracks that may be this much too long
_NARROW, _WAY_OUT = 0.5, 1.2  # mm, for the pads of the finest chips, which all lie along x
_FAN, _FAN_COST = 4.0, 6.0  # for so many mm beyond them, a step across their rows costs this more
_MOVES = [(dx, dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1) if dx or dy]
_FREE, _BARRED = 0, -1

Point = tuple[float, float]
Cell = tuple[int, int, int]  # x, y, and 0 for the front or 1 for the back


@dataclass(frozen=True)
class Pad:
    net: str  # empty for an open pin
    centre: Point
    size: Point
    drilled: bool

    @property
    def cells(self) -> set[Cell]:
        x, y = (round(each / STEP) for each in self.centre)
        return {(x, y, layer) for layer in range(1 + self.drilled)}


@dataclass
class Copper:
    tracks: list[tuple[str, int, Point, Point]] = field(default_factory=list)  # net, layer, ends
    vias: list[tuple[str, Point]] = field(default_factory=list)


def track_width(net: str) -> float:
    return layout.SUPPLY_TRACK if net in layout.SUPPLY_NETS else layout.TRACK


class NoWayError(RuntimeError):
    def __init__(self, net: str, start: Point) -> None:
        super().__init__(f"no way for {net} from {start}: move a part in tools/board/layout.py")
        self.net = net


def route(pads: Sequence[Pad]) -> Copper:
    """The nets go from the smallest up. One that finds itself shut in goes first in a new try."""
    nets: dict[str, list[Pad]] = {}
    for pad in pads:
        nets.setdefault(pad.net, []).append(pad)
    order = sorted(nets.keys() - {"", *layout.PLANES}, key=lambda net: (_span(nets[net]), net))
    promoted = set(layout.PLANES)
    while True:
        grid = _Grid(pads)
        try:
            for pad in pads:
                if pad.net in layout.PLANES and not pad.drilled:
                    grid.join(pad.net, pad.cells, None)
            for net in order:
                _route_net(grid, nets[net])
            return grid.copper
        except NoWayError as error:
            if error.net in promoted:
                raise
            promoted.add(error.net)
            order.insert(0, order.pop(order.index(error.net)))


def _route_net(grid: "_Grid", pads: list[Pad]) -> None:
    """Each time, the pad that is nearest to what is laid so far is joined to it."""
    first, *left = pads
    tree = first.cells
    while left:
        _, goal, nearest = min(
            (math.dist(cell[:2], min(pad.cells)[:2]), cell, index)
            for index, pad in enumerate(left)
            for cell in tree
        )
        start = left.pop(nearest).cells
        tree |= start | set(grid.join(first.net, start, (tree, goal)))


def _span(pads: list[Pad]) -> float:
    return max(math.dist(one.centre, other.centre) for one in pads for other in pads)


class _Grid:
    """For each width of copper, which net may have its middle in each cell."""

    def __init__(self, pads: Sequence[Pad]) -> None:
        self.copper = Copper()
        self._codes = {net: code for code, net in enumerate(sorted({p.net for p in pads}), 1)}
        self._x, self._y = np.meshgrid(
            np.arange(0, layout.WIDTH, STEP), np.arange(0, layout.HEIGHT, STEP), indexing="ij"
        )
        widths = (layout.TRACK, layout.SUPPLY_TRACK, layout.VIA)
        self._owners = {width: np.zeros((*self._x.shape, 2), np.int16) for width in widths}
        self._fans = np.zeros((*self._x.shape, 2))
        for pad in pads:
            (x, y), (wide, high) = pad.centre, pad.size
            near = self._round(pad.centre, max(pad.size))
            beyond_x = np.maximum(abs(self._x[near] - x) - wide / 2, 0)
            away = np.hypot(beyond_x, np.maximum(abs(self._y[near] - y) - high / 2, 0))
            self._claim(pad.net, near, away, range(1 + pad.drilled))
            # A via in a pad, or right beside it, would draw its solder away.
            self._owners[layout.VIA][near][away < layout.VIA / 2 + _GAP] = _BARRED
            if pad.net and high < _NARROW:  # keep its way out free, for it has no other
                reach = wide / 2 + _WAY_OUT
                self._lay(pad.net, (x - reach, y), (x + reach, y), layout.TRACK, [0])
                self._fans[(abs(self._x - x) < _FAN) & (abs(self._y - y) < _NARROW), 0] = _FAN_COST

    def join(self, net: str, start: set[Cell], to: tuple[set[Cell], Cell] | None) -> list[Cell]:
        """Lay a track to any of these cells, heading for the one given, or else to a plane."""
        path = self._search(net, start, to)
        corners = [path[0]]
        for before, cell, after in zip(path, path[1:], path[2:], strict=False):
            if _heading(before, cell) != _heading(cell, after):
                corners.append(cell)
        for one, other in pairwise([*corners, path[-1]] if len(path) > 1 else []):
            ends = _point(one), _point(other)
            if one[2] == other[2]:
                self.copper.tracks.append((net, one[2], *ends))
                self._lay(net, *ends, track_width(net), [one[2]])
            else:
                self.copper.vias.append((net, ends[0]))
                self._lay(net, *ends, layout.VIA, [0, 1])
                # Nor may a second hole of the same net come too close.
                near = self._round(ends[0], 0, margin=layout.VIA)
                self._owners[layout.VIA][near] = _BARRED
        return path

    def _search(self, net: str, start: set[Cell], to: tuple[set[Cell], Cell] | None) -> list[Cell]:
        may_run, on_each_side = self._open(net, track_width(net)), self._open(net, layout.VIA)
        may_drill = on_each_side[..., 0] & on_each_side[..., 1]
        order = count()
        queue: list[tuple[float, int, float, Cell, Cell | None]]
        queue = [(0, next(order), 0, cell, None) for cell in sorted(start)]
        came_from: dict[Cell, Cell | None] = {}
        while queue:
            _, _, cost, cell, before = heapq.heappop(queue)
            if cell in came_from:
                continue
            came_from[cell] = before
            if cell in to[0] if to else cell[2]:
                path = [cell]
                while earlier := came_from[path[-1]]:
                    path.append(earlier)
                return path
            for after, more in _steps(before, cell, bool(may_drill[cell[:2]])):
                if after not in came_from and may_run[after]:
                    total = cost + more + (after[1] != cell[1]) * self._fans.item(after)
                    rest = _GREED * math.dist(after[:2], to[1][:2]) if to else 0
                    heapq.heappush(queue, (total + rest, next(order), total, after, cell))
        raise NoWayError(net, _point(min(start)))

    def _open(self, net: str, width: float) -> np.ndarray:
        """Where this net may have copper of this width: clear of others, and on its own side."""
        x, y, (left, top, right) = self._x, self._y, layout.ISLAND
        inset = layout.EDGE_CLEARANCE + width
        allowed = (np.minimum(x, layout.WIDTH - x) > inset) & (y > inset)
        allowed &= y < layout.HEIGHT - inset
        reach = -width / 2 if side_of(net) else layout.CREEPAGE + _GAP + width / 2
        inside = (x > left - reach) & (x < right + reach) & (y > top - reach)
        allowed &= inside == bool(side_of(net))
        owners = self._owners[width]
        return np.asarray(allowed[..., None] & ((owners == _FREE) | (owners == self._codes[net])))

    def _lay(self, net: str, one: Point, other: Point, width: float, layers: list[int]) -> None:
        dx, dy = other[0] - one[0], other[1] - one[1]
        near = self._round((one[0] + dx / 2, one[1] + dy / 2), math.hypot(dx, dy))
        x, y = self._x[near] - one[0], self._y[near] - one[1]
        along = np.clip((x * dx + y * dy) / (dx * dx + dy * dy or 1), 0, 1)
        self._claim(net, near, np.hypot(x - along * dx, y - along * dy) - width / 2, layers)

    def _claim(
        self, net: str, near: tuple[slice, slice], away: np.ndarray, layers: Sequence[int]
    ) -> None:
        """`away` is each cell's distance from some copper of this net."""
        code = self._codes[net]
        for width, owners in self._owners.items():
            close = away < width / 2 + _GAP
            for layer in layers:
                cells = owners[near][..., layer]
                cells[close] = np.where(np.isin(cells[close], (_FREE, code)), code, _BARRED)

    @staticmethod
    def _round(centre: Point, size: float, margin: float = 1) -> tuple[slice, slice]:
        reach = size / 2 + margin
        x, y = (
            slice(max(round((c - reach) / STEP), 0), round((c + reach) / STEP) + 1) for c in centre
        )
        return x, y


def _steps(before: Cell | None, cell: Cell, may_drill: bool) -> Iterator[tuple[Cell, float]]:
    """The cells that can follow, with their costs. A track bends by 45° at most."""
    x, y, layer = cell
    heading = _heading(before, cell)[:2] if before else (0, 0)
    if may_drill:
        yield (x, y, 1 - layer), _VIA_COST
    for dx, dy in _MOVES:
        if heading == (0, 0) or dx * heading[0] + dy * heading[1] > 0:
            length = math.hypot(dx, dy) * (_ACROSS_COST if (dx if layer else dy) else 1)
            yield (x + dx, y + dy, layer), length + _BEND_COST * ((dx, dy) != heading)


def _heading(one: Cell, other: Cell) -> Cell:
    return other[0] - one[0], other[1] - one[1], other[2] - one[2]


def _point(cell: Cell) -> Point:
    return round(cell[0] * STEP, 3), round(cell[1] * STEP, 3)
