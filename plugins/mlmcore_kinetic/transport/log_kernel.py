"""A kernel writes events to a log, from which the tallies take them."""

from mlmcore_kinetic.geometry.voxels_kernel import below
from mlmcore_kinetic.tallies.events import PATH, Event
from mlmcore_kinetic.transport.context import FLUSH, LOG_SIZE, KernelContext, Log, ask
from mlmcore_kinetic.transport.particle_kernel import Particle
from mlmcore_lanes.compiling import inline


@inline
def record(context: KernelContext, kind: int, p: Particle, factor: float, lasts: float) -> Event:
    """An event where the particle is, with `factor` times its weight. The caller may amend it."""
    log = context.log
    if log.counts[kind] == LOG_SIZE:
        ask(context, context.python, FLUSH + kind)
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
def prolong(context: KernelContext, time: float) -> None:
    """The last flight that was recorded."""
    context.log.events[PATH, context.log.counts[PATH] - 1].lasts += time


@inline
def span(log: Log, axis: int, x: float) -> tuple[float, float]:
    """The edges on either side of `x`, between which no tally changes its bin."""
    first = log.first[axis]
    index = first + below(log.edges, first, log.first[axis + 1] - first - 1, x)
    return log.edges[index], log.edges[index + 1]
