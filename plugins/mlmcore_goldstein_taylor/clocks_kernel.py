"""The coupling by clocks, with one pair in each vector lane.

Half of all collisions keep the direction. So a path is known by its reversals, which come in a step
with half the chance of a collision, and the pair shares the clocks of those. All lanes then turn
together, and the first direction only gives the sign.
"""

import math
from typing import NamedTuple

import numpy as np

from mlmcore_kinetic import Step
from mlmcore_lanes.compiling import bare_kernel, fma, widen
from mlmcore_lanes.generator import LANES, Floats, LaneStates, aligned, next_bits, seeded
from mlmcore_lanes.structs import packed
from mlmcore_lanes.variates import log_from, log_parts, sign, uniform

# Offsets in the work array, each for the fine lanes and then the coarse ones.
SUM, LAST, LEFT, DEPTH, SIZE = range(0, 10 * LANES, 2 * LANES)
PART = DEPTH + LANES


class Walk(NamedTuple):
    """By side, the steps in all, and the steps to a reversal for each unit of an exponential."""

    counts: tuple[float, ...]
    waits: tuple[float, ...]
    state: LaneStates
    work: Floats
    out: Floats


def sum_clocks(fine: Step, coarse: Step, n: int, rng: np.random.Generator) -> Floats:
    out = np.empty((4, -(-n // LANES) * LANES))
    counts = tuple(float(step.count) for step in (fine, coarse))
    waits = tuple(-1 / min(math.log1p(-step.collision / 2), -1e-300) for step in (fine, coarse))
    _walk(packed(Walk(counts, waits, seeded(rng), aligned(SIZE), out)))
    return out[:, :n, None]


@bare_kernel
def _walk(walk: Walk) -> None:
    widen()
    state, work, out = walk.state, walk.work, walk.out
    for start in range(0, out.shape[1], LANES):
        for i in range(2 * LANES):
            work[SUM + i], work[LAST + i] = 0.0, -1.0
            work[LEFT + i] = walk.counts[0] if i < LANES else walk.counts[1]
        heading, moving = 1.0, True
        while moving:
            for i in range(LANES):  # In one loop, the chain of instructions would be too long.
                work[DEPTH + i], work[PART + i] = log_parts(uniform(next_bits(state, i)))
            for i in range(LANES):
                work[DEPTH + i] = -log_from(work[DEPTH + i], work[PART + i])
            moving = False
            for side in range(2):
                wait = walk.waits[side]
                for lane in range(LANES):
                    i = side * LANES + lane
                    lasts, left = np.floor(work[DEPTH + lane] * wait) + 1.0, work[LEFT + i]
                    taken = lasts if lasts < left else left
                    work[SUM + i] = fma(taken if taken > 0 else 0.0, heading, work[SUM + i])
                    work[LAST + i] += 2.0 * heading if left >= 0 else 0.0
                    work[LEFT + i] = left - lasts
                    moving |= lasts <= left
            heading = -heading
        for i in range(LANES):
            work[DEPTH + i] = sign(next_bits(state, i))
        for row in range(4):
            for i in range(LANES):
                out[row, start + i] = work[DEPTH + i] * work[row * LANES + i]
