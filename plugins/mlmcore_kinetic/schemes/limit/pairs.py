"""The two sides of a level that has the limit equation on one side or on both."""

import math

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.coefficients import Coefficient
from mlmcore_kinetic.physics.flight_sums import is_invertible
from mlmcore_kinetic.physics.laws import IsotropicLaw
from mlmcore_kinetic.physics.materials import ZERO
from mlmcore_kinetic.physics.sources import Pulse
from mlmcore_kinetic.schemes.limit.equation import Limit, coarsened
from mlmcore_kinetic.schemes.limit.levels import FEWEST_COLLISIONS
from mlmcore_kinetic.schemes.limit.normals import normals_of
from mlmcore_kinetic.schemes.simulation import Simulation, follow, scoring_for
from mlmcore_kinetic.schemes.stops import snapshots
from mlmcore_kinetic.tallies.snapshot import Snapshot
from mlmcore_kinetic.transport.draws import DrawSums
from mlmcore_kinetic.transport.settings import LoopSettings

# Candidates for absorption for each collision. The more there are, the less the weight varies.
ABSORPTION_SHARE = 0.1


def is_possible(simulation: Simulation) -> bool:
    """A uniform medium has leaps instead, and collisions with a memory have another limit."""
    medium = simulation.prepared.medium
    return (
        simulation.tallies.reads_survivors
        and 0 < simulation.tallies.times[0] <= simulation.t < math.inf
        and simulation.events >= FEWEST_COLLISIONS
        and isinstance(medium.law, IsotropicLaw)
        and medium.has_plain_limit
        and bool(medium.functions or medium.profiles)
        and not (medium.scattering or medium.anisotropy)
        and is_invertible(medium.law)
    )


def limit_pair(
    simulation: Simulation, fine: int, coarse: int | None, n: int, rng: np.random.Generator
) -> list[Snapshot]:
    prepared, law = simulation.prepared, simulation.law
    source, medium = prepared.source, prepared.medium
    x = source.positions(medium, n, rng) if isinstance(source, Pulse) else prepared.starts(n, rng).x
    v = law.velocities(rng, n)
    normals, limit = _normals(simulation, rng, fine, n, law.dim), _limit(simulation)
    return [limit.solve(x, v, coarsened(normals, steps)) for steps in (fine, coarse) if steps]


def flights_and_limit(
    simulation: Simulation, steps: int, n: int, rng: np.random.Generator
) -> list[Snapshot]:
    prepared, law, absorption = (
        simulation.prepared,
        simulation.law,
        simulation.prepared.medium.absorption,
    )
    assert isinstance(law, IsotropicLaw)
    materials, survival = prepared.layout.materials, 1.0
    if isinstance(absorption, Coefficient):
        extra = ABSORPTION_SHARE / simulation.epsilon**2 * materials.collision
        materials = materials._replace(absorption=materials.absorption + extra)
    elif isinstance(absorption, float):
        materials, survival = (
            materials._replace(absorption=ZERO),
            math.exp(-absorption * simulation.t),
        )
    prepared = attrs.evolve(prepared, layout=prepared.layout._replace(materials=materials))
    starts, record = (
        prepared.starts(n, rng),
        DrawSums.of(n, steps, simulation.t, prepared.reads_velocity),
    )
    settings = LoopSettings(np.full((n, 1), simulation.t), record=record, runs=False)
    states = follow(prepared, settings, starts, scoring_for(prepared, None, n, rng), rng)[0]
    (flown,), v = snapshots(states), simulation.law.velocities(rng, n)
    solved = _limit(simulation).solve(starts.x, v, normals_of(record, law, rng))
    return [flown._replace(weight=survival * flown.weight), solved]


def _limit(simulation: Simulation) -> Limit:
    prepared, (low, high) = simulation.prepared, simulation.prepared.scanned
    return Limit(prepared.medium, simulation.t, low, high, prepared.reads_velocity)


def _normals(simulation: Simulation, rng: np.random.Generator, *shape: int) -> Floats:
    if simulation.prepared.compiled is None:
        return rng.standard_normal(shape)
    from mlmcore_lanes.generator import normals, seeded

    return normals(seeded(rng), *shape)
