"""From one collision to a later one without the full work of a flight: by leaps, and in runs.

Both give the tallies a few events that stand for all their flights. Runs change no particle's path,
and so have no twin.
"""

import math

from mlmcore_kinetic.geometry import kernel as geometry
from mlmcore_kinetic.geometry.voxels import Voxels
from mlmcore_kinetic.physics.flight_sums import FEWEST
from mlmcore_kinetic.tallies.events import COLLISION, COUNTED, PATH, SCORED
from mlmcore_kinetic.tallies.filters import mean_width
from mlmcore_kinetic.tallies.scoring import Scoring
from mlmcore_kinetic.transport import leaps_kernel as leaping
from mlmcore_kinetic.transport import log_kernel, random_kernel
from mlmcore_kinetic.transport.context import FAULT, KernelContext, count_events
from mlmcore_kinetic.transport.draws import TINY
from mlmcore_kinetic.transport.flight_kernel import SAVED, FlightSetting, FlyingParticle, locate
from mlmcore_kinetic.transport.log_kernel import span
from mlmcore_kinetic.transport.particle_kernel import drift_at, read, read_entry
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_kinetic.transport.settings import LEAP_EVENTS, THICK
from mlmcore_lanes.compiling import inline

RUN = 48  # The most flights in a run, and so between two looks for room to leap.
SELDOM = 0.2  # Changes of state for each collision, below which runs pay.
SAMPLED = 16  # A score is read on one in so many flights of a run.
NEVER = math.inf, math.inf


def thick(prepared: PreparedMedium, scoring: Scoring) -> tuple[float, float]:
    """As `FlightSetting` has it."""
    medium, voxels = prepared.medium, prepared.layout.geometry
    if medium.functions or medium.scattering or medium.force is not None:
        return NEVER
    *space, time = scoring.edges.apart
    space += map(mean_width, voxels.edges if isinstance(voxels, Voxels) else ())
    pace = THICK / (medium.epsilon * min(space))
    materials, least = prepared.layout.materials, min(THICK / time, 1e150)
    slowest = math.sqrt(materials.temperature.min()) * materials.speeds.min()
    needed = max(least, pace * slowest / materials.refraction.max()) * medium.epsilon**2
    return (pace * pace, least * least) if materials.collision.max() > needed else NEVER


@inline
def hurry(setting: FlightSetting, context: KernelContext, p: FlyingParticle) -> bool:
    """From a collision to a later one, where the medium allows.

    Returns whether the next direction will be one from the law that no run has looked at.
    """
    materials = setting.medium.materials
    if read_entry(materials.anisotropy, p) != 0:
        return False
    if len(setting.leaps.tables.reach) and p.collisions >= p.next_look:
        _leap(setting, context, p)
    heat = read(materials.temperature, p) * (p.speed * p.speed)
    thick = p.collision * p.collision > max(setting.thick[1], setting.thick[0] * heat)
    if thick and p.leaving < SELDOM:
        _run(setting, context, p)
        return False
    return True


@inline
def _pace(setting: FlightSetting, p: FlyingParticle) -> leaping.FlightScales:
    medium, free = setting.medium, 1 / p.collision
    materials, root = medium.materials, p.speed * math.sqrt(read(medium.materials.temperature, p))
    drift = drift_at(materials, p, 0), drift_at(materials, p, 1), drift_at(materials, p, 2)
    return leaping.FlightScales(free, root, root / medium.epsilon, drift)


@inline
def _leap(setting: FlightSetting, context: KernelContext, p: FlyingParticle) -> None:
    """As often as there is room."""
    tables, shapes, pace, size = setting.leaps.tables, setting.medium.shapes, _pace(setting, p), -1
    while p.collisions <= setting.most and not context.status[FAULT]:
        horizon = min(p.left, p.to_absorption / p.absorption) * p.collision
        horizon = min(horizon, p.to_change / p.leaving)
        if horizon <= tables.longest[0]:
            break
        room = geometry.safe_radius(shapes, setting.leaps.barriers, p) * p.collision
        size = leaping.size_for(tables, pace, room, horizon, size)
        if size < 0:
            break
        if context.log.wanted[PATH] or context.log.wanted[COLLISION]:
            leaping.record(tables, shapes, pace, context, p, size)
        time, by = leaping.leap(tables, context, size)
        (p.x[0], p.x[1], p.x[2]), _ = leaping.moved(shapes, pace, p.x, time, by)
        _age(p, pace.free * time, FEWEST << size)
        setting.work[SAVED] += (FEWEST << size) - LEAP_EVENTS
        count_events(context, LEAP_EVENTS)
        inside = True
        for axis in range(3):
            inside &= (p.low[axis] <= p.x[axis]) & (p.x[axis] < p.high[axis])
        if not inside:
            locate(setting.medium, p)
    p.next_look = p.collisions + RUN // 2


@inline
def _run(setting: FlightSetting, context: KernelContext, p: FlyingParticle) -> None:
    """Whole flights that meet no face and no edge of a bin, in a short loop.

    The draws of the first flight that does are left in place, and are the next to be taken.
    """
    log, pace, x, y, z = context.log, _pace(setting, p), p.x[0], p.x[1], p.x[2]
    (x0, x1), (y0, y1), (z0, z1) = span(log, 0, x), span(log, 1, y), span(log, 2, z)
    x0, y0, z0 = max(x0, p.low[0]), max(y0, p.low[1]), max(z0, p.low[2])
    x1, y1, z1 = min(x1, p.high[0]), min(y1, p.high[1]), min(z1, p.high[2])
    room = geometry.clearance(setting.medium.shapes, p)
    x0, y0, z0 = max(x0, x - room), max(y0, y - room), max(z0, z - room)
    x1, y1, z1 = min(x1, x + room), min(y1, y + room), min(z1, z + room)
    horizon = min(p.left, span(log, 3, p.t)[1] - p.t, p.to_absorption / p.absorption) * p.collision
    free, scale, total, flights = pace.free, pace.free * pace.speed, 0.0, 0
    ux, uy, uz = free * pace.drift[0], free * pace.drift[1], free * pace.drift[2]
    if not random_kernel.reserve(context, RUN):
        return
    most = int(min(p.to_change / p.leaving, RUN))
    while flights < most:
        time, v = random_kernel.peek(context, flights)
        a, b = x + time * (scale * v[0] + ux), y + time * (scale * v[1] + uy)
        c, then = z + time * (scale * v[2] + uz), total + time
        if not ((x0 < a) & (a < x1) & (y0 < b) & (b < y1) & (z0 < c) & (c < z1) & (then < horizon)):
            break
        x, y, z, total, flights = a, b, c, then, flights + 1
    for kind in range(COLLISION + 1 if flights else 0):
        if log.wanted[kind] == SCORED:
            _sample(pace, context, p, kind, flights, total if kind == PATH else flights)
    p.x[0], p.x[1], p.x[2] = x, y, z
    if flights and log.wanted[PATH] == COUNTED:
        log_kernel.record(context, PATH, p, free * total, 0.0)
    if flights and log.wanted[COLLISION] == COUNTED:
        log_kernel.record(context, COLLISION, p, float(flights), 0.0)
    random_kernel.spend(context, flights)
    count_events(context, flights)
    _age(p, free * total, flights)


@inline
def _sample(
    pace: leaping.FlightScales,
    context: KernelContext,
    p: FlyingParticle,
    kind: int,
    flights: int,
    whole: float,
) -> None:
    """Events at equal steps through the `whole` time or count of a run, from a uniform start."""
    count = (flights - 1) // SAMPLED + 1
    step, offset = whole / count, random_kernel.uniform(context)
    flight, passed, now, a, b, c = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for index in range(count):
        place = (index + offset) * step
        while True:
            time, v = random_kernel.peek(context, flight)
            length = time if kind == PATH else 1.0
            if passed + length >= place or flight == flights - 1:
                break
            flight, passed, now = flight + 1, passed + length, now + time
            a, b, c = a + time * v[0], b + time * v[1], c + time * v[2]
        time = place - passed if kind == PATH else time
        by = a + time * v[0], b + time * v[1], c + time * v[2]
        event = log_kernel.record(
            context, kind, p, step * (pace.free if kind == PATH else 1.0), 0.0
        )
        for axis in range(3):
            event.x[axis] += pace.free * (pace.speed * by[axis] + (now + time) * pace.drift[axis])
            event.v[axis], event.u[axis] = pace.root * v[axis], pace.drift[axis]


@inline
def _age(p: FlyingParticle, time: float, collisions: int) -> None:
    time = min(time, p.left)
    p.t, p.left, p.collisions = p.t + time, p.left - time, p.collisions + collisions
    p.to_absorption = max(p.to_absorption - p.absorption * time, TINY)
    p.to_change = max(p.to_change - collisions * p.leaving, TINY)
