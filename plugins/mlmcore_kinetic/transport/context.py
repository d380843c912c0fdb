"""What every kernel has at hand, and how it asks Python for more or reports a fault."""

from typing import NamedTuple, Protocol

from mlmcore_functions.frames import REQUEST, call
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Integers
from mlmcore_kinetic.tallies.events import TIME, Event
from mlmcore_kinetic.transport.particle_kernel import Particle
from mlmcore_kinetic.transport.parts import Parts
from mlmcore_kinetic.transport.tape import EXPONENTIALS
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
# `KernelContext.left` counts what is left of each stock, and then of each pool. Python fills those
# too, as a kernel that held the generators would take twice as long to compile.
NORMALS = EXPONENTIALS + 1
STATE = REQUEST + 1  # The place in a frame's header for the state whose rate is asked for.
# The entries of `KernelContext.status`, and its faults.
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


class KernelContext(NamedTuple):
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
def ask(context: KernelContext, address: int, request: int) -> bool:
    context.frame[REQUEST] = request
    if context.status[FAULT] == FINE and not call(address, context.frame_address):
        context.status[FAULT], context.status[ROLE] = FAILED, request
    return bool(context.status[FAULT] == FINE)


@inline
def count_events(context: KernelContext, events: int) -> None:
    """Now and then Python gets a turn, so that Ctrl-C and the time limit work."""
    before = context.status[EVENTS]
    context.status[EVENTS] = before + events
    if (before ^ (before + events)) >= POLL_EVERY:
        ask(context, context.python, POLL)


@inline
def fail(context: KernelContext, fault: int, role: int, p: Particle) -> None:
    if context.status[FAULT] == FINE:
        context.status[FAULT], context.status[ROLE] = fault, role
        context.frame[STATE] = p.state
        for axis in range(3):
            context.culprit[0, axis], context.culprit[1, axis] = p.x[axis], p.v[axis]


# `evaluate` for the rate of collisions, in three parts that fit into the loops of a time step.
