"""A batch of particles in NumPy: how they start, what they record, and how they set off anew."""

from typing import NamedTuple

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.physics.coefficients import values_of
from mlmcore_kinetic.physics.sources import InitialStates
from mlmcore_kinetic.tallies.events import events_of
from mlmcore_kinetic.tallies.scoring import Scoring
from mlmcore_kinetic.tallies.snapshot import ABSORBED, DROPPED, INSIDE
from mlmcore_kinetic.transport.prepared import PreparedMedium

RECORDED = ("x", "v", "u", "t", "material", "state", "row", "side")


class States(NamedTuple):
    """Particles at each of their stops, or where they ended before. The first axis is the stop."""

    x: Floats
    v: Floats
    u: Floats
    weight: Floats
    fate: np.ndarray
    state: np.ndarray

    @classmethod
    def empty(cls, stops: int, n: int, dim: int) -> "States":
        x, v, u = (np.empty((stops, n, dim)) for _ in "xvu")
        return cls(x, v, u, np.empty((stops, n)), *np.empty((2, stops, n), np.int64))

    @classmethod
    def gone(cls, stops: int, n: int, dim: int) -> "States":
        found = cls.empty(stops, n, dim)
        for array in found:
            array.fill(ABSORBED if array is found.fate else 0)
        return found


class Particles:
    """`t` is each one's age, and `row` its start. `side` is 1 for the coarse one of a pair."""

    def __init__(
        self, prepared: PreparedMedium, starts: InitialStates, scoring: Scoring, side: int = 0
    ) -> None:
        self.prepared, self.medium, self.scoring = prepared, prepared.medium, scoring
        (self.geometry, self.materials), n = prepared.layout, len(starts.x)
        self.x, self.v, self.u = starts.x.copy(), starts.v.copy(), starts.u.copy()
        self.t, self.weight, self.state = np.zeros(n), starts.weights.copy(), starts.states.copy()
        self.fate = np.where(self.weight == 0, DROPPED, INSIDE)
        self.row, self.side, self.material = np.arange(n), np.full(n, side), np.zeros(n, np.intp)

    def record(self, kind: int, rows: Indices, factor: Floats | float = 1.0, **own: object) -> None:
        """An event for the tallies, with `factor` times the weight. `own` replaces other fields."""
        if self.scoring.wanted[kind] and rows.size:
            fields = {name: getattr(self, name)[rows] for name in RECORDED}
            fields |= {"weight": factor * self.weight[rows]} | own
            self.scoring.take(kind, events_of(**fields))

    def speed(self, rows: Indices) -> Floats:
        return self.materials.speed(self.material[rows], self.state[rows])

    def heated(self, rows: Indices, v: Floats) -> Floats:
        return self.medium.heated(self.x[rows], v, self.speed(rows))

    def rate(self, name: str, rows: Indices, x: Floats | None = None) -> Floats:
        """One of the medium's, in each particle's state, where it is or else at `x`."""
        x, values = self.x[rows] if x is None else x, np.zeros(len(rows))
        for state, given in enumerate(self.medium.rates(name)):
            own = self.state[rows] == state if self.medium.states else slice(None)
            values[own] = values_of(given, x[own], self.v[rows[own]])
        return values

    def depart(self, rows: Indices, v: Floats) -> None:
        """With new velocities, and the drift of their place."""
        self.v[rows], self.u[rows] = v, values_of(self.medium.drift, self.x[rows], v)

    def store(self, states: States, stops: Indices | int, rows: Indices) -> None:
        for name, array in states._asdict().items():
            array[stops, self.row[rows]] = getattr(self, name)[rows]
