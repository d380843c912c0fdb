"""The walk from collision to collision, with one particle in each vector lane.

One draw of 64 bits gives both the wait for the next event and the direction after it. Each event
takes three loops over the lanes: in one, the chain of dependent instructions is too long for the
processor to overlap with the next vector's.
"""

import numpy as np

from mlmcore_kinetic import Clock, next_event
from mlmcore_lanes.compiling import fma, kernel, widen
from mlmcore_lanes.generator import LANES, Floats, State, aligned, next_bits, seeded
from mlmcore_lanes.variates import log, sign, uniform

# Offsets in the work array. The first four are the rows of the output.
SUM_FINE, SUM_COARSE, V_FINE, V_COARSE, STEP, FINE_BLOCK, COARSE_BLOCK, WAIT, SIGN, SIZE = range(
    0, 10 * LANES, LANES
)


def transport(clock: Clock, n: int, rng: np.random.Generator) -> Floats:
    out = np.empty((4, -(-n // LANES) * LANES))
    _transport(clock, seeded(rng), aligned(SIZE), out)
    return out[:, :n, None]


@kernel
def _transport(clock: Clock, state: State, work: Floats, out: Floats) -> None:
    widen()
    blocks = clock.steps / clock.ratio
    for start in range(0, out.shape[1], LANES):
        for i in range(LANES):
            work[V_FINE + i] = work[V_COARSE + i] = v = sign(next_bits(state, i))
            work[SUM_FINE + i], work[SUM_COARSE + i] = v * clock.steps, v * blocks
            work[STEP + i] = work[FINE_BLOCK + i] = work[COARSE_BLOCK + i] = -1.0
        moving = LANES
        while moving:
            moving = 0
            for i in range(LANES):
                bits = next_bits(state, i)
                work[WAIT + i], work[SIGN + i] = uniform(bits), sign(bits)
            for i in range(LANES):
                work[WAIT + i] = -log(work[WAIT + i])
            for i in range(LANES):
                step, block, work[FINE_BLOCK + i], work[COARSE_BLOCK + i], fine, coarse = (
                    next_event(
                        clock,
                        work[WAIT + i],
                        work[STEP + i],
                        work[FINE_BLOCK + i],
                        work[COARSE_BLOCK + i],
                    )
                )
                w, old_fine, old_coarse = work[SIGN + i], work[V_FINE + i], work[V_COARSE + i]
                work[V_FINE + i] = new_fine = w if fine else old_fine
                work[V_COARSE + i] = new_coarse = w if coarse else old_coarse
                work[STEP + i] = step = min(step, clock.steps)
                left, blocks_left = clock.steps - 1.0 - step, max(blocks - 1.0 - block, 0.0)
                work[SUM_FINE + i] = fma(new_fine - old_fine, left, work[SUM_FINE + i])
                work[SUM_COARSE + i] = fma(
                    new_coarse - old_coarse, blocks_left, work[SUM_COARSE + i]
                )
                moving += left > 0.0
        for row in range(4):
            target, source = out[row, start:], work[row * LANES :]
            for i in range(LANES):
                target[i] = source[i]
