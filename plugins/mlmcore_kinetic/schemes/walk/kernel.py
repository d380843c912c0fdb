"""The compiled walk for any velocity law: from collision to collision, not step by step.

A velocity drawn after step j holds for the steps that remain, so a change from v to w adds
(w - v) times their number to the sum of velocities.
"""

import functools
from collections.abc import Iterator

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.laws import VelocityLaw
from mlmcore_kinetic.schemes.steps import SLOWEST, Clock, Step
from mlmcore_lanes.compiling import bare_kernel, kernel, select
from mlmcore_lanes.generator import exponentials, seeded

STOCK = 2**13  # Draws handed to a kernel at a time.

Pair = tuple[float, float]  # Fine and coarse.


@functools.partial(kernel, forceinline=True)
def next_event(
    clock: Clock, exponential: float, step: float, fine_block: float, coarse_block: float
) -> tuple[float, float, float, float, bool, bool]:
    """The event after the one in `step`, given the coarse steps of each path's last collision.

    Returns its step and its coarse step, the updated `fine_block` and `coarse_block`, and whether
    the fine and the coarse particle take its velocity. The coarse one takes the last fine draw
    of a step in which it collides, or a draw of its own if there is none.
    """
    wait = exponential * (1.0 / clock.rate)
    gap = np.floor(wait)
    step += gap + 1.0
    block = np.floor((step + 0.5) * (1.0 / clock.ratio))
    inside = step < clock.steps
    fine = inside & (wait - gap < clock.fine_share)
    coarse = inside & (wait - gap < clock.coarse_share)
    fine_block = max(select(fine, block, -1.0), fine_block)
    coarse_block = max(select(coarse, block, -1.0), coarse_block)
    follows = (fine & (coarse_block == block)) | (coarse & (fine_block != block))
    return step, block, fine_block, coarse_block, fine, follows


def stocks(
    law: VelocityLaw, needed: float, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Endless exponentials and velocities. The law's own NumPy code draws the velocities."""
    state, size = seeded(rng), int(min(STOCK, 1.1 * needed + 64))
    while True:
        yield exponentials(state, size), law.velocities(rng, size)


def transport(law: VelocityLaw, clock: Clock, n: int, rng: np.random.Generator) -> Floats:
    start = law.velocities(rng, n)
    out = np.stack([start * clock.steps, start * (clock.steps / clock.ratio), start, start])
    context, done, place = stocks(law, n * (clock.events + 1), rng), 0, (-1.0, -1.0, -1.0)
    while done < n:
        done, place = _advance(clock, *next(context), out, done, place)
    return out


@bare_kernel
def _advance(
    clock: Clock,
    waits: Floats,
    draws: Floats,
    out: Floats,
    done: int,
    place: tuple[float, float, float],
) -> tuple[int, tuple[float, float, float]]:
    """Use up the stock, from particle `done` at `place`. Returns where to go on."""
    step, fine_block, coarse_block = place
    blocks = clock.steps / clock.ratio
    for k in range(len(waits)):
        step, block, fine_block, coarse_block, fine, coarse = next_event(
            clock, waits[k], step, fine_block, coarse_block
        )
        if step >= clock.steps:
            done, step, fine_block, coarse_block = done + 1, -1.0, -1.0, -1.0
            if done == out.shape[1]:
                break
            continue
        # Selects, not branches: whether a path collides cannot be predicted.
        left, blocks_left = clock.steps - 1.0 - step, blocks - 1.0 - block
        for axis in range(draws.shape[1]):
            w, old_fine, old_coarse = draws[k, axis], out[2, done, axis], out[3, done, axis]
            out[2, done, axis] = new_fine = select(fine, w, old_fine)
            out[3, done, axis] = new_coarse = select(coarse, w, old_coarse)
            out[0, done, axis] += (new_fine - old_fine) * left
            out[1, done, axis] += (new_coarse - old_coarse) * blocks_left
    return done, (step, fine_block, coarse_block)


def sum_clocks(
    law: VelocityLaw, fine: Step, coarse: Step, n: int, rng: np.random.Generator
) -> Floats:
    out, counts = np.zeros((4, n, law.dim)), (float(fine.count), float(coarse.count))
    waits = 1 / max(fine.rate, SLOWEST), 1 / max(coarse.rate, SLOWEST)
    context, done, left = stocks(law, n * (Clock.of(fine, coarse).events + 2), rng), 0, counts
    while done < n:
        done, left = _fly(counts, waits, *next(context), out, done, left)
    return out


@bare_kernel
def _fly(
    counts: Pair, waits: Pair, depths: Floats, draws: Floats, out: Floats, done: int, left: Pair
) -> tuple[int, Pair]:
    """Use up the stock, from pair `done` with the steps `left`. Returns where to go on."""
    fine, coarse = left
    for k in range(len(depths)):
        first, second = np.floor(depths[k] * waits[0]) + 1, np.floor(depths[k] * waits[1]) + 1
        for axis in range(draws.shape[1]):
            out[0, done, axis] += max(min(first, fine), 0.0) * draws[k, axis]
            out[1, done, axis] += max(min(second, coarse), 0.0) * draws[k, axis]
            out[2, done, axis] = select(fine >= 0, draws[k, axis], out[2, done, axis])
            out[3, done, axis] = select(coarse >= 0, draws[k, axis], out[3, done, axis])
        fine, coarse = fine - first, coarse - second
        if max(fine, coarse) < 0:
            done, (fine, coarse) = done + 1, counts
            if done == out.shape[1]:
                break
    return done, (fine, coarse)
