"""What the NumPy event loop knows of its particles, and where they get their random numbers."""

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.physics.materials import looked_up
from mlmcore_kinetic.physics.sources import InitialStates
from mlmcore_kinetic.tallies.scoring import Scoring
from mlmcore_kinetic.transport.particle import Particles
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_kinetic.transport.settings import LoopSettings
from mlmcore_kinetic.transport.tape import EXPONENTIALS, TRACKS, UNIFORMS


class FlyingParticles(Particles):
    """Every array has a row for each particle. `FlyingParticle` says what they are."""

    def __init__(
        self,
        prepared: PreparedMedium,
        settings: LoopSettings,
        starts: InitialStates,
        scoring: Scoring,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(prepared, starts, scoring)
        n, sides = len(starts.x), len(settings.steps)
        self.settings, self.rng, self.lived = settings, rng, 0.0
        self.left, self.used = settings.stops[:, 0].copy(), np.zeros((n, TRACKS), np.intp)
        self.cell, self.next_stop = np.zeros((2, n), np.intp)
        self.collision, self.absorption = np.zeros((2, n))
        self.to_collision, self.to_absorption, self.to_change = np.zeros((3, n))
        self.collisions, self.stalls, self.matter, self.instants = np.zeros((4, n))
        self.kicks, self.stride, self.to_kick, self.unkicked = np.zeros((4, n))
        self.pull = np.zeros_like(self.x)
        self.departs = np.full(n, settings.isotropic)
        self.locate(self.row)
        self.refraction = looked_up(self.materials.refraction, self.material)
        self.refraction[np.flatnonzero(starts.outside)] = 1
        self.multiplied(self.row[:0], np.tile(self.row, sides))
        self.side = np.arange(sides).repeat(n)

    def multiplied(self, kept: Indices, copied: Indices) -> tuple[Indices, Indices]:
        """Returns the rows of those that are `kept` and of the copies, and of the copies alone.

        The copies have new clocks. All other particles are forgotten.
        """
        if not copied.size:
            return kept, copied
        order, rows = np.concatenate([kept, copied]), np.arange(len(kept) + len(copied))
        vars(self).update({k: v[order] for k, v in vars(self).items() if isinstance(v, np.ndarray)})
        new = rows[len(kept) :]
        self.to_collision[new], self.to_absorption[new] = 0.0, self.exponential(new)
        self.to_change[new] = self.exponential(new)
        return rows, new

    def numbers(self, track: int, rows: Indices, width: int) -> Floats:
        """The next of each particle's own, if there is a tape."""
        if tape := self.settings.tape:
            found = tape.read(track, self.row[rows], self.used[rows, track], width)
            self.used[rows, track] += width
            return found
        if track >= UNIFORMS:
            draw = self.rng.random if track == UNIFORMS else self.rng.standard_exponential
            return draw((len(rows), width))
        if track:
            return self.medium.entering(track - 1, len(rows), self.rng)
        return self.medium.law.velocities(self.rng, len(rows))

    def uniform(self, rows: Indices) -> Floats:
        return self.numbers(UNIFORMS, rows, 1)[:, 0]

    def exponential(self, rows: Indices) -> Floats:
        return self.numbers(EXPONENTIALS, rows, 1)[:, 0]

    def velocities(self, track: int, rows: Indices) -> Floats:
        return self.numbers(track, rows, self.medium.law.dim)

    def velocity(self, rows: Indices) -> Floats:
        return self.v[rows] / self.medium.epsilon + self.u[rows]

    def entry(self, column: Floats, rows: Indices) -> Floats:
        """For each particle's material and state."""
        return looked_up(column, self.material[rows] * self.materials.states + self.state[rows])

    def leaving(self, rows: Indices) -> Floats:
        """By how much a collision lowers `to_change`."""
        depths = self.materials.leaving
        return depths[
            (self.material[rows] * self.materials.states + self.state[rows]) % len(depths)
        ]

    def locate(self, rows: Indices) -> None:
        self.enter(rows, self.geometry.locate(self.x[rows], self.velocity(rows)))

    def enter(self, rows: Indices, cells: Indices) -> None:
        self.cell[rows] = cells
        self.material[rows] = self.geometry.material_at(cells, self.x[rows], self.velocity(rows))
        self.read_rates(rows)

    def read_rates(self, rows: Indices) -> None:
        self.collision[rows] = self.entry(self.materials.collision, rows) / self.medium.epsilon**2
        self.absorption[rows] = self.entry(self.materials.absorption, rows)

    def life(self, rows: Indices) -> Floats:
        """The time to the next candidate for absorption, if the particle stays in its cell."""
        rates, never = self.absorption[rows], np.full(len(rows), np.inf)
        with np.errstate(over="ignore"):
            return np.asarray(np.divide(self.to_absorption[rows], rates, never, where=rates > 0))

    def age(self, rows: Indices, time: Floats) -> None:
        time = np.minimum(time, self.left[rows])
        depth = self.to_absorption[rows] - self.absorption[rows] * time
        self.to_absorption[rows], self.lived = np.maximum(depth, 0), self.lived + float(time.sum())
        self.t[rows] += time
        self.left[rows] -= time

    def renew(self, rows: Indices) -> None:
        self.collisions[rows] += 1
        self.stalls[rows] = self.matter[rows] = 0
        self.kicks[rows] = self.to_kick[rows] = self.unkicked[rows] = 0
