"""A batch of particles in NumPy: how they start, what they record, and how they set off anew."""

from typing import NamedTuple

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.physics.coefficients import values_of
from mlmcore_kinetic.tallies.events import events_of
from mlmcore_kinetic.tallies.scoring import Scoring
from mlmcore_kinetic.tallies.snapshot import INSIDE
from mlmcore_kinetic.transport.prepared import PreparedMedium, Starts


class States(NamedTuple):
    """Particles at each of their stops, or where they ended before. The first axis is the stop."""

    x: Floats
    v: Floats
    u: Floats
    weight: Floats
    fate: np.ndarray

    @classmethod
    def empty(cls, stops: int, n: int, dim: int) -> "States":
        x, v, u = (np.empty((stops, n, dim)) for _ in "xvu")
        return cls(x, v, u, np.empty((stops, n)), np.empty((stops, n), np.int64))


class Particles:
    """`t` is each one's age. `side` is 1 for the coarse particles of coupled pairs."""

    def __init__(
        self, prepared: PreparedMedium, starts: Starts, scoring: Scoring, side: int = 0
    ) -> None:
        self.prepared, self.medium, self.scoring, self.side = (
            prepared,
            prepared.medium,
            scoring,
            side,
        )
        self.x, self.v, self.u, n = starts.x.copy(), starts.v.copy(), starts.u.copy(), len(starts.x)
        self.t, self.weight, self.fate = np.zeros(n), np.ones(n), np.full(n, INSIDE)
        self.material = np.zeros(n, np.intp)

    def record(self, kind: int, rows: Indices, factor: Floats | float = 1.0, **own: object) -> None:
        """An event for the tallies, with `factor` times the weight. `own` replaces other fields."""
        if self.scoring.wanted[kind] and rows.size:
            fields = {name: getattr(self, name)[rows] for name in ("x", "v", "u", "t", "material")}
            fields |= {"weight": factor * self.weight[rows], "row": rows, "side": self.side} | own
            self.scoring.take(kind, events_of(**fields))

    def depart(self, rows: Indices, v: Floats) -> None:
        """With new velocities, and the drift of their place."""
        self.v[rows], self.u[rows] = v, values_of(self.medium.drift, self.x[rows], v)

    def store(self, states: States, stops: Indices | int, rows: Indices) -> None:
        for name, array in states._asdict().items():
            array[stops, rows] = getattr(self, name)[rows]
