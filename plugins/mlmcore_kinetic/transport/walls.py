"""What a wall does to the particles that reach it, in NumPy, for exact flights and time steps."""

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_functions.rows import RANDOMS
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.tallies.events import WALL
from mlmcore_kinetic.transport.particle import Particles

# The columns of a wall's draws: a velocity, the number that chooses a share, and a function's.
CHOICE, RANDOM, DRAWS = 3, 4, 4 + RANDOMS


def draw(medium: Medium, face: int, n: int, rng: np.random.Generator) -> Floats:
    """All that is random in a meeting with the wall, so that a coupled pair can share it."""
    draws = rng.random((n, DRAWS))
    if medium.domain.walls[face].diffuse:
        draws[:, : medium.law.dim] = medium.entering(face, n, rng)
    return draws


def meet(particles: Particles, rows: Indices, face: int, draws: Floats) -> None:
    """Any wall that is not periodic. A particle that it keeps gets the face as its fate."""
    medium, axis, x, v, u = particles.medium, face // 2, particles.x, particles.v, particles.u
    domain, wall, inward = medium.domain, medium.domain.walls[face], 1 - 2 * (face % 2)

    def record(rows: Indices, sign: float) -> None:
        if particles.scoring.wanted[WALL]:
            spot = domain.folded(x[rows])
            spot[:, axis] = min(domain.bounds[face], domain.top[axis])
            particles.record(WALL, rows, sign, x=spot, face=face, departs=sign < 0)

    record(rows, 1.0)
    mirrored, rest = (
        draws[:, CHOICE] < wall.specular,
        draws[:, CHOICE] >= wall.specular + wall.diffuse,
    )
    v[rows[mirrored], axis] *= -1
    u[rows[mirrored], axis] *= -1
    own, fresh = rows[~mirrored & ~rest], draws[~mirrored & ~rest, : domain.dim]
    if wall.temperature:
        v[own], u[own] = np.sqrt(wall.temperature) * fresh, 0.0
    else:
        particles.depart(own, medium.heated(x[own], fresh))
    if reflect := particles.prepared.reflections.get(face):
        own, normal = rows[rest], inward * np.eye(domain.dim)[np.full(rest.sum(), axis)]
        v[own] = reflect(x[own], v[own] + medium.epsilon * u[own], normal, draws[rest, RANDOM:])
        u[own], rest = 0.0, rest & (inward * v[rows, axis] <= 0)
    particles.fate[rows[rest]] = face
    record(rows[~rest], -1.0)
