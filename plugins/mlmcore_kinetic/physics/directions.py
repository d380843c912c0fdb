"""Uniform directions in two and three dimensions, compiled."""

import math

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_lanes.compiling import kernel, widen
from mlmcore_lanes.generator import LANES, State, next_bits, seeded
from mlmcore_lanes.variates import direction, uniform


def directions(rng: np.random.Generator, n: int, dim: int) -> Floats:
    """With `dim` 1, it gives the first component of those on the sphere."""
    out = np.empty((-(-n // LANES) * LANES, dim))
    (_heights, _on_circle, _on_sphere)[dim - 1](seeded(rng), out.reshape(-1))
    return out[:n]


@kernel
def _heights(state: State, out: Floats) -> None:
    widen()
    for start in range(0, len(out), LANES):
        block = out[start:]
        for lane in range(LANES):
            block[lane] = 2.0 * uniform(next_bits(state, lane)) - 1.0


@kernel
def _on_circle(state: State, out: Floats) -> None:
    widen()
    for start in range(0, len(out), 2 * LANES):
        block = out[start:]
        for lane in range(LANES):
            block[2 * lane], block[2 * lane + 1] = direction(next_bits(state, lane))


@kernel
def _on_sphere(state: State, out: Floats) -> None:
    """The height of a uniform point on the sphere is uniform."""
    widen()
    for start in range(0, len(out), 3 * LANES):
        block = out[start:]
        for lane in range(LANES):
            height = 2.0 * uniform(next_bits(state, lane)) - 1.0
            radius = math.sqrt(1.0 - height * height)
            a, b = direction(next_bits(state, lane))
            block[3 * lane], block[3 * lane + 1], block[3 * lane + 2] = (
                height,
                radius * a,
                radius * b,
            )
