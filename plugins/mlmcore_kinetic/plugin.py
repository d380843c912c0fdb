"""What this package registers."""

from collections.abc import Mapping

import mlmcore
from mlmcore_kinetic.geometry.walls import Wall
from mlmcore_kinetic.models.bgk import BGK
from mlmcore_kinetic.models.transport import Transport
from mlmcore_kinetic.physics.sources import Positions, Pulse, Source, Volume
from mlmcore_kinetic.schemes.couplings import Auto, Clocks, Correlated, Independent
from mlmcore_kinetic.schemes.exact import Exact
from mlmcore_kinetic.schemes.stepping import AsymptoticPreserving, Classical
from mlmcore_kinetic.tallies.choice import BUNDLED, Measure


@mlmcore.hookimpl
def mlmcore_models() -> dict[str, type]:
    return {"bgk": BGK, "transport": Transport}


@mlmcore.hookimpl
def mlmcore_templates() -> dict[str, str]:
    return {"kinetic": "mlmcore_kinetic.models.template"}


@mlmcore.hookimpl
def mlmcore_kinetic_schemes() -> dict[str, type]:
    return {"ap": AsymptoticPreserving, "classical": Classical, "exact": Exact}


@mlmcore.hookimpl
def mlmcore_kinetic_couplings() -> dict[str, type]:
    return {"auto": Auto, "clocks": Clocks, "correlated": Correlated, "independent": Independent}


@mlmcore.hookimpl
def mlmcore_kinetic_tallies() -> Mapping[str, Measure]:
    return BUNDLED


@mlmcore.hookimpl
def mlmcore_kinetic_walls() -> dict[str, Wall]:
    return {
        "vacuum": Wall(),
        "specular": Wall(specular=1),
        "diffuse": Wall(diffuse=1),
        "periodic": Wall(periodic=True),
    }


@mlmcore.hookimpl
def mlmcore_kinetic_sources() -> dict[str, Source]:
    shapes = {shape: Pulse(Positions(shape)) for shape in ("point", "box", "gaussian")}
    return {**shapes, "volume": Volume()}
