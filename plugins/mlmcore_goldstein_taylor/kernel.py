"""The walk from collision to collision, with one particle in each vector lane.

One draw of 64 bits gives both the wait for the next event and the direction after it. Each event
takes three loops over the lanes: in one, the chain of dependent instructions is too long for the
processor to overlap with the next vector's. Towards the end, the lanes that still move are brought
to the front, and the loops get shorter.
"""

import numpy as np
from numpy.typing import NDArray

from mlmcore_kinetic import Clock, next_event
from mlmcore_lanes.compiling import fma, inline, kernel, widen
from mlmcore_lanes.generator import LANES, Floats, LaneStates, aligned, next_bits, seeded
from mlmcore_lanes.variates import log_from, log_parts, sign, uniform

# Offsets in the work array. The first four are the rows of the output.
SUM_FINE, SUM_COARSE, V_FINE, V_COARSE, STEP, FINE_BLOCK, COARSE_BLOCK, WAIT, SIGN, PART, SIZE = (
    range(0, 11 * LANES, LANES)
)
FEWEST_LANES = 16
LONG = 8  # Events on average, from which it pays to gather the lanes.


def transport(clock: Clock, n: int, rng: np.random.Generator) -> Floats:
    out = np.empty((4, -(-n // LANES) * LANES))
    _transport(clock, seeded(rng), aligned(SIZE), out)
    return out[:, :n, None]


@kernel
def _transport(clock: Clock, state: LaneStates, work: Floats, out: Floats) -> None:
    widen()
    blocks, swaps = clock.steps / clock.ratio, np.empty((LANES, 2), np.int64)
    gathers = clock.steps * min(clock.rate, 1.0) > LONG
    for start in range(0, out.shape[1], LANES):
        for i in range(LANES):
            work[V_FINE + i] = work[V_COARSE + i] = v = sign(next_bits(state, i))
            work[SUM_FINE + i], work[SUM_COARSE + i] = v * clock.steps, v * blocks
            work[STEP + i] = work[FINE_BLOCK + i] = work[COARSE_BLOCK + i] = -1.0
        moving, width, swapped = LANES, LANES, 0
        while moving:
            if gathers and FEWEST_LANES <= width // 2 >= moving:
                width //= 2
                swapped = _gather(work, width, clock.steps - 1.0, swaps, swapped)
            for i in range(min(width, LANES)):
                bits = next_bits(state, i)
                work[WAIT + i], work[PART + i] = log_parts(uniform(bits))
                work[SIGN + i] = sign(bits)
            for i in range(min(width, LANES)):
                work[WAIT + i] = -log_from(work[WAIT + i], work[PART + i])
            if clock.fine_share == 1:  # With a constant, each loop is compiled on its own.
                moving = _collide(clock, work, min(width, LANES), True)
            else:
                moving = _collide(clock, work, min(width, LANES), False)
        for index in range(swapped - 1, -1, -1):  # Or the order would tell the number of events.
            _swap(work, swaps[index, 0], swaps[index, 1], STEP)
        for row in range(4):
            target, source = out[row, start:], work[row * LANES :]
            for i in range(LANES):
                target[i] = source[i]


@inline
def _collide(clock: Clock, work: Floats, width: int, always: bool) -> int:
    """Returns how many still move. If the fine particle `always` collides, less must be kept."""
    blocks, moving = clock.steps / clock.ratio, 0
    for i in range(width):
        step, block, fine_block, coarse_block, fine, coarse = next_event(
            clock, work[WAIT + i], work[STEP + i], work[FINE_BLOCK + i], work[COARSE_BLOCK + i]
        )
        if always:
            fine = step < clock.steps
            coarse = fine & (coarse_block == block)
        else:
            work[FINE_BLOCK + i] = fine_block
        # Changes are added, since a store under a mask is slow on some processors.
        by_fine = work[SIGN + i] - work[V_FINE + i] if fine else 0.0
        by_coarse = work[SIGN + i] - work[V_COARSE + i] if coarse else 0.0
        work[V_FINE + i] += by_fine
        work[V_COARSE + i] += by_coarse
        work[STEP + i], work[COARSE_BLOCK + i] = min(step, clock.steps), coarse_block
        left, blocks_left = clock.steps - 1.0 - step, blocks - 1.0 - block
        work[SUM_FINE + i] = fma(by_fine, left, work[SUM_FINE + i])
        work[SUM_COARSE + i] = fma(by_coarse, blocks_left, work[SUM_COARSE + i])
        moving += left > 0.0
    return moving


@inline
def _gather(work: Floats, width: int, last: float, swaps: NDArray[np.int64], swapped: int) -> int:
    """Bring those that are not yet at the `last` step into the first `width` lanes."""
    free = 0
    for lane in range(width, 2 * width):
        if work[STEP + lane] < last:
            while work[STEP + free] < last:
                free += 1
            _swap(work, free, lane, WAIT)
            swaps[swapped, 0], swaps[swapped, 1], swapped = free, lane, swapped + 1
    return swapped


@inline
def _swap(work: Floats, first: int, second: int, end: int) -> None:
    for row in range(0, end, LANES):
        work[row + first], work[row + second] = work[row + second], work[row + first]
