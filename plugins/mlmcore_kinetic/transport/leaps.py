"""Leaps in NumPy: the specification of the kernel.

A particle takes the longest leap whose cube holds one material and no wall, and that is over before
the particle is absorbed or reaches its next stop. Then it has collided again.

A score's integral along a flight has the mean of one mean free time times its value where the
flight ends. So a leap of k flights scores k times where an independent copy ends its j-th flight,
for a uniform j, and the edges of a bin do not stop it.
"""

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.physics.flight_sums import FEWEST
from mlmcore_kinetic.physics.laws import VelocityLaw
from mlmcore_kinetic.transport.leap_tables import INTERVALS, LARGEST_NORMAL, LeapTables


@attrs.frozen
class LeapSampler:
    """Times are in mean free times. A sum is that of times by velocities of the law."""

    tables: LeapTables
    law: VelocityLaw
    rng: np.random.Generator

    def sizes(self, speed: Floats, drift: Floats, room: Floats, horizon: Floats) -> Indices:
        """Of the longest leaps that fit, or -1."""
        reach, longest = self.tables.reach, self.tables.longest
        needed = np.outer(speed, reach) + np.outer(np.abs(drift).max(axis=1), longest)
        return np.asarray(((needed < room[:, None]) & (longest < horizon[:, None])).sum(axis=1) - 1)

    def leap(self, sizes: Indices) -> tuple[Floats, Floats]:
        """The times and the sums."""
        tables, z = self.tables, self.rng.standard_normal((len(sizes), 4))
        time = _looked_up(tables.duration, sizes, (z[:, 3] / LARGEST_NORMAL + 1) / 2)
        length = np.linalg.norm(z[:, :3], axis=1) / LARGEST_NORMAL
        return time, z[:, : self.law.dim] * (time * _looked_up(tables.stretch, sizes, length))[
            :, None
        ]

    def side_branch(self, sizes: Indices) -> tuple[Floats, Floats, Floats]:
        """The same after j flights, by a leap for each bit of j - 1; and the last velocity."""
        flights = self.rng.integers(FEWEST << sizes)
        time, moved = np.zeros(len(sizes)), np.zeros((len(sizes), self.law.dim))
        for size in range(sizes.max()):
            rows = np.flatnonzero(flights & (FEWEST << size))
            longer, further = self.leap(np.full(len(rows), size))
            time[rows], moved[rows] = time[rows] + longer, moved[rows] + further
        singles = flights % FEWEST + 1
        rows = np.arange(len(sizes)).repeat(singles)
        v, times = (
            self.law.velocities(self.rng, len(rows)),
            self.rng.standard_exponential(len(rows)),
        )
        np.add.at(moved, rows, times[:, None] * v)
        return time + np.bincount(rows, times), moved, v[singles.cumsum() - 1]


def _looked_up(table: Floats, sizes: Indices, shares: Floats) -> Floats:
    place = INTERVALS * shares.clip(0, 1)
    index = np.minimum(place.astype(np.intp), INTERVALS - 1)
    below, above = table[sizes, index], table[sizes, index + 1]
    return np.asarray(below + (place - index) * (above - below))
