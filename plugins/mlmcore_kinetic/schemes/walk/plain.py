"""The schemes in NumPy: step by step as in the paper's Algorithm 1, and coupled by clocks.

This is the specification; the kernels must have the same law.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.laws import VelocityLaw
from mlmcore_kinetic.schemes.steps import SLOWEST, Ends, Step


class Move(NamedTuple):
    """One step of the fine (side 0) or the coarse (side 1) particles. The next step reuses `v`."""

    side: int
    transport: Floats
    diffusion: Floats
    collided: NDArray[np.bool_]
    v: Floats


def moves(
    law: VelocityLaw, fine: Step, coarse: Step | None, n: int, rng: np.random.Generator
) -> Iterator[Move]:
    """Both particles start with one velocity. In each step transport comes before collision."""
    ratio = fine.count // coarse.count if coarse else 1
    v_fine = law.velocities(rng, n).copy()
    v_coarse = v_fine.copy()
    for _ in range(fine.count // ratio):
        xi_sum, alpha_max, fine_collided = np.zeros_like(v_fine), np.zeros(n), np.zeros(n, bool)
        for _ in range(ratio):
            xi = law.correlate(rng.standard_normal(v_fine.shape))
            transport, diffusion = _displacement(fine, v_fine, xi)
            alpha = rng.random(n)
            collided = alpha >= 1 - fine.collision
            _redraw(law, v_fine, collided, rng)
            yield Move(0, transport, diffusion, collided, v_fine)
            if coarse:
                xi_sum += xi
                np.maximum(alpha_max, alpha, out=alpha_max)
                fine_collided |= collided
        if coarse:
            # The scaled sum is again normal, and the power of the maximum again uniform.
            transport, diffusion = _displacement(coarse, v_coarse, xi_sum / math.sqrt(ratio))
            collided = alpha_max**ratio >= 1 - coarse.collision
            # The coarse particle takes the last velocity drawn in its step. Only the classical
            # scheme can have a coarse collision without a fine one, and then draws its own.
            np.copyto(v_coarse, v_fine, where=(collided & fine_collided)[:, None])
            _redraw(law, v_coarse, collided & ~fine_collided, rng)
            yield Move(1, transport, diffusion, collided, v_coarse)


def _displacement(step: Step, v: Floats, xi: Floats) -> tuple[Floats, Floats]:
    return step.speed * step.dt * v, math.sqrt(2 * step.dt * step.diffusion) * xi


def _redraw(
    law: VelocityLaw, v: Floats, which: NDArray[np.bool_], rng: np.random.Generator
) -> None:
    if (rows := np.flatnonzero(which)).size:
        v[rows] = law.velocities(rng, rows.size)


def walk(
    law: VelocityLaw, fine: Step, coarse: Step | None, n: int, rng: np.random.Generator
) -> list[Ends]:
    x, v = np.zeros((2, n, law.dim)), {}
    for move in moves(law, fine, coarse, n, rng):
        x[move.side] += move.transport + move.diffusion
        v[move.side] = move.v
    return [Ends(x[side], v[side]) for side in sorted(v)]


def sum_clocks(
    law: VelocityLaw, fine: Step, coarse: Step, n: int, rng: np.random.Generator
) -> Floats:
    """As `FastSteps.sum_steps`. Both give their k-th flight one velocity and one exponential."""
    out, rows = np.zeros((4, n, law.dim)), np.arange(n)
    left = np.outer([fine.count, coarse.count], np.ones(n))
    rates = np.array([[fine.rate], [coarse.rate]]).clip(SLOWEST)
    while rows.size:
        v = law.velocities(rng, len(rows))
        lasts = np.floor(rng.standard_exponential(len(rows)) / rates) + 1
        out[:2, rows] += np.minimum(lasts, left).clip(0)[..., None] * v
        out[2:, rows] = np.where(left[..., None] >= 0, v, out[2:, rows])
        going = (lasts <= left).any(axis=0)
        rows, left = rows[going], (left - lasts)[:, going]
    return out


@attrs.frozen(eq=False)
class Path:
    """Particles at each of the `times`, from 0. Arrays have shape (times, n, dim).

    `transport` and `diffusion` are the two parts of the displacement `x`. `collided`, of shape
    (times, n), marks the steps that ended in a collision.
    """

    times: Floats
    transport: Floats
    diffusion: Floats
    collided: NDArray[np.bool_]

    @property
    def x(self) -> Floats:
        return self.transport + self.diffusion


def record(
    law: VelocityLaw, fine: Step, coarse: Step, n: int, rng: np.random.Generator
) -> tuple[Path, Path]:
    every = list(moves(law, fine, coarse, n, rng))

    def path(side: int, step: Step) -> Path:
        own, rest = [move for move in every if move.side == side], np.zeros((n, law.dim))
        return Path(
            step.dt * np.arange(step.count + 1.0),
            np.cumsum([rest, *(move.transport for move in own)], axis=0),
            np.cumsum([rest, *(move.diffusion for move in own)], axis=0),
            np.array([np.zeros(n, bool), *(move.collided for move in own)]),
        )

    return path(0, fine), path(1, coarse)
