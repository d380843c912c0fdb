"""Keeps imports from the package's former layouts working, with nothing loaded in advance."""

import importlib
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

PACKAGE = __name__.rpartition(".")[0]
MOVED = {
    "bgk": ["models.bgk"],
    "couplings": ["schemes.protocols", "schemes.couplings"],
    "directions": ["physics.directions"],
    "events": ["schemes.walk.kernel"],
    "exact": ["schemes.exact"],
    "flights": ["schemes.flights.kernel"],
    "hooks": ["schemes.hooks"],
    "journey": ["schemes.journey"],
    "laws": ["physics.laws"],
    "model": ["models.kinetic"],
    "plain_flights": ["schemes.flights.plain"],
    "quantities": ["tallies.grids", "tallies.quantities"],
    "steps": ["schemes.steps"],
    "stepwise": ["schemes.walk.plain"],
    "tables": ["input.tables"],
    "template": ["models.template"],
    "models.parsers": ["input.parsers"],
    "models.problem": ["input.problem"],
    "physics.domain": ["geometry.domain"],
    "physics.tables": ["input.tables"],
}


class MovedModules(Loader):
    """A finder and loader of modules that hold the names of their successors."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        return ModuleSpec(name, self) if package == PACKAGE and old in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        for new in MOVED[module.__name__.partition(".")[2]]:
            members = vars(importlib.import_module(f"{PACKAGE}.{new}"))
            vars(module).update({k: v for k, v in members.items() if not k.startswith("__")})
