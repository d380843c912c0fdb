"""Exact flights, compiled. `plain` says what they are.

A particle flies until it needs the value of a function. When all in the bank wait, each function
is called once.
"""

import math
from collections.abc import Mapping

import numpy as np

from mlmcore_functions.frames import CompiledRows
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.cells import OUTSIDE
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.schemes.bank import supply as bank
from mlmcore_kinetic.schemes.bank.host import Host, lanes_for
from mlmcore_kinetic.schemes.bank.scores import (
    Scores,
    Triple,
    add_flight,
    settle,
)
from mlmcore_kinetic.schemes.bank.supply import (
    ABSORPTION,
    DRIFT,
    FAULT,
    NOTHING,
    RATE,
    SCATTERING,
    TEMPERATURE,
    Integers,
    Supply,
)
from mlmcore_kinetic.schemes.bank.world import PERIODIC, SPECULAR, VACUUM, World, turn
from mlmcore_kinetic.schemes.diffusion import kernel as recording
from mlmcore_kinetic.schemes.diffusion.plain import TINY, Record
from mlmcore_kinetic.schemes.faults import HEAVIEST
from mlmcore_kinetic.schemes.leaps.tables import Leaps
from mlmcore_kinetic.schemes.starts import Starts
from mlmcore_kinetic.schemes.tracking.course import BARREN, PATIENCE, THIN, Course, Work
from mlmcore_kinetic.schemes.tracking.records import FLIER, ROOT, Flier, Fliers, Setting, enter
from mlmcore_kinetic.schemes.tracking.shortcuts import hurry
from mlmcore_kinetic.tallies.fates import ABSORBED, INSIDE, Fates
from mlmcore_lanes.compiling import bare_inline, bare_kernel, select

# What else a lane may want: a new velocity, to be entered, and a particle.
COLLISION, ENDED, IDLE = range(NOTHING + 1, NOTHING + 4)
THICK = 2.0  # Mean free paths across a cell of the grid, from which runs pay.


def track(
    medium: Medium,
    course: Course,
    starts: Starts,
    rng: np.random.Generator,
    compiled: Mapping[str, CompiledRows],
) -> tuple[Fates, Work]:
    n, world, grid = len(starts.x), World.of(medium), course.grid
    scores = Scores.of(grid, lanes_for(medium, compiled, n), 1)
    fliers = np.zeros(len(scores.counts), FLIER)
    fliers["wants"] = IDLE
    thick = (
        THICK * math.sqrt(world.temperature) / (world.epsilon * grid.widths.min()) if grid else 0
    )
    setting = Setting(
        world,
        course.cells,
        np.isin(range(3), medium.domain.leaking_axes),
        float(course.most),
        math.inf if medium.functions or medium.scattering else float(thick),
        course.leaps or Leaps.none(),
        np.empty(len(course.cells) + 2, np.int32),
        np.zeros(1),
        course.record or Record.of(0, 0, 0.0, False),
    )
    weight, fate = np.empty(n), np.empty(n, np.int64)
    with (host := Host(medium, compiled, len(fliers), rng)) as supply:
        _track(setting, supply, scores, fliers, starts, weight, fate)
    host.audit(starts.x, starts.v)
    work = Work(float(supply.status[bank.EVENTS]), float(setting.saved[0]))
    return Fates(starts.x, starts.v, weight, fate, scores.times), work


@bare_kernel
def _track(
    setting: Setting,
    supply: Supply,
    scores: Scores,
    fliers: Fliers,
    starts: Starts,
    weight: Floats,
    fate: Integers,
) -> None:
    started = ended = 0
    while ended < len(fate) and not supply.status[FAULT]:
        for lane in range(len(fliers)):
            p = fliers[np.uint64(lane)]
            while p.wants >= NOTHING and not supply.status[FAULT]:
                if p.wants == COLLISION:
                    hurry(setting, supply, scores, lane, p)
                    _collide(setting, supply, p)
                if p.wants == NOTHING and p.guess == recording.UNKNOWN:
                    p.wants = RATE
                if p.wants == NOTHING:
                    _fly(setting, supply, scores, lane, p)
                if p.wants == ENDED:
                    row = np.uint64(p.row)
                    for axis in range(supply.dim):
                        starts.x[row, axis], starts.v[row, axis] = p.x[axis], p.v[axis]
                    starts.left[row], weight[row], fate[row] = p.left, p.weight, p.fate
                    settle(scores, lane)
                    if _records(setting):
                        recording.finish(setting.record, supply, p)
                    p.wants, ended = IDLE, ended + 1
                if p.wants == IDLE:
                    if started == len(fate):
                        break
                    _start(setting, supply, p, starts, started)
                    started += 1
        for role in range(NOTHING):
            if supply.addresses[role] and bank.evaluate(supply, role, role, fliers):
                for lane in range(len(fliers)):
                    if fliers[np.uint64(lane)].wants == role:
                        _resume(setting, supply, fliers[np.uint64(lane)])


@bare_inline
def _records(setting: Setting) -> bool:
    return len(setting.record.counts) > 0


@bare_inline
def _velocity(world: World, p: Flier) -> Triple:
    scale = 1 / world.epsilon
    return scale * p.v[0] + p.u[0], scale * p.v[1] + p.u[1], scale * p.v[2] + p.u[2]


@bare_inline
def _start(setting: Setting, supply: Supply, p: Flier, starts: Starts, row: int) -> None:
    for axis in range(supply.dim):
        p.x[axis], p.v[axis], p.u[axis] = (
            starts.x[row, axis],
            starts.v[row, axis],
            starts.u[row, axis],
        )
    p.left, p.weight, p.row, p.fate, p.wants = starts.left[row], 1.0, row, INSIDE, NOTHING
    p.to_absorption, p.collisions, p.next_look, p.guess = bank.exponential(supply), 0.0, 0.0, 0.0
    p.stalls, p.matter, p.instants, p.step, p.owed = 0, 0.0, 0, -1, 0
    enter(setting, p, ROOT)


@bare_inline
def _fly(setting: Setting, supply: Supply, scores: Scores, lane: int, p: Flier) -> None:
    """To a candidate, a face of the cell or the end of the time, whichever comes first."""
    cell, c = setting.cells[np.uint64(p.cell)], _velocity(setting.world, p)
    wait, life = bank.exponential(supply) / cell.collision, p.to_absorption / cell.absorption
    time, face = min(wait, life, p.left), -1
    for axis in range(3):
        gap = abs(select(c[axis] > 0, cell.high[axis], cell.low[axis]) - p.x[axis])
        if gap < abs(c[axis]) * time:
            time, face = min(gap / abs(c[axis]), time), 2 * axis + (c[axis] > 0)
    p.stalls += 1
    pressed = face > 0 and face % 2 == 1 and p.x[face // 2] == setting.world.top[face // 2]
    p.instants = 0 if time > 0 and not pressed else p.instants + 1
    if (
        time == math.inf
        or p.stalls > PATIENCE
        or p.instants > PATIENCE
        or p.collisions > setting.most
    ):
        _require_progress(setting, supply, p, time)
        if supply.status[FAULT]:
            return
    if scores.axes:
        add_flight(scores, lane, p.x, c, time, p.weight)
    for axis in range(3):
        p.x[axis] += c[axis] * time
    p.left -= time
    p.matter += (cell.collision + cell.absorption) * time
    p.to_absorption = max(p.to_absorption - cell.absorption * time, TINY)
    p.depth += min(p.guess, cell.collision) * time
    bank.count_events(supply, 1)

    if p.left <= 0:
        p.wants = ENDED
    elif face >= 0:
        p.x[face // 2] = cell.high[face // 2] if face % 2 else cell.low[face // 2]
        if cell.beyond[face] == OUTSIDE:
            _meet_wall(setting, supply, p, face)
        else:
            enter(setting, p, cell.beyond[face])
    elif life <= wait and supply.addresses[ABSORPTION]:
        p.wants, p.to_absorption = ABSORPTION, bank.exponential(supply)
    elif life <= wait:
        p.fate, p.wants = ABSORBED, ENDED
    elif supply.addresses[RATE]:
        p.wants = RATE
    else:
        if p.guess > 0:
            recording.enter(p)
        p.wants, p.rate = COLLISION, cell.collision


@bare_inline
def _require_progress(setting: Setting, supply: Supply, p: Flier, time: float) -> None:
    c, leaking = _velocity(setting.world, p), False
    for axis in range(3):
        leaking |= setting.leaking[axis] and c[axis] != 0
    trapped = p.left == math.inf and not leaking
    if p.instants > PATIENCE:
        bank.fail(supply, bank.STUCK, NOTHING, p)
    elif p.collisions > setting.most:
        bank.fail(supply, bank.RESTLESS, NOTHING, p)
    elif time == math.inf or (trapped and not 0 < p.matter < BARREN):
        bank.fail(supply, bank.ENDLESS, NOTHING, p)
    elif trapped and p.matter < THIN:
        bank.fail(supply, bank.CRAMPED, NOTHING, p)
    p.stalls, p.matter = 0, 0.0


@bare_inline
def _meet_wall(setting: Setting, supply: Supply, p: Flier, face: int) -> None:
    world, axis, wall = setting.world, face // 2, setting.world.walls[face]
    p.x[axis] = min(world.bounds[face ^ (wall == PERIODIC)], world.top[axis])
    if wall == VACUUM:
        p.fate, p.wants = face, ENDED
    elif wall == PERIODIC:
        enter(setting, p, ROOT)
    elif wall == SPECULAR:
        p.v[axis], p.u[axis] = -p.v[axis], -p.u[axis]
    else:
        bank.draw_velocity(supply, 1 + face, p.v)
        _heat(world, supply, p)


@bare_inline
def _collide(setting: Setting, supply: Supply, p: Flier) -> None:
    if supply.addresses[SCATTERING]:
        p.wants = SCATTERING
        return
    g = setting.cells[np.uint64(p.cell)].anisotropy
    if g != 0:
        bank.draw_velocity(supply, 0, p.value)
        turn(p.v, p.value, g, bank.uniform(supply) if supply.dim == 1 else 0.0, supply.dim, p.v)
    else:
        bank.draw_velocity(supply, 0, p.v)
        if _records(setting):
            recording.collide(setting.record, supply, p, p.rate)
    _heat(setting.world, supply, p)


@bare_inline
def _heat(world: World, supply: Supply, p: Flier) -> None:
    if supply.addresses[TEMPERATURE]:
        p.wants = TEMPERATURE
    else:
        _depart(world, supply, p, world.temperature)


@bare_inline
def _depart(world: World, supply: Supply, p: Flier, temperature: float) -> None:
    if temperature != 1:
        for axis in range(3):
            p.v[axis] *= math.sqrt(temperature)
    for axis in range(3):
        p.u[axis] = world.drift[axis]
    p.collisions, p.stalls, p.matter = p.collisions + 1, 0, 0.0
    p.wants = DRIFT if supply.addresses[DRIFT] else NOTHING


@bare_inline
def _resume(setting: Setting, supply: Supply, p: Flier) -> None:
    """The particle has the value that it wanted."""
    world, cell, role = setting.world, setting.cells[np.uint64(p.cell)], p.wants
    p.wants = NOTHING
    if role == ABSORPTION and _records(setting):
        p.weight *= 1 - p.value[0] / cell.absorption
    elif role == RATE and p.guess == recording.UNKNOWN:
        p.guess = max(p.value[0] / (world.epsilon * world.epsilon), TINY)
    elif role in (RATE, ABSORPTION):
        bound, uniform = cell.collision if role == RATE else cell.absorption, bank.uniform(supply)
        p.rate = p.value[0] * (1 / (world.epsilon * world.epsilon) if role == RATE else 1.0)
        if uniform * bound < p.guess:
            recording.enter(p)
        taken = uniform * bound < p.rate
        if p.rate > bound:
            excess = 2 * p.rate / bound - 1
            taken = uniform * bound * excess < p.rate
            p.weight *= excess if taken else -excess
            if abs(p.weight) > HEAVIEST:
                bank.fail(supply, bank.TOO_HEAVY, role, p)
        if taken and role == RATE:
            _collide(setting, supply, p)
        elif taken:
            p.fate, p.wants = ABSORBED, ENDED
    elif role == DRIFT:
        for axis in range(supply.dim):
            p.u[axis] = p.value[axis]
    elif role == SCATTERING:
        for axis in range(supply.dim):
            p.v[axis] = p.value[axis]
        _depart(world, supply, p, 1.0)
    else:
        _depart(world, supply, p, p.value[0])
