"""One step of one particle, compiled: its move, its score and what walls do to it."""

import math
from typing import Protocol

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Integers
from mlmcore_kinetic.geometry.kernel import folded
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.schemes.timesteps.plain import NOBODY
from mlmcore_kinetic.tallies.events import PATH
from mlmcore_kinetic.tallies.snapshot import INSIDE
from mlmcore_kinetic.transport import log_kernel
from mlmcore_kinetic.transport import walls_kernel as walls
from mlmcore_kinetic.transport.context import KernelContext
from mlmcore_kinetic.transport.particle_kernel import MediumArrays, Particle
from mlmcore_kinetic.transport.walls import CHOICE
from mlmcore_lanes.compiling import inline

FAR = 40.0  # Minus the logarithm of a chance of crossing that is below rounding.
VACUUM, MIRROR, PERIODIC, GENERAL = map(int, WallKind)


class SteppingParticle(Particle, Protocol):
    """`start` is where the step began, after so many `steps`. `chance` is that of a collision.

    `heat` is 2Δt²T, and `variance` that of the noise. `fresh` marks a velocity that is new.
    `push` is how far a force moves the particle beside its velocity. It collides when its `clock`
    falls below 1. By steps, a coarse one has the thresholds `passing` and `taking` instead.
    """

    start: Floats
    noise: Floats
    outgoing: Floats
    push: Floats
    next_state: int
    rate: float
    chance: float
    clock: float
    passing: float
    taking: float
    hazard: float
    heat: float
    variance: float
    to_exit: float
    steps: int
    collides: int
    takes: int
    fresh: int


class SteppingLanes(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, lane: int) -> SteppingParticle: ...


@inline
def score(
    medium: MediumArrays,
    kinds: Integers,
    context: KernelContext,
    p: SteppingParticle,
    share: float,
    dt: float,
) -> None:
    """At this share of the way from `start` to `x`, before any wall has acted."""
    shapes, counts = medium.shapes, share * p.hazard < p.to_absorption
    for axis in range(shapes.axes):
        x = p.start[axis] + share * (p.x[axis] - p.start[axis])
        counts &= x >= shapes.bounds[2 * axis] or kinds[2 * axis] != VACUUM
        counts &= x <= shapes.bounds[2 * axis + 1] or kinds[2 * axis + 1] != VACUUM
    if counts:
        event = log_kernel.record(context, PATH, p, dt, 0.0)
        for axis in range(context.dim):
            x, turn = folded(shapes, axis, p.start[axis] + share * (p.x[axis] - p.start[axis]))
            event.x[axis], event.v[axis], event.u[axis] = x, turn * p.v[axis], turn * p.u[axis]


@inline
def meet_walls(
    medium: MediumArrays,
    kinds: Integers,
    context: KernelContext,
    p: SteppingParticle,
    speed: float,
    variances: Floats,
) -> int:
    """Returns the general wall that is still to act on the particle, or `NOBODY`."""
    shapes, reached = medium.shapes, NOBODY
    for axis in range(shapes.axes):
        c = speed * p.v[axis] + p.u[axis]
        low, high = shapes.bounds[2 * axis], shapes.bounds[2 * axis + 1]
        while not low <= p.x[axis] <= high:
            face = 2 * axis + (p.x[axis] > high)
            if kinds[face] != MIRROR and kinds[face] != GENERAL:
                break
            p.x[axis] = 2 * shapes.bounds[face] - p.x[axis]
            if kinds[face] == MIRROR:
                _meet(medium, context, p, face)
                c = -c
            elif (2 * (face % 2) - 1) * c > 0:
                reached, c = face, -c
        for face in range(2 * axis, 2 * axis + 2):
            spread = p.variance * variances[axis]
            if kinds[face] == VACUUM and _escapes(p, face, shapes.bounds[face], c, spread):
                _meet(medium, context, p, face)
        p.x[axis] = folded(shapes, axis, p.x[axis])[0]
    return reached


@inline
def _meet(medium: MediumArrays, context: KernelContext, p: SteppingParticle, face: int) -> None:
    if p.fate == INSIDE:
        p.draws[CHOICE] = 0.5
        walls.meet(medium, context, p, face)
        walls.leave(medium, context, p)


@inline
def _escapes(p: SteppingParticle, face: int, wall: float, c: float, spread: float) -> bool:
    axis, outward = face // 2, 2 * (face % 2) - 1
    before, after = outward * (wall - p.start[axis]), outward * (wall - p.x[axis])
    if p.fate == INSIDE and (after < 0 or 2 * before * after < FAR * spread):
        lost = 1.0 if after < 0 else math.exp(-2 * before * after / spread)
        p.to_exit += math.log1p(-lost if outward * c > 0 else -lost * p.chance)
    return p.to_exit <= 0
