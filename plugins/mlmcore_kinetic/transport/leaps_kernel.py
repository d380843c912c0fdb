"""Leaps, compiled. `leaps` says what they are."""

import math
from typing import NamedTuple

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Triple
from mlmcore_kinetic.geometry.kernel import Shapes, folded
from mlmcore_kinetic.physics.flight_sums import FEWEST
from mlmcore_kinetic.tallies.events import COLLISION, PATH, SCORED
from mlmcore_kinetic.transport import log_kernel, random_kernel
from mlmcore_kinetic.transport.context import KernelContext
from mlmcore_kinetic.transport.leap_tables import INTERVALS, LARGEST_NORMAL, SIZES, LeapTables
from mlmcore_kinetic.transport.log_kernel import span
from mlmcore_kinetic.transport.particle_kernel import Particle
from mlmcore_lanes.compiling import inline


class FlightScales(NamedTuple):
    """A material's mean free time, the root of its temperature, that over ε, and its drift."""

    free: float
    root: float
    speed: float
    drift: Triple


@inline
def _needed(tables: LeapTables, pace: FlightScales, size: int) -> float:
    """The room for a leap, times the rate of collisions."""
    drift = max(abs(pace.drift[0]), abs(pace.drift[1]), abs(pace.drift[2]))
    return float(pace.speed * tables.reach[size] + drift * tables.longest[size])


@inline
def size_for(tables: LeapTables, pace: FlightScales, room: float, horizon: float, size: int) -> int:
    """The search starts from `size`, that of the last leap."""
    size = min(size + 1, SIZES - 1)
    while size >= 0 and not _fits(tables, pace, room, horizon, size):
        size -= 1
    while size < SIZES - 1 and _fits(tables, pace, room, horizon, size + 1):
        size += 1
    return size


@inline
def _fits(tables: LeapTables, pace: FlightScales, room: float, horizon: float, size: int) -> bool:
    return bool((_needed(tables, pace, size) < room) & (tables.longest[size] < horizon))


@inline
def _looked_up(table: Floats, size: int, share: float) -> float:
    place = INTERVALS * min(max(share, 0.0), 1.0)
    index = min(int(place), INTERVALS - 1)
    below, above = table[size, index], table[size, index + 1]
    return float(below + (place - index) * (above - below))


@inline
def leap(tables: LeapTables, context: KernelContext, size: int) -> tuple[float, Triple]:
    """The time, and the sum of times by velocities of the law."""
    a, b = random_kernel.normal(context), random_kernel.normal(context)
    c, d = random_kernel.normal(context), random_kernel.normal(context)
    time = _looked_up(tables.duration, size, d * (0.5 / LARGEST_NORMAL) + 0.5)
    length = math.sqrt(a * a + b * b + c * c) * (1 / LARGEST_NORMAL)
    scale = time * _looked_up(tables.stretch, size, length)
    return time, (scale * a, scale * b * (context.dim > 1), scale * c * (context.dim > 2))


@inline
def moved(
    shapes: Shapes, pace: FlightScales, x: Floats, time: float, by: Triple
) -> tuple[Triple, Triple]:
    """Also the factors that mirrors on the way give a velocity."""
    a, i = folded(shapes, 0, x[0] + pace.free * (pace.speed * by[0] + time * pace.drift[0]))
    b, j = folded(shapes, 1, x[1] + pace.free * (pace.speed * by[1] + time * pace.drift[1]))
    c, k = folded(shapes, 2, x[2] + pace.free * (pace.speed * by[2] + time * pace.drift[2]))
    return (a, b, c), (i, j, k)


@inline
def record(
    tables: LeapTables,
    shapes: Shapes,
    pace: FlightScales,
    context: KernelContext,
    p: Particle,
    size: int,
) -> None:
    """A leap that is only counted, and lies within one bin, needs no side branch."""
    log, flights, reach = context.log, FEWEST << size, pace.free * _needed(tables, pace, size)
    plain = max(log.wanted[PATH], log.wanted[COLLISION]) < SCORED
    plain &= p.t + pace.free * tables.longest[size] < span(log, 3, p.t)[1]
    for axis in range(3):
        low, high = span(log, axis, p.x[axis])
        plain &= (low <= p.x[axis] - reach) & (p.x[axis] + reach < high)
    time, x, v = 0.0, (p.x[0], p.x[1], p.x[2]), (0.0, 0.0, 0.0)
    turns = v
    if not plain:
        time, by, v = _side_branch(
            tables, context, int(random_kernel.uniform(context) * flights), size
        )
        x, turns = moved(shapes, pace, p.x, time, by)
    for kind in range(COLLISION + 1):
        if log.wanted[kind]:
            factor = flights * (pace.free if kind == PATH else 1.0)
            event = log_kernel.record(context, kind, p, factor, 0.0)
            event.t += pace.free * time
            for axis in range(3):
                event.x[axis], event.u[axis] = x[axis], pace.drift[axis]
                event.v[axis] = pace.root * turns[axis] * v[axis]


@inline
def _side_branch(
    tables: LeapTables, context: KernelContext, flights: int, size: int
) -> tuple[float, Triple, Triple]:
    """As a leap, for one flight more than `flights`, and with the last velocity."""
    total, a, b, c, v = 0.0, 0.0, 0.0, 0.0, (0.0, 0.0, 0.0)
    for smaller in range(size):
        if flights & (FEWEST << smaller):
            time, by = leap(tables, context, smaller)
            total, a, b, c = total + time, a + by[0], b + by[1], c + by[2]
    singles = flights % FEWEST + 1
    if random_kernel.reserve(context, singles):
        for index in range(singles):
            time, v = random_kernel.peek(context, index)
            total, a, b, c = total + time, a + time * v[0], b + time * v[1], c + time * v[2]
        random_kernel.spend(context, singles)
    return total, (a, b, c), v
