"""From one cell to the next or to a wall, in NumPy: the specification of `crossings_kernel`."""

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import CURVED, HULL, OUTSIDE, Indices
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.physics.materials import looked_up
from mlmcore_kinetic.physics.refraction import refracted
from mlmcore_kinetic.tallies.snapshot import INSIDE
from mlmcore_kinetic.transport import forces, walls
from mlmcore_kinetic.transport.flying import FlyingParticles
from mlmcore_kinetic.transport.tape import UNIFORMS


def cross(p: FlyingParticles, rows: Indices, faces: Indices) -> None:
    """The particles have reached these faces, which are numbered as in `cells`."""
    domain, cells, flat = p.medium.domain, p.cell[rows], faces < HULL
    normal, x = np.eye(domain.dim)[np.where(flat, faces // 2, 0)], p.x[rows]
    if (curved := faces >= CURVED).any():
        x[curved], normal[curved] = p.geometry.project(faces[curved], x[curved])
    cells[faces == HULL] = OUTSIDE
    cells[flat] = p.geometry.cross(cells[flat], faces[flat], x[flat], p.velocity(rows[flat]))
    inner, p.x[rows] = cells != OUTSIDE, x
    p.enter(rows[inner], cells[inner])
    for face in np.unique(faces[~inner]).tolist():
        own = rows[~inner & (faces == face)]
        face = domain.round_face if face == HULL or domain.is_round(face) else face
        p.x[own] = domain.on_wall(face ^ domain.walls[face].periodic, p.x[own])
        if domain.walls[face].periodic:
            p.locate(own)
        else:
            _meet_wall(p, own, face)
    if p.materials.refracts:
        passes = inner | np.isin(faces, domain.faces(WallKind.PERIODIC))
        beyond = looked_up(p.materials.refraction, p.material[rows])
        back = _refract(p, rows, normal, np.where(passes, beyond, p.refraction[rows]))
        p.x[rows[back]] = x[back]
        p.locate(rows[back])


def _meet_wall(p: FlyingParticles, rows: Indices, face: int) -> None:
    """What it would lose must first get out of its material, into an index of 1."""
    domain, wall = p.medium.domain, p.medium.domain.walls[face]
    forces.settle(p, rows)
    draws = p.numbers(UNIFORMS, rows, walls.DRAWS)
    if wall.diffuse:
        draws[:, : domain.dim] = p.velocities(1 + face, rows)
    walls.meet(p, rows, face, draws)
    p.renew(rows[draws[:, walls.CHOICE] >= wall.specular])
    if p.materials.refracts and not wall.reflect:
        rows = rows[p.fate[rows] == face]
        rows = rows[_refract(p, rows, domain.normal(face, p.x[rows]), np.ones(len(rows)))]
        p.fate[rows] = INSIDE
        walls.record(p, rows, face, -1.0)


def _refract(p: FlyingParticles, rows: Indices, normal: Floats, beyond: Floats) -> np.ndarray:
    """Into the index `beyond`. Returns which particles are reflected instead."""
    meets, back = beyond != p.refraction[rows], np.zeros(len(rows), bool)
    own, here = rows[meets], p.refraction[rows[meets]]
    speed, ratio = p.materials.speeds[p.state[own]] / here, here / beyond[meets]
    p.v[own], back[meets] = refracted(p.v[own], normal[meets], speed, ratio, p.uniform(own))
    p.refraction[rows[~back]] = beyond[~back]
    p.renew(rows[back])
    return back
