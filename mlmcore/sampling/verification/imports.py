"""The user's modules that a function imports only when it runs."""

import contextlib
import importlib.util
import operator
import sys
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType

from mlmcore.bytecode import listing
from mlmcore.runtime.origins import is_installed, is_own, package_of


def imported_inside(function: FunctionType, *, ahead: bool = True) -> dict[str, ModuleType]:
    """The user's modules that `function` reaches only when it runs, by their names.

    With `ahead`, those that it has not imported yet are imported now.
    """
    found: dict[str, ModuleType] = {}
    # As its own import statement would, since a model's file looks in its folder first.
    importer = operator.attrgetter("__builtins__")(function).get("__import__")
    for name, members in _imports(function):
        package = package_of(name)
        with contextlib.suppress(Exception):  # The function itself will tell, if it gets there.
            if not _is_own_package(package):
                continue
            if ahead:
                importer(name, fromlist=members)
            top = importer(package) if ahead else sys.modules[package]
            found |= _family(top) if is_own(top) and package != "__main__" else {}
    return found


def _is_own_package(name: str) -> bool:
    if name in sys.modules:
        return is_own(sys.modules[name])
    spec = importlib.util.find_spec(name)
    place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
    return bool(place and Path(place).exists() and not is_installed(place))


def _family(module: ModuleType) -> dict[str, ModuleType]:
    """A package, with all of its modules that are loaded."""
    found = {module.__name__: module}
    for name, member in list(vars(module).items()):
        if is_own(member) and member.__name__ == f"{module.__name__}.{name}":
            found |= _family(member)
    return found


def _imports(function: FunctionType) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each module with the names that are imported from it."""
    home, code = function.__globals__, listing(function.__code__)
    for name, members in code.imports:
        with contextlib.suppress(ImportError):
            yield importlib.util.resolve_name(name, home.get("__package__")), members
    if {"import_module", "__import__", "modules"} & {*code.names}:
        texts = (text for text in code.constants if isinstance(text, str))
        yield from ((text, ()) for text in texts if text in sys.modules)
    if {"eval", "globals"} & {*code.names} and home.get("__spec__"):
        yield home["__name__"], ()
