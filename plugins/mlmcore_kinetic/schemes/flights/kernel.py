"""Exact flights, compiled. `plain` says what each function returns."""

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.laws import VelocityLaw
from mlmcore_kinetic.schemes.flights.plain import bin_scales
from mlmcore_kinetic.schemes.walk.kernel import stocks
from mlmcore_lanes.compiling import kernel, widen
from mlmcore_lanes.generator import LANES, LaneStates, aligned, fill_exponentials, seeded


def flight_times(span: float, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    out = aligned(-(-n // LANES) * 2 * LANES).reshape(-1, 2, LANES)
    _flight_times(span, seeded(rng), out.reshape(len(out), -1))
    return out[:, 0].reshape(-1)[:n], out[:, 1].reshape(-1)[:n]


@kernel
def _flight_times(span: float, state: LaneStates, groups: Floats) -> None:
    """A group holds Σ τ² and the time left for each lane; the latter is negative once it ended."""
    widen()
    waits = np.empty(LANES)
    for index in range(len(groups)):
        group = groups[index]
        group[:LANES], group[LANES:] = 0.0, span
        moving = LANES
        while moving:
            moving = 0
            fill_exponentials(state, waits)
            for lane in range(LANES):
                wait, left = waits[lane], group[LANES + lane]
                collides = wait < left
                group[lane] += wait * wait if collides else 0.0
                group[LANES + lane] = left - wait if collides else -abs(left)
                moving += collides
        for lane in range(LANES):
            group[LANES + lane] *= -1.0


def fly(
    law: VelocityLaw, span: float, bins: int, n: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    ends, tallies = np.zeros((2, n, law.dim)), np.zeros((n, law.dim, bins, 3))
    context, done, left, scales = stocks(law, n * (span + 1), rng), 0, span, bin_scales(law)
    while done < n:
        done, left = _fly(span, *next(context), scales, ends, tallies, done, left)
    return ends[0], ends[1], np.moveaxis(tallies, -1, 0)


@kernel
def _fly(
    span: float,
    waits: Floats,
    draws: Floats,
    scales: Floats,
    ends: Floats,
    tallies: Floats,
    done: int,
    left: float,
) -> tuple[int, float]:
    """Use up the stock, from particle `done` with time `left`. Returns where to go on."""
    bins, first = tallies.shape[2], 0
    while first < len(waits) and done < ends.shape[1]:
        last = first
        while last < len(waits) and waits[last] < left:
            left -= waits[last]
            last += 1
        for axis in range(draws.shape[1]):
            total, own, scale = 0.0, tallies[done, axis], scales[axis]
            for k in range(first, last):
                move = waits[k] * draws[np.uint64(k), axis]
                total += move
                if bins:
                    length = abs(move)
                    which = np.uint64(min(int(bins * length / (length + scale)), bins - 1))
                    own[which, 0] += move != 0.0
                    own[which, 1] += move > 0.0
                    own[which, 2] += length
            ends[0, done, axis] += total
            if last < len(waits):
                ends[0, done, axis] += left * draws[last, axis]
                ends[1, done, axis] = draws[last, axis]
        if last < len(waits):
            done, left = done + 1, span
        first = last + 1
    return done, left
