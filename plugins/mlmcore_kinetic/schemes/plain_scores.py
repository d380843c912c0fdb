"""The time that particles spend in the cells of a grid, in NumPy."""

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.tallies.grids import Grid, Indices

BACKLOG = 2**18  # Entries, beyond those already summed, at which they are summed again.


class PlainScores:
    """Keeps each particle's total in each cell that it has touched, for fine and for coarse."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._waiting, self._summed = grid, 0, 0
        self._keys, self._amounts = [np.zeros(0, np.intp)], [np.zeros((2, 0))]

    def add(self, side: int, rows: Indices, x: Floats, amounts: Floats) -> None:
        cells = self._grid.cell_of(x)
        inside = cells < self._grid.size
        self._keys.append((rows * self._grid.size + cells)[inside])
        self._amounts.append(np.outer([1 - side, side], amounts[inside]))
        self._waiting += len(rows) + 64
        if self._waiting > BACKLOG + self._summed:
            self._sum()

    def add_flights(
        self, rows: Indices, x: Floats, c: Floats, time: Floats, weight: Floats
    ) -> None:
        """Each flight is cut at the edges that it crosses, and a piece scores at its middle."""
        every = np.arange(len(rows))
        flights, moments = [every, every], [np.zeros(len(rows)), time]
        for start, speed, edges in zip(x.T, c.T, self._grid.edges, strict=False):
            low, high = np.sort([start, start + speed * time], axis=0)
            first = edges.searchsorted(low, "right")
            counts = np.maximum(edges.searchsorted(high) - first, 0)
            owner = every.repeat(counts)
            crossed = edges[np.arange(len(owner)) + (first + counts - counts.cumsum())[owner]]
            flights.append(owner)
            moments.append((crossed - start[owner]) / speed[owner])
        flight, moment = np.concatenate(flights), np.concatenate(moments)
        order = np.lexsort((moment, flight))
        flight, moment = flight[order], moment[order]
        pieces = np.flatnonzero(flight[1:] == flight[:-1])
        owner, since, until = flight[pieces], moment[pieces], moment[pieces + 1]
        middle = x[owner] + c[owner] * ((since + until) / 2)[:, None]
        self.add(0, rows[owner], middle, weight[owner] * (until - since))

    def _sum(self) -> None:
        keys, index = np.unique(np.concatenate(self._keys), return_inverse=True)
        totals = [np.bincount(index, side, len(keys)) for side in np.hstack(self._amounts)]
        self._keys, self._amounts = [keys], [np.array(totals, dtype=float)]
        self._waiting, self._summed = 0, len(keys)

    @property
    def times(self) -> Floats:
        """As `Fates` has them."""
        self._sum()
        size, (fine, coarse) = self._grid.size, self._amounts[0]
        cells = self._keys[0] % size
        sums = [
            [np.bincount(cells, y**p, size) for p in (1, 2, 3, 4)] for y in (fine - coarse, fine)
        ]
        return np.array(sums, dtype=float)
