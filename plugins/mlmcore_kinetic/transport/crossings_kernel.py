"""From one cell to the next or to a wall, compiled. `crossings` says what happens."""

from mlmcore_kinetic.geometry import kernel as geometry
from mlmcore_kinetic.geometry.cells import HULL, Triple
from mlmcore_kinetic.physics.refraction_kernel import refract
from mlmcore_kinetic.tallies.snapshot import INSIDE
from mlmcore_kinetic.transport import collisions_kernel as collisions
from mlmcore_kinetic.transport import forces_kernel as forces
from mlmcore_kinetic.transport import random_kernel
from mlmcore_kinetic.transport import walls_kernel as walls
from mlmcore_kinetic.transport.context import (
    NOTHING,
    REFLECT,
    KernelContext,
)
from mlmcore_kinetic.transport.flight_kernel import (
    STOPPED,
    FlyingParticle,
    locate,
    read_rates,
)
from mlmcore_kinetic.transport.particle_kernel import MediumArrays, read
from mlmcore_lanes.compiling import inline


@inline
def cross(
    medium: MediumArrays, context: KernelContext, p: FlyingParticle, face: int, c: Triple
) -> bool:
    """Whether the particle flies straight on into another cell."""
    shapes, inner = medium.shapes, geometry.cross(medium.shapes, p, face, c)
    wraps = False
    if not inner:
        face = shapes.walls[face]
        wraps = shapes.periodic[face]
        if face != shapes.round_face:
            _put_on(medium, p, face ^ wraps)
        if wraps:
            geometry.locate(shapes, p, c)
        elif not _meet_wall(medium, context, p, face):
            return False
    read_rates(medium, p)
    if not medium.has.refraction:
        return inner
    beyond = read(medium.materials.refraction, p) if inner or wraps else 1.0
    if beyond == p.refraction:
        return inner

    if face < HULL and (inner or wraps):
        geometry.face_normal(p, face)
    speed = medium.materials.speeds[p.state] / p.refraction
    if not refract(p.v, p.normal, speed, p.refraction / beyond, random_kernel.uniform(context)):
        p.refraction = beyond
        return False
    collisions.renew(medium, p)
    if wraps:
        _put_on(medium, p, face)
    if inner or wraps:
        locate(medium, p)
    else:
        p.fate, p.face, p.wants = INSIDE, face, NOTHING
    return False


@inline
def _put_on(medium: MediumArrays, p: FlyingParticle, face: int) -> None:
    p.x[face // 2] = min(medium.shapes.bounds[face], medium.shapes.top[face // 2])


@inline
def _meet_wall(medium: MediumArrays, context: KernelContext, p: FlyingParticle, face: int) -> bool:
    """Whether the particle is lost."""
    if medium.has.forces:
        forces.settle(medium.epsilon, p)
    walls.draw(medium, context, p, face)
    outcome = walls.meet(medium, context, p, face)
    if outcome == walls.LOST:
        p.wants = STOPPED
    elif outcome == walls.OF_THE_LAW:
        collisions.heat(medium, context, p)
    elif outcome != walls.MIRRORED:
        p.wants = REFLECT + face if outcome == walls.ASKING else NOTHING
        collisions.renew(medium, p)
    return outcome == walls.LOST
