"""What this package registers. Each hook imports only what it is asked for."""

from collections.abc import Mapping

import mlmcore


@mlmcore.hookimpl
def mlmcore_models() -> dict[str, str]:
    return {
        "bgk": "mlmcore_kinetic.models.bgk:BGK",
        "transport": "mlmcore_kinetic.models.transport:Transport",
    }


@mlmcore.hookimpl
def mlmcore_templates() -> dict[str, str]:
    return {"kinetic": "mlmcore_kinetic.models.template"}


@mlmcore.hookimpl
def mlmcore_kinetic_schemes() -> dict[str, type]:
    from mlmcore_kinetic.schemes.exact import Exact
    from mlmcore_kinetic.schemes.stepping import AsymptoticPreserving, Classical

    return {"ap": AsymptoticPreserving, "classical": Classical, "exact": Exact}


@mlmcore.hookimpl
def mlmcore_kinetic_couplings() -> dict[str, type]:
    from mlmcore_kinetic.schemes.couplings import Auto, Clocks, Correlated, Independent

    return {"auto": Auto, "clocks": Clocks, "correlated": Correlated, "independent": Independent}


@mlmcore.hookimpl
def mlmcore_kinetic_tallies() -> Mapping[str, object]:
    from mlmcore_kinetic.tallies.choice import BUNDLED

    return BUNDLED


@mlmcore.hookimpl
def mlmcore_kinetic_walls() -> Mapping[str, object]:
    from mlmcore_kinetic.geometry.walls import Wall

    return {
        "vacuum": Wall(),
        "specular": Wall(specular=1),
        "diffuse": Wall(diffuse=1),
        "periodic": Wall(periodic=True),
    }


@mlmcore.hookimpl
def mlmcore_kinetic_sources() -> Mapping[str, object]:
    from mlmcore_kinetic.physics.sources import Positions, Pulse, Volume

    shapes = {shape: Pulse(Positions(shape)) for shape in ("point", "box", "gaussian")}
    return {**shapes, "volume": Volume()}
