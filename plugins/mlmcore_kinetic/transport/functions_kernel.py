"""A kernel calls the medium's functions by their addresses, on many particles at once."""

import numpy as np

from mlmcore_functions.frames import HEADER, ROWS
from mlmcore_functions.rows import RANDOMS
from mlmcore_kinetic.transport.context import (
    ABSORPTION,
    DRIFT,
    FAULT,
    FINE,
    INVALID,
    RATE,
    REFLECT,
    SCATTERING,
    STATE,
    KernelContext,
    Lanes,
    ask,
    fail,
)
from mlmcore_kinetic.transport.particle_kernel import Particle
from mlmcore_kinetic.transport.walls import RANDOM
from mlmcore_lanes.compiling import inline


@inline
def asks(context: KernelContext, role: int, p: Particle) -> bool:
    """Whether one of the two rates is a function in the particle's state."""
    return context.rates[p.state, role] != 0 if context.has.functions else False


@inline
def calls(context: KernelContext, role: int) -> bool:
    """Whether the medium has this function."""
    return context.addresses[role] != 0 if context.has.functions else False


@inline
def evaluate(context: KernelContext, role: int, request: int, lanes: Lanes) -> bool:
    """Set the `value` of each particle that wants `role`. False if none does, or after a fault."""
    found, by_state = False, role <= ABSORPTION
    for state in range(len(context.rates) if by_state else 1):
        address = context.rates[state, role] if by_state else context.addresses[role]
        if address and context.status[FAULT] == FINE:
            context.frame[STATE] = state
            found |= _call(context, role, state if by_state else -1, address, request, lanes)
    return found and bool(context.status[FAULT] == FINE)


@inline
def _call(
    context: KernelContext, role: int, state: int, address: int, request: int, lanes: Lanes
) -> bool:
    """For those in this `state`, or with -1 for all."""
    frame, dim, n = context.frame, context.dim, 0
    capacity, face = context.capacity, role - REFLECT
    block = capacity * dim
    for lane in range(len(lanes)):
        p = lanes[lane]
        if p.wants == role and (state < 0 or p.state == state):
            _put(context, p, n)
            if face >= 0:
                for axis in range(dim):
                    frame[HEADER + 2 * block + n * dim + axis] = p.normal[axis]
                for column in range(RANDOMS):
                    frame[HEADER + 3 * block + n * RANDOMS + column] = p.draws[RANDOM + column]
            n += 1
    frame[ROWS] = n
    if n == 0 or not ask(context, address, request):
        return False
    vector = role == SCATTERING or role >= DRIFT
    place, least = HEADER + 3 * block + capacity * RANDOMS, -np.inf if vector else 0.0
    for lane in range(len(lanes)):
        p = lanes[lane]
        if p.wants == role and (state < 0 or p.state == state):
            valid = True
            for axis in range(3):
                if axis < (dim if vector else 1):
                    p.value[axis] = value = frame[place]
                    place, valid = place + 1, valid & (value >= least) & (abs(value) < np.inf)
            if not valid:
                fail(context, INVALID, role, p)
    return bool(context.status[FAULT] == FINE)


@inline
def _put(context: KernelContext, p: Particle, row: int) -> None:
    frame, first = context.frame, HEADER + row * context.dim
    for axis in range(3):
        if axis < context.dim:
            frame[first + axis] = p.x[axis]
            frame[first + context.capacity * context.dim + axis] = p.v[axis]


@inline
def offer(context: KernelContext, p: Particle, row: int) -> None:
    """The particle is the next `row` of those that want it. Any other must want `NOTHING`."""
    if context.has.states and len(context.rates) > 1:
        p.wants = RATE
    else:
        _put(context, p, row)


@inline
def serve(context: KernelContext, lanes: Lanes, rows: int) -> bool:
    """False after a fault."""
    if context.has.states and len(context.rates) > 1:
        evaluate(context, RATE, RATE, lanes)
    elif rows:
        context.frame[ROWS], context.frame[STATE] = rows, 0
        ask(context, context.addresses[RATE], RATE)
    return bool(context.status[FAULT] == FINE)


@inline
def answer(context: KernelContext, p: Particle, row: int) -> float:
    if context.has.states and len(context.rates) > 1:
        return float(p.value[0])
    value = context.frame[HEADER + context.capacity * (3 * context.dim + RANDOMS) + row]
    if not 0 <= value < np.inf:
        fail(context, INVALID, RATE, p)
        return 0.0  # The step is finished before the fault is seen.
    return float(value)
