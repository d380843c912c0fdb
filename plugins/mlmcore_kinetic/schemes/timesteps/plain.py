"""The ap and classical schemes in NumPy, step by step: the specification of the kernel.

A step reads the medium where it starts. With D = Δt/(ε² + σΔt), the ap scheme needs the drift
TΣ∇D beside its noise. It gets that from reading D a second time, where the noise alone would
lead; so it needs no derivative, and a jump in σ does no harm.

A force F first adds FΔt times the step's speed to v, and gives the ap scheme the drift DF. States
change as the implicit Euler method has it for their chain, as velocities do, so that a long step
weighs each by the time that it lasts.

A pair shares its normals, what walls draw, and two exponential thresholds at which the hazards of
absorption and of leaving end a particle. Its collisions are coupled in one of two ways. By steps,
it shares the uniform numbers that decide them. Which fine step gives the coarse particle its
velocity then depends on those numbers and the coarse state alone, and never on the fine path, so
the coarse law is that of the level below. By clocks, it shares the k-th velocity, and the uniform
number that the chances to pass the steps of the k-th flight must fall below.

For the tallies, all events of a step happen at one uniform time within it.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.physics.coefficients import Varying, values_of
from mlmcore_kinetic.physics.materials import chosen
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.scattering import scattered, turned
from mlmcore_kinetic.physics.sources import InitialStates
from mlmcore_kinetic.schemes.timesteps.queues import Queues
from mlmcore_kinetic.tallies.events import ABSORPTION, COLLISION, PATH
from mlmcore_kinetic.tallies.scoring import Scoring
from mlmcore_kinetic.tallies.snapshot import ABSORBED, INSIDE
from mlmcore_kinetic.transport import faults, walls
from mlmcore_kinetic.transport.particle import Particles, States
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_kinetic.transport.replay import Replay
from mlmcore_kinetic.transport.walls import CHOICE, DRAWS, RANDOM

NOBODY = -1
# A collision draws a velocity, a number for the state, one for a turn, and the next clock.
TURN, CLOCK = RANDOM, RANDOM + 1

Truths = NDArray[np.bool_]


class StepPlan(NamedTuple):
    """`blocks` times `ratio` steps of `dt`, and if `coupled`, a coarse step for each block.

    `ap` tells the scheme, and `clocks` the coupling. In a `steady` state, no particle may outlive
    the blocks.
    """

    dt: float
    ratio: int
    blocks: float
    coupled: bool
    ap: bool
    steady: bool
    clocks: bool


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
    starts: InitialStates,
    scoring: Scoring,
    rng: np.random.Generator,
) -> States:
    """The first axis of the states is the side."""
    (n, dim), medium = starts.x.shape, prepared.medium
    queues = Queues.of(n, len(medium.domain.bounds))
    shared = _Shared(prepared, plan.ap, scoring, queues, rng)
    thresholds, steps = rng.standard_exponential((3, n)), [plan.dt, plan.dt * plan.ratio]
    sides = [
        _Side(shared, index, steps[index], starts, thresholds) for index in range(1 + plan.coupled)
    ]
    fine, coarse = sides[0], sides[-1]
    rows, block = np.arange(n), 0
    while rows.size and block < plan.blocks:
        if plan.coupled:
            coarse.read(rows)
        by_steps = None if plan.clocks else _BySteps(sides, rows, plan.ratio)
        noise_sum = np.zeros((len(rows), dim))
        for _ in range(plan.ratio):
            fine.read(rows)
            collides = by_steps.collide() if by_steps else fine.run_clock(rows)
            noise = medium.law.correlate(rng.standard_normal((len(rows), dim)))
            noise_sum += noise
            fine.move(rows, noise, collides)
        if plan.coupled:
            collides = by_steps.collides if by_steps else coarse.run_clock(rows)
            coarse.move(rows, noise_sum / math.sqrt(plan.ratio), collides)
        rows, block = rows[(fine.fate[rows] == INSIDE) | (coarse.fate[rows] == INSIDE)], block + 1
    if plan.steady and rows.size:
        raise faults.restless(fine.x[rows[0]], fine.v[rows[0]])
    states = States.empty(len(sides), n, dim)
    for index, each in enumerate(sides):
        each.store(states, index, np.arange(n))
    return states


@attrs.frozen
class _Shared:
    prepared: PreparedMedium
    ap: bool
    scoring: Scoring
    queues: Queues
    rng: np.random.Generator


def _collision_draws(medium: Medium, n: int, rng: np.random.Generator) -> Floats:
    draws = rng.random((n, DRAWS))
    draws[:, : medium.law.dim] = medium.law.velocities(rng, n)
    return draws


class _BySteps:
    """The collisions within one coarse step. `collides` has those of the coarse particles."""

    def __init__(self, sides: list["_Side"], rows: Indices, ratio: int) -> None:
        self._sides, self._rows, self.collides = sides, rows, np.zeros(len(rows), bool)
        fine, coarse = sides[0], sides[-1]
        # The largest uniform number, to the power `ratio`, is again uniform.
        self._passing = (1 - coarse.chance(rows, coarse.dt)) ** (1 / ratio)
        self._taking = np.minimum(self._passing, 1 - coarse.chance(rows, fine.dt))

    def collide(self) -> Truths:
        """Those of the fine particles in their next step."""
        fine, rng = self._sides[0], self._sides[0].shared.rng
        alpha, replay = rng.random(len(self._rows)), Replay(rng)
        takers = [alpha >= 1 - fine.chance(self._rows, fine.dt), alpha >= self._taking]
        self.collides |= alpha >= self._passing
        wanted = np.any(takers[: len(self._sides)], axis=0)
        if (rows := self._rows[wanted]).size:
            draws = _collision_draws(fine.medium, len(rows), rng)
            for side, takes in zip(self._sides, takers, strict=False):
                own = takes[wanted]
                side.aim(rows[own], draws[own])
                if scattering := side.medium.scattering:
                    same = replay.fresh() if side is fine else replay.again()
                    outgoing = scattered(scattering, same, side.x[rows], side.v[rows])
                    side.outgoing[rows[own]] = outgoing[own]
        return np.asarray(takers[0])


class _Side(Particles):
    """The fine particles or the coarse ones."""

    def __init__(
        self, shared: _Shared, side: int, dt: float, starts: InitialStates, thresholds: Floats
    ) -> None:
        super().__init__(shared.prepared, starts, shared.scoring, side)
        self.shared, self.dt, self.steps, self.index = shared, dt, 0, side
        self.transitions = transitions_of(shared.prepared, shared.ap, dt)
        self.next_state = self.state.copy()
        self.to_absorption, self.to_exit, self.clock = *thresholds[:2].copy(), np.exp(thresholds[2])
        self.outgoing, self.sigma = np.zeros_like(self.v), np.zeros(len(self.x))

    def read(self, rows: Indices) -> None:
        rows = rows[self.fate[rows] == INSIDE]
        self.sigma[rows] = self.rate("collision_rate", rows)

    def chance(self, rows: Indices, dt: float) -> Floats:
        """Of a collision in a step of `dt`."""
        depth = self.sigma[rows] * dt / self.medium.epsilon**2
        chance = depth / (1 + depth) if self.shared.ap else np.minimum(depth, 1)
        return np.where(self.fate[rows] == INSIDE, chance, 0.0)

    def run_clock(self, rows: Indices) -> Truths:
        """Which of them collide in their next step."""
        self.clock[rows] *= 1 - self.chance(rows, self.dt)
        collides = self.clock[rows] < 1
        if (own := rows[collides]).size:
            draws = _collision_draws(self.medium, len(own), self.shared.rng)
            self.aim(own, draws := self.shared.queues.shared(own, 0, self.index, draws))
            self.clock[own] = 1 / (1 - draws[:, CLOCK])
        return np.asarray(collides)

    def aim(self, rows: Indices, draws: Floats) -> None:
        """Set the velocity and the state that a collision in this step would give."""
        outgoing, g = draws[:, : self.medium.law.dim], self.medium.anisotropy
        if g:
            outgoing = turned(self.v[rows], outgoing, np.array(g), draws[:, TURN])
        self.outgoing[rows] = outgoing
        self.next_state[rows] = chosen(self.transitions, self.state[rows], draws[:, CHOICE])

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
            draws = walls.draw(medium, face, len(own), self.shared.rng)
            walls.meet(self, own, face, self.shared.queues.shared(own, 1 + face, self.index, draws))
        own = rows[collides & (self.fate[rows] == INSIDE)]
        self.record(COLLISION, own)
        outgoing, self.state[own] = self.outgoing[own], self.next_state[own]
        self.depart(own, outgoing if medium.scattering else self.heated(own, outgoing))

    def _score(self, rows: Indices, x: Floats, hazard: Floats) -> None:
        """The whole step scores at a uniform point `x` on it, if the particle gets that far."""
        domain, alive = self.medium.domain, hazard < self.to_absorption[rows]
        for face in domain.faces(WallKind.VACUUM):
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
        faces = [
            face for face in domain.faces(WallKind.MIRROR, WallKind.GENERAL) if face // 2 == axis
        ]
        while again:
            again = False
            for face in faces:
                outward, wall = 2 * (face % 2) - 1, domain.bounds[face]
                beyond = outward * (self.x[rows, axis] - wall) > 0
                own, again = rows[beyond], again or bool(beyond.any())
                self.x[own, axis] = 2 * wall - self.x[own, axis]
                if domain.walls[face].kind is WallKind.MIRROR:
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
        for face in (face for face in domain.faces(WallKind.VACUUM) if face // 2 == axis):
            outward, wall = 2 * (face % 2) - 1, domain.bounds[face]
            before, after = outward * (wall - start), outward * (wall - self.x[rows, axis])
            with np.errstate(all="ignore"):
                bridge = np.where(spread > 0, np.exp(-2 * before * after / spread), 0)
                lost = np.where(after < 0, 1, bridge)
                lost *= np.where(outward * c > 0, 1, self.chance(rows, self.dt))
                self.to_exit[rows] += np.log1p(-lost)
            self._meet(rows[self.to_exit[rows] <= 0], face)
