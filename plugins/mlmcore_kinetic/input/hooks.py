"""The hooks through which plugins add tallies, walls and sources."""

from collections.abc import Mapping

import mlmcore
from mlmcore_kinetic.geometry.walls import Wall
from mlmcore_kinetic.physics.sources import ParticleSource
from mlmcore_kinetic.tallies.choice import Measure


@mlmcore.hookspec
def mlmcore_kinetic_tallies() -> Mapping[str, Measure] | None:
    """Instances of `Tally`, or functions of the final x and v, for `--qoi`."""


@mlmcore.hookspec
def mlmcore_kinetic_walls() -> Mapping[str, Wall] | None:
    """Instances of `Wall`, for `--walls`."""


@mlmcore.hookspec
def mlmcore_kinetic_sources() -> Mapping[str, ParticleSource] | None:
    """Objects with a method `emit(medium, n, rng)`, for `--initial`."""


TALLIES = mlmcore.Catalog("qoi", mlmcore_kinetic_tallies)
WALLS = mlmcore.Catalog("wall", mlmcore_kinetic_walls)
SOURCES = mlmcore.Catalog("source", mlmcore_kinetic_sources)
