"""Where code comes from, and what it names.

The user's own code may differ at any moment from its file, so it travels by value and a
checkpoint describes it. Installed code is the same wherever its release is.
"""

import builtins
import contextlib
import dis
import functools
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


@functools.cache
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


def imported_inside(function: FunctionType) -> dict[str, ModuleType]:
    """The user's modules that `import` statements in the body of `function` would give it."""
    found: dict[str, ModuleType] = {}
    for name in (name for code in nested(function.__code__) for name in _imports(code, function)):
        importer = function.__builtins__["__import__"]  # type: ignore[attr-defined]
        found |= {
            loaded: module
            for loaded, module in list(sys.modules.items())
            if package_of(loaded) == package_of(name) and is_own(module)
        }
        if importer is not builtins.__import__:  # A model's file finds the modules beside it.
            with contextlib.suppress(ImportError, ValueError):
                found |= {package_of(name): m for m in [importer(name)] if is_own(m)}
    return found


def _imports(code: CodeType, function: FunctionType) -> Iterator[str]:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, step in zip(steps, steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield function.__globals__.get("__package__") or "" if level.argval else step.argval
