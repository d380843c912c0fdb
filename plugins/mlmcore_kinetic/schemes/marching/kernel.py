"""The ap and classical schemes in any medium, compiled. `plain` says what they are.

All pairs in the bank take a coarse step together. One that is over then gives its lane to the next.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlmcore_functions.frames import CompiledRows
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.schemes.bank import supply as bank
from mlmcore_kinetic.schemes.bank.host import LANES, Host, lanes_for
from mlmcore_kinetic.schemes.bank.scores import Scores, settle
from mlmcore_kinetic.schemes.bank.supply import (
    ABSORPTION,
    DRIFT,
    NOTHING,
    RATE,
    SCATTERING,
    TEMPERATURE,
    Integers,
    Supply,
)
from mlmcore_kinetic.schemes.bank.world import World, folded, turn
from mlmcore_kinetic.schemes.marching.plain import NOBODY, March
from mlmcore_kinetic.schemes.marching.walker import (
    WALKER,
    Walker,
    Walkers,
    meet_walls,
    score,
)
from mlmcore_kinetic.schemes.starts import Starts
from mlmcore_kinetic.tallies.fates import ABSORBED, INSIDE, Fates
from mlmcore_kinetic.tallies.grids import Grid
from mlmcore_lanes.compiling import bare_inline, bare_kernel

EMPTY = -3  # The fate in a lane with no particle.
OF_THE_LAW, SCATTERED = (
    1,
    2,
)  # Kinds of fresh velocity. Only the first is scaled by the temperature.


class Pairs(NamedTuple):
    """By lane: the row, the blocks done, the coarse thresholds, and what waits at diffuse walls."""

    row: Integers
    blocks: Integers
    passing: Floats
    taking: Floats
    waiting: Floats
    owner: Integers


class Setting(NamedTuple):
    """`root` turns standard normals into those with the law's covariance."""

    world: World
    plan: March
    root: Floats
    variances: Floats
    pairs: Pairs
    scores: Scores


def march(
    medium: Medium,
    plan: March,
    grid: Grid | None,
    starts: Starts,
    rng: np.random.Generator,
    compiled: Mapping[str, CompiledRows],
) -> list[Fates]:
    (n, dim), sides, law = starts.x.shape, 1 + plan.coupled, medium.law
    scores = Scores.of(grid, max(lanes_for(medium, compiled, n), min(n, LANES // 4)), sides)
    lanes, faces = len(scores.counts), len(medium.domain.bounds)
    walkers = np.zeros((2, lanes), WALKER)
    walkers["fate"], walkers["wants"] = EMPTY, NOTHING
    pairs = Pairs(
        np.zeros(lanes, np.int64),
        np.zeros(lanes, np.int64),
        np.full(lanes, 2.0),
        np.full(lanes, 2.0),
        np.zeros((lanes, faces, 3)),
        np.zeros((lanes, faces), np.int64),
    )
    root = np.ascontiguousarray(law.correlate(np.eye(dim)).T)
    setting = Setting(World.of(medium), plan, root, np.diag(law.covariance).copy(), pairs, scores)
    ends, fate = np.empty((sides, 2, n, dim)), np.empty((sides, n), np.int64)
    with (host := Host(medium, compiled, lanes, rng)) as supply:
        _march(setting, supply, walkers[0], walkers[1], starts, ends, fate)
    host.audit(*ends[0])
    return [Fates(x, v, 1.0, own, scores.times) for (x, v), own in zip(ends, fate, strict=True)]


@bare_kernel
def _march(
    setting: Setting,
    supply: Supply,
    fine: Walkers,
    coarse: Walkers,
    starts: Starts,
    ends: Floats,
    fate: Integers,
) -> None:
    plan, pairs, started, ended = setting.plan, setting.pairs, 0, 0
    while ended < len(starts.x) and not supply.status[bank.FAULT]:
        for lane in range(len(fine)):
            if fine[lane].fate == EMPTY and started < len(starts.x):
                _start(setting, supply, lane, fine[lane], coarse[lane], starts, started)
                started += 1
        if plan.coupled:
            _read(setting, supply, coarse, plan.dt * plan.ratio)
            _set_thresholds(setting, coarse)
        for _ in range(plan.ratio):
            _read(setting, supply, fine, plan.dt)
            _draw(setting, supply, fine, coarse)
            _move(setting, supply, fine, 0, plan.dt)
            bank.count_events(supply, len(fine))
            if supply.status[bank.FAULT]:
                return
        if plan.coupled:
            _move(setting, supply, coarse, 1, plan.dt * plan.ratio)
        for lane in range(len(fine)):
            pairs.blocks[lane] += 1
            inside = fine[lane].fate == INSIDE or coarse[lane].fate == INSIDE
            if fine[lane].fate == EMPTY or (inside and pairs.blocks[lane] < plan.blocks):
                continue
            if inside and plan.steady:
                bank.fail(supply, bank.RESTLESS, NOTHING, fine[lane])
            for side in range(len(fate)):
                p, row = coarse[lane] if side else fine[lane], pairs.row[lane]
                for axis in range(supply.dim):
                    ends[side, 0, row, axis], ends[side, 1, row, axis] = p.x[axis], p.v[axis]
                fate[side, row], p.fate = p.fate, EMPTY
            settle(setting.scores, lane)
            ended += 1


@bare_inline
def _start(
    setting: Setting,
    supply: Supply,
    lane: int,
    fine: Walker,
    coarse: Walker,
    starts: Starts,
    row: int,
) -> None:
    pairs = setting.pairs
    pairs.row[lane], pairs.blocks[lane] = row, 0
    for face in range(pairs.owner.shape[1]):
        pairs.owner[lane, face] = NOBODY
    to_absorption, to_exit = bank.exponential(supply), bank.exponential(supply)
    for side in range(1 + setting.plan.coupled):
        p = coarse if side else fine
        for axis in range(supply.dim):
            p.x[axis], p.v[axis] = starts.x[row, axis], starts.v[row, axis]
            p.u[axis] = starts.u[row, axis]
        p.to_absorption, p.to_exit, p.fate = to_absorption, to_exit, INSIDE


@bare_inline
def _chance(setting: Setting, rate: float, dt: float) -> float:
    depth = rate * (dt / (setting.world.epsilon * setting.world.epsilon))
    return depth / (1 + depth) if setting.plan.ap else min(depth, 1.0)


@bare_kernel
def _look_up(
    supply: Supply, role: int, walkers: Walkers, least_fresh: int, most_fresh: int
) -> None:
    """The function's value, for particles inside whose `fresh` is within these bounds."""
    for lane in range(len(walkers)):
        p = walkers[lane]
        p.wants = role if p.fate == INSIDE and least_fresh <= p.fresh <= most_fresh else NOTHING
    bank.evaluate(supply, role, role, walkers)


@bare_kernel
def _read(setting: Setting, supply: Supply, walkers: Walkers, dt: float) -> None:
    """The medium where the step starts."""
    world = setting.world
    for role in (RATE, ABSORPTION, TEMPERATURE):
        if supply.addresses[role] and (role != TEMPERATURE or setting.plan.ap):
            _look_up(supply, role, walkers, 0, 0)
            for lane in range(len(walkers)):
                p = walkers[lane]
                if role == RATE:
                    p.rate = p.value[0]
                elif role == ABSORPTION:
                    p.hazard = p.value[0] * dt
                else:
                    p.heat = 2 * dt * dt * p.value[0]
    for lane in range(len(walkers)):
        p = walkers[lane]
        p.rate = p.rate if supply.addresses[RATE] else world.rate
        p.hazard = p.hazard if supply.addresses[ABSORPTION] else world.absorption * dt
        p.heat = p.heat if supply.addresses[TEMPERATURE] else 2 * dt * dt * world.temperature
        p.chance = _chance(setting, p.rate, dt) if p.fate == INSIDE else 0.0


@bare_inline
def _set_thresholds(setting: Setting, coarse: Walkers) -> None:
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
def _draw(setting: Setting, supply: Supply, fine: Walkers, coarse: Walkers) -> None:
    """The random numbers of a fine step, and what the coarse particle takes of them."""
    plan, pairs, dim, g = setting.plan, setting.pairs, supply.dim, setting.world.anisotropy
    scatters, share = supply.addresses[SCATTERING] != 0, 1 / math.sqrt(plan.ratio)
    for lane in range(len(fine)):
        p, q = fine[lane], coarse[lane]
        p.wants = q.wants = NOTHING
        if p.fate == EMPTY:
            continue
        if plan.ap:
            p.noise[0] = p.noise[1] = p.noise[2] = 0.0
            for column in range(dim):
                z = bank.normal(supply)
                for axis in range(dim):
                    p.noise[axis] += setting.root[axis, column] * z
                    q.noise[axis] += setting.root[axis, column] * z * share
        alpha = bank.uniform(supply)
        p.takes = p.collides = alpha >= 1 - p.chance
        q.takes, q.collides = (
            alpha >= pairs.taking[lane],
            q.collides | (alpha >= pairs.passing[lane]),
        )
        if not (p.takes or q.takes):
            continue
        if scatters:
            p.wants = q.wants = SCATTERING
            continue
        bank.draw_velocity(supply, 0, p.value)
        uniform = bank.uniform(supply) if g and dim == 1 else 0.0
        for side in (q, p):
            if side.takes and g:
                turn(side.v, p.value, g, uniform, dim, side.outgoing)
            elif side.takes:
                for axis in range(3):
                    side.outgoing[axis] = p.value[axis]
    if scatters:
        _scatter(supply, fine, SCATTERING)
        if plan.coupled:
            _scatter(supply, coarse, bank.SCATTERING_AGAIN)


@bare_kernel
def _scatter(supply: Supply, walkers: Walkers, request: int) -> None:
    if bank.evaluate(supply, SCATTERING, request, walkers):
        for lane in range(len(walkers)):
            p = walkers[lane]
            for axis in range(supply.dim if p.wants == SCATTERING and p.takes else 0):
                p.outgoing[axis] = p.value[axis]


@bare_kernel
def _move(setting: Setting, supply: Supply, walkers: Walkers, side: int, dt: float) -> None:
    world, ap, dim = setting.world, setting.plan.ap, supply.dim
    square, probes = world.epsilon * world.epsilon, ap and supply.addresses[RATE] != 0
    for lane in range(len(walkers)):
        p = walkers[lane]
        for axis in range(3):
            p.start[axis] = p.x[axis]
        if probes and p.fate == INSIDE:
            size = math.sqrt(p.heat / (square + p.rate * dt))
            for axis in range(dim):
                p.x[axis] = folded(world, axis, p.x[axis] + size * p.noise[axis])
    if probes:
        _look_up(supply, RATE, walkers, 0, 0)
    if supply.status[bank.FAULT]:
        return
    for lane in range(len(walkers)):
        p = walkers[lane]
        if p.fate != INSIDE:
            continue
        speed = world.epsilon / (square + p.rate * dt) if ap else 1 / world.epsilon
        p.variance = p.heat / (square + (p.value[0] if probes else p.rate) * dt) if ap else 0.0
        size = math.sqrt(p.variance)
        for axis in range(dim):
            p.x[axis] = p.start[axis] + (speed * p.v[axis] + p.u[axis]) * dt + size * p.noise[axis]
        if setting.scores.axes:
            score(world, setting.scores, lane, side, p, bank.uniform(supply), dt)
        p.to_absorption -= p.hazard
        p.fate = ABSORBED if p.to_absorption <= 0 else INSIDE
        face = meet_walls(world, p, speed, setting.variances)
        if p.fate == INSIDE and face != NOBODY:
            _emit(setting.pairs, supply, lane, side, face, p)
        if p.fate == INSIDE and p.collides:
            for axis in range(3):
                p.v[axis] = p.outgoing[axis]
            p.fresh = SCATTERED if supply.addresses[SCATTERING] else OF_THE_LAW
    _depart(world, supply, walkers)


@bare_inline
def _emit(pairs: Pairs, supply: Supply, lane: int, side: int, face: int, p: Walker) -> None:
    owner, p.fresh = pairs.owner[lane, face], OF_THE_LAW
    if owner == 1 - side:
        for axis in range(3):
            p.v[axis] = pairs.waiting[lane, face, axis]
        pairs.owner[lane, face] = NOBODY
        return
    bank.draw_velocity(supply, 1 + face, p.v)
    if owner == NOBODY:
        for axis in range(3):
            pairs.waiting[lane, face, axis] = p.v[axis]
        pairs.owner[lane, face] = side


@bare_inline
def _depart(world: World, supply: Supply, walkers: Walkers) -> None:
    """Fresh velocities get the temperature and the drift of their place."""
    heats, drifts = supply.addresses[TEMPERATURE] != 0, supply.addresses[DRIFT] != 0
    if heats:
        _look_up(supply, TEMPERATURE, walkers, OF_THE_LAW, OF_THE_LAW)
    for lane in range(len(walkers) if heats or world.temperature != 1 else 0):
        p = walkers[lane]
        if p.fresh == OF_THE_LAW:
            for axis in range(3):
                p.v[axis] *= math.sqrt(p.value[0] if heats else world.temperature)
    if drifts:
        _look_up(supply, DRIFT, walkers, OF_THE_LAW, SCATTERED)
    for lane in range(len(walkers)):
        p = walkers[lane]
        if p.fresh:
            for axis in range(supply.dim):
                p.u[axis] = p.value[axis] if drifts else world.drift[axis]
            p.fresh = 0
