"""What a wall does to a particle, compiled. `walls` says what that is."""

import math

from mlmcore_kinetic.geometry.kernel import folded, wall_normal
from mlmcore_kinetic.geometry.quadrics_kernel import dot, turn_to
from mlmcore_kinetic.tallies.events import WALL
from mlmcore_kinetic.transport import log_kernel, random_kernel
from mlmcore_kinetic.transport.context import REFLECT, KernelContext
from mlmcore_kinetic.transport.particle_kernel import NO_FACE, MediumArrays, Particle
from mlmcore_kinetic.transport.tape import UNIFORMS
from mlmcore_kinetic.transport.walls import CHOICE, DRAWS, RANDOM
from mlmcore_lanes.compiling import inline

# A particle is lost, mirrored, or has a new velocity: whole, from the law, or yet to be asked for.
LOST, MIRRORED, WHOLE, OF_THE_LAW, ASKING = range(5)


@inline
def draw(medium: MediumArrays, context: KernelContext, p: Particle, face: int) -> None:
    specular, kept = medium.walls[face, 0], medium.walls[face, 1]
    p.draws[CHOICE] = (
        random_kernel.own(context, p, UNIFORMS) if 0 < specular < 1 or 0 < kept < 1 else 0.5
    )
    if kept > specular:
        random_kernel.own_velocity(context, p, 1 + face, p.draws)
    if context.has.functions and context.addresses[REFLECT + face]:
        for column in range(RANDOM, DRAWS):
            p.draws[column] = random_kernel.own(context, p, UNIFORMS)


@inline
def meet(medium: MediumArrays, context: KernelContext, p: Particle, face: int) -> int:
    """Once a particle that is not lost has its velocity and its drift, call `leave`."""
    temperature, normal = medium.walls[face, 2], p.normal
    wall_normal(medium.shapes, p, face)
    _record(medium, context, p, face, 1.0)
    p.face = face
    if p.draws[CHOICE] < medium.walls[face, 0]:
        of_v, of_u = 2 * dot(p.v, normal), 2 * dot(p.u, normal)
        for axis in range(3):
            p.v[axis], p.u[axis] = p.v[axis] - of_v * normal[axis], p.u[axis] - of_u * normal[axis]
        return MIRRORED
    if p.draws[CHOICE] < medium.walls[face, 1]:
        scale = p.speed * math.sqrt(temperature) if temperature else 1.0
        for axis in range(3):
            p.v[axis], p.u[axis] = p.draws[axis] * scale, 0.0
        if medium.has.curved and face == medium.shapes.round_face:
            turn_to(normal, face // 2, p.v)
        return WHOLE if temperature else OF_THE_LAW
    if context.has.functions and context.addresses[REFLECT + face]:
        for axis in range(3):
            p.v[axis], p.u[axis] = p.v[axis] + medium.epsilon * p.u[axis], 0.0
        return ASKING
    p.fate, p.face = face, NO_FACE
    return LOST


@inline
def reflect(context: KernelContext, p: Particle) -> int:
    """The particle has the value of the wall's function."""
    for axis in range(context.dim):
        p.v[axis] = p.value[axis]
    if dot(p.v, p.normal) > 0:
        return WHOLE
    p.fate, p.face = p.face, NO_FACE
    return LOST


@inline
def leave(medium: MediumArrays, context: KernelContext, p: Particle) -> None:
    if p.face != NO_FACE:
        _record(medium, context, p, p.face, -1.0)
        p.face = NO_FACE


@inline
def _record(
    medium: MediumArrays, context: KernelContext, p: Particle, face: int, sign: float
) -> None:
    if context.log.wanted[WALL]:
        event, shapes = log_kernel.record(context, WALL, p, sign, 0.0), medium.shapes
        for axis in range(shapes.axes):
            event.x[axis] = folded(shapes, axis, p.x[axis])[0]
        if face != shapes.round_face:
            event.x[face // 2] = min(shapes.bounds[face], shapes.top[face // 2])
        event.face, event.departs = shapes.sides[face], sign < 0
