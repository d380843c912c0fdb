"""Random numbers, velocities and the values of users' functions, as a kernel asks for them."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.frames import CAPACITY, HEADER, REQUEST, ROWS
from mlmcore_functions.function import Floats
from mlmcore_lanes.compiling import bare_inline, call_frame

Integers = NDArray[np.int64]

# A particle wants the value of a function, or nothing. The first five index `Supply.addresses`.
RATE, ABSORPTION, SCATTERING, TEMPERATURE, DRIFT, NOTHING = range(6)
# Other requests to Python: scattering with the last call's random numbers, a look at the signals,
# and a new stock of velocities. Stock 0 is of the law, and stock 1 + f enters by face f.
SCATTERING_AGAIN, POLL, STOCK = range(6, 9)
STOCKS, STOCK_SIZE, POOL_SIZE = 7, 2**14, 2**13
# `Supply.left` counts what is left of each stock, and then of each pool. Python fills those too,
# as a kernel that held the generators would take twice as long to compile.
UNIFORMS, EXPONENTIALS, NORMALS = range(STOCKS, STOCKS + 3)
# The entries of `Supply.status`, and its faults.
FAULT, ROLE, EVENTS = range(3)
FINE, FAILED, INVALID, ENDLESS, RESTLESS, STUCK, TOO_HEAVY, CRAMPED = range(8)
POLL_EVERY = 2**20


class Supply(NamedTuple):
    """`python` is the address of the callback. A function that the medium lacks has the address 0.

    After a fault, `culprit` holds the x and v of the particle.
    """

    dim: int
    pools: Floats
    stocks: Floats
    left: Integers
    frame: Floats
    addresses: Integers
    python: int
    status: Integers
    culprit: Floats


class Particle(Protocol):
    """A record in a bank. Vectors have three entries, of which `dim` are in use."""

    x: Floats
    v: Floats
    u: Floats
    value: Floats
    wants: int


class Bank(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, lane: int) -> Particle: ...


PARTICLE = [("x", "f8", 3), ("v", "f8", 3), ("u", "f8", 3), ("value", "f8", 3), ("wants", "i8")]


@bare_inline
def _refill(supply: Supply, pool: int) -> None:
    ask(supply, supply.python, STOCK + pool)
    supply.left[pool] = POOL_SIZE


@bare_inline
def _next(supply: Supply, pool: int) -> float:
    if supply.left[pool] == 0:
        _refill(supply, pool)
    supply.left[pool] -= 1
    return float(supply.pools[pool - STOCKS, np.uint64(supply.left[pool])])


@bare_inline
def uniform(supply: Supply) -> float:
    return _next(supply, UNIFORMS)


@bare_inline
def exponential(supply: Supply) -> float:
    return _next(supply, EXPONENTIALS)


@bare_inline
def normal(supply: Supply) -> float:
    return _next(supply, NORMALS)


@bare_inline
def ask(supply: Supply, address: int, request: int) -> bool:
    supply.frame[REQUEST] = request
    if supply.status[FAULT] == FINE and not call_frame(address, supply.frame.ctypes.data):
        supply.status[FAULT], supply.status[ROLE] = FAILED, request
    return bool(supply.status[FAULT] == FINE)


@bare_inline
def draw_velocity(supply: Supply, stock: int, out: Floats) -> None:
    if supply.left[stock] == 0 and not ask(supply, supply.python, STOCK + stock):
        return
    supply.left[stock] -= 1
    row = np.uint64(supply.left[stock])
    for axis in range(3):
        out[axis] = supply.stocks[np.uint64(stock), row, axis]


@bare_inline
def reserve(supply: Supply, flights: int) -> bool:
    """Have so many exponentials and velocities at hand, for `peek`. False after a fault."""
    if supply.left[EXPONENTIALS] < flights:
        _refill(supply, EXPONENTIALS)
    return bool(supply.left[0] >= flights) or ask(supply, supply.python, STOCK)


@bare_inline
def peek(supply: Supply, index: int) -> tuple[float, tuple[float, float, float]]:
    """The exponential and the velocity that will be drawn after `index` others."""
    row, stock = np.uint64(supply.left[0] - 1 - index), supply.stocks
    time = supply.pools[EXPONENTIALS - STOCKS, np.uint64(supply.left[EXPONENTIALS] - 1 - index)]
    return time, (stock[0, row, 0], stock[0, row, 1], stock[0, row, 2])


@bare_inline
def spend(supply: Supply, flights: int) -> None:
    supply.left[0] -= flights
    supply.left[EXPONENTIALS] -= flights


@bare_inline
def count_events(supply: Supply, events: int) -> None:
    """Now and then Python gets a turn, so that Ctrl-C and the time limit work."""
    before = supply.status[EVENTS]
    supply.status[EVENTS] = before + events
    if (before ^ (before + events)) >= POLL_EVERY:
        ask(supply, supply.python, POLL)


@bare_inline
def fail(supply: Supply, fault: int, role: int, p: Particle) -> None:
    if supply.status[FAULT] == FINE:
        supply.status[FAULT], supply.status[ROLE] = fault, role
        for axis in range(3):
            supply.culprit[0, axis], supply.culprit[1, axis] = p.x[axis], p.v[axis]


@bare_inline
def evaluate(supply: Supply, role: int, request: int, bank: Bank) -> bool:
    """Set the `value` of each particle that wants `role`. False if none does, or after a fault."""
    frame, dim, n = supply.frame, supply.dim, 0
    block = int(frame[CAPACITY]) * dim
    for lane in range(len(bank)):
        p = bank[lane]
        if p.wants == role:
            for axis in range(dim):
                frame[np.uint64(HEADER + n * dim + axis)] = p.x[axis]
                frame[np.uint64(HEADER + block + n * dim + axis)] = p.v[axis]
            n += 1
    frame[ROWS] = n
    if n == 0 or not ask(supply, supply.addresses[role], request):
        return False
    vector = role in (SCATTERING, DRIFT)
    place, least = HEADER + 2 * block, -np.inf if vector else 0.0
    for lane in range(len(bank)):
        p = bank[lane]
        if p.wants == role:
            for axis in range(dim if vector else 1):
                p.value[axis] = value = frame[np.uint64(place)]
                place += 1
                if not (value >= least and abs(value) < np.inf):
                    fail(supply, INVALID, role, p)
    return bool(supply.status[FAULT] == FINE)
