"""Exact flights in NumPy, one event at a time: the specification of the kernel.

Within a cell, candidates for a collision or an absorption come at the cell's rates. Where those
only bound a function, a candidate is taken with the probability r = rate/bound. Should r exceed 1,
it is taken with the probability r/(2r - 1) and the weight grows by the factor 2r - 1, or else by
minus that (Carter, Cashwell and Taylor 1972). So no bound, good or bad, leaves a bias.
"""

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.cells import OUTSIDE, Cells, Indices, locate
from mlmcore_kinetic.physics.coefficients import Coefficient, values_of
from mlmcore_kinetic.physics.domain import Wall
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.scattering import entering, scattered, turned
from mlmcore_kinetic.schemes import faults
from mlmcore_kinetic.schemes.plain_scores import PlainScores
from mlmcore_kinetic.schemes.starts import Starts
from mlmcore_kinetic.tallies.fates import ABSORBED, INSIDE, Fates
from mlmcore_kinetic.tallies.grids import Grid

# Events with one velocity, or with no time between them, after which a particle is suspect.
PATIENCE = 10**5


def track(
    medium: Medium,
    cells: Cells,
    grid: Grid | None,
    starts: Starts,
    most: float,
    rng: np.random.Generator,
) -> tuple[Fates, int]:
    """The fates and the count of events. No particle may have more than `most` collisions."""
    n = len(starts.x)
    swarm = _Swarm(medium, cells, PlainScores(grid) if grid else None, starts, rng)
    rows, events = np.arange(n), 0
    swarm.enter(rows, np.zeros(n, np.intp))
    while rows.size:
        events += rows.size
        swarm.advance(rows)
        rows = rows[(swarm.fate[rows] == INSIDE) & (starts.left[rows] > 0)]
        swarm.require_progress(rows, most)
    times = swarm.scores.times if swarm.scores else None
    return Fates(starts.x, starts.v, swarm.weight, swarm.fate, times), events


@attrs.define(slots=False)
class _Swarm:
    medium: Medium
    cells: Cells
    scores: PlainScores | None
    starts: Starts
    rng: np.random.Generator

    def __attrs_post_init__(self) -> None:
        self.x, self.v, self.u, self.left = self.starts
        n = len(self.x)
        self.cell, self.weight, self.fate = np.zeros(n, np.intp), np.ones(n), np.full(n, INSIDE)
        self.collisions, self.stalls, self.instants = np.zeros((3, n), int)

    def velocity(self, rows: Indices) -> Floats:
        return self.v[rows] / self.medium.epsilon + self.u[rows]

    def enter(self, rows: Indices, nodes: Indices) -> None:
        self.cell[rows] = locate(self.cells, nodes, self.x[rows], self.velocity(rows))

    def advance(self, rows: Indices) -> None:
        """To a candidate, a face of the cell or the end of the time, whichever comes first."""
        cell, x, c, dim = (
            self.cells[self.cell[rows]],
            self.x[rows],
            self.velocity(rows),
            self.x.shape[1],
        )
        ahead = np.where(c > 0, cell["high"][:, :dim], cell["low"][:, :dim])
        rate = cell["collision"] + cell["absorption"]
        with np.errstate(divide="ignore", invalid="ignore"):
            wait = self.rng.standard_exponential(len(rows)) / rate
            reach = np.where(c != 0, np.maximum((ahead - x) / c, 0), np.inf)
        options = np.column_stack([self.left[rows], wait, reach])
        event, time = options.argmin(axis=1), options.min(axis=1)
        if (lost := rows[np.isinf(time)]).size:
            raise faults.endless(self.x[lost[0]], self.v[lost[0]])
        if self.scores:
            self.scores.add_flights(rows, x, c, time, self.weight[rows])
        self.x[rows] += c * time[:, None]
        self.left[rows] -= time
        self.stalls[rows] += 1
        pressed = ((x == self.medium.domain.top) & (c > 0)).any(axis=1)
        self.instants[rows] = np.where((time > 0) & ~pressed, 0, self.instants[rows] + 1)

        crossing = np.flatnonzero(event > 1)
        axis = event[crossing] - 2
        self.x[rows[crossing], axis] = ahead[crossing, axis]
        self._cross(rows[crossing], 2 * axis + (c[crossing, axis] > 0))
        absorbs = (event == 1) & (self.rng.random(len(rows)) * rate < cell["absorption"])
        collides = (event == 1) & ~absorbs
        medium = self.medium
        self.fate[self._taken(rows[absorbs], medium.absorption, cell["absorption"][absorbs])] = (
            ABSORBED
        )
        bounds = cell["collision"][collides] * medium.epsilon**2
        self._collide(self._taken(rows[collides], medium.collision_rate, bounds))

    def _taken(self, rows: Indices, rate: Coefficient | float, bounds: Floats) -> Indices:
        if not isinstance(rate, Coefficient):
            return rows
        ratio = rate(self.x[rows], self.v[rows]) / bounds
        excess = np.maximum(2 * ratio - 1, 1)
        taken = self.rng.random(len(rows)) * excess < ratio
        self.weight[rows] *= np.where(taken | (ratio <= 1), excess, -excess)
        if (heavy := rows[np.abs(self.weight[rows]) > faults.HEAVIEST]).size:
            raise faults.too_heavy(rate, self.x[heavy[0]], self.v[heavy[0]])
        return rows[taken]

    def _collide(self, rows: Indices) -> None:
        if not rows.size:
            return
        medium, x, v = self.medium, self.x[rows], self.v[rows]
        if medium.scattering:
            self._depart(rows, scattered(medium.scattering, self.rng, x, v))
            return
        fresh = medium.law.velocities(self.rng, len(rows))
        if (g := self.cells["anisotropy"][self.cell[rows]]).any():
            fresh = turned(v, fresh, g, self.rng.random(len(rows)))
        self._depart(rows, medium.heated(x, fresh))

    def _depart(self, rows: Indices, v: Floats) -> None:
        self.v[rows], self.u[rows] = v, values_of(self.medium.drift, self.x[rows], v)
        self.collisions[rows] += 1
        self.stalls[rows] = 0

    def _cross(self, rows: Indices, faces: Indices) -> None:
        beyond, domain = (
            self.cells["beyond"][self.cell[rows], faces].astype(np.intp),
            self.medium.domain,
        )
        inner = beyond != OUTSIDE
        self.enter(rows[inner], beyond[inner])
        for face in np.unique(faces[~inner]).tolist():
            own, axis, wall = rows[~inner & (faces == face)], face // 2, domain.walls[face]
            place = domain.bounds[face ^ (wall is Wall.PERIODIC)]
            self.x[own, axis] = min(place, domain.top[axis])
            if wall is Wall.VACUUM:
                self.fate[own] = face
            elif wall is Wall.PERIODIC:
                self.enter(own, np.zeros_like(own))
            elif wall is Wall.SPECULAR:
                self.v[own, axis] *= -1
                self.u[own, axis] *= -1
            else:
                fresh = entering(self.medium.law, face, len(own), self.rng)
                self._depart(own, self.medium.heated(self.x[own], fresh))

    def require_progress(self, rows: Indices, most: float) -> None:
        stalled = rows[(self.stalls[rows] > PATIENCE) & np.isinf(self.left[rows])]
        leaking = self.velocity(stalled)[:, self.medium.domain.leaking_axes].any(axis=1)
        for suspects, error in (
            (rows[self.instants[rows] > PATIENCE], faults.stuck),
            (stalled[~leaking], faults.endless),
            (rows[self.collisions[rows] > most], faults.restless),
        ):
            if suspects.size:
                raise error(self.x[suspects[0]], self.v[suspects[0]])
