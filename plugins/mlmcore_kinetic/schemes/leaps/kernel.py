"""Leaps, compiled. `plain` says what they are."""

import math

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.cells import LEAF
from mlmcore_kinetic.physics.flight_sums import FEWEST
from mlmcore_kinetic.schemes.bank import supply as bank
from mlmcore_kinetic.schemes.bank.scores import Scores, Triple, add, cell_at
from mlmcore_kinetic.schemes.bank.supply import Supply
from mlmcore_kinetic.schemes.bank.world import World, folded
from mlmcore_kinetic.schemes.leaps.tables import INTERVALS, LARGEST_NORMAL, SIZES, Leaps
from mlmcore_kinetic.schemes.tracking.records import Tree
from mlmcore_lanes.compiling import bare_inline

U = np.uint64


@bare_inline
def clearance(leaps: Leaps, cells: Tree, stack: NDArray[np.int32], x: Floats, leaf: int) -> float:
    root, own, least = cells[U(0)], leaps.materials[U(leaf)], math.inf
    for axis in range(3):
        least = least if leaps.mirrored[2 * axis] else min(least, x[axis] - root.low[axis])
        least = least if leaps.mirrored[2 * axis + 1] else min(least, root.high[axis] - x[axis])
    stack[0], waiting = 0, int(leaps.materials[0] != own)
    while waiting:
        waiting -= 1
        cell, gap = cells[U(stack[U(waiting)])], 0.0
        for axis in range(3):
            direct = max(cell.low[axis] - x[axis], x[axis] - cell.high[axis], 0.0)
            around = leaps.periods[axis] - (cell.high[axis] - cell.low[axis]) - direct
            gap = max(gap, around if around < direct else direct)
        if gap < least and cell.axis == LEAF:
            least = gap
        elif gap < least:
            nearer = int(x[cell.axis] > cell.cut)
            for node in (cell.lower + 1 - nearer, cell.lower + nearer):
                stack[U(waiting)] = node
                waiting += leaps.materials[U(node)] != own
    return least


@bare_inline
def needed(leaps: Leaps, world: World, size: int) -> float:
    """The room for a leap, times the rate of collisions."""
    drift = max(abs(world.drift[0]), abs(world.drift[1]), abs(world.drift[2]))
    return float(leaps.speed * leaps.tables.reach[U(size)] + drift * leaps.tables.longest[U(size)])


@bare_inline
def size_for(leaps: Leaps, world: World, room: float, horizon: float, size: int) -> int:
    """The search starts from `size`, that of the last leap."""
    size = min(size + 1, SIZES - 1)
    while size >= 0 and not _fits(leaps, world, room, horizon, size):
        size -= 1
    while size < SIZES - 1 and _fits(leaps, world, room, horizon, size + 1):
        size += 1
    return size


@bare_inline
def _fits(leaps: Leaps, world: World, room: float, horizon: float, size: int) -> bool:
    return bool((needed(leaps, world, size) < room) & (leaps.tables.longest[U(size)] < horizon))


@bare_inline
def _looked_up(table: Floats, size: int, share: float) -> float:
    place = INTERVALS * min(max(share, 0.0), 1.0)
    index = min(int(place), INTERVALS - 1)
    below, above = table[U(size), U(index)], table[U(size), U(index + 1)]
    return float(below + (place - index) * (above - below))


@bare_inline
def leap(leaps: Leaps, supply: Supply, size: int) -> tuple[float, Triple]:
    """The time, and the sum of times by velocities of the law."""
    a, b, c, d = bank.normal(supply), bank.normal(supply), bank.normal(supply), bank.normal(supply)
    time = _looked_up(leaps.tables.duration, size, d * (0.5 / LARGEST_NORMAL) + 0.5)
    length = math.sqrt(a * a + b * b + c * c) * (1 / LARGEST_NORMAL)
    scale = time * _looked_up(leaps.tables.stretch, size, length)
    return time, (scale * a, scale * b * (supply.dim > 1), scale * c * (supply.dim > 2))


@bare_inline
def moved(leaps: Leaps, world: World, x: Floats, time: float, by: Triple, free: float) -> Triple:
    """`free` is the mean free time."""
    return (
        folded(world, 0, x[0] + free * (leaps.speed * by[0] + time * world.drift[0])),
        folded(world, 1, x[1] + free * (leaps.speed * by[1] + time * world.drift[1])),
        folded(world, 2, x[2] + free * (leaps.speed * by[2] + time * world.drift[2])),
    )


@bare_inline
def score(
    leaps: Leaps,
    world: World,
    supply: Supply,
    scores: Scores,
    lane: int,
    x: Floats,
    size: int,
    free: float,
) -> None:
    """A cube that lies within one cell needs no side branch."""
    reach, flights = free * needed(leaps, world, size), FEWEST << size
    cell = cell_at(scores, (x[0] - reach, x[1] - reach, x[2] - reach))
    if cell < 0 or cell != cell_at(scores, (x[0] + reach, x[1] + reach, x[2] + reach)):
        time, by = _side_branch(leaps, supply, int(bank.uniform(supply) * flights), size)
        cell = cell_at(scores, moved(leaps, world, x, time, by, free))
    if cell >= 0:
        add(scores, lane, 0, cell, free * flights)


@bare_inline
def _side_branch(leaps: Leaps, supply: Supply, flights: int, size: int) -> tuple[float, Triple]:
    total, a, b, c = 0.0, 0.0, 0.0, 0.0
    for smaller in range(size):
        if flights & (FEWEST << smaller):
            time, by = leap(leaps, supply, smaller)
            total, a, b, c = total + time, a + by[0], b + by[1], c + by[2]
    singles = flights % FEWEST + 1
    if bank.reserve(supply, singles):
        for index in range(singles):
            time, v = bank.peek(supply, index)
            total, a, b, c = total + time, a + time * v[0], b + time * v[1], c + time * v[2]
        bank.spend(supply, singles)
    return total, (a, b, c)
