"""Uniform directions in two and three dimensions, compiled."""

import math

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_lanes.compiling import bare_kernel, widen
from mlmcore_lanes.generator import LANES, LaneStates, next_bits, seeded
from mlmcore_lanes.structs import packed
from mlmcore_lanes.variates import direction, uniform


def directions(rng: np.random.Generator, n: int, dim: int) -> Floats:
    """With `dim` 1, it gives the first component of those on the sphere."""
    out = np.empty((-(-n // LANES) * LANES, dim))
    (_heights, _on_circle, _on_sphere)[dim - 1](packed(seeded(rng)), packed(out.reshape(-1)))
    return out[:n]


@bare_kernel
def _heights(state: LaneStates, out: Floats) -> None:
    widen()
    for start in range(0, len(out), LANES):
        for lane in range(LANES):
            out[start + lane] = 2.0 * uniform(next_bits(state, lane)) - 1.0


@bare_kernel
def _on_circle(state: LaneStates, out: Floats) -> None:
    widen()
    for start in range(0, len(out), 2 * LANES):
        for lane in range(LANES):
            out[start + 2 * lane], out[start + 2 * lane + 1] = direction(next_bits(state, lane))


@bare_kernel
def _on_sphere(state: LaneStates, out: Floats) -> None:
    """The height of a uniform point on the sphere is uniform."""
    widen()
    for start in range(0, len(out), 3 * LANES):
        for lane in range(LANES):
            height = 2.0 * uniform(next_bits(state, lane)) - 1.0
            radius = math.sqrt(1.0 - height * height)
            a, b = direction(next_bits(state, lane))
            out[start + 3 * lane], out[start + 3 * lane + 1], out[start + 3 * lane + 2] = (
                height,
                radius * a,
                radius * b,
            )
