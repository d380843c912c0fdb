"""The ap and classical schemes in NumPy, step by step: the specification of the kernel.

A step reads the medium where it starts. With D = Δt/(ε² + σΔt), the ap scheme needs the drift
TΣ∇D beside its noise. It gets that from reading D a second time, where the noise alone would
lead; so it needs no derivative, and a jump in σ does no harm.

A force F first adds FΔt times the step's speed to v, and gives the ap scheme the drift DF. States
change as the implicit Euler method has it for their chain, as velocities do, so that a long step
weighs each by the time that it lasts.

A pair shares its normals, the uniform numbers that decide collisions, the velocities drawn, and
two exponential thresholds at which the hazards of absorption and of leaving end a particle. Which
fine step gives the coarse particle its velocity depends on those uniform numbers and the coarse
state alone, and never on the fine path, so the coarse law is that of the level below.

For the tallies, all events of a step happen at one uniform time within it.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.geometry.walls import Kind
from mlmcore_kinetic.physics.coefficients import Varying, values_of
from mlmcore_kinetic.physics.materials import chosen
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.scattering import scattered, turned
from mlmcore_kinetic.physics.sources import Starts
from mlmcore_kinetic.tallies.events import ABSORPTION, COLLISION, PATH
from mlmcore_kinetic.tallies.scoring import Scoring
from mlmcore_kinetic.tallies.snapshot import ABSORBED, INSIDE
from mlmcore_kinetic.transport import faults, walls
from mlmcore_kinetic.transport.particle import Particles, States
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_kinetic.transport.replay import Replay

NOBODY = -1

Truths = NDArray[np.bool_]


class StepPlan(NamedTuple):
    """`blocks` times `ratio` steps of `dt`, and if `coupled`, a coarse step for each block.

    `ap` tells the scheme. In a `steady` state, no particle may outlive the blocks.
    """

    dt: float
    ratio: int
    blocks: float
    coupled: bool
    ap: bool
    steady: bool


def transitions_of(prepared: PreparedMedium, ap: bool, dt: float) -> Floats:
    """The chances of each state after a step that has a collision."""
    medium, once = prepared.medium, prepared.layout.materials.transitions
    if not (ap and medium.states):
        return once
    depths, same = (
        np.array(medium.rates("collision_rate"), float) * dt / medium.epsilon**2,
        np.eye(len(once)),
    )
    chance = (depths / (1 + depths))[:, None]
    # Each further collision comes with its state's chance.
    found = once @ np.linalg.solve(same - chance * once, same / (1 + depths)).clip(0)
    return np.asarray(found / found.sum(axis=1, keepdims=True))


def step(
    prepared: PreparedMedium,
    plan: StepPlan,
    starts: Starts,
    scoring: Scoring,
    rng: np.random.Generator,
) -> States:
    """The first axis of the states is the side."""
    (n, dim), medium = starts.x.shape, prepared.medium
    shared = _Shared(prepared, plan.ap, scoring, _WallDraws(medium, n, rng), rng)
    thresholds, replay = rng.standard_exponential((2, n)), Replay(rng)
    steps = [plan.dt, plan.dt * plan.ratio][: 1 + plan.coupled]
    sides = [_Side(shared, index, dt, starts, thresholds) for index, dt in enumerate(steps)]
    fine, coarse = sides[0], sides[-1]
    rows, block = np.arange(n), 0
    while rows.size and block < plan.blocks:
        noise_sum, collides = np.zeros((len(rows), dim)), np.zeros(len(rows), bool)
        if plan.coupled:
            coarse.read(rows)
            # The largest uniform number, to the power `ratio`, is again uniform.
            passing = (1 - coarse.chance(rows, coarse.dt)) ** (1 / plan.ratio)
            taking = np.minimum(passing, 1 - coarse.chance(rows, fine.dt))
        for _ in range(plan.ratio):
            fine.read(rows)
            alpha = rng.random(len(rows))
            own = alpha >= 1 - fine.chance(rows, fine.dt)
            takers = [own]
            if plan.coupled:
                takers.append(alpha >= taking)
                collides |= alpha >= passing
            _draw_outgoing(sides, rows, takers, replay)
            noise = medium.law.correlate(rng.standard_normal((len(rows), dim)))
            noise_sum += noise
            fine.move(rows, noise, own)
        if plan.coupled:
            coarse.move(rows, noise_sum / math.sqrt(plan.ratio), collides)
        rows, block = rows[(fine.fate[rows] == INSIDE) | (coarse.fate[rows] == INSIDE)], block + 1
    if plan.steady and rows.size:
        raise faults.restless(fine.x[rows[0]], fine.v[rows[0]])
    states = States.empty(len(sides), n, dim)
    for index, each in enumerate(sides):
        each.store(states, index, np.arange(n))
    return states


class _WallDraws:
    """What one side draws at a wall waits there for the other side.

    It is never replaced, as that would depend on its value, and so skew the other side's law.
    """

    def __init__(self, medium: Medium, n: int, rng: np.random.Generator) -> None:
        self._medium, self._rng, faces = medium, rng, len(medium.domain.bounds)
        self._waiting, self._owner = np.zeros((faces, n, walls.DRAWS)), np.full((faces, n), NOBODY)

    def draw(self, face: int, side: int, rows: Indices) -> Floats:
        new, owner = walls.draw(self._medium, face, len(rows), self._rng), self._owner[face, rows]
        takes, leaves = owner == 1 - side, owner == NOBODY
        new[takes], self._owner[face, rows[takes]] = self._waiting[face, rows[takes]], NOBODY
        self._waiting[face, rows[leaves]], self._owner[face, rows[leaves]] = new[leaves], side
        return new


@attrs.frozen
class _Shared:
    prepared: PreparedMedium
    ap: bool
    scoring: Scoring
    wall_draws: _WallDraws
    rng: np.random.Generator


def _draw_outgoing(
    sides: list["_Side"], rows: Indices, takers: list[Truths], replay: Replay
) -> None:
    """The velocity that a collision in this step would give, from the same numbers on each side."""
    medium, rng = sides[0].medium, sides[0].shared.rng
    wanted = np.any(takers, axis=0)
    if not (rows := rows[wanted]).size:
        return
    fresh, uniform = medium.law.velocities(rng, len(rows)), rng.random(len(rows))
    choice = rng.random(len(rows)) if medium.states else uniform
    for side, takes in zip(sides, takers, strict=True):
        outgoing = fresh
        if medium.scattering:
            own = replay.again() if side is not sides[0] else replay.fresh()
            outgoing = scattered(medium.scattering, own, side.x[rows], side.v[rows])
        elif medium.anisotropy:
            outgoing = turned(side.v[rows], fresh, np.array(medium.anisotropy), uniform)
        side.outgoing[rows[takes[wanted]]] = outgoing[takes[wanted]]
        state = chosen(side.transitions, side.state[rows], choice)
        side.next_state[rows[takes[wanted]]] = state[takes[wanted]]


class _Side(Particles):
    """The fine particles or the coarse ones."""

    def __init__(
        self, shared: _Shared, side: int, dt: float, starts: Starts, thresholds: Floats
    ) -> None:
        super().__init__(shared.prepared, starts, shared.scoring, side)
        self.shared, self.dt, self.steps, self.index = shared, dt, 0, side
        self.transitions = transitions_of(shared.prepared, shared.ap, dt)
        self.next_state = self.state.copy()
        self.to_absorption, self.to_exit = thresholds.copy()
        self.outgoing, self.sigma = np.zeros_like(self.v), np.zeros(len(self.x))

    def read(self, rows: Indices) -> None:
        rows = rows[self.fate[rows] == INSIDE]
        self.sigma[rows] = self.rate("collision_rate", rows)

    def chance(self, rows: Indices, dt: float) -> Floats:
        """Of a collision in a step of `dt`."""
        depth = self.sigma[rows] * dt / self.medium.epsilon**2
        chance = depth / (1 + depth) if self.shared.ap else np.minimum(depth, 1)
        return np.where(self.fate[rows] == INSIDE, chance, 0.0)

    def move(self, rows: Indices, noise: Floats, collides: Truths) -> None:
        inside, medium, dt = self.fate[rows] == INSIDE, self.medium, self.dt
        rows, noise, collides = rows[inside], noise[inside], collides[inside]
        start, v = self.x[rows], self.v[rows]
        speed, variance = np.full(len(rows), 1 / medium.epsilon), np.zeros(len(rows))
        if self.shared.ap:
            speed = medium.epsilon / (medium.epsilon**2 + self.sigma[rows] * dt)
            heat = 2 * dt * dt * values_of(medium.temperature, start, v) * self.speed(rows) ** 2
            variance = heat / (medium.epsilon**2 + self.sigma[rows] * dt)
            if isinstance(medium.collision_rate, Varying):
                probe = medium.domain.folded(start + np.sqrt(variance)[:, None] * noise)
                variance = heat / (medium.epsilon**2 + medium.collision_rate(probe, v) * dt)
        step, hazard = np.sqrt(variance)[:, None] * noise, dt * self.rate("absorption", rows)
        if medium.force is not None:
            kick = dt * speed[:, None] * values_of(medium.force, start, v)
            self.v[rows], step = v + kick, step + self.shared.ap * dt / medium.epsilon * kick
        c = speed[:, None] * self.v[rows] + self.u[rows]
        step += c * dt
        share = self.shared.rng.random(len(rows))
        self.t[rows], self.steps = (self.steps + share) * dt, self.steps + 1
        if self.scoring.wanted[PATH]:
            self._score(rows, start + share[:, None] * step, share * hazard)
        self.x[rows] += step
        self.to_absorption[rows] -= hazard
        self.fate[absorbed := rows[self.to_absorption[rows] <= 0]] = ABSORBED
        self.record(ABSORPTION, absorbed, x=medium.domain.folded(self.x[absorbed]))

        reached = np.full(len(rows), NOBODY)
        for axis in range(medium.domain.axes):
            self._reflect(rows, axis, c[:, axis], reached)
            spread = variance * medium.law.covariance[axis, axis]
            self._escape(rows, axis, start[:, axis], c[:, axis], spread)
        self.x[rows] = medium.domain.folded(self.x[rows])
        reached[self.fate[rows] != INSIDE] = NOBODY
        for face in np.unique(reached[reached != NOBODY]).tolist():
            own = rows[reached == face]
            walls.meet(self, own, face, self.shared.wall_draws.draw(face, self.index, own))
        own = rows[collides & (self.fate[rows] == INSIDE)]
        self.record(COLLISION, own)
        outgoing, self.state[own] = self.outgoing[own], self.next_state[own]
        self.depart(own, outgoing if medium.scattering else self.heated(own, outgoing))

    def _score(self, rows: Indices, x: Floats, hazard: Floats) -> None:
        """The whole step scores at a uniform point `x` on it, if the particle gets that far."""
        domain, alive = self.medium.domain, hazard < self.to_absorption[rows]
        for face in domain.faces(Kind.VACUUM):
            alive &= (1 - 2 * (face % 2)) * (x[:, face // 2] - domain.bounds[face]) >= 0
        rows, x, turns = rows[alive], domain.folded(x[alive]), domain.turns(x[alive])
        self.record(PATH, rows, self.dt, x=x, v=turns * self.v[rows], u=turns * self.u[rows])

    def _meet(self, rows: Indices, face: int) -> None:
        """A mirror or a vacuum, in which nothing is random."""
        if (rows := rows[self.fate[rows] == INSIDE]).size:
            walls.meet(self, rows, face, np.full((len(rows), walls.DRAWS), 0.5))

    def _reflect(self, rows: Indices, axis: int, c: Floats, reached: Indices) -> None:
        """Mirror the step at closed walls. A general one acts if the velocity led into it."""
        domain, again = self.medium.domain, True
        faces = [face for face in domain.faces(Kind.MIRROR, Kind.GENERAL) if face // 2 == axis]
        while again:
            again = False
            for face in faces:
                outward, wall = 2 * (face % 2) - 1, domain.bounds[face]
                beyond = outward * (self.x[rows, axis] - wall) > 0
                own, again = rows[beyond], again or bool(beyond.any())
                self.x[own, axis] = 2 * wall - self.x[own, axis]
                if domain.walls[face].kind is Kind.MIRROR:
                    self._meet(own, face)
                else:
                    beyond &= outward * c > 0
                    reached[beyond] = face
                c[beyond] *= -1

    def _escape(self, rows: Indices, axis: int, start: Floats, c: Floats, spread: Floats) -> None:
        """A step that ends inside has crossed an open wall as often as a Brownian bridge does.

        Noise stands for collisions within the step. So a particle that flies inward is lost to it
        only with the chance of a collision; otherwise none could enter, however short the step.
        """
        domain = self.medium.domain
        for face in (face for face in domain.faces(Kind.VACUUM) if face // 2 == axis):
            outward, wall = 2 * (face % 2) - 1, domain.bounds[face]
            before, after = outward * (wall - start), outward * (wall - self.x[rows, axis])
            with np.errstate(all="ignore"):
                bridge = np.where(spread > 0, np.exp(-2 * before * after / spread), 0)
                lost = np.where(after < 0, 1, bridge)
                lost *= np.where(outward * c > 0, 1, self.chance(rows, self.dt))
                self.to_exit[rows] += np.log1p(-lost)
            self._meet(rows[self.to_exit[rows] <= 0], face)
