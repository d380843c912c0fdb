"""Keeps imports from a package's former layouts working, with nothing loaded in advance."""

import importlib
from collections.abc import Mapping, Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType


class MovedModules(Loader):
    """A finder and loader of modules that hold the names of their `successors`."""

    def __init__(self, package: str, successors: Mapping[str, Sequence[str]]) -> None:
        self._package, self._successors = package, successors

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        return (
            ModuleSpec(name, self) if package == self._package and old in self._successors else None
        )

    def exec_module(self, module: ModuleType) -> None:
        for new in self._successors[module.__name__.partition(".")[2]]:
            members = vars(importlib.import_module(f"{self._package}.{new}"))
            vars(module).update({k: v for k, v in members.items() if not k.startswith("__")})
