"""One step of one particle, compiled: its move, its score and what walls do to it."""

import math
from typing import Protocol

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.schemes.bank import supply as bank
from mlmcore_kinetic.schemes.bank.scores import Scores, add, place
from mlmcore_kinetic.schemes.bank.world import DIFFUSE, SPECULAR, VACUUM, World, folded
from mlmcore_kinetic.schemes.marching.plain import NOBODY
from mlmcore_kinetic.tallies.fates import INSIDE
from mlmcore_lanes.compiling import bare_inline

FAR = 40.0  # Minus the logarithm of a chance of crossing that is below rounding.


class Walker(bank.Particle, Protocol):
    """`start` is where the step began. `chance` is that of a collision in it.

    `heat` is 2Δt²T, and `variance` that of the noise. `fresh` marks a velocity that is new.
    """

    start: Floats
    noise: Floats
    outgoing: Floats
    rate: float
    chance: float
    hazard: float
    heat: float
    variance: float
    to_absorption: float
    to_exit: float
    fate: int
    collides: int
    takes: int
    fresh: int


class Walkers(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, lane: int) -> Walker: ...


_NUMBERS = ("rate", "chance", "hazard", "heat", "variance", "to_absorption", "to_exit")
WALKER = np.dtype(
    [
        *bank.PARTICLE,
        *((name, "f8", 3) for name in ("start", "noise", "outgoing")),
        *((name, "f8") for name in _NUMBERS),
        *((name, "i8") for name in ("fate", "collides", "takes", "fresh")),
    ]
)


@bare_inline
def score(
    world: World, scores: Scores, lane: int, side: int, p: Walker, share: float, dt: float
) -> None:
    """At this share of the way from `start` to `x`, before any wall has acted."""
    cell, counts = 0, share * p.hazard < p.to_absorption
    for axis in range(max(world.axes, scores.axes)):
        x = p.start[axis] + share * (p.x[axis] - p.start[axis])
        if axis < world.axes:
            counts &= x >= world.bounds[2 * axis] or world.walls[2 * axis] != VACUUM
            counts &= x <= world.bounds[2 * axis + 1] or world.walls[2 * axis + 1] != VACUUM
        if axis < scores.axes:
            index = place(scores, axis, folded(world, axis, x))
            counts &= 0 <= index < scores.shape[axis]
            cell = cell * scores.shape[axis] + index
    if counts:
        add(scores, lane, side, cell, dt)


@bare_inline
def meet_walls(world: World, p: Walker, speed: float, variances: Floats) -> int:
    """Returns the diffuse face that is to emit the particle anew, or `NOBODY`."""
    emits = NOBODY
    for axis in range(world.axes):
        c = speed * p.v[axis] + p.u[axis]
        low, high = world.bounds[2 * axis], world.bounds[2 * axis + 1]
        while not low <= p.x[axis] <= high:
            face = 2 * axis + (p.x[axis] > high)
            if world.walls[face] != SPECULAR and world.walls[face] != DIFFUSE:
                break
            p.x[axis] = 2 * world.bounds[face] - p.x[axis]
            if world.walls[face] == SPECULAR:
                p.v[axis], p.u[axis], c = -p.v[axis], -p.u[axis], -c
            elif (2 * (face % 2) - 1) * c > 0:
                emits, c = face, -c
        for face in (2 * axis, 2 * axis + 1):
            if world.walls[face] == VACUUM:
                _escape(p, face, world.bounds[face], c, p.variance * variances[axis])
        p.x[axis] = folded(world, axis, p.x[axis])
    return emits


@bare_inline
def _escape(p: Walker, face: int, wall: float, c: float, spread: float) -> None:
    axis, outward = face // 2, 2 * (face % 2) - 1
    before, after = outward * (wall - p.start[axis]), outward * (wall - p.x[axis])
    if p.fate == INSIDE and (after < 0 or 2 * before * after < FAR * spread):
        lost = 1.0 if after < 0 else math.exp(-2 * before * after / spread)
        p.to_exit += math.log1p(-lost if outward * c > 0 else -lost * p.chance)
        if p.to_exit <= 0:
            p.fate = face
