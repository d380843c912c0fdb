"""A kernel's random numbers and velocities, from the stocks that Python fills or from a tape."""

from mlmcore_functions.function import Floats
from mlmcore_kinetic.transport.context import (
    FAULT,
    NORMALS,
    POOL_SIZE,
    ROLE,
    STOCK,
    TAPE_ENDED,
    KernelContext,
    ask,
)
from mlmcore_kinetic.transport.particle_kernel import Particle
from mlmcore_kinetic.transport.tape import EXPONENTIALS, STOCKS, UNIFORMS
from mlmcore_lanes.compiling import inline


@inline
def _refill(context: KernelContext, pool: int) -> None:
    ask(context, context.python, STOCK + pool)
    context.left[pool] = POOL_SIZE


@inline
def _next(context: KernelContext, pool: int) -> float:
    if context.left[pool] == 0:
        _refill(context, pool)
    context.left[pool] -= 1
    return float(context.pools[pool - STOCKS, context.left[pool]])


@inline
def uniform(context: KernelContext) -> float:
    return _next(context, UNIFORMS)


@inline
def exponential(context: KernelContext) -> float:
    return _next(context, EXPONENTIALS)


@inline
def normal(context: KernelContext) -> float:
    return _next(context, NORMALS)


@inline
def draw_velocity(context: KernelContext, stock: int, out: Floats) -> None:
    if context.left[stock] == 0 and not ask(context, context.python, STOCK + stock):
        return
    context.left[stock] -= 1
    row = context.left[stock]
    for axis in range(3):
        out[axis] = context.stocks[stock, axis, row]


@inline
def _taped(context: KernelContext, p: Particle, track: int) -> float:
    place, p.used[track] = context.tracks[track] + p.used[track], p.used[track] + 1
    if place < context.tracks[track + 1]:
        return float(context.tape[p.row, place])
    context.status[FAULT], context.status[ROLE] = TAPE_ENDED, track
    return 0.5


@inline
def own(context: KernelContext, p: Particle, track: int) -> float:
    """A uniform or an exponential number, which is the particle's own if there is a tape."""
    if context.has.forces and len(context.tape):
        return _taped(context, p, track)
    return _next(context, track)


@inline
def own_velocity(context: KernelContext, p: Particle, stock: int, out: Floats) -> None:
    if context.has.forces and len(context.tape):
        for axis in range(3):
            out[axis] = _taped(context, p, stock) if axis < context.dim else 0.0
    else:
        draw_velocity(context, stock, out)


@inline
def reserve(context: KernelContext, flights: int) -> bool:
    """Have so many exponentials and velocities at hand, for `peek`. False after a fault."""
    if context.left[EXPONENTIALS] < flights:
        _refill(context, EXPONENTIALS)
    return bool(context.left[0] >= flights) or ask(context, context.python, STOCK)


@inline
def peek(context: KernelContext, index: int) -> tuple[float, tuple[float, float, float]]:
    """The exponential and the velocity that will be drawn after `index` others."""
    row, stock = context.left[0] - 1 - index, context.stocks
    time = context.pools[EXPONENTIALS - STOCKS, context.left[EXPONENTIALS] - 1 - index]
    return time, (stock[0, 0, row], stock[0, 1, row], stock[0, 2, row])


@inline
def spend(context: KernelContext, flights: int) -> None:
    context.left[0] -= flights
    context.left[EXPONENTIALS] -= flights
