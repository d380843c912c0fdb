"""Splitting, roulette and fission, compiled. `families` says what they do.

Each lane has a stack of the particles that are still to be followed, and empties it before it takes
the next family. All the stacks are linked lists in one pool. Should that be full, a particle keeps
the weight of its copies.
"""

import math

from mlmcore_kinetic.geometry.cells import Triple
from mlmcore_kinetic.geometry.voxels_kernel import below
from mlmcore_kinetic.tallies.snapshot import DROPPED, INSIDE
from mlmcore_kinetic.transport import random_kernel
from mlmcore_kinetic.transport.context import KernelContext
from mlmcore_kinetic.transport.families import ABOVE, BELOW, MOST_COPIES
from mlmcore_kinetic.transport.flight_kernel import (
    FREE,
    HELD,
    NONE,
    FlightSetting,
    FlyingParticle,
    SecondaryPool,
)
from mlmcore_kinetic.transport.particle_kernel import drawn_column, read_entry
from mlmcore_lanes.compiling import inline


@inline
def play(setting: FlightSetting, context: KernelContext, p: FlyingParticle, c: Triple) -> float:
    """Split the particle or drop it as its window asks. Returns the time to its next pause."""
    mesh, cell, pause = setting.mesh, 0, math.inf
    for axis in range(3):
        first = mesh.first[axis]
        index = below(mesh.edges, first, mesh.shape[axis], p.x[axis])
        cell, gap = (
            cell * mesh.shape[axis] + index,
            mesh.edges[first + index + (c[axis] > 0)] - p.x[axis],
        )
        pause = min(pause, (abs(gap) + setting.slack) / abs(c[axis]))
    target = setting.targets[cell, p.state]
    ratio = abs(p.weight) / target
    if ratio > ABOVE and _has_room(setting.pool):
        copies = int(min(ratio + 0.5, MOST_COPIES))
        p.weight /= copies
        _push(setting.pool, p, copies - 1, False)
    elif ratio < BELOW:
        p.weight = math.copysign(target, p.weight)
        p.fate = INSIDE if random_kernel.uniform(context) < ratio else DROPPED
    return pause


@inline
def breed(setting: FlightSetting, context: KernelContext, p: FlyingParticle) -> None:
    """The particle has been absorbed."""
    mean = read_entry(setting.medium.materials.yields, p)
    births = int(mean + random_kernel.uniform(context)) if mean > 0 else 0
    if births and not _has_room(setting.pool):
        births, p.weight = 1, births * p.weight
    if births:
        _push(setting.pool, p, births, True)


@inline
def _has_room(pool: SecondaryPool) -> bool:
    """The last record is kept for a birth, which is taken off again at once."""
    return bool(pool.counts[HELD] < len(pool.records) - 1)


@inline
def _push(pool: SecondaryPool, p: FlyingParticle, copies: int, born: bool) -> None:
    index = pool.counts[HELD]
    if pool.counts[FREE] != NONE:
        index = pool.counts[FREE]
        pool.counts[FREE] = pool.records[index].below
    pool.counts[HELD] += 1
    q = pool.records[index]
    for axis in range(3):
        q.x[axis], q.v[axis], q.u[axis] = p.x[axis], p.v[axis], p.u[axis]
    q.t, q.left, q.weight, q.refraction = p.t, p.left, p.weight, p.refraction
    q.collisions, q.state, q.stop = 0.0 if born else p.collisions, p.state, p.stop
    q.copies, q.parent, q.below, p.top = copies, p.material if born else NONE, p.top, index


@inline
def pop(setting: FlightSetting, context: KernelContext, p: FlyingParticle) -> None:
    """The lane takes the next particle of its stack."""
    pool, materials = setting.pool, setting.medium.materials
    q = pool.records[p.top]
    for axis in range(3):
        p.x[axis], p.v[axis], p.u[axis] = q.x[axis], q.v[axis], q.u[axis]
    p.t, p.left, p.weight, p.refraction = q.t, q.left, q.weight, q.refraction
    p.collisions, p.state, p.stop, p.fate = q.collisions, q.state, q.stop, INSIDE
    if q.parent != NONE:
        if len(materials.speeds) > 1:
            p.state = drawn_column(
                materials.spectrum, q.parent, NONE, random_kernel.uniform(context)
            )
        random_kernel.draw_velocity(context, 0, p.v)
        for axis in range(3):
            p.v[axis] *= materials.speeds[p.state] / p.refraction
    q.copies -= 1
    if q.copies == 0:
        pool.counts[HELD] -= 1
        p.top, q.below, pool.counts[FREE] = q.below, pool.counts[FREE], p.top
