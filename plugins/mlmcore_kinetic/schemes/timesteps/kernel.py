"""The ap and classical schemes in any medium, compiled. `plain` says what they are.

All pairs take a coarse step together. One that is over then gives its lane to the next.
"""

import math

import numpy as np

from mlmcore_kinetic.physics.scattering_kernel import turn
from mlmcore_kinetic.physics.sources import Starts
from mlmcore_kinetic.schemes.timesteps.moves import Pairs, Setting, locate, look_up, move
from mlmcore_kinetic.schemes.timesteps.particle import Lanes, SteppingParticle
from mlmcore_kinetic.schemes.timesteps.plain import NOBODY, StepPlan, transitions_of
from mlmcore_kinetic.tallies.scoring import Scoring
from mlmcore_kinetic.tallies.snapshot import INSIDE
from mlmcore_kinetic.transport import particle_kernel as particle
from mlmcore_kinetic.transport import supply as supplies
from mlmcore_kinetic.transport.host import Host
from mlmcore_kinetic.transport.particle import States
from mlmcore_kinetic.transport.particle_kernel import MediumArrays, read, read_entry
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_kinetic.transport.supply import (
    ABSORPTION,
    NOTHING,
    RATE,
    SCATTERING,
    TEMPERATURE,
    Supply,
)
from mlmcore_kinetic.transport.walls import DRAWS
from mlmcore_lanes.compiling import bare_inline, bare_kernel

EMPTY = -3  # The fate in a lane with no particle.


def step(
    prepared: PreparedMedium,
    plan: StepPlan,
    starts: Starts,
    scoring: Scoring,
    rng: np.random.Generator,
) -> States:
    (n, dim), medium, count = starts.x.shape, prepared.medium, scoring.batch.lanes
    law, faces = medium.law, len(medium.domain.bounds)
    sides = [particle.lanes_of(SteppingParticle, count, side) for side in (0, 1)]
    for lanes in sides:
        lanes["fate"], lanes["wants"], lanes["face"] = EMPTY, NOTHING, particle.NO_FACE
    pairs = Pairs(
        np.zeros(count, np.int64),
        np.full(count, 2.0),
        np.full(count, 2.0),
        np.zeros((count, faces, DRAWS)),
        np.zeros((count, faces), np.int64),
    )
    setting = Setting(
        MediumArrays.of(prepared),
        np.array([wall.kind for wall in medium.domain.walls], np.int64),
        bool(medium.profiles),
        scoring.reads_times,
        plan,
        np.ascontiguousarray(law.correlate(np.eye(dim)).T),
        np.diag(law.covariance).copy(),
        pairs,
        np.array([transitions_of(prepared, plan.ap, plan.dt * k) for k in (1, plan.ratio)]),
        medium.force is not None,
    )
    states = States.empty(1 + plan.coupled, n, dim)
    with (host := Host(prepared, scoring, rng)) as supply:
        _step(setting, supply, sides[0], sides[1], starts, states)
    host.audit(states.x[0], states.v[0])
    return states


@bare_kernel
def _step(
    setting: Setting, supply: Supply, fine: Lanes, coarse: Lanes, starts: Starts, states: States
) -> None:
    plan, pairs, started, ended = setting.plan, setting.pairs, 0, 0
    while ended < len(starts.x) and not supply.status[supplies.FAULT]:
        for lane in range(len(fine)):
            if fine[lane].fate == EMPTY and started < len(starts.x):
                _start(setting, supply, fine[lane], coarse[lane], starts, started)
                started += 1
        if plan.coupled:
            _read(setting, supply, coarse, plan.dt * plan.ratio)
            _set_thresholds(setting, coarse)
        for _ in range(plan.ratio):
            _read(setting, supply, fine, plan.dt)
            _draw(setting, supply, fine, coarse)
            move(setting, supply, fine, plan.dt)
            supplies.count_events(supply, len(fine))
            if supply.status[supplies.FAULT]:
                return
        if plan.coupled:
            move(setting, supply, coarse, plan.dt * plan.ratio)
        for lane in range(len(fine)):
            pairs.blocks[lane] += 1
            inside = fine[lane].fate == INSIDE or coarse[lane].fate == INSIDE
            if fine[lane].fate == EMPTY or (inside and pairs.blocks[lane] < plan.blocks):
                continue
            if inside and plan.steady:
                supplies.fail(supply, supplies.RESTLESS, NOTHING, fine[lane])
            for side in range(len(states.fate)):
                p = coarse[lane] if side else fine[lane]
                particle.store(p, states, side)
                p.fate = EMPTY
            ended += 1


@bare_inline
def _start(
    setting: Setting,
    supply: Supply,
    fine: SteppingParticle,
    coarse: SteppingParticle,
    starts: Starts,
    row: int,
) -> None:
    pairs = setting.pairs
    pairs.blocks[fine.lane] = 0
    for face in range(pairs.owner.shape[1]):
        pairs.owner[fine.lane, face] = NOBODY
    to_absorption, to_exit = supplies.exponential(supply), supplies.exponential(supply)
    for side in range(1 + setting.plan.coupled):
        p = coarse if side else fine
        particle.start(p, starts, row)
        locate(setting, p)
        p.to_absorption, p.to_exit, p.steps = to_absorption, to_exit, 0


@bare_inline
def _chance(setting: Setting, rate: float, dt: float) -> float:
    depth = rate * (dt / (setting.medium.epsilon * setting.medium.epsilon))
    return depth / (1 + depth) if setting.plan.ap else min(depth, 1.0)


@bare_kernel
def _read(setting: Setting, supply: Supply, lanes: Lanes, dt: float) -> None:
    """The medium where the step starts."""
    materials = setting.medium.materials
    for role in (RATE, ABSORPTION, TEMPERATURE):
        if supply.addresses[role] and (role != TEMPERATURE or setting.plan.ap):
            look_up(supply, role, lanes, 0, 0)
            for lane in range(len(lanes)):
                p = lanes[lane]
                if role == RATE:
                    p.rate = p.value[0]
                elif role == ABSORPTION:
                    p.hazard = p.value[0] * dt
                else:
                    p.heat = 2 * dt * dt * p.value[0]
    for lane in range(len(lanes)):
        p = lanes[lane]
        if not supplies.asks(supply, RATE, p):
            p.rate = read_entry(materials.collision, p)
        if not supplies.asks(supply, ABSORPTION, p):
            p.hazard = read_entry(materials.absorption, p) * dt
        if not supply.addresses[TEMPERATURE]:
            p.heat = 2 * dt * dt * read(materials.temperature, p)
        p.heat *= p.speed * p.speed
        p.chance = _chance(setting, p.rate, dt) if p.fate == INSIDE else 0.0


@bare_inline
def _set_thresholds(setting: Setting, coarse: Lanes) -> None:
    plan, pairs = setting.plan, setting.pairs
    for lane in range(len(coarse)):
        p = coarse[lane]
        passing = math.sqrt(1 - p.chance) if plan.ratio == 2 else (1 - p.chance) ** (1 / plan.ratio)
        pairs.passing[lane] = passing
        pairs.taking[lane] = (
            min(passing, 1 - _chance(setting, p.rate, plan.dt)) if p.chance else 2.0
        )
        p.collides, p.noise[0], p.noise[1], p.noise[2] = 0, 0.0, 0.0, 0.0


@bare_inline
def _draw(setting: Setting, supply: Supply, fine: Lanes, coarse: Lanes) -> None:
    """The random numbers of a fine step, and what the coarse particle takes of them."""
    plan, pairs, dim, g = (
        setting.plan,
        setting.pairs,
        supply.dim,
        setting.medium.materials.anisotropy[0],
    )
    scatters, share = supply.addresses[SCATTERING] != 0, 1 / math.sqrt(plan.ratio)
    for lane in range(len(fine)):
        p, q = fine[lane], coarse[lane]
        p.wants = q.wants = NOTHING
        if p.fate == EMPTY:
            continue
        if plan.ap:
            p.noise[0] = p.noise[1] = p.noise[2] = 0.0
            for column in range(dim):
                z = supplies.normal(supply)
                for axis in range(dim):
                    p.noise[axis] += setting.root[axis, column] * z
                    q.noise[axis] += setting.root[axis, column] * z * share
        alpha = supplies.uniform(supply)
        p.takes = p.collides = alpha >= 1 - p.chance
        q.takes, q.collides = (
            alpha >= pairs.taking[lane],
            q.collides | (alpha >= pairs.passing[lane]),
        )
        if not (p.takes or q.takes):
            continue
        if len(supply.rates) > 1:
            choice = supplies.uniform(supply)
            for side in (q, p):
                if side.takes:
                    table = setting.transitions[side.side]
                    side.next_state = particle.drawn_column(table, side.state, -1, choice)
        if scatters:
            p.wants = q.wants = SCATTERING
            continue
        supplies.draw_velocity(supply, 0, p.value)
        uniform = supplies.uniform(supply) if g and dim == 1 else 0.0
        for side in (q, p):
            if side.takes and g:
                turn(side.v, p.value, g, uniform, dim, side.outgoing)
            elif side.takes:
                for axis in range(3):
                    side.outgoing[axis] = p.value[axis]
    if scatters:
        _scatter(supply, fine, SCATTERING)
        if plan.coupled:
            _scatter(supply, coarse, supplies.SCATTERING_AGAIN)


@bare_kernel
def _scatter(supply: Supply, lanes: Lanes, request: int) -> None:
    if supplies.evaluate(supply, SCATTERING, request, lanes):
        for lane in range(len(lanes)):
            p = lanes[lane]
            for axis in range(supply.dim if p.wants == SCATTERING and p.takes else 0):
                p.outgoing[axis] = p.value[axis]
