"""What a kernel asks for and hands over: random numbers, values of functions, and events."""

from typing import NamedTuple, Protocol

import numpy as np

from mlmcore_functions.frames import HEADER, REQUEST, ROWS, call
from mlmcore_functions.function import Floats
from mlmcore_functions.rows import RANDOMS
from mlmcore_kinetic.geometry.cells import Integers
from mlmcore_kinetic.geometry.voxels_kernel import below
from mlmcore_kinetic.tallies.events import PATH, TIME, Event
from mlmcore_kinetic.transport.particle_kernel import Particle
from mlmcore_kinetic.transport.parts import Parts
from mlmcore_kinetic.transport.tape import EXPONENTIALS, STOCKS, UNIFORMS
from mlmcore_kinetic.transport.walls import RANDOM
from mlmcore_lanes.compiling import inline

# A particle wants the value of a function, or nothing. The wall at face f has the role REFLECT + f.
RATE, ABSORPTION, SCATTERING, TEMPERATURE, DRIFT, FORCE, REFLECT = range(7)
NOTHING = REFLECT + 6
# Other requests to Python: scattering with the last call's random numbers, a look at the signals,
# to take the events of kind k at FLUSH + k, and a new stock of velocities. Stock 0 is of the law,
# and stock 1 + f enters by face f.
SCATTERING_AGAIN, POLL, FLUSH = range(NOTHING + 1, NOTHING + 4)
PROBE = TIME + 1  # A kind of event in the log that no tally takes.
STOCK = FLUSH + PROBE + 1
STOCK_SIZE, POOL_SIZE, LOG_SIZE = 2**14, 2**13, 2**13
# `Supply.left` counts what is left of each stock, and then of each pool. Python fills those too,
# as a kernel that held the generators would take twice as long to compile.
NORMALS = EXPONENTIALS + 1
STATE = REQUEST + 1  # The place in a frame's header for the state whose rate is asked for.
# The entries of `Supply.status`, and its faults.
FAULT, ROLE, EVENTS = range(3)
FINE, FAILED, INVALID, ENDLESS, RESTLESS, STUCK, TOO_HEAVY, CRAMPED, TAPE_ENDED = range(9)
POLL_EVERY = 2**20


class EventsByKind(Protocol):
    def __getitem__(self, place: tuple[int, int], /) -> Event: ...


class Log(NamedTuple):
    """By kind: whether events are `wanted`, and those that wait for the tallies.

    `edges` has those of all bins along three axes and in time, each from its entry in `first` on.
    `kicks` has a row for each probe.
    """

    wanted: Integers
    counts: Integers
    events: EventsByKind
    edges: Floats
    first: Integers
    kicks: Floats


class Supply(NamedTuple):
    """`python` is the address of the callback. A function that the medium lacks has the address 0.

    `rates` has the addresses of the first two roles for each state. `tape` and `tracks` are the
    arrays of a `Tape`, or empty. After a fault, `culprit` holds the x and v of the particle.
    """

    has: Parts
    dim: int
    pools: Floats
    stocks: Floats
    left: Integers
    frame: Floats
    frame_address: int
    capacity: int
    addresses: Integers
    rates: Integers
    tape: Floats
    tracks: Integers
    python: int
    status: Integers
    culprit: Floats
    log: Log


class Lanes(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, lane: int) -> Particle: ...


@inline
def record(supply: Supply, kind: int, p: Particle, factor: float, lasts: float) -> Event:
    """An event where the particle is, with `factor` times its weight. The caller may amend it."""
    log = supply.log
    if log.counts[kind] == LOG_SIZE:
        ask(supply, supply.python, FLUSH + kind)
        log.counts[kind] = 0
    event = log.events[kind, log.counts[kind]]
    log.counts[kind] += 1
    for axis in range(3):
        event.x[axis], event.v[axis], event.u[axis] = p.x[axis], p.v[axis], p.u[axis]
    event.t, event.lasts, event.weight = p.t, lasts, factor * p.weight
    event.row, event.lane, event.side, event.material = p.row, p.lane, p.side, p.material
    event.state, event.departs = p.state, 0
    return event


@inline
def prolong(supply: Supply, time: float) -> None:
    """The last flight that was recorded."""
    supply.log.events[PATH, supply.log.counts[PATH] - 1].lasts += time


@inline
def span(log: Log, axis: int, x: float) -> tuple[float, float]:
    """The edges on either side of `x`, between which no tally changes its bin."""
    first = log.first[axis]
    index = first + below(log.edges, first, log.first[axis + 1] - first - 1, x)
    return log.edges[index], log.edges[index + 1]


@inline
def _refill(supply: Supply, pool: int) -> None:
    ask(supply, supply.python, STOCK + pool)
    supply.left[pool] = POOL_SIZE


@inline
def _next(supply: Supply, pool: int) -> float:
    if supply.left[pool] == 0:
        _refill(supply, pool)
    supply.left[pool] -= 1
    return float(supply.pools[pool - STOCKS, supply.left[pool]])


@inline
def uniform(supply: Supply) -> float:
    return _next(supply, UNIFORMS)


@inline
def exponential(supply: Supply) -> float:
    return _next(supply, EXPONENTIALS)


@inline
def normal(supply: Supply) -> float:
    return _next(supply, NORMALS)


@inline
def ask(supply: Supply, address: int, request: int) -> bool:
    supply.frame[REQUEST] = request
    if supply.status[FAULT] == FINE and not call(address, supply.frame_address):
        supply.status[FAULT], supply.status[ROLE] = FAILED, request
    return bool(supply.status[FAULT] == FINE)


@inline
def draw_velocity(supply: Supply, stock: int, out: Floats) -> None:
    if supply.left[stock] == 0 and not ask(supply, supply.python, STOCK + stock):
        return
    supply.left[stock] -= 1
    row = supply.left[stock]
    for axis in range(3):
        out[axis] = supply.stocks[stock, axis, row]


@inline
def _taped(supply: Supply, p: Particle, track: int) -> float:
    place, p.used[track] = supply.tracks[track] + p.used[track], p.used[track] + 1
    if place < supply.tracks[track + 1]:
        return float(supply.tape[p.row, place])
    supply.status[FAULT], supply.status[ROLE] = TAPE_ENDED, track
    return 0.5


@inline
def own(supply: Supply, p: Particle, track: int) -> float:
    """A uniform or an exponential number, which is the particle's own if there is a tape."""
    if supply.has.forces and len(supply.tape):
        return _taped(supply, p, track)
    return _next(supply, track)


@inline
def own_velocity(supply: Supply, p: Particle, stock: int, out: Floats) -> None:
    if supply.has.forces and len(supply.tape):
        for axis in range(3):
            out[axis] = _taped(supply, p, stock) if axis < supply.dim else 0.0
    else:
        draw_velocity(supply, stock, out)


@inline
def asks(supply: Supply, role: int, p: Particle) -> bool:
    """Whether one of the two rates is a function in the particle's state."""
    return supply.rates[p.state, role] != 0 if supply.has.functions else False


@inline
def calls(supply: Supply, role: int) -> bool:
    """Whether the medium has this function."""
    return supply.addresses[role] != 0 if supply.has.functions else False


@inline
def reserve(supply: Supply, flights: int) -> bool:
    """Have so many exponentials and velocities at hand, for `peek`. False after a fault."""
    if supply.left[EXPONENTIALS] < flights:
        _refill(supply, EXPONENTIALS)
    return bool(supply.left[0] >= flights) or ask(supply, supply.python, STOCK)


@inline
def peek(supply: Supply, index: int) -> tuple[float, tuple[float, float, float]]:
    """The exponential and the velocity that will be drawn after `index` others."""
    row, stock = supply.left[0] - 1 - index, supply.stocks
    time = supply.pools[EXPONENTIALS - STOCKS, supply.left[EXPONENTIALS] - 1 - index]
    return time, (stock[0, 0, row], stock[0, 1, row], stock[0, 2, row])


@inline
def spend(supply: Supply, flights: int) -> None:
    supply.left[0] -= flights
    supply.left[EXPONENTIALS] -= flights


@inline
def count_events(supply: Supply, events: int) -> None:
    """Now and then Python gets a turn, so that Ctrl-C and the time limit work."""
    before = supply.status[EVENTS]
    supply.status[EVENTS] = before + events
    if (before ^ (before + events)) >= POLL_EVERY:
        ask(supply, supply.python, POLL)


@inline
def fail(supply: Supply, fault: int, role: int, p: Particle) -> None:
    if supply.status[FAULT] == FINE:
        supply.status[FAULT], supply.status[ROLE] = fault, role
        supply.frame[STATE] = p.state
        for axis in range(3):
            supply.culprit[0, axis], supply.culprit[1, axis] = p.x[axis], p.v[axis]


@inline
def evaluate(supply: Supply, role: int, request: int, lanes: Lanes) -> bool:
    """Set the `value` of each particle that wants `role`. False if none does, or after a fault."""
    found, by_state = False, role <= ABSORPTION
    for state in range(len(supply.rates) if by_state else 1):
        address = supply.rates[state, role] if by_state else supply.addresses[role]
        if address and supply.status[FAULT] == FINE:
            supply.frame[STATE] = state
            found |= _call(supply, role, state if by_state else -1, address, request, lanes)
    return found and bool(supply.status[FAULT] == FINE)


@inline
def _call(supply: Supply, role: int, state: int, address: int, request: int, lanes: Lanes) -> bool:
    """For those in this `state`, or with -1 for all."""
    frame, dim, n = supply.frame, supply.dim, 0
    capacity, face = supply.capacity, role - REFLECT
    block = capacity * dim
    for lane in range(len(lanes)):
        p = lanes[lane]
        if p.wants == role and (state < 0 or p.state == state):
            _put(supply, p, n)
            if face >= 0:
                for axis in range(dim):
                    frame[HEADER + 2 * block + n * dim + axis] = p.normal[axis]
                for column in range(RANDOMS):
                    frame[HEADER + 3 * block + n * RANDOMS + column] = p.draws[RANDOM + column]
            n += 1
    frame[ROWS] = n
    if n == 0 or not ask(supply, address, request):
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
                fail(supply, INVALID, role, p)
    return bool(supply.status[FAULT] == FINE)


@inline
def _put(supply: Supply, p: Particle, row: int) -> None:
    frame, first = supply.frame, HEADER + row * supply.dim
    for axis in range(3):
        if axis < supply.dim:
            frame[first + axis] = p.x[axis]
            frame[first + supply.capacity * supply.dim + axis] = p.v[axis]


# `evaluate` for the rate of collisions, in three parts that fit into the loops of a time step.


@inline
def offer(supply: Supply, p: Particle, row: int) -> None:
    """The particle is the next `row` of those that want it. Any other must want `NOTHING`."""
    if supply.has.states and len(supply.rates) > 1:
        p.wants = RATE
    else:
        _put(supply, p, row)


@inline
def serve(supply: Supply, lanes: Lanes, rows: int) -> bool:
    """False after a fault."""
    if supply.has.states and len(supply.rates) > 1:
        evaluate(supply, RATE, RATE, lanes)
    elif rows:
        supply.frame[ROWS], supply.frame[STATE] = rows, 0
        ask(supply, supply.addresses[RATE], RATE)
    return bool(supply.status[FAULT] == FINE)


@inline
def answer(supply: Supply, p: Particle, row: int) -> float:
    if supply.has.states and len(supply.rates) > 1:
        return float(p.value[0])
    value = supply.frame[HEADER + supply.capacity * (3 * supply.dim + RANDOMS) + row]
    if not 0 <= value < np.inf:
        fail(supply, INVALID, RATE, p)
        return 0.0  # The step is finished before the fault is seen.
    return float(value)
