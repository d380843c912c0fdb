"""The two sides of a level that has the limit equation on one side or on both."""

import math

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.coefficients import Coefficient
from mlmcore_kinetic.physics.flight_sums import is_invertible
from mlmcore_kinetic.physics.laws import IsotropicLaw
from mlmcore_kinetic.schemes.diffusion.levels import FEWEST_COLLISIONS
from mlmcore_kinetic.schemes.diffusion.limit import Limit, coarsened
from mlmcore_kinetic.schemes.diffusion.normals import normals_of
from mlmcore_kinetic.schemes.diffusion.plain import Record
from mlmcore_kinetic.schemes.passage import Passage
from mlmcore_kinetic.schemes.tracking.course import Course
from mlmcore_kinetic.tallies.fates import Fates

# Candidates for absorption for each collision. The more there are, the less the weight varies.
ABSORPTION_SHARE = 0.1


def is_possible(passage: Passage) -> bool:
    """A uniform medium has leaps instead, and collisions with a memory have another limit."""
    medium = passage.terrain.medium
    return (
        passage.reads_survivors
        and math.isfinite(passage.t)
        and passage.events >= FEWEST_COLLISIONS
        and isinstance(medium.law, IsotropicLaw)
        and bool(medium.functions)
        and not (medium.scattering or medium.anisotropy)
        and is_invertible(medium.law)
    )


def limit_pair(
    passage: Passage, fine: int, coarse: int | None, n: int, rng: np.random.Generator
) -> list[Fates]:
    terrain, law = passage.terrain, passage.law
    x, v = terrain.source.positions(terrain.medium, n, rng), law.velocities(rng, n)
    normals, limit = _normals(passage, rng, fine, n, law.dim), _limit(passage)
    return [limit.solve(x, v, coarsened(normals, steps)) for steps in (fine, coarse) if steps]


def flights_and_limit(
    passage: Passage, steps: int, n: int, rng: np.random.Generator
) -> list[Fates]:
    terrain, law, absorption = passage.terrain, passage.law, passage.terrain.medium.absorption
    assert isinstance(law, IsotropicLaw)
    cells, survival = terrain.cells.copy(), 1.0
    if isinstance(absorption, Coefficient):
        cells["absorption"] += ABSORPTION_SHARE * cells["collision"]
    else:
        cells["absorption"], survival = 0, math.exp(-absorption * passage.t)
    starts, record = (
        terrain.starts(n, passage.t, rng),
        Record.of(n, steps, passage.t, terrain.reads_velocity),
    )
    x, course = starts.x.copy(), Course(cells, None, math.inf, record=record)
    flown = terrain.track(course, starts, rng)[0]
    solved = _limit(passage).solve(x, passage.law.velocities(rng, n), normals_of(record, law, rng))
    return [flown._replace(weight=survival * flown.weight), solved]


def _limit(passage: Passage) -> Limit:
    terrain, (low, high) = passage.terrain, passage.terrain.scanned
    return Limit(terrain.medium, passage.t, low, high, terrain.reads_velocity)


def _normals(passage: Passage, rng: np.random.Generator, *shape: int) -> Floats:
    if passage.terrain.compiled is None:
        return rng.standard_normal(shape)
    from mlmcore_lanes.generator import normals, seeded

    return normals(seeded(rng), *shape)
