"""Sums of a particle's own draws, one for each step of the limit equation, in NumPy.

At a collision, the particle plans as many flights as would bring it to the end of the next step if
the rate stayed as it is. Their true time misses that a little, and the next step makes it up. The
step's sum is Σ E v over these flights, with the velocities as the law drew them.

E is the optical depth at which the flight would end if the rate kept the value that it has at its
start: the same candidates and uniform numbers decide both. If the true flight ends first, a new
exponential is added. So E is exactly exponential and independent of v, and the sum has the law of
that many flights in a uniform medium, whatever came before. Flights that a particle does not live
to see are drawn all the same.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.physics.flight_sums import FEWEST
from mlmcore_kinetic.physics.laws import VelocityLaw

TINY = 1e-300  # As good as zero, where zero itself would mean something else.


class DrawSums(NamedTuple):
    """By particle and step: the `sums`, and their `counts` of flights, which are 0 if too few.

    A rate that `reads_velocity` is read anew at the start of each flight.
    """

    dt: float
    reads_velocity: bool
    sums: Floats
    counts: NDArray[np.int64]

    @classmethod
    def of(cls, n: int, steps: int, t: float, reads_velocity: bool) -> Self:
        return cls(
            t / max(steps, 1),
            reads_velocity,
            np.zeros((n, steps, 3)),
            np.zeros((n, steps), np.int64),
        )


class Recorder:
    """`guess` is the rate at the start of a flight, and 0 once its E is known."""

    def __init__(self, record: DrawSums, law: VelocityLaw, rng: np.random.Generator) -> None:
        self._record, self._law, self._rng, n = record, law, rng, len(record.sums)
        self._step, self._owed = np.full(n, -1), np.zeros(n, int)
        self._guess, self._depth, self._v = np.zeros(n), np.zeros(n), np.zeros((n, law.dim))

    def fly(self, rows: Indices, bounds: Floats, times: Floats) -> None:
        self._depth[rows] += np.minimum(self._guess[rows], bounds) * times

    def meet(self, rows: Indices, heights: Floats) -> None:
        """A candidate, whose height is uniform below the bound."""
        self._enter(rows[heights < self._guess[rows]])

    def collide(self, rows: Indices, rates: Floats, left: Floats, v: Floats) -> None:
        self._complete(rows)
        counts, steps = self._record.counts, self._record.counts.shape[1]
        ahead = left - (steps - 1 - self._step[rows]) * self._record.dt  # To the step's end.
        over = (counts[rows, self._step[rows]] > 0) | (ahead <= 0) | (self._step[rows] < 0)
        plans = (self._owed[rows] == 0) & over & (self._step[rows] < steps - 1)
        planned, own = (rates * (ahead + self._record.dt))[plans].astype(int), rows[plans]
        self._step[own] += 1
        self._owed[own] = counts[own, self._step[own]] = (2 * planned >= FEWEST) * np.maximum(
            planned, FEWEST
        )
        counted = (self._owed[rows] > 0) & (rates > 0)
        own = rows[counted]
        self._guess[own], self._depth[own], self._v[own] = rates[counted], 0, v[counted]

    def depart(self, rows: Indices, rate: Callable[[Indices], Floats]) -> None:
        """The particles have their new velocities."""
        if self._record.reads_velocity:
            rows = rows[self._guess[rows] > 0]
            self._guess[rows] = np.maximum(rate(rows), TINY)

    def finish(self) -> None:
        self._complete(rows := np.arange(len(self._owed)))
        while (rows := rows[self._owed[rows] > 0]).size:
            self._depth[rows] = self._rng.standard_exponential(len(rows))
            self._v[rows] = self._law.velocities(self._rng, len(rows))
            self._enter(rows)

    def _complete(self, rows: Indices) -> None:
        rows = rows[self._guess[rows] > 0]
        self._depth[rows] += self._rng.standard_exponential(len(rows))
        self._enter(rows)

    def _enter(self, rows: Indices) -> None:
        moved = self._depth[rows, None] * self._v[rows]
        self._record.sums[rows, self._step[rows], : self._law.dim] += moved
        self._guess[rows] = 0
        self._owed[rows] -= 1
