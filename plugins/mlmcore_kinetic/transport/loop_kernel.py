"""The event loop, compiled. `loop` says what it does.

A particle flies until it needs the value of a function. When all in the lanes wait, each function
is called once.
"""

import math
from typing import Protocol, cast

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry import kernel as geometry
from mlmcore_kinetic.geometry.cells import HULL, Triple
from mlmcore_kinetic.geometry.voxels_kernel import VoxelMesh
from mlmcore_kinetic.physics.coefficients import Coefficient
from mlmcore_kinetic.physics.sources import InitialStates
from mlmcore_kinetic.tallies import events
from mlmcore_kinetic.tallies.scoring import Scoring
from mlmcore_kinetic.tallies.snapshot import ABSORBED, INSIDE
from mlmcore_kinetic.transport import collisions_kernel as collisions
from mlmcore_kinetic.transport import crossings_kernel as crossings
from mlmcore_kinetic.transport import draws_kernel as recording
from mlmcore_kinetic.transport import families_kernel as families
from mlmcore_kinetic.transport import forces_kernel as forces
from mlmcore_kinetic.transport import functions_kernel, log_kernel, random_kernel, shortcuts
from mlmcore_kinetic.transport import particle_kernel as particle
from mlmcore_kinetic.transport import probes_kernel as probing
from mlmcore_kinetic.transport import walls_kernel as walls
from mlmcore_kinetic.transport.context import (
    ABSORPTION,
    CRAMPED,
    DRIFT,
    ENDLESS,
    EVENTS,
    FAULT,
    FORCE,
    NOTHING,
    RATE,
    RESTLESS,
    SCATTERING,
    STUCK,
    TEMPERATURE,
    KernelContext,
    count_events,
    fail,
)
from mlmcore_kinetic.transport.draws import TINY, DrawSums
from mlmcore_kinetic.transport.flight_kernel import (
    COLLISION,
    IDLE,
    LIVED,
    NONE,
    STOPPED,
    FlightSetting,
    FlyingParticle,
    ParticleRecords,
    Secondary,
    SecondaryPool,
    locate,
    read_rates,
    records,
    velocity,
)
from mlmcore_kinetic.transport.host import KernelHost
from mlmcore_kinetic.transport.leap_tables import Leaps
from mlmcore_kinetic.transport.particle import States
from mlmcore_kinetic.transport.particle_kernel import MediumArrays, read
from mlmcore_kinetic.transport.parts import Parts
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_kinetic.transport.settings import BARREN, PATIENCE, THIN, LoopSettings, Work
from mlmcore_kinetic.transport.tape import EXPONENTIALS, TRACKS
from mlmcore_lanes.compiling import bare_kernel, inline
from mlmcore_lanes.structs import call_packed

POOL = 2**16  # Records for the particles that wait in all the stacks.
# A part may rely on the others of its bundle.
BUNDLES = (
    {"functions", "anisotropy", "shortcuts", "probes", "draws"},
    {"states", "forces", "families", "refraction", "curved"},
)


class FlightLanes(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, lane: int) -> FlyingParticle: ...


def follow(
    prepared: PreparedMedium,
    settings: LoopSettings,
    starts: InitialStates,
    scoring: Scoring,
    rng: np.random.Generator,
) -> tuple[States, Work]:
    lanes = particle.lanes_of(FlyingParticle, scoring.batch.lanes, len(settings.steps) - 1)
    lanes["wants"], lanes["top"] = IDLE, NONE
    force, materials, windows = prepared.medium.force, prepared.layout.materials, settings.windows
    kin = settings.has_families(materials)
    thick = shortcuts.thick(prepared, scoring) if settings.runs else shortcuts.NEVER
    has = Parts.of(
        prepared,
        BUNDLES,
        walls=True,
        shortcuts=settings.leaps or thick != shortcuts.NEVER,
        probes=settings.probes,
        draws=settings.record,
        families=kin,
    )
    setting = FlightSetting(
        MediumArrays.of(prepared, has),
        prepared.leaking,
        float(settings.most),
        thick,
        not (scoring.reads_regions or windows),
        settings.leaps or Leaps.none(),
        settings.record or DrawSums.of(0, 0, 0.0, False),
        np.zeros(2),
        settings.probes.floor if settings.probes else 0.0,
        VoxelMesh.of(windows.mesh if windows else None),
        windows.targets if windows else np.zeros((0, 0)),
        windows.slack if windows else 0.0,
        SecondaryPool(
            cast(ParticleRecords, np.empty(POOL * kin, events.record_type(Secondary))),
            np.array([NONE, 0]),
        ),
        bool(materials.yields.any()),
        prepared.leg,
        isinstance(force, Coefficient) and force.reads_velocity,
        np.array(settings.steps, np.int64),
        settings.isotropic,
    )
    dim = starts.x.shape[1] if settings.observes or prepared.awaited else 0
    new = States.gone if kin else States.empty
    states = new(settings.stops.shape[1] * len(settings.steps), len(starts.x), dim)
    with (
        host := KernelHost(prepared, has, scoring, rng, settings.probes, settings.tape)
    ) as context:
        call_packed(_follow, setting, context, lanes, starts, settings.stops, states)
    host.audit(*(starts[:2] if kin else (states.x[-1], states.v[-1])))
    return states, Work(float(context.status[EVENTS]), *setting.work.tolist())


@bare_kernel
def _follow(
    setting: FlightSetting,
    context: KernelContext,
    lanes: FlightLanes,
    starts: InitialStates,
    stops: Floats,
    states: States,
) -> None:
    has, started, ended = context.has, 0, 0
    while ended < len(stops) and not context.status[FAULT]:
        for lane in range(len(lanes)):
            p = lanes[lane]
            while p.wants >= NOTHING and not context.status[FAULT]:
                if p.wants == COLLISION:
                    p.departs = shortcuts.hurry(setting, context, p) if has.shortcuts else True
                    collisions.collide(setting, context, p)
                if has.draws and p.wants == NOTHING and p.guess == recording.UNKNOWN:
                    p.wants = RATE
                if p.wants == NOTHING:
                    _fly(setting, context, p)
                if p.wants == STOPPED:
                    ended += _stop(setting, context, p, stops, states)
                if p.wants == IDLE:
                    if _is_last(setting, p):
                        if started == len(stops):
                            break
                        p.row, p.side, started = started, -1, started + 1
                    _start(setting, context, p, starts, stops)
        if has.functions:
            _call_functions(setting, context, lanes)


@inline
def _call_functions(setting: FlightSetting, context: KernelContext, lanes: FlightLanes) -> None:
    for role in range(NOTHING):
        if context.addresses[role] and functions_kernel.evaluate(context, role, role, lanes):
            for lane in range(len(lanes)):
                if lanes[lane].wants == role:
                    _resume(setting, context, lanes[lane])


@inline
def _fly(setting: FlightSetting, context: KernelContext, p: FlyingParticle) -> None:
    """To a candidate, a pause, a boundary or the next stop, whichever comes first."""
    medium, has = setting.medium, context.has
    walls.leave(medium, context, p)
    if has.probes and p.stay:
        probing.record_noted(setting, context, p)
    c, pause = velocity(medium, p), math.inf
    if p.to_collision <= 0:
        p.to_collision = random_kernel.own(context, p, EXPONENTIALS)
    to_collision, to_absorption = p.to_collision / p.collision, p.to_absorption / p.absorption
    free = min(to_collision, to_absorption, p.left)
    if has.forces and setting.leg < math.inf:
        pause = forces.plan(setting, p, free)
    elif has.families and len(setting.targets):
        pause = families.play(setting, context, p, c)
        if p.fate != INSIDE:
            p.wants = STOPPED
            return
    time, face = geometry.distance_to_boundary(medium.shapes, p, c, min(free, pause))
    if not _progresses(setting, context, p, time, face):
        return
    scores = context.log.wanted[events.PATH] > 0 and (time > 0 or p.goes_on > 0)
    if scores and p.goes_on:
        log_kernel.prolong(context, time)
    elif scores:
        log_kernel.record(context, events.PATH, p, 1.0, time).departs = p.departs
    if has.probes and setting.floor and p.collision < probing.least_rate(setting, p) and time > 0:
        probing.record_flight(context, p, c, time)
    p.goes_on = p.departs = 0
    _move(has, p, c, time)
    count_events(context, 1)

    if p.left <= 0:
        p.wants = STOPPED
    elif face >= 0:
        p.goes_on = crossings.cross(medium, context, p, face, c) & scores & setting.joins
    elif pause < free:
        if has.forces:
            forces.reach(setting, context, p)
    elif to_absorption <= to_collision and functions_kernel.asks(context, ABSORPTION, p):
        p.wants, p.to_absorption = ABSORPTION, random_kernel.own(context, p, EXPONENTIALS)
    elif to_absorption <= to_collision:
        p.fate, p.wants = ABSORBED, STOPPED
    elif functions_kernel.asks(context, RATE, p):
        p.wants, p.to_collision = RATE, 0.0
    else:
        p.wants, p.rate, p.to_collision = COLLISION, p.collision, 0.0
        if context.log.wanted[events.COLLISION]:
            log_kernel.record(context, events.COLLISION, p, 1.0, 0.0)
        if has.draws:
            recording.enter_by_chance(context, p)


@inline
def _move(has: Parts, p: FlyingParticle, c: Triple, time: float) -> None:
    for axis in range(3):
        p.x[axis] += c[axis] * time
    p.t, p.left = p.t + time, p.left - time
    p.matter += (p.collision + p.absorption) * time
    p.to_absorption = max(p.to_absorption - p.absorption * time, TINY)
    p.to_collision = max(p.to_collision - p.collision * time, TINY)
    if has.forces:
        p.to_kick, p.unkicked = p.to_kick - time, p.unkicked + time
    if has.draws:
        p.depth += min(p.guess, p.collision) * time


@inline
def _is_last(setting: FlightSetting, p: FlyingParticle) -> bool:
    """Whether no other particle of its row is still to be followed."""
    return p.top == NONE and p.side == len(setting.steps) - 1


@inline
def _start(
    setting: FlightSetting,
    context: KernelContext,
    p: FlyingParticle,
    starts: InitialStates,
    stops: Floats,
) -> None:
    """The next particle of the lane's row: from its stack, or else on the next side."""
    medium, has, first = setting.medium, context.has, p.top == NONE
    if has.families and not first:
        families.pop(setting, context, p)
    else:
        particle.start(p, starts, p.row)
        p.side, p.left, p.stop, p.collisions = p.side + 1, stops[p.row, 0], 0, 0.0
    if has.forces:
        p.pull[0] = p.pull[1] = p.pull[2] = 0.0
        p.kicks, p.to_kick, p.unkicked = 0, 0.0, 0.0
        for track in range(TRACKS if len(context.tape) else 0):
            p.used[track] = 0
    if geometry.holds(medium.shapes, p):  # The last particle's cell, as is likely in a source.
        read_rates(medium, p)
    else:
        locate(medium, p)
    if has.refraction and first:
        outside = len(starts.outside) > 0 and starts.outside[p.row]
        p.refraction = 1.0 if outside else read(medium.materials.refraction, p)
    p.to_collision, p.to_absorption = 0.0, random_kernel.own(context, p, EXPONENTIALS)
    p.to_change = random_kernel.own(context, p, EXPONENTIALS) if len(context.rates) > 1 else 1.0
    p.departs = first & setting.isotropic
    p.next_look, p.stalls, p.matter, p.instants = 0.0, 0, 0.0, 0
    p.guess, p.step, p.owed = 0.0, -1, 0
    p.wants = NOTHING if p.fate == INSIDE else STOPPED
    setting.work[LIVED] -= p.t


@inline
def _stop(
    setting: FlightSetting, context: KernelContext, p: FlyingParticle, stops: Floats, states: States
) -> bool:
    """Whether the particle's row has ended. One that is gone is the same at all later stops."""
    if p.fate == ABSORBED and context.log.wanted[events.ABSORPTION]:
        log_kernel.record(context, events.ABSORPTION, p, 1.0, 0.0)
    if context.has.families and p.fate == ABSORBED and setting.breeds:
        families.breed(setting, context, p)
    while p.stop < stops.shape[1] and (p.fate == INSIDE or not len(setting.pool.records)):
        particle.store(p, states, p.side * stops.shape[1] + p.stop)
        if context.log.wanted[events.TIME]:
            log_kernel.record(context, events.TIME, p, 1.0, 0.0).face = p.stop
        p.stop += 1
        if p.fate == INSIDE and p.stop < stops.shape[1]:
            p.left, p.wants = stops[p.row, p.stop] - stops[p.row, p.stop - 1], NOTHING
            return False
    if context.has.draws and records(setting):
        recording.finish(setting.record, context, p)
    setting.work[LIVED] += p.t
    p.wants = IDLE
    return _is_last(setting, p)


@inline
def _progresses(
    setting: FlightSetting, context: KernelContext, p: FlyingParticle, time: float, face: int
) -> bool:
    """False after a fault, which is that the particle would never end."""
    pressed = (
        0 < face < HULL and face % 2 == 1 and p.x[face // 2] == setting.medium.shapes.top[face // 2]
    )
    p.stalls, p.instants = p.stalls + 1, 0 if time > 0 and not pressed else p.instants + 1
    if time < math.inf and max(p.stalls, p.instants) <= PATIENCE and p.collisions <= setting.most:
        return True
    c, leaking = velocity(setting.medium, p), False
    for axis in range(3):
        leaking |= setting.leaking[axis] and c[axis] != 0
    trapped = p.left == math.inf and not (leaking and setting.leg == math.inf)
    if p.instants > PATIENCE:
        fail(context, STUCK, NOTHING, p)
    elif p.collisions > setting.most:
        fail(context, RESTLESS, NOTHING, p)
    elif time == math.inf or (trapped and not 0 < p.matter < BARREN):
        fail(context, ENDLESS, NOTHING, p)
    elif trapped and p.matter < THIN:
        fail(context, CRAMPED, NOTHING, p)
    p.stalls, p.matter = 0, 0.0
    return not context.status[FAULT]


@inline
def _resume(setting: FlightSetting, context: KernelContext, p: FlyingParticle) -> None:
    """The particle has the value that it wanted."""
    medium, role = setting.medium, p.wants
    p.wants = NOTHING
    if role == ABSORPTION and records(setting):
        p.weight *= 1 - p.value[0] / p.absorption
    elif role == RATE and p.guess == recording.UNKNOWN:
        p.guess = max(p.value[0] / (medium.epsilon * medium.epsilon), TINY)
    elif role in (RATE, ABSORPTION):
        collisions.thin(setting, context, p, role)
    elif context.has.forces and role == FORCE:
        forces.kick(setting, context, p)
    elif role == DRIFT:
        for axis in range(context.dim):
            p.u[axis] = p.value[axis]
    elif role == SCATTERING:
        for axis in range(context.dim):
            p.v[axis] = p.value[axis]
        collisions.depart(medium, context, p, 1.0)
    elif role == TEMPERATURE:
        collisions.depart(medium, context, p, p.value[0])
    elif walls.reflect(context, p) == walls.LOST:
        p.wants = STOPPED
