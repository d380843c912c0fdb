"""Probes of the path, compiled. `probes` says what they are."""

import math

from mlmcore_kinetic.geometry.cells import Triple
from mlmcore_kinetic.transport import log_kernel, random_kernel
from mlmcore_kinetic.transport.context import PROBE, KernelContext
from mlmcore_kinetic.transport.flight_kernel import FlightSetting, FlyingParticle
from mlmcore_kinetic.transport.particle_kernel import read
from mlmcore_lanes.compiling import inline


@inline
def least_rate(setting: FlightSetting, p: FlyingParticle) -> float:
    return max(setting.floor, p.absorption)


@inline
def note(setting: FlightSetting, p: FlyingParticle, turns: bool) -> None:
    """A candidate at the rate `p.rate`. It is recorded once the next flight has its velocity."""
    least = least_rate(setting, p)
    if p.collision >= least:
        p.stay, p.turns = 1 / max(p.rate, least), turns
        for axis in range(3):
            p.last_v[axis], p.last_u[axis] = p.v[axis], p.u[axis]


@inline
def note_rejected(setting: FlightSetting, p: FlyingParticle, height: float) -> None:
    if max(height, p.rate) < least_rate(setting, p):
        note(setting, p, False)


@inline
def record_noted(setting: FlightSetting, context: KernelContext, p: FlyingParticle) -> None:
    event, v, last = log_kernel.record(context, PROBE, p, 1.0, p.stay), p.v, p.last_v
    row, g = context.log.counts[PROBE] - 1, read(setting.medium.materials.anisotropy, p)
    scale, ahead = p.turns * p.stay / setting.medium.epsilon, 0.0
    if g != 0:
        square = last[0] * last[0] + last[1] * last[1] + last[2] * last[2]
        if square > 0:
            ahead = g * math.sqrt((v[0] * v[0] + v[1] * v[1] + v[2] * v[2]) / square)
        scale /= 1 - g
    for axis in range(3):
        event.v[axis], event.u[axis] = last[axis], p.last_u[axis]
        context.log.kicks[row, axis] = scale * (v[axis] - ahead * last[axis])
    event.face, p.stay = p.stop, 0.0


@inline
def record_flight(context: KernelContext, p: FlyingParticle, c: Triple, time: float) -> None:
    since = time * random_kernel.uniform(context)
    event = log_kernel.record(context, PROBE, p, 1.0, time)
    event.t, event.face = p.t + since, p.stop
    for axis in range(3):
        event.x[axis] += c[axis] * since
        context.log.kicks[context.log.counts[PROBE] - 1, axis] = 0.0
