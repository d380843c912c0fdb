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
    if supply.addresses[RATE]:
        look_up(supply, RATE, lanes, 0, 0)
    for lane in range(len(lanes)):
        p = lanes[lane]
        asks = supplies.asks(supply, RATE, p)
        p.rate = p.value[0] if asks else read_entry(materials.collision, p)
        if not supplies.asks(supply, ABSORPTION, p):
            p.hazard = read_entry(materials.absorption, p) * dt
        temperature = p.heat if heats and setting.plan.ap else read(materials.temperature, p)
        p.heat = 2 * dt * dt * temperature * (p.speed * p.speed)
        p.chance = chance(setting, p.rate, dt) if p.fate == INSIDE else 0.0


@subroutine
def move(setting: Setting, supply: Supply, lanes: Lanes, dt: float) -> None:
    medium, has, ap, wanted = setting.medium, supply.has, setting.plan.ap, supply.log.wanted
    square, asks = medium.epsilon * medium.epsilon, supply.addresses[RATE] != 0
    probes = ap and (asks or len(medium.materials.collision) > 1)
    for lane in range(len(lanes)):
        p = lanes[lane]
        if setting.plan.clocks:
            collisions.run_clock(setting, supply, p)
        for axis in range(3):
            p.start[axis] = p.x[axis]
    if has.forces and setting.pushes:
        _push(setting, supply, lanes, dt)
    if probes:
        _probe(setting, supply, lanes, dt)
    if supply.status[supplies.FAULT]:
        return
    reached, departs = False, False
    for lane in range(len(lanes)):
        p = lanes[lane]
        p.wants = NOTHING
        if p.fate != INSIDE:
            continue
        speed = (1 - p.chance if ap else 1.0) * (1 / medium.epsilon)
        p.variance = p.heat / (square + (p.value[0] if probes else p.rate) * dt) if ap else 0.0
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
        if has.walls:
            reached |= _arrive(setting, supply, p, speed)
        departs |= (p.fate == INSIDE) & (p.collides != 0)
    if has.walls and reached:
        _leave_walls(medium, supply, lanes)
    if departs:
        _collide(medium, supply, lanes)


@inline
def _probe(setting: Setting, supply: Supply, lanes: Lanes, dt: float) -> None:
    """The rate where the noise alone would lead."""
    medium, asks = setting.medium, supply.addresses[RATE] != 0
    for lane in range(len(lanes)):
        p = lanes[lane]
        if p.fate == INSIDE:
            size = math.sqrt(p.heat * (1 - p.chance)) * (1 / medium.epsilon)
            for axis in range(3):
                x = p.x[axis] + size * p.noise[axis]
                p.x[axis] = geometry.folded(medium.shapes, axis, x)[0] if medium.has.walls else x
            if not asks:
                locate(setting, p)
                p.value[0] = read_entry(medium.materials.collision, p)
    if asks:
        look_up(supply, RATE, lanes, 0, 0)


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
def _collide(medium: MediumArrays, supply: Supply, lanes: Lanes) -> None:
    for lane in range(len(lanes)):
        p = lanes[lane]
        if p.collides and p.fate == INSIDE:
            if medium.has.walls and supply.log.wanted[events.COLLISION]:
                supplies.record(supply, events.COLLISION, p, 1.0, 0.0)
            for axis in range(3):
                p.v[axis] = p.outgoing[axis]
            p.state = p.next_state
            particle.enter(medium, p)
            p.fresh = SCATTERED if supply.addresses[SCATTERING] else OF_THE_LAW
    _depart(medium, supply, lanes)


@subroutine
def _push(setting: Setting, supply: Supply, lanes: Lanes, dt: float) -> None:
    epsilon, asks, ap = setting.medium.epsilon, supply.addresses[FORCE] != 0, setting.plan.ap
    if asks:
        look_up(supply, FORCE, lanes, 0, 0)
    for lane in range(len(lanes)):
        p = lanes[lane]
        speed = epsilon / (epsilon * epsilon + p.rate * dt) if ap else 1 / epsilon
        for axis in range(supply.dim if p.fate == INSIDE else 0):
            kick = dt * speed * (p.value[axis] if asks else setting.medium.force[axis])
            p.v[axis], p.push[axis] = p.v[axis] + kick, ap * dt / epsilon * kick


@subroutine
def _leave_walls(medium: MediumArrays, supply: Supply, lanes: Lanes) -> None:
    for role in range(REFLECT, NOTHING):
        if supply.addresses[role] and supplies.evaluate(supply, role, role, lanes):
            for lane in range(len(lanes)):
                if lanes[lane].wants == role:
                    walls.reflect(supply, lanes[lane])
    _depart(medium, supply, lanes)
    for lane in range(len(lanes)):
        walls.leave(medium, supply, lanes[lane])


@subroutine
def _depart(medium: MediumArrays, supply: Supply, lanes: Lanes) -> None:
    """Fresh velocities get the temperature and the drift of their place."""
    heats, drifts = supply.addresses[TEMPERATURE] != 0, supply.addresses[DRIFT] != 0
    if heats:
        look_up(supply, TEMPERATURE, lanes, OF_THE_LAW, OF_THE_LAW)
        for lane in range(len(lanes)):
            if lanes[lane].fresh == OF_THE_LAW:
                particle.heat(lanes[lane], lanes[lane].value[0])
    if drifts:
        look_up(supply, DRIFT, lanes, OF_THE_LAW, SCATTERED)
    for lane in range(len(lanes)):
        p = lanes[lane]
        if p.fresh:
            if p.fresh == OF_THE_LAW and not heats:
                particle.heat(p, read(medium.materials.temperature, p))
            for axis in range(supply.dim):
                p.u[axis] = (
                    p.value[axis] if drifts else particle.drift_at(medium.materials, p, axis)
                )
            p.fresh = 0
