"""The hooks through which plugins add schemes and couplings."""

from collections.abc import Mapping

import mlmcore


@mlmcore.hookspec
def mlmcore_kinetic_schemes() -> Mapping[str, type] | None:
    """Subclasses of `SteppingScheme`, for `--scheme`."""


@mlmcore.hookspec
def mlmcore_kinetic_couplings() -> Mapping[str, type] | None:
    """Classes with a method `couple(journey, fine, coarse, n, rng)`, for `--coupling`."""


SCHEMES = mlmcore.Catalog("scheme", mlmcore_kinetic_schemes)
COUPLINGS = mlmcore.Catalog("coupling", mlmcore_kinetic_couplings)
