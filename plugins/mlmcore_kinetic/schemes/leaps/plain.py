"""Leaps in NumPy: the specification of the kernel.

A particle takes the longest leap whose cube holds one material and no wall, and that is over before
the particle is absorbed or its time is up. Then it has collided again.

The time that k flights spend in a cell has the mean of k mean free times if the j-th of them ends
there, for a uniform j. So a leap scores where an independent copy ends after j flights, and the
edges of a grid do not stop it.
"""

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.cells import LEAF, Cells, Indices
from mlmcore_kinetic.physics.flight_sums import FEWEST
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.schemes.leaps.tables import INTERVALS, LARGEST_NORMAL, Leaps


def clearance(leaps: Leaps, cells: Cells, x: Floats, leaves: Indices) -> Floats:
    """Half the edge of the largest cube about each x that has no wall and no other material."""
    dim, own = x.shape[1], leaps.materials[leaves]
    walls = np.stack([x - cells["low"][0, :dim], cells["high"][0, :dim] - x], axis=2)
    least = np.where(leaps.mirrored[: 2 * dim], np.inf, walls.reshape(len(x), 2 * dim)).min(axis=1)
    rows, nodes = np.arange(len(x)), np.zeros(len(x), np.intp)
    while rows.size:
        low, high, here = cells["low"][nodes, :dim], cells["high"][nodes, :dim], x[rows]
        gap = np.maximum(np.maximum(low - here, here - high), 0)
        with np.errstate(invalid="ignore"):
            gap = np.fmin(gap, leaps.periods[:dim] - (high - low) - gap).max(axis=1)
        matters = (gap < least[rows]) & (leaps.materials[nodes] != own[rows])
        ends = cells["axis"][nodes] == LEAF
        np.minimum.at(least, rows[matters & ends], gap[matters & ends])
        rows, lower = rows[matters & ~ends].repeat(2), cells["lower"][nodes[matters & ~ends]]
        nodes = np.add.outer(lower, [0, 1]).ravel()
    return np.asarray(least)


@attrs.frozen
class Leaper:
    """Times are in mean free times, and a displacement is the time times a velocity."""

    leaps: Leaps
    medium: Medium
    rng: np.random.Generator

    def sizes(self, room: Floats, horizon: Floats) -> Indices:
        """Of the longest leaps that fit, or -1."""
        tables, drift = self.leaps.tables, np.abs(np.asarray(self.medium.drift)).max()
        needed = self.leaps.speed * tables.reach + drift * tables.longest
        fitting = np.minimum(needed.searchsorted(room), tables.longest.searchsorted(horizon))
        return np.asarray(fitting - 1)

    def leap(self, sizes: Indices) -> tuple[Floats, Floats]:
        """The times and the displacements."""
        tables, z = self.leaps.tables, self.rng.standard_normal((len(sizes), 4))
        time = _looked_up(tables.duration, sizes, (z[:, 3] / LARGEST_NORMAL + 1) / 2)
        length = np.linalg.norm(z[:, :3], axis=1) / LARGEST_NORMAL
        mean = z[:, : self.medium.law.dim] * _looked_up(tables.stretch, sizes, length)[:, None]
        return time, time[:, None] * (self.leaps.speed * mean + np.asarray(self.medium.drift))

    def side_branch(self, sizes: Indices) -> Floats:
        """The displacement after j flights: a leap for each bit of j - 1, and single flights."""
        flights = self.rng.integers(FEWEST << sizes)
        moved = np.zeros((len(sizes), self.medium.law.dim))
        for size in range(sizes.max()):
            rows = np.flatnonzero(flights & (FEWEST << size))
            moved[rows] += self.leap(np.full(len(rows), size))[1]
        rows = np.arange(len(sizes)).repeat(flights % FEWEST + 1)
        v = self.leaps.speed * self.medium.law.velocities(self.rng, len(rows))
        times = self.rng.standard_exponential((len(rows), 1))
        np.add.at(moved, rows, times * (v + np.asarray(self.medium.drift)))
        return moved


def _looked_up(table: Floats, sizes: Indices, shares: Floats) -> Floats:
    place = INTERVALS * shares.clip(0, 1)
    index = np.minimum(place.astype(np.intp), INTERVALS - 1)
    below, above = table[sizes, index], table[sizes, index + 1]
    return np.asarray(below + (place - index) * (above - below))
