"""The former names of the plugins' classes and modules, which keep importing."""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

RENAMED = {"mlmcore_kinetic": {"Journey": "InfiniteMedium"}, "mlmcore_sde": {}}

# Each former module, and those that have its names now.
MOVED = {
    "mlmcore_kinetic": {
        "bgk": "models.bgk",
        "couplings": "schemes.protocols schemes.couplings",
        "directions": "physics.directions",
        "events": "schemes.walk.kernel",
        "exact": "schemes.exact",
        "flights": "schemes.flights.kernel",
        "hooks": "schemes.hooks",
        "journey": "schemes.infinite_medium",
        "laws": "physics.laws physics.bundled_laws",
        "model": "models.kinetic",
        "models.parsers": "input.parsers",
        "models.problem": "input.problem",
        "physics.domain": "geometry.domain",
        "physics.tables": "input.tables",
        "plain_flights": "schemes.flights.plain",
        "quantities": "tallies.grids tallies.quantities",
        "schemes.journey": "schemes.infinite_medium",
        "steps": "schemes.steps",
        "stepwise": "schemes.walk.plain",
        "tables": "input.tables",
        "template": "models.template",
    },
    "mlmcore_sde": {
        "closed_forms": "finance.closed_forms",
        "contracts": "finance.contracts",
        "equations": "finance.equations",
        "exact_variance": "finance.exact_variance",
        "fixings": "functionals.fixings",
        "jumps": "equation.jumps",
        "models": "finance.models finance.gbm finance.heston finance.ornstein_uhlenbeck",
        "noise": "paths.noise",
        "quantities": "functionals.quantity functionals.quantities functionals.barriers",
        "quantity": "functionals.quantity",
        "sde": "equation.parsers equation.sde",
    },
}


def with_former_names(package: str, present: Callable[[str], object]) -> Callable[[str], object]:
    """The `__getattr__` of `package`, from the one that knows its `present` names."""

    def attribute(name: str) -> object:
        if name in MOVED[package]:
            return importlib.import_module(f"{package}.{name}")
        return present(RENAMED[package].get(name, name))

    return attribute


def former_modules() -> str:
    """An entry for a package's `__path__`. Unlike an import hook, it concerns no other package."""
    sys.path_importer_cache[__file__] = _FormerModules()
    return __file__


class _FormerModules(Loader):
    def find_spec(self, name: str, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        return ModuleSpec(name, self) if old in MOVED.get(package, ()) else None

    def exec_module(self, module: ModuleType) -> None:
        package, _, old = module.__name__.partition(".")
        for new in MOVED[package][old].split():
            members = vars(importlib.import_module(f"{package}.{new}"))
            vars(module).update({k: v for k, v in members.items() if not k.startswith("__")})
        for former, name in RENAMED[package].items():
            if hasattr(module, name):
                setattr(module, former, getattr(module, name))
