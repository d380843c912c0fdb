"""Where code comes from, and what it names.

The user's own code may differ at any moment from its file, so it travels by value and a
checkpoint describes it. Installed code is the same wherever its release is.
"""

import contextlib
import dis
import functools
import importlib.util
import operator
import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

_CORE = Path(__file__).resolve().parent.parent
_INSTALLED = (
    *(Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")),
    _CORE,
    _CORE.parent / "plugins",  # In a checkout.
)


def is_own(module: object) -> bool:
    """Whether `module` is a script, a notebook, or Python source that is not installed."""
    if not isinstance(module, ModuleType):
        return False
    members = vars(module)
    name, file = members.get("__name__", ""), members.get("__file__")
    if name == "__main__":
        return True
    if file:
        return file.endswith(".py") and not is_installed(file)
    if folders := members.get("__path__"):  # A package with no __init__.py.
        return not any(map(is_installed, folders))
    made_by_hand = members.get("__spec__") is None and type(module) is ModuleType
    return made_by_hand and ("." not in name or is_own(sys.modules.get(package_of(name))))


def is_own_code(thing: FunctionType | type) -> bool:
    """Whether the user wrote this function or class."""
    members = thing.__globals__ if isinstance(thing, FunctionType) else {}
    if file := members.get("__file__"):
        return not is_installed(file)
    module = sys.modules.get(thing.__module__)
    return module is None or is_own(module)


def package_of(module_name: str) -> str:
    return module_name.partition(".")[0]


@functools.lru_cache(maxsize=8192)
def is_installed(file: str) -> bool:
    path = Path(os.path.realpath(file))
    in_a_site = bool({"site-packages", "dist-packages"} & {*path.parts})
    return in_a_site or any(path.is_relative_to(folder) for folder in _INSTALLED)


def nested(code: CodeType) -> Iterator[CodeType]:
    """`code`, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def imported_inside(function: FunctionType, *, ahead: bool = True) -> dict[str, ModuleType]:
    """The user's modules that `function` reaches only when it runs, by their names.

    With `ahead`, those that it has not imported yet are imported now.
    """
    found: dict[str, ModuleType] = {}
    # A model's file, and a copy for a worker, have an importer of their own.
    importer = operator.attrgetter("__builtins__")(function)["__import__"]
    for name, members in _imports(function):
        package = package_of(name)
        with contextlib.suppress(Exception):  # The function itself will tell, if it gets there.
            if not _is_own_package(package) and package not in getattr(importer, "copies", ()):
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
    home = function.__globals__
    for code in nested(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with contextlib.suppress(ImportError):
                    name = "." * level.argval + step.argval
                    name = importlib.util.resolve_name(name, home.get("__package__"))
                    yield name, members.argval or ()
        if {"import_module", "__import__", "modules"} & {*code.co_names}:
            texts = (text for text in code.co_consts if isinstance(text, str))
            yield from ((text, ()) for text in texts if text in sys.modules)
        if {"eval", "globals"} & {*code.co_names} and home.get("__spec__"):
            yield home["__name__"], ()
