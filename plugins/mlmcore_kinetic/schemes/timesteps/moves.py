"""One step of all the fine particles or all the coarse ones, compiled."""

import math
from typing import NamedTuple

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry import kernel as geometry
from mlmcore_kinetic.geometry.cells import Integers
from mlmcore_kinetic.schemes.timesteps.particle import Lanes, SteppingParticle, meet_walls, score
from mlmcore_kinetic.schemes.timesteps.plain import NOBODY, StepPlan
from mlmcore_kinetic.tallies import events
from mlmcore_kinetic.tallies.snapshot import ABSORBED, INSIDE
from mlmcore_kinetic.transport import particle_kernel as particle
from mlmcore_kinetic.transport import supply as supplies
from mlmcore_kinetic.transport import walls_kernel as walls
from mlmcore_kinetic.transport.particle_kernel import MediumArrays, read, read_entry
from mlmcore_kinetic.transport.supply import (
    DRIFT,
    FORCE,
    NOTHING,
    RATE,
    REFLECT,
    SCATTERING,
    TEMPERATURE,
    Supply,
)
from mlmcore_kinetic.transport.walls import DRAWS
from mlmcore_lanes.compiling import bare_inline, bare_kernel

OF_THE_LAW, SCATTERED = 1, 2  # Kinds of fresh velocity. Only the first takes the temperature.


class Pairs(NamedTuple):
    """By lane: the blocks done, the coarse thresholds, and the draws that wait at walls."""

    blocks: Integers
    passing: Floats
    taking: Floats
    waiting: Floats
    owner: Integers


class Setting(NamedTuple):
    """`root` turns standard normals into those with the law's covariance. `kinds` are the walls'.

    Particles are located only if the medium has `arrays`, and events `timed` only if that matters.
    `transitions` has a table for each side.
    """

    medium: MediumArrays
    kinds: Integers
    arrays: bool
    timed: bool
    plan: StepPlan
    root: Floats
    variances: Floats
    pairs: Pairs
    transitions: Floats
    pushes: bool


@bare_inline
def locate(setting: Setting, p: SteppingParticle) -> None:
    if setting.arrays:
        geometry.locate(setting.medium.shapes, p, (0.0, 0.0, 0.0))
    particle.enter(setting.medium, p)


@bare_kernel
def look_up(supply: Supply, role: int, lanes: Lanes, least_fresh: int, most_fresh: int) -> None:
    """The function's value, for particles inside whose `fresh` is within these bounds."""
    for lane in range(len(lanes)):
        p = lanes[lane]
        p.wants = role if p.fate == INSIDE and least_fresh <= p.fresh <= most_fresh else NOTHING
    supplies.evaluate(supply, role, role, lanes)


@bare_kernel
def move(setting: Setting, supply: Supply, lanes: Lanes, dt: float) -> None:
    medium, ap, dim, wanted = setting.medium, setting.plan.ap, supply.dim, supply.log.wanted
    square, asks = medium.epsilon * medium.epsilon, supply.addresses[RATE] != 0
    probes = ap and (asks or len(medium.materials.collision) > 1)
    if setting.pushes:
        _push(setting, supply, lanes, dt)
    for lane in range(len(lanes)):
        p = lanes[lane]
        for axis in range(3):
            p.start[axis] = p.x[axis]
        if probes and p.fate == INSIDE:
            size = math.sqrt(p.heat / (square + p.rate * dt))
            for axis in range(dim):
                p.x[axis] = geometry.folded(medium.shapes, axis, p.x[axis] + size * p.noise[axis])[
                    0
                ]
            if not asks:
                locate(setting, p)
                p.value[0] = read_entry(medium.materials.collision, p)
    if probes and asks:
        look_up(supply, RATE, lanes, 0, 0)
    if supply.status[supplies.FAULT]:
        return
    reached = False
    for lane in range(len(lanes)):
        p = lanes[lane]
        p.wants = NOTHING
        if p.fate != INSIDE:
            continue
        speed = medium.epsilon / (square + p.rate * dt) if ap else 1 / medium.epsilon
        p.variance = p.heat / (square + (p.value[0] if probes else p.rate) * dt) if ap else 0.0
        size = math.sqrt(p.variance)
        for axis in range(dim):
            p.x[axis] = p.start[axis] + (speed * p.v[axis] + p.u[axis]) * dt + size * p.noise[axis]
            p.x[axis] += p.push[axis]
        share = supplies.uniform(supply) if setting.timed else 0.5
        p.t, p.steps = (p.steps + share) * dt, p.steps + 1
        if wanted[events.PATH]:
            score(medium, setting.kinds, supply, p, share, dt)
        p.to_absorption -= p.hazard
        p.fate = ABSORBED if p.to_absorption <= 0 else INSIDE
        face = meet_walls(medium, setting.kinds, supply, p, speed, setting.variances)
        locate(setting, p)
        if p.fate == ABSORBED and wanted[events.ABSORPTION]:
            supplies.record(supply, events.ABSORPTION, p, 1.0, 0.0)
        if p.fate == INSIDE and face != NOBODY:
            _meet(setting, supply, p, face)
            reached = True
    if reached:
        _leave_walls(medium, supply, lanes)
    for lane in range(len(lanes)):
        p = lanes[lane]
        if p.fate == INSIDE and p.collides:
            if wanted[events.COLLISION]:
                supplies.record(supply, events.COLLISION, p, 1.0, 0.0)
            for axis in range(3):
                p.v[axis] = p.outgoing[axis]
            p.state = p.next_state
            particle.enter(medium, p)
            p.fresh = SCATTERED if supply.addresses[SCATTERING] else OF_THE_LAW
    _depart(medium, supply, lanes)


@bare_kernel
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


@bare_inline
def _meet(setting: Setting, supply: Supply, p: SteppingParticle, face: int) -> None:
    """A general wall, with the draws that the other side has left there."""
    pairs, lane = setting.pairs, p.lane
    owner = pairs.owner[lane, face]
    if owner == 1 - p.side:
        for column in range(DRAWS):
            p.draws[column] = pairs.waiting[lane, face, column]
        pairs.owner[lane, face] = NOBODY
    else:
        walls.draw(setting.medium, supply, p, face)
    if owner == NOBODY:
        for column in range(DRAWS):
            pairs.waiting[lane, face, column] = p.draws[column]
        pairs.owner[lane, face] = p.side
    outcome = walls.meet(setting.medium, supply, p, face)
    p.fresh = OF_THE_LAW if outcome == walls.OF_THE_LAW else 0
    p.wants = REFLECT + face if outcome == walls.ASKING else NOTHING


@bare_kernel
def _leave_walls(medium: MediumArrays, supply: Supply, lanes: Lanes) -> None:
    for role in range(REFLECT, NOTHING):
        if supply.addresses[role] and supplies.evaluate(supply, role, role, lanes):
            for lane in range(len(lanes)):
                if lanes[lane].wants == role:
                    walls.reflect(supply, lanes[lane])
    _depart(medium, supply, lanes)
    for lane in range(len(lanes)):
        walls.leave(medium, supply, lanes[lane])


@bare_kernel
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
