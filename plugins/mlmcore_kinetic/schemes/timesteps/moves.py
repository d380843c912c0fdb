"""One step of all the fine particles or all the coarse ones, compiled."""

import math

from mlmcore_kinetic.geometry import kernel as geometry
from mlmcore_kinetic.schemes.timesteps import collisions
from mlmcore_kinetic.schemes.timesteps.particle import Lanes, SteppingParticle, meet_walls, score
from mlmcore_kinetic.schemes.timesteps.plain import NOBODY
from mlmcore_kinetic.schemes.timesteps.setting import Setting, chance, locate, share
from mlmcore_kinetic.tallies import events
from mlmcore_kinetic.tallies.snapshot import ABSORBED, INSIDE
from mlmcore_kinetic.transport import particle_kernel as particle
from mlmcore_kinetic.transport import supply as supplies
from mlmcore_kinetic.transport import walls_kernel as walls
from mlmcore_kinetic.transport.particle_kernel import MediumArrays, read, read_entry
from mlmcore_kinetic.transport.supply import (
    ABSORPTION,
    DRIFT,
    FORCE,
    NOTHING,
    RATE,
    REFLECT,
    SCATTERING,
    TEMPERATURE,
    Supply,
)
from mlmcore_lanes.compiling import inline, subroutine

OF_THE_LAW, SCATTERED = 1, 2  # Kinds of fresh velocity. Only the first takes the temperature.


@subroutine
def look_up(supply: Supply, role: int, lanes: Lanes, least_fresh: int, most_fresh: int) -> None:
    """The function's value, for particles inside whose `fresh` is within these bounds."""
    for lane in range(len(lanes)):
        p = lanes[lane]
        p.wants = role if p.fate == INSIDE and least_fresh <= p.fresh <= most_fresh else NOTHING
    supplies.evaluate(supply, role, role, lanes)


@subroutine
def read_medium(setting: Setting, supply: Supply, lanes: Lanes, dt: float) -> None:
    """Where the step starts."""
    materials, heats = setting.medium.materials, supply.addresses[TEMPERATURE] != 0
    if supply.addresses[ABSORPTION]:
        look_up(supply, ABSORPTION, lanes, 0, 0)
        for lane in range(len(lanes)):
            lanes[lane].hazard = lanes[lane].value[0] * dt
    if heats and setting.plan.ap:
        look_up(supply, TEMPERATURE, lanes, 0, 0)
        for lane in range(len(lanes)):
            lanes[lane].heat = lanes[lane].value[0]
    rows = 0
    for lane in range(len(lanes) if supply.addresses[RATE] else 0):
        p = lanes[lane]
        p.wants = NOTHING
        if p.fate == INSIDE:
            supplies.offer(supply, p, rows)
            rows += 1
    if rows and not supplies.serve(supply, lanes, rows):
        return
    row = 0
    for lane in range(len(lanes)):
        p = lanes[lane]
        if p.fate != INSIDE:
            p.chance = 0.0
            continue
        if supplies.asks(supply, RATE, p):
            p.rate = supplies.answer(supply, p, row)
        else:
            p.rate = read_entry(materials.collision, p)
        if not supplies.asks(supply, ABSORPTION, p):
            p.hazard = read_entry(materials.absorption, p) * dt
        temperature = p.heat if heats and setting.plan.ap else read(materials.temperature, p)
        p.heat = 2 * dt * dt * temperature * (p.speed * p.speed)
        p.chance, row = chance(setting, p.rate, dt), row + 1


@subroutine
def move(setting: Setting, supply: Supply, lanes: Lanes, dt: float) -> None:
    medium, has, ap, wanted = setting.medium, supply.has, setting.plan.ap, supply.log.wanted
    square, asks = medium.epsilon * medium.epsilon, supply.addresses[RATE] != 0
    probes = ap and (asks or len(medium.materials.collision) > 1)
    if not _prepare(setting, supply, lanes, dt, probes):
        return
    waits = supply.addresses[TEMPERATURE] != 0 or supply.addresses[DRIFT] != 0
    reached, waiting, row = False, False, 0
    for lane in range(len(lanes)):
        p = lanes[lane]
        p.wants = NOTHING
        if p.fate != INSIDE:
            continue
        rate = p.value[0] if probes else p.rate
        if probes and asks:
            rate, row = supplies.answer(supply, p, row), row + 1
        speed = (1 - p.chance if ap else 1.0) * medium.pace
        p.variance = p.heat / (square + rate * dt) if ap else 0.0
        size = math.sqrt(p.variance)
        for axis in range(3):
            step = (speed * p.v[axis] + p.u[axis]) * dt + size * p.noise[axis]
            p.x[axis] = p.start[axis] + (step + p.push[axis] if has.forces else step)
        if has.walls:
            part = supplies.uniform(supply) if setting.timed else 0.5
            p.t, p.steps = (p.steps + part) * dt, p.steps + 1
            if wanted[events.PATH]:
                score(medium, setting.kinds, supply, p, part, dt)
        p.to_absorption -= p.hazard
        p.fate = ABSORBED if p.to_absorption <= 0 else INSIDE
        if has.walls and _arrive(setting, supply, p, speed):
            reached = waiting = True
        elif p.collides and p.fate == INSIDE:
            _collide(medium, supply, p)
            waiting |= waits
            if not waits:
                _set_off(medium, supply, p)
    if has.walls and reached:
        _leave_walls(medium, supply, lanes)
    if waiting:
        _depart(medium, supply, lanes)


@inline
def _prepare(setting: Setting, supply: Supply, lanes: Lanes, dt: float, probes: bool) -> bool:
    """Clocks, kicks, and a look at the rate where the noise alone leads. False after a fault."""
    medium, asks, rows = setting.medium, supply.addresses[RATE] != 0, 0
    if supply.has.forces and supply.addresses[FORCE]:
        look_up(supply, FORCE, lanes, 0, 0)
    for lane in range(len(lanes)):
        p = lanes[lane]
        p.wants = NOTHING
        if p.fate != INSIDE:
            continue
        if setting.plan.clocks:
            collisions.run_clock(setting, supply, p)
        if supply.has.forces and setting.pushes:
            _push(setting, supply, p, dt)
        for axis in range(3):
            p.start[axis] = p.x[axis]
        if not probes:
            continue
        size = math.sqrt(p.heat * (1 - p.chance)) * medium.pace
        for axis in range(3):
            x = p.x[axis] + size * p.noise[axis]
            p.x[axis] = geometry.folded(medium.shapes, axis, x)[0] if medium.has.walls else x
        if asks:
            supplies.offer(supply, p, rows)
            rows += 1
        else:
            locate(setting, p)
            p.value[0] = read_entry(medium.materials.collision, p)
    return supplies.serve(supply, lanes, rows) if rows else not supply.status[supplies.FAULT]


@inline
def _arrive(setting: Setting, supply: Supply, p: SteppingParticle, speed: float) -> bool:
    """Whether the particle has met a general wall."""
    face = meet_walls(setting.medium, setting.kinds, supply, p, speed, setting.variances)
    locate(setting, p)
    if p.fate == ABSORBED and supply.log.wanted[events.ABSORPTION]:
        supplies.record(supply, events.ABSORPTION, p, 1.0, 0.0)
    if p.fate != INSIDE or face == NOBODY:
        return False
    walls.draw(setting.medium, supply, p, face)
    share(setting, p, 1 + face)
    outcome = walls.meet(setting.medium, supply, p, face)
    p.fresh = OF_THE_LAW if outcome == walls.OF_THE_LAW else 0
    p.wants = REFLECT + face if outcome == walls.ASKING else NOTHING
    return True


@inline
def _collide(medium: MediumArrays, supply: Supply, p: SteppingParticle) -> None:
    if medium.has.walls and supply.log.wanted[events.COLLISION]:
        supplies.record(supply, events.COLLISION, p, 1.0, 0.0)
    for axis in range(3):
        p.v[axis] = p.outgoing[axis]
    p.state, p.collides = p.next_state, 0
    particle.enter(medium, p)
    p.fresh = SCATTERED if supply.addresses[SCATTERING] else OF_THE_LAW


@inline
def _push(setting: Setting, supply: Supply, p: SteppingParticle, dt: float) -> None:
    medium, ap = setting.medium, setting.plan.ap
    speed = (1 - p.chance if ap else 1.0) * medium.pace
    for axis in range(supply.dim):
        kick = dt * speed * (p.value[axis] if supply.addresses[FORCE] else medium.force[axis])
        p.v[axis], p.push[axis] = p.v[axis] + kick, ap * dt * medium.pace * kick


@subroutine
def _leave_walls(medium: MediumArrays, supply: Supply, lanes: Lanes) -> None:
    """Those that have met a general wall collide only after it."""
    for role in range(REFLECT, NOTHING):
        if supply.addresses[role] and supplies.evaluate(supply, role, role, lanes):
            for lane in range(len(lanes)):
                if lanes[lane].wants == role:
                    walls.reflect(supply, lanes[lane])
    _depart(medium, supply, lanes)
    for lane in range(len(lanes)):
        p = lanes[lane]
        walls.leave(medium, supply, p)
        if p.collides and p.fate == INSIDE:
            _collide(medium, supply, p)


@subroutine
def _depart(medium: MediumArrays, supply: Supply, lanes: Lanes) -> None:
    """Fresh velocities get the temperature and the drift of their place."""
    if supply.addresses[TEMPERATURE]:
        look_up(supply, TEMPERATURE, lanes, OF_THE_LAW, OF_THE_LAW)
        for lane in range(len(lanes)):
            if lanes[lane].fresh == OF_THE_LAW:
                particle.heat(lanes[lane], lanes[lane].value[0])
    if supply.addresses[DRIFT]:
        look_up(supply, DRIFT, lanes, OF_THE_LAW, SCATTERED)
    for lane in range(len(lanes)):
        if lanes[lane].fresh:
            _set_off(medium, supply, lanes[lane])


@inline
def _set_off(medium: MediumArrays, supply: Supply, p: SteppingParticle) -> None:
    if p.fresh == OF_THE_LAW and not supply.addresses[TEMPERATURE]:
        particle.heat(p, read(medium.materials.temperature, p))
    for axis in range(supply.dim):
        drifts = supply.addresses[DRIFT] != 0
        p.u[axis] = p.value[axis] if drifts else particle.drift_at(medium.materials, p, axis)
    p.fresh = 0
