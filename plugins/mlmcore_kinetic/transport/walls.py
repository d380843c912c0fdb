"""What a wall does to the particles that reach it, in NumPy, for exact flights and time steps."""

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_functions.rows import RANDOMS
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.geometry.quadrics import turned_to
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
    medium, x, v, u = particles.medium, particles.x, particles.v, particles.u
    domain, wall = medium.domain, medium.domain.walls[face]
    normal = domain.normal(face, x[rows])
    record(particles, rows, face, 1.0)
    mirrored = draws[:, CHOICE] < wall.specular
    rest = draws[:, CHOICE] >= wall.specular + wall.diffuse
    for vectors in (v, u):
        across = (vectors[rows] * normal).sum(axis=1, keepdims=True)
        vectors[rows[mirrored]] -= (2 * across * normal)[mirrored]
    own, fresh = rows[~mirrored & ~rest], draws[~mirrored & ~rest, : domain.dim]
    if domain.is_round(face):
        fresh = turned_to(normal[~mirrored & ~rest], face // 2, fresh)
    if wall.temperature:
        v[own], u[own] = np.sqrt(wall.temperature) * particles.speed(own)[:, None] * fresh, 0.0
    else:
        particles.depart(own, particles.heated(own, fresh))
    if reflect := particles.prepared.reflections.get(face):
        own = rows[rest]
        v[own] = reflect(
            x[own], v[own] + medium.epsilon * u[own], normal[rest], draws[rest, RANDOM:]
        )
        u[own], rest = 0.0, rest & ((v[rows] * normal).sum(axis=1) <= 0)
    particles.fate[rows[rest]] = face
    record(particles, rows[~rest], face, -1.0)


def record(particles: Particles, rows: Indices, face: int, sign: float) -> None:
    """An arrival, or with the sign -1 a departure."""
    if particles.scoring.wanted[WALL]:
        domain = particles.medium.domain
        spot = domain.on_wall(face, domain.folded(particles.x[rows]))
        particles.record(WALL, rows, sign, x=spot, face=domain.side_of[face], departs=sign < 0)
