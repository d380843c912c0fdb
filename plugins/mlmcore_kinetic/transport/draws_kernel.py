"""Sums of a particle's own draws, compiled. `draws` says what they are."""

from mlmcore_kinetic.physics.flight_sums import FEWEST
from mlmcore_kinetic.transport import random_kernel
from mlmcore_kinetic.transport.context import FAULT, KernelContext
from mlmcore_kinetic.transport.draws import DrawSums
from mlmcore_kinetic.transport.flight_kernel import FlyingParticle
from mlmcore_lanes.compiling import inline

UNKNOWN = -1.0  # A guess that waits for the rate at the new velocity.


@inline
def enter(p: FlyingParticle) -> None:
    for axis in range(3):
        p.total[axis] += p.depth * p.drawn[axis]
    p.guess, p.owed = 0.0, p.owed - 1


@inline
def enter_by_chance(context: KernelContext, p: FlyingParticle) -> None:
    """At a collision whose rate is a number: as often as one at the guessed rate would come."""
    if p.guess > 0 and (p.guess >= p.rate or random_kernel.uniform(context) * p.rate < p.guess):
        enter(p)


@inline
def _complete(context: KernelContext, p: FlyingParticle) -> None:
    if p.guess > 0:
        p.depth += random_kernel.exponential(context)
        enter(p)


@inline
def _store(record: DrawSums, p: FlyingParticle) -> None:
    for axis in range(3 if p.step >= 0 else 0):
        record.sums[p.row, p.step, axis] = p.total[axis]
        p.total[axis] = 0.0


@inline
def collide(record: DrawSums, context: KernelContext, p: FlyingParticle, rate: float) -> None:
    """The particle has just drawn its velocity."""
    _complete(context, p)
    steps = record.counts.shape[1]
    if p.owed == 0 and p.step < steps - 1:
        ahead = p.left - (steps - 1 - p.step) * record.dt
        if p.step < 0 or ahead <= 0 or record.counts[p.row, p.step] > 0:
            _store(record, p)
            p.step, planned = p.step + 1, int(rate * (ahead + record.dt))
            p.owed = record.counts[p.row, p.step] = (2 * planned >= FEWEST) * max(planned, FEWEST)
    if p.owed > 0:
        p.guess, p.depth = UNKNOWN if record.reads_velocity else rate, 0.0
        for axis in range(3):
            p.drawn[axis] = p.v[axis]


@inline
def finish(record: DrawSums, context: KernelContext, p: FlyingParticle) -> None:
    _complete(context, p)
    while p.owed > 0 and not context.status[FAULT]:
        p.depth = random_kernel.exponential(context)
        random_kernel.draw_velocity(context, 0, p.drawn)
        enter(p)
    _store(record, p)
