"""Spatial filters. An output exists only where all of its electrodes are present and good."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from munerig.arrays import Indices, Mask, Samples, Values
from munerig.dsp.layout import as_samples
from munerig.errors import InputError
from munerig.grid import Grid

# Weights by (row, column) step from the output's cell. Rows follow each other along the fibres.
_STENCILS: dict[str, dict[tuple[int, int], float]] = {
    "monopolar": {(0, 0): 1},
    "bipolar": {(0, 0): 1, (1, 0): -1},
    "double-differential": {(-1, 0): -1, (0, 0): 2, (1, 0): -1},
    "laplacian": {(0, 0): 4, (-1, 0): -1, (1, 0): -1, (0, -1): -1, (0, 1): -1},
}
MONTAGES = (*_STENCILS, "large-electrode")


@dataclass(frozen=True)
class Montage:
    """Call it on (..., channel) values to get (..., output) values.

    `grid` has a cell for each output. A bipolar output lies half a row beyond its cell.
    """

    grid: Grid
    inputs: int
    channels: Indices  # (output, tap)
    weights: Values  # (tap,)

    def __call__(self, samples: NDArray[Any]) -> Samples:
        if samples.shape[-1] != self.inputs:
            raise ValueError(f"the montage takes {self.inputs} channels, not {samples.shape[-1]}")
        rows = as_samples(samples).reshape(-1, self.inputs)
        mixed = _mix(rows, self.channels, self.weights)
        return mixed.reshape(*samples.shape[:-1], len(self.grid))


def montage(name: str, grid: Grid, bad: Mask | None = None) -> Montage:
    """One of MONTAGES. The large electrode is here the whole grid."""
    if name not in MONTAGES:
        raise InputError(f"no montage called {name!r}: choose from {', '.join(MONTAGES)}")
    if name not in _STENCILS:
        return large_electrode(grid, bad)
    good = _good_cells(grid, bad)
    taps = {
        (row, column): [good.get((row + down, column + right)) for down, right in _STENCILS[name]]
        for row, column in good
    }
    whole = {cell: channels for cell, channels in taps.items() if None not in channels}
    if not whole:
        raise InputError(f"the grid has too few good neighbouring electrodes for a {name} montage")
    channels = np.array(list(whole.values()), np.intp)
    weights = np.array(list(_STENCILS[name].values()), np.float64)
    return Montage(Grid(tuple(whole), grid.pitch_mm), len(grid), channels, weights)


def large_electrode(
    grid: Grid,
    bad: Mask | None = None,
    rows: range | None = None,
    columns: range | None = None,
) -> Montage:
    """The mean of the good electrodes in a rectangle, which one plate over it would record."""
    covered = {
        (row, column): channel
        for (row, column), channel in _good_cells(grid, bad).items()
        if (rows is None or row in rows) and (columns is None or column in columns)
    }
    if not covered:
        raise InputError("no good electrode lies under the large electrode")
    row, column = np.mean(list(covered), axis=0)
    centre = Grid(((round(row), round(column)),), grid.pitch_mm)
    channels = np.array([list(covered.values())], np.intp)
    return Montage(centre, len(grid), channels, np.full(len(covered), 1 / len(covered)))


def _good_cells(grid: Grid, bad: Mask | None) -> dict[tuple[int, int], int]:
    return {cell: index for index, cell in enumerate(grid.cells) if bad is None or not bad[index]}


def compile_montage() -> None:
    """Compile the kernel now, so that no exam waits for it between two pulses."""
    large_electrode(Grid.regular(4, 4, 4.0))(np.zeros((8, 16), np.float32))


@njit(cache=True, nogil=True)
def _mix(samples: Samples, channels: Indices, weights: Values) -> Samples:
    mixed = np.empty((len(samples), len(channels)), np.float32)
    for sample in range(len(samples)):
        for output in range(len(channels)):
            total = 0.0
            for tap in range(len(weights)):
                total += weights[tap] * samples[sample, channels[output, tap]]
            mixed[sample, output] = total
    return mixed
