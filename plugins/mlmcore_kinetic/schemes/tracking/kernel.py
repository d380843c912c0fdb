"""Exact flights, compiled. `plain` says what they are.

A particle flies until it needs the value of a function. When all in the bank wait, each function
is called once.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.frames import CompiledRows
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.cells import LEAF, OUTSIDE, Cells
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.schemes.bank import supply as bank
from mlmcore_kinetic.schemes.bank.host import Host, lanes_for
from mlmcore_kinetic.schemes.bank.scores import Scores, Triple, add_flight, settle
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
from mlmcore_kinetic.schemes.faults import HEAVIEST
from mlmcore_kinetic.schemes.starts import Starts
from mlmcore_kinetic.schemes.tracking.plain import PATIENCE
from mlmcore_kinetic.tallies.fates import ABSORBED, INSIDE, Fates
from mlmcore_kinetic.tallies.grids import Grid
from mlmcore_lanes.compiling import bare_inline, bare_kernel

ROOT = np.int32(0)
ENDED, IDLE = NOTHING + 1, NOTHING + 2  # What else a lane may want: to be entered, and a particle.


class Flier(bank.Particle, Protocol):
    left: float
    weight: float
    row: int
    cell: int
    fate: int
    collisions: int
    stalls: int
    instants: int


class Fliers(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, lane: int) -> Flier: ...


FLIER = np.dtype(
    [
        *bank.PARTICLE,
        *((name, "f8") for name in ("left", "weight")),
        *((name, "i8") for name in ("row", "cell", "fate", "collisions", "stalls", "instants")),
    ]
)


class Cell(Protocol):
    """A record of `Cells`."""

    low: Floats
    high: Floats
    collision: float
    absorption: float
    anisotropy: float
    cut: float
    axis: int
    lower: int
    beyond: Integers


class Tree(Protocol):
    def __getitem__(self, node: np.uint64, /) -> Cell: ...


class Course(NamedTuple):
    """`leaking` marks the axes along which a particle is sure to reach an open wall."""

    world: World
    cells: Tree
    leaking: NDArray[np.bool_]
    most: float


def track(
    medium: Medium,
    cells: Cells,
    grid: Grid | None,
    starts: Starts,
    most: float,
    rng: np.random.Generator,
    compiled: Mapping[str, CompiledRows],
) -> tuple[Fates, int]:
    n = len(starts.x)
    scores = Scores.of(grid, lanes_for(medium, compiled, n), 1)
    fliers = np.zeros(len(scores.counts), FLIER)
    fliers["wants"] = IDLE
    course = Course(World.of(medium), cells, np.isin(range(3), medium.domain.leaking_axes), most)
    weight, fate, host = (
        np.empty(n),
        np.empty(n, np.int64),
        Host(medium, compiled, len(fliers), rng),
    )
    with host as supply:
        _track(course, supply, scores, fliers, starts, weight, fate)
    host.audit(starts.x, starts.v)
    return Fates(starts.x, starts.v, weight, fate, scores.times), int(supply.status[bank.EVENTS])


@bare_kernel
def _track(
    course: Course,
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
            p = fliers[lane]
            while p.wants >= NOTHING and not supply.status[FAULT]:
                if p.wants == NOTHING:
                    _fly(course, supply, scores, lane, p)
                elif p.wants == ENDED:
                    for axis in range(supply.dim):
                        starts.x[p.row, axis], starts.v[p.row, axis] = p.x[axis], p.v[axis]
                    starts.left[p.row], weight[p.row], fate[p.row] = p.left, p.weight, p.fate
                    settle(scores, lane)
                    p.wants, ended = IDLE, ended + 1
                elif started < len(fate):
                    _start(course, supply, p, starts, started)
                    started += 1
                else:
                    break
        for role in range(NOTHING):
            if supply.addresses[role] and bank.evaluate(supply, role, role, fliers):
                for lane in range(len(fliers)):
                    if fliers[lane].wants == role:
                        _resume(course, supply, fliers[lane])


@bare_inline
def _velocity(world: World, p: Flier) -> Triple:
    scale = 1 / world.epsilon
    return scale * p.v[0] + p.u[0], scale * p.v[1] + p.u[1], scale * p.v[2] + p.u[2]


@bare_inline
def _enter(course: Course, p: Flier, node: np.int32) -> None:
    p.cell = int(node)
    while course.cells[np.uint64(p.cell)].axis != LEAF:
        cell = course.cells[np.uint64(p.cell)]
        x, heading = p.x[cell.axis], p.v[cell.axis] * (1 / course.world.epsilon) + p.u[cell.axis]
        p.cell = cell.lower + ((x > cell.cut) | ((x == cell.cut) & (heading >= 0)))


@bare_inline
def _start(course: Course, supply: Supply, p: Flier, starts: Starts, row: int) -> None:
    for axis in range(supply.dim):
        p.x[axis], p.v[axis], p.u[axis] = (
            starts.x[row, axis],
            starts.v[row, axis],
            starts.u[row, axis],
        )
    p.left, p.weight, p.row, p.fate, p.wants = starts.left[row], 1.0, row, INSIDE, NOTHING
    p.collisions = p.stalls = p.instants = 0
    _enter(course, p, ROOT)


@bare_inline
def _fly(course: Course, supply: Supply, scores: Scores, lane: int, p: Flier) -> None:
    """To a candidate, a face of the cell or the end of the time, whichever comes first."""
    cell, c = course.cells[np.uint64(p.cell)], _velocity(course.world, p)
    rate = cell.collision + cell.absorption
    time, face = min(bank.exponential(supply) / rate, p.left), -1
    for axis in range(3):
        gap = (cell.high[axis] if c[axis] > 0 else cell.low[axis]) - p.x[axis]
        if abs(gap) < abs(c[axis]) * time:
            time, face = min(max(gap / c[axis], 0.0), time), 2 * axis + (c[axis] > 0)
    p.stalls += 1
    pressed = face > 0 and face % 2 == 1 and p.x[face // 2] == course.world.top[face // 2]
    p.instants = 0 if time > 0 and not pressed else p.instants + 1
    if (
        time == math.inf
        or p.stalls > PATIENCE
        or p.instants > PATIENCE
        or p.collisions > course.most
    ):
        _require_progress(course, supply, p, time)
        if supply.status[FAULT]:
            return
    if scores.axes:
        add_flight(scores, lane, p.x, c, time, p.weight)
    for axis in range(3):
        p.x[axis] += c[axis] * time
    p.left -= time
    bank.count_events(supply, 1)

    if p.left <= 0:
        p.wants = ENDED
    elif face >= 0:
        p.x[face // 2] = cell.high[face // 2] if face % 2 else cell.low[face // 2]
        if cell.beyond[face] == OUTSIDE:
            _meet_wall(course, supply, p, face)
        else:
            _enter(course, p, cell.beyond[face])
    elif cell.absorption and bank.uniform(supply) * rate < cell.absorption:
        if supply.addresses[ABSORPTION]:
            p.wants = ABSORPTION
        else:
            p.fate, p.wants = ABSORBED, ENDED
    elif supply.addresses[RATE]:
        p.wants = RATE
    else:
        _collide(course, supply, p)


@bare_inline
def _require_progress(course: Course, supply: Supply, p: Flier, time: float) -> None:
    c, leaking = _velocity(course.world, p), False
    for axis in range(3):
        leaking |= course.leaking[axis] and c[axis] != 0
    if p.instants > PATIENCE:
        bank.fail(supply, bank.STUCK, NOTHING, p)
    elif p.collisions > course.most:
        bank.fail(supply, bank.RESTLESS, NOTHING, p)
    elif time == math.inf or (p.left == math.inf and not leaking):
        bank.fail(supply, bank.ENDLESS, NOTHING, p)
    p.stalls = 0


@bare_inline
def _meet_wall(course: Course, supply: Supply, p: Flier, face: int) -> None:
    world, axis, wall = course.world, face // 2, course.world.walls[face]
    p.x[axis] = min(world.bounds[face ^ (wall == PERIODIC)], world.top[axis])
    if wall == VACUUM:
        p.fate, p.wants = face, ENDED
    elif wall == PERIODIC:
        _enter(course, p, ROOT)
    elif wall == SPECULAR:
        p.v[axis], p.u[axis] = -p.v[axis], -p.u[axis]
    else:
        bank.draw_velocity(supply, 1 + face, p.v)
        _heat(world, supply, p)


@bare_inline
def _collide(course: Course, supply: Supply, p: Flier) -> None:
    if supply.addresses[SCATTERING]:
        p.wants = SCATTERING
        return
    g = course.cells[np.uint64(p.cell)].anisotropy
    if g != 0:
        bank.draw_velocity(supply, 0, p.value)
        turn(p.v, p.value, g, bank.uniform(supply) if supply.dim == 1 else 0.0, supply.dim, p.v)
    else:
        bank.draw_velocity(supply, 0, p.v)
    _heat(course.world, supply, p)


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
    p.collisions, p.stalls = p.collisions + 1, 0
    p.wants = DRIFT if supply.addresses[DRIFT] else NOTHING


@bare_inline
def _resume(course: Course, supply: Supply, p: Flier) -> None:
    """The particle has the value that it wanted."""
    world, cell, role = course.world, course.cells[np.uint64(p.cell)], p.wants
    p.wants = NOTHING
    if role in (RATE, ABSORPTION):
        bound = cell.collision * world.epsilon * world.epsilon if role == RATE else cell.absorption
        ratio = p.value[0] / bound
        excess = max(2 * ratio - 1, 1.0)
        taken = bank.uniform(supply) * excess < ratio
        if ratio > 1:
            p.weight *= excess if taken else -excess
            if abs(p.weight) > HEAVIEST:
                bank.fail(supply, bank.TOO_HEAVY, role, p)
        if taken and role == RATE:
            _collide(course, supply, p)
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
