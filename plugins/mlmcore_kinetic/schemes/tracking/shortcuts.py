"""From one collision to a later one without the full work of a flight: by leaps, and in runs."""

import math

import numpy as np

from mlmcore_kinetic.physics.flight_sums import FEWEST
from mlmcore_kinetic.schemes.bank import supply as bank
from mlmcore_kinetic.schemes.bank.scores import (
    Scores,
    add,
    cell_at,
    span,
)
from mlmcore_kinetic.schemes.bank.supply import (
    FAULT,
    Supply,
)
from mlmcore_kinetic.schemes.diffusion.plain import TINY
from mlmcore_kinetic.schemes.leaps import kernel as leaping
from mlmcore_kinetic.schemes.tracking.course import LEAP_EVENTS
from mlmcore_kinetic.schemes.tracking.records import ROOT, Flier, Setting, enter
from mlmcore_lanes.compiling import bare_inline

RUN = 48  # The most flights in a run, and so between two looks for room to leap.


@bare_inline
def hurry(setting: Setting, supply: Supply, scores: Scores, lane: int, p: Flier) -> None:
    """From a collision to a later one, where the medium allows."""
    if setting.cells[np.uint64(p.cell)].anisotropy == 0:
        if len(setting.leaps.materials) and p.collisions >= p.next_look:
            _leap(setting, supply, scores, lane, p)
        if p.rate > setting.thick:
            _run(setting, supply, scores, lane, p)


@bare_inline
def _leap(setting: Setting, supply: Supply, scores: Scores, lane: int, p: Flier) -> None:
    """As often as there is room."""
    leaps, world, size = setting.leaps, setting.world, -1
    cell, free = setting.cells[np.uint64(p.cell)], 1 / p.rate
    while p.collisions <= setting.most and not supply.status[FAULT]:
        horizon = min(p.left, p.to_absorption / cell.absorption) * p.rate
        if horizon <= leaps.tables.longest[0]:
            break
        room = leaping.clearance(leaps, setting.cells, setting.stack, p.x, p.cell) * p.rate
        size = leaping.size_for(leaps, world, room, horizon, size)
        if size < 0:
            break
        if scores.axes:
            leaping.score(leaps, world, supply, scores, lane, p.x, size, free)
        time, by = leaping.leap(leaps, supply, size)
        p.x[0], p.x[1], p.x[2] = leaping.moved(leaps, world, p.x, time, by, free)
        _age(p, cell.absorption, free * time, FEWEST << size)
        setting.saved[0] += (FEWEST << size) - LEAP_EVENTS
        bank.count_events(supply, LEAP_EVENTS)
    enter(setting, p, ROOT)
    p.next_look, p.rate = p.collisions + RUN // 2, setting.cells[np.uint64(p.cell)].collision


@bare_inline
def _run(setting: Setting, supply: Supply, scores: Scores, lane: int, p: Flier) -> None:
    """Whole flights that meet no face and no edge of the grid, in a short loop.

    The draws of the first flight that does are left in place, and are the next to be taken.
    """
    world, cell, x, y, z = setting.world, setting.cells[np.uint64(p.cell)], p.x[0], p.x[1], p.x[2]
    (x0, x1), (y0, y1), (z0, z1) = span(scores, 0, x), span(scores, 1, y), span(scores, 2, z)
    x0, y0, z0 = max(x0, cell.low[0]), max(y0, cell.low[1]), max(z0, cell.low[2])
    x1, y1, z1 = min(x1, cell.high[0]), min(y1, cell.high[1]), min(z1, cell.high[2])
    free, horizon = 1 / p.rate, min(p.left, p.to_absorption / cell.absorption) * p.rate
    scale, u = free * math.sqrt(world.temperature) / world.epsilon, world.drift
    ux, uy, uz, total, flights = free * u[0], free * u[1], free * u[2], 0.0, 0
    if not bank.reserve(supply, RUN):
        return
    while flights < RUN:
        time, v = bank.peek(supply, flights)
        a, b = x + time * (scale * v[0] + ux), y + time * (scale * v[1] + uy)
        c, then = z + time * (scale * v[2] + uz), total + time
        if not ((x0 < a) & (a < x1) & (y0 < b) & (b < y1) & (z0 < c) & (c < z1) & (then < horizon)):
            break
        x, y, z, total, flights = a, b, c, then, flights + 1
    bank.spend(supply, flights)
    bank.count_events(supply, flights)
    p.x[0], p.x[1], p.x[2] = x, y, z
    _age(p, cell.absorption, free * total, flights)
    if scores.axes and flights and cell_at(scores, (x, y, z)) >= 0:
        add(scores, lane, 0, cell_at(scores, (x, y, z)), free * total)


@bare_inline
def _age(p: Flier, absorption: float, time: float, collisions: int) -> None:
    p.left, p.collisions = max(p.left - time, 0.0), p.collisions + collisions
    p.to_absorption = max(p.to_absorption - absorption * time, TINY)
