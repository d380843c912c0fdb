"""Exact flights in NumPy, one event at a time: the specification of the kernel.

Within a cell, candidates for a collision or an absorption come at the cell's rates. Where those
only bound a function, a candidate is taken with the probability r = rate/bound. Should r exceed 1,
it is taken with the probability r/(2r - 1) and the weight grows by the factor 2r - 1, or else by
minus that (Carter, Cashwell and Taylor 1972). So no bound, good or bad, leaves a bias.
"""

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.cells import OUTSIDE, Indices, locate
from mlmcore_kinetic.physics.coefficients import Coefficient, values_of
from mlmcore_kinetic.physics.domain import Wall
from mlmcore_kinetic.physics.flight_sums import FEWEST
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.scattering import entering, scattered, turned
from mlmcore_kinetic.schemes import faults
from mlmcore_kinetic.schemes.diffusion.plain import Recorder
from mlmcore_kinetic.schemes.leaps.plain import Leaper, clearance
from mlmcore_kinetic.schemes.plain_scores import PlainScores
from mlmcore_kinetic.schemes.starts import Starts
from mlmcore_kinetic.schemes.tracking.course import (
    BARREN,
    LEAP_EVENTS,
    PATIENCE,
    THIN,
    Course,
    Work,
)
from mlmcore_kinetic.tallies.fates import ABSORBED, INSIDE, Fates


def track(
    medium: Medium, course: Course, starts: Starts, rng: np.random.Generator
) -> tuple[Fates, Work]:
    swarm, rows = _Swarm(medium, course, starts, rng), np.arange(len(starts.x))
    swarm.enter(rows, np.zeros_like(rows))
    while rows.size:
        swarm.advance(rows)
        rows = rows[(swarm.fate[rows] == INSIDE) & (starts.left[rows] > 0)]
        swarm.require_progress(rows, course.most)
    if swarm.recorder:
        swarm.recorder.finish()
    times = swarm.scores.times if swarm.scores else None
    fates = Fates(starts.x, starts.v, swarm.weight, swarm.fate, times)
    return fates, Work(swarm.events, swarm.saved)


class _Swarm:
    def __init__(
        self, medium: Medium, course: Course, starts: Starts, rng: np.random.Generator
    ) -> None:
        self.medium, self.cells, self.rng, n = medium, course.cells, rng, len(starts.x)
        self.scores = PlainScores(course.grid) if course.grid else None
        self.leaper = Leaper(course.leaps, medium, rng) if course.leaps else None
        self.recorder = Recorder(course.record, medium.law, rng) if course.record else None
        self.x, self.v, self.u, self.left = starts
        self.cell, self.weight, self.fate = np.zeros(n, np.intp), np.ones(n), np.full(n, INSIDE)
        self.collisions, self.stalls, self.matter, self.instants = np.zeros((4, n))
        self.to_absorption, self.events, self.saved = rng.standard_exponential(n), 0.0, 0.0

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
        with np.errstate(divide="ignore", invalid="ignore"):
            wait = self.rng.standard_exponential(len(rows)) / cell["collision"]
            reach = np.where(c != 0, np.maximum((ahead - x) / c, 0), np.inf)
        options = np.column_stack([self.left[rows], self._life(rows), wait, reach])
        event, time = options.argmin(axis=1), options.min(axis=1)
        if (lost := rows[np.isinf(time)]).size:
            raise faults.endless(self.x[lost[0]], self.v[lost[0]])
        if self.scores:
            self.scores.add_flights(rows, x, c, time, self.weight[rows])
        if self.recorder:
            self.recorder.fly(rows, cell["collision"], time)
        self.x[rows] += c * time[:, None]
        self._age(rows, time)
        self.events += rows.size
        self.stalls[rows] += 1
        self.matter[rows] += (cell["collision"] + cell["absorption"]) * time
        pressed = ((x == self.medium.domain.top) & (c > 0)).any(axis=1)
        self.instants[rows] = np.where((time > 0) & ~pressed, 0, self.instants[rows] + 1)

        crossing = np.flatnonzero(event > 2)
        axis = event[crossing] - 3
        self.x[rows[crossing], axis] = ahead[crossing, axis]
        self._cross(rows[crossing], 2 * axis + (c[crossing, axis] > 0))
        self._absorb(rows[event == 1], cell["absorption"][event == 1])
        own, bounds, scale = (
            rows[event == 2],
            cell["collision"][event == 2],
            self.medium.epsilon**-2,
        )
        self._collide(*self._taken(own, self.medium.collision_rate, scale, bounds))

    def _life(self, rows: Indices) -> Floats:
        """The time to the next candidate for absorption, if the particle stays in its cell."""
        rates = self.cells["absorption"][self.cell[rows]]
        never = np.full(len(rows), np.inf)
        return np.asarray(np.divide(self.to_absorption[rows], rates, never, where=rates > 0))

    def _age(self, rows: Indices, time: Floats) -> None:
        spent = self.cells["absorption"][self.cell[rows]] * time
        self.to_absorption[rows] = np.maximum(self.to_absorption[rows] - spent, 0)
        self.left[rows] = np.maximum(self.left[rows] - time, 0)

    def _absorb(self, rows: Indices, bounds: Floats) -> None:
        absorption = self.medium.absorption
        self.to_absorption[rows] = self.rng.standard_exponential(len(rows))
        if self.recorder:
            self.weight[rows] *= 1 - values_of(absorption, self.x[rows], self.v[rows]) / bounds
        else:
            self.fate[self._taken(rows, absorption, 1.0, bounds)[0]] = ABSORBED

    def _taken(
        self, rows: Indices, given: Coefficient | float, scale: float, bounds: Floats
    ) -> tuple[Indices, Floats]:
        """Of these candidates, and the rates there."""
        heights = self.rng.random(len(rows)) * bounds
        if self.recorder:
            self.recorder.meet(rows, heights)
        if not isinstance(given, Coefficient):
            return rows, bounds
        rates = scale * given(self.x[rows], self.v[rows])
        excess = np.maximum(2 * rates / bounds - 1, 1)
        taken = heights * excess < rates
        self.weight[rows] *= np.where(taken | (rates <= bounds), excess, -excess)
        if (heavy := rows[np.abs(self.weight[rows]) > faults.HEAVIEST]).size:
            raise faults.too_heavy(given, self.x[heavy[0]], self.v[heavy[0]])
        return rows[taken], rates[taken]

    def _collide(self, rows: Indices, rates: Floats) -> None:
        if not rows.size:
            return
        if self.leaper:
            self._leap(self.leaper, rows[self.cells["anisotropy"][self.cell[rows]] == 0])
        medium, x, v = self.medium, self.x[rows], self.v[rows]
        if medium.scattering:
            self._depart(rows, scattered(medium.scattering, self.rng, x, v))
            return
        fresh = medium.law.velocities(self.rng, len(rows))
        if (g := self.cells["anisotropy"][self.cell[rows]]).any():
            fresh = turned(v, fresh, g, self.rng.random(len(rows)))
        if self.recorder:
            self.recorder.collide(rows, rates, self.left[rows], fresh)
        self._depart(rows, medium.heated(x, fresh))
        if self.recorder:
            self.recorder.depart(rows, self._rate)

    def _rate(self, rows: Indices) -> Floats:
        medium = self.medium
        return values_of(medium.collision_rate, self.x[rows], self.v[rows]) / medium.epsilon**2

    def _leap(self, leaper: Leaper, rows: Indices) -> None:
        """Once, where there is room."""
        rates, domain = self.cells["collision"][self.cell[rows]], self.medium.domain
        room = clearance(leaper.leaps, self.cells, self.x[rows], self.cell[rows])
        sizes = leaper.sizes(room * rates, np.minimum(self.left[rows], self._life(rows)) * rates)
        rows, free, sizes = rows[sizes >= 0], 1 / rates[sizes >= 0], sizes[sizes >= 0]
        if not rows.size:
            return
        flights = FEWEST * 2.0**sizes
        if self.scores:
            visited = domain.folded(self.x[rows] + free[:, None] * leaper.side_branch(sizes))
            self.scores.add(0, rows, visited, free * flights)
        time, moved = leaper.leap(sizes)
        self.x[rows] = domain.folded(self.x[rows] + free[:, None] * moved)
        self._age(rows, free * time)
        self.enter(rows, np.zeros_like(rows))
        self.collisions[rows] += flights
        self.events += LEAP_EVENTS * rows.size
        self.saved += float((flights - LEAP_EVENTS).sum())

    def _depart(self, rows: Indices, v: Floats) -> None:
        self.v[rows], self.u[rows] = v, values_of(self.medium.drift, self.x[rows], v)
        self.collisions[rows] += 1
        self.stalls[rows] = self.matter[rows] = 0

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
        trapped, matter = stalled[~leaking], self.matter[stalled[~leaking]]
        self.stalls[stalled] = self.matter[stalled] = 0
        for suspects, error in (
            (rows[self.instants[rows] > PATIENCE], faults.stuck),
            (trapped[(matter == 0) | (matter >= BARREN)], faults.endless),
            (trapped[matter < THIN], faults.cramped),
            (rows[self.collisions[rows] > most], faults.restless),
        ):
            if suspects.size:
                raise error(self.x[suspects[0]], self.v[suspects[0]])
