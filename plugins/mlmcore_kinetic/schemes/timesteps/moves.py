"""One step of all the fine particles or all the coarse ones, compiled."""

import math

from mlmcore_kinetic.geometry import kernel as geometry
from mlmcore_kinetic.schemes.timesteps import collisions
from mlmcore_kinetic.schemes.timesteps.particle import (
    SteppingLanes,
    SteppingParticle,
    meet_walls,
    score,
)
from mlmcore_kinetic.schemes.timesteps.plain import NOBODY
from mlmcore_kinetic.schemes.timesteps.setting import StepSetting, chance, locate, share
from mlmcore_kinetic.tallies import events
from mlmcore_kinetic.tallies.snapshot import ABSORBED, INSIDE
from mlmcore_kinetic.transport import functions_kernel, log_kernel, random_kernel
from mlmcore_kinetic.transport import particle_kernel as particle
from mlmcore_kinetic.transport import walls_kernel as walls
from mlmcore_kinetic.transport.context import (
    ABSORPTION,
    DRIFT,
    FAULT,
    FORCE,
    NOTHING,
    RATE,
    REFLECT,
    SCATTERING,
    TEMPERATURE,
    KernelContext,
)
from mlmcore_kinetic.transport.particle_kernel import MediumArrays, read, read_entry
from mlmcore_lanes.compiling import inline, subroutine

OF_THE_LAW, SCATTERED = 1, 2  # Kinds of fresh velocity. Only the first takes the temperature.


@subroutine
def look_up(
    context: KernelContext, role: int, lanes: SteppingLanes, least_fresh: int, most_fresh: int
) -> None:
    """The function's value, for particles inside whose `fresh` is within these bounds."""
    for lane in range(len(lanes)):
        p = lanes[lane]
        p.wants = role if p.fate == INSIDE and least_fresh <= p.fresh <= most_fresh else NOTHING
    functions_kernel.evaluate(context, role, role, lanes)


@subroutine
def read_medium(
    setting: StepSetting, context: KernelContext, lanes: SteppingLanes, dt: float
) -> None:
    """Where the step starts."""
    materials, heats = setting.medium.materials, context.addresses[TEMPERATURE] != 0
    if context.addresses[ABSORPTION]:
        look_up(context, ABSORPTION, lanes, 0, 0)
        for lane in range(len(lanes)):
            lanes[lane].hazard = lanes[lane].value[0] * dt
    if heats and setting.plan.ap:
        look_up(context, TEMPERATURE, lanes, 0, 0)
        for lane in range(len(lanes)):
            lanes[lane].heat = lanes[lane].value[0]
    rows = 0
    for lane in range(len(lanes) if context.addresses[RATE] else 0):
        p = lanes[lane]
        p.wants = NOTHING
        if p.fate == INSIDE:
            functions_kernel.offer(context, p, rows)
            rows += 1
    if rows and not functions_kernel.serve(context, lanes, rows):
        return
    row = 0
    for lane in range(len(lanes)):
        p = lanes[lane]
        if p.fate != INSIDE:
            p.chance = 0.0
            continue
        if functions_kernel.asks(context, RATE, p):
            p.rate = functions_kernel.answer(context, p, row)
        else:
            p.rate = read_entry(materials.collision, p)
        if not functions_kernel.asks(context, ABSORPTION, p):
            p.hazard = read_entry(materials.absorption, p) * dt
        temperature = p.heat if heats and setting.plan.ap else read(materials.temperature, p)
        p.heat = 2 * dt * dt * temperature * (p.speed * p.speed)
        p.chance, row = chance(setting, p.rate, dt), row + 1


@subroutine
def move(setting: StepSetting, context: KernelContext, lanes: SteppingLanes, dt: float) -> None:
    medium, has, ap, wanted = setting.medium, context.has, setting.plan.ap, context.log.wanted
    square, asks = medium.epsilon * medium.epsilon, context.addresses[RATE] != 0
    probes = ap and (asks or len(medium.materials.collision) > 1)
    if not _prepare(setting, context, lanes, dt, probes):
        return
    waits = context.addresses[TEMPERATURE] != 0 or context.addresses[DRIFT] != 0
    reached, waiting, row = False, False, 0
    for lane in range(len(lanes)):
        p = lanes[lane]
        p.wants = NOTHING
        if p.fate != INSIDE:
            continue
        rate = p.value[0] if probes else p.rate
        if probes and asks:
            rate, row = functions_kernel.answer(context, p, row), row + 1
        speed = (1 - p.chance if ap else 1.0) * medium.pace
        p.variance = p.heat / (square + rate * dt) if ap else 0.0
        size = math.sqrt(p.variance)
        for axis in range(3):
            step = (speed * p.v[axis] + p.u[axis]) * dt + size * p.noise[axis]
            p.x[axis] = p.start[axis] + (step + p.push[axis] if has.forces else step)
        if has.walls:
            part = random_kernel.uniform(context) if setting.timed else 0.5
            p.t, p.steps = (p.steps + part) * dt, p.steps + 1
            if wanted[events.PATH]:
                score(medium, setting.kinds, context, p, part, dt)
        p.to_absorption -= p.hazard
        p.fate = ABSORBED if p.to_absorption <= 0 else INSIDE
        if has.walls and _arrive(setting, context, p, speed):
            reached = waiting = True
        elif p.collides and p.fate == INSIDE:
            _collide(medium, context, p)
            waiting |= waits
            if not waits:
                _set_off(medium, context, p)
    if has.walls and reached:
        _leave_walls(medium, context, lanes)
    if waiting:
        _depart(medium, context, lanes)


@inline
def _prepare(
    setting: StepSetting, context: KernelContext, lanes: SteppingLanes, dt: float, probes: bool
) -> bool:
    """Clocks, kicks, and a look at the rate where the noise alone leads. False after a fault."""
    medium, asks, rows = setting.medium, context.addresses[RATE] != 0, 0
    if context.has.forces and context.addresses[FORCE]:
        look_up(context, FORCE, lanes, 0, 0)
    for lane in range(len(lanes)):
        p = lanes[lane]
        p.wants = NOTHING
        if p.fate != INSIDE:
            continue
        if setting.plan.clocks:
            collisions.run_clock(setting, context, p)
        if context.has.forces and setting.pushes:
            _push(setting, context, p, dt)
        for axis in range(3):
            p.start[axis] = p.x[axis]
        if not probes:
            continue
        size = math.sqrt(p.heat * (1 - p.chance)) * medium.pace
        for axis in range(3):
            x = p.x[axis] + size * p.noise[axis]
            p.x[axis] = geometry.folded(medium.shapes, axis, x)[0] if medium.has.walls else x
        if asks:
            functions_kernel.offer(context, p, rows)
            rows += 1
        else:
            locate(setting, p)
            p.value[0] = read_entry(medium.materials.collision, p)
    return functions_kernel.serve(context, lanes, rows) if rows else not context.status[FAULT]


@inline
def _arrive(
    setting: StepSetting, context: KernelContext, p: SteppingParticle, speed: float
) -> bool:
    """Whether the particle has met a general wall."""
    face = meet_walls(setting.medium, setting.kinds, context, p, speed, setting.variances)
    locate(setting, p)
    if p.fate == ABSORBED and context.log.wanted[events.ABSORPTION]:
        log_kernel.record(context, events.ABSORPTION, p, 1.0, 0.0)
    if p.fate != INSIDE or face == NOBODY:
        return False
    walls.draw(setting.medium, context, p, face)
    share(setting, p, 1 + face)
    outcome = walls.meet(setting.medium, context, p, face)
    p.fresh = OF_THE_LAW if outcome == walls.OF_THE_LAW else 0
    p.wants = REFLECT + face if outcome == walls.ASKING else NOTHING
    return True


@inline
def _collide(medium: MediumArrays, context: KernelContext, p: SteppingParticle) -> None:
    if medium.has.walls and context.log.wanted[events.COLLISION]:
        log_kernel.record(context, events.COLLISION, p, 1.0, 0.0)
    for axis in range(3):
        p.v[axis] = p.outgoing[axis]
    p.state, p.collides = p.next_state, 0
    particle.enter(medium, p)
    p.fresh = SCATTERED if context.addresses[SCATTERING] else OF_THE_LAW


@inline
def _push(setting: StepSetting, context: KernelContext, p: SteppingParticle, dt: float) -> None:
    medium, ap = setting.medium, setting.plan.ap
    speed = (1 - p.chance if ap else 1.0) * medium.pace
    for axis in range(context.dim):
        kick = dt * speed * (p.value[axis] if context.addresses[FORCE] else medium.force[axis])
        p.v[axis], p.push[axis] = p.v[axis] + kick, ap * dt * medium.pace * kick


@subroutine
def _leave_walls(medium: MediumArrays, context: KernelContext, lanes: SteppingLanes) -> None:
    """Those that have met a general wall collide only after it."""
    for role in range(REFLECT, NOTHING):
        if context.addresses[role] and functions_kernel.evaluate(context, role, role, lanes):
            for lane in range(len(lanes)):
                if lanes[lane].wants == role:
                    walls.reflect(context, lanes[lane])
    _depart(medium, context, lanes)
    for lane in range(len(lanes)):
        p = lanes[lane]
        walls.leave(medium, context, p)
        if p.collides and p.fate == INSIDE:
            _collide(medium, context, p)


@subroutine
def _depart(medium: MediumArrays, context: KernelContext, lanes: SteppingLanes) -> None:
    """Fresh velocities get the temperature and the drift of their place."""
    if context.addresses[TEMPERATURE]:
        look_up(context, TEMPERATURE, lanes, OF_THE_LAW, OF_THE_LAW)
        for lane in range(len(lanes)):
            if lanes[lane].fresh == OF_THE_LAW:
                particle.heat(lanes[lane], lanes[lane].value[0])
    if context.addresses[DRIFT]:
        look_up(context, DRIFT, lanes, OF_THE_LAW, SCATTERED)
    for lane in range(len(lanes)):
        if lanes[lane].fresh:
            _set_off(medium, context, lanes[lane])


@inline
def _set_off(medium: MediumArrays, context: KernelContext, p: SteppingParticle) -> None:
    if p.fresh == OF_THE_LAW and not context.addresses[TEMPERATURE]:
        particle.heat(p, read(medium.materials.temperature, p))
    for axis in range(context.dim):
        drifts = context.addresses[DRIFT] != 0
        p.u[axis] = p.value[axis] if drifts else particle.drift_at(medium.materials, p, axis)
    p.fresh = 0
