"""Flights under a force, compiled. `forces` says what each function does."""

import math

from mlmcore_kinetic.geometry.quadrics_kernel import dot
from mlmcore_kinetic.transport.context import FORCE, NOTHING, KernelContext
from mlmcore_kinetic.transport.draws import TINY
from mlmcore_kinetic.transport.flight_kernel import FlightSetting, FlyingParticle
from mlmcore_kinetic.transport.forces import OVER, OVERRUN
from mlmcore_lanes.compiling import inline


@inline
def plan(setting: FlightSetting, p: FlyingParticle, free: float) -> float:
    """The time to the next kick, or to the end of the leg. Nothing else is due for `free`."""
    if p.kicks == 0 and p.to_kick <= OVER * p.stride:
        p.kicks = setting.steps[p.side]
        p.stride = min(free, setting.leg) / p.kicks
        p.to_kick = p.stride / 2
    return p.to_kick


@inline
def reach(setting: FlightSetting, context: KernelContext, p: FlyingParticle) -> None:
    """That time has come."""
    p.stalls, p.halfway = p.stalls - (p.kicks > 0), 0
    if p.kicks and context.addresses[FORCE]:
        p.wants = FORCE
    elif p.kicks:
        for axis in range(3):
            p.value[axis] = setting.medium.force[axis]
        kick(setting, context, p)


@inline
def kick(setting: FlightSetting, context: KernelContext, p: FlyingParticle) -> None:
    """The particle has the value of the force."""
    half = p.stride / 2
    scale, again = (p.unkicked + half) / setting.medium.epsilon, setting.drags and not p.halfway
    for axis in range(context.dim):
        p.last_v[axis] = v = p.last_v[axis] if p.halfway else p.v[axis]
        p.v[axis] = v + (scale / 2 if again else scale) * p.value[axis]
        p.pull[axis] = p.value[axis]
    p.halfway, p.wants = again, FORCE if again else NOTHING
    if not again:
        p.kicks -= 1
        p.unkicked, p.to_kick = -half, half * (2.0 if p.kicks else OVERRUN)


@inline
def settle(epsilon: float, p: FlyingParticle) -> None:
    square = dot(p.pull, p.pull)
    if square > 0:
        time = p.unkicked / epsilon
        for axis in range(3):
            p.v[axis] += time * p.pull[axis]
        scale = math.sqrt(max(1 - time * time * square / max(dot(p.v, p.v), TINY), 0.0))
        for axis in range(3):
            p.v[axis] *= scale
    p.kicks, p.to_kick, p.unkicked = 0, 0.0, 0.0
