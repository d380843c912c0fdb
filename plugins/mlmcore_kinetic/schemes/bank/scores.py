"""The time that particles spend in the cells of a grid, compiled.

The variance is that of a particle's total in a cell, so each lane keeps totals of its own, and a
list of the cells that it has touched. The work for a particle does not grow with the grid.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.schemes.bank.supply import Integers
from mlmcore_kinetic.tallies.grids import Grid
from mlmcore_lanes.compiling import bare_inline

MOST_TOTALS = 2**22  # Lanes times cells.

Triple = tuple[float, float, float]


class Scores(NamedTuple):
    """With no grid, `axes` is 0. `sums` has the powers of fine minus coarse, and those of fine."""

    axes: int
    shape: Integers
    edges: Floats
    per_length: Floats
    totals: Floats
    touched: NDArray[np.int32]
    counts: Integers
    sums: Floats

    @classmethod
    def of(cls, grid: Grid | None, lanes: int, sides: int) -> Self:
        """It may have fewer lanes than asked for."""
        size = grid.size if grid else 1
        lanes = max(1, min(lanes, MOST_TOTALS // size))
        shape, per_length = np.ones(3, np.int64), np.zeros(3)
        edges = np.zeros((3, max(grid.cells) + 1 if grid else 1))
        for axis, own in enumerate(grid.edges if grid else ()):
            shape[axis], edges[axis, : len(own)] = len(own) - 1, own
            per_length[axis] = shape[axis] / (own[-1] - own[0])
        totals, touched = np.zeros((lanes, size, sides)), np.zeros((lanes, 2 * size), np.int32)
        counts, sums = np.zeros(lanes, np.int64), np.zeros((size, sides, 4))
        return cls(grid.dim if grid else 0, shape, edges, per_length, totals, touched, counts, sums)

    @property
    def times(self) -> Floats | None:
        """As `Fates` has them."""
        return np.moveaxis(self.sums, 0, -1)[[0, -1]] if self.axes else None


@bare_inline
def add(scores: Scores, lane: int, side: int, cell: int, amount: float) -> None:
    """A total that returns to exactly zero is listed again, for which the list has room."""
    row, column = np.uint64(lane), np.uint64(cell)
    if amount != 0:
        if scores.totals[row, column, side] == 0 and scores.counts[row] < scores.touched.shape[1]:
            scores.touched[row, np.uint64(scores.counts[row])] = cell
            scores.counts[row] += 1
        scores.totals[row, column, side] += amount


@bare_inline
def settle(scores: Scores, lane: int) -> None:
    """Enter the totals of the lane's particle, or pair, in the sums."""
    sides = scores.totals.shape[2]
    for index in range(scores.counts[lane]):
        cell = np.uint64(scores.touched[lane, index])
        value = fine = scores.totals[lane, cell, 0]
        value -= scores.totals[lane, cell, 1] if sides == 2 else 0.0
        for side in range(sides):
            square = value * value
            scores.sums[cell, side, 0] += value
            scores.sums[cell, side, 1] += square
            scores.sums[cell, side, 2] += square * value
            scores.sums[cell, side, 3] += square * square
            scores.totals[lane, cell, side], value = 0.0, fine
    scores.counts[lane] = 0


@bare_inline
def place(scores: Scores, axis: int, x: float) -> int:
    """The cell along an axis: -1 below the grid, and the count of cells above it."""
    count = scores.shape[axis]
    guess = int(min(max((x - scores.edges[axis, 0]) * scores.per_length[axis], 0.0), count - 1))
    below, above = (
        x < scores.edges[axis, np.uint64(guess)],
        x >= scores.edges[axis, np.uint64(guess + 1)],
    )
    return int(guess - below + above)


@bare_inline
def cell_at(scores: Scores, x: Triple) -> int:
    """-1 outside the grid."""
    cell = 0
    for axis in range(3):
        if axis < scores.axes:
            index = place(scores, axis, x[axis])
            if not 0 <= index < scores.shape[axis]:
                return -1
            cell = cell * scores.shape[axis] + index
    return cell


@bare_inline
def span(scores: Scores, axis: int, x: float) -> tuple[float, float]:
    """The edges on either side of `x`."""
    if axis >= scores.axes:
        return -math.inf, math.inf
    index = place(scores, axis, x)
    low = scores.edges[axis, np.uint64(index)] if index >= 0 else -math.inf
    return low, scores.edges[axis, np.uint64(index + 1)] if index < scores.shape[axis] else math.inf


@bare_inline
def _next_edge(scores: Scores, axis: int, index: int, x: float, speed: float) -> float:
    """When a flight from `x` leaves the cell `index` of an axis."""
    edge = index + (speed > 0)
    if speed == 0 or edge < 0 or edge > scores.shape[axis]:
        return math.inf
    return float((scores.edges[axis, np.uint64(edge)] - x) / speed)


@bare_inline
def add_flight(scores: Scores, lane: int, x: Floats, c: Triple, time: float, weight: float) -> None:
    """A flight from `x` with the velocity `c`, from one edge of the grid to the next."""
    axes, shape = scores.axes, scores.shape
    i, j, k = place(scores, 0, x[0]), 0, 0
    at_i, at_j, at_k = _next_edge(scores, 0, i, x[0], c[0]), math.inf, math.inf
    if axes > 1:
        j = place(scores, 1, x[1])
        at_j = _next_edge(scores, 1, j, x[1], c[1])
    if axes > 2:
        k = place(scores, 2, x[2])
        at_k = _next_edge(scores, 2, k, x[2], c[2])
    now = 0.0
    while True:
        until = min(at_i, at_j, at_k, time)
        if 0 <= i < shape[0] and 0 <= j < shape[1] and 0 <= k < shape[2]:
            add(scores, lane, 0, (i * shape[1] + j) * shape[2] + k, weight * (until - now))
        if until == time:
            return
        now = until
        if until == at_i:
            i += 1 if c[0] > 0 else -1
            at_i = _next_edge(scores, 0, i, x[0], c[0])
        elif until == at_j:
            j += 1 if c[1] > 0 else -1
            at_j = _next_edge(scores, 1, j, x[1], c[1])
        else:
            k += 1 if c[2] > 0 else -1
            at_k = _next_edge(scores, 2, k, x[2], c[2])
