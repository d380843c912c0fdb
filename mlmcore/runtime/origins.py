"""Where code comes from.

The user's own code may differ at any moment from its file, so it travels by value and a
checkpoint describes it. Installed code is the same wherever its release is.
"""

import functools
import os
import sys
import sysconfig
from collections.abc import Container
from pathlib import Path
from types import FunctionType, ModuleType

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


def is_of_a_library(module_name: str, packages: Container[str]) -> bool:
    """Of one of these. The user's own module may have such a name too, as `wave` does."""
    return package_of(module_name) in packages and not is_own(sys.modules.get(module_name))


def package_of(module_name: str) -> str:
    return module_name.partition(".")[0]


@functools.lru_cache(maxsize=8192)
def is_installed(file: str) -> bool:
    path = Path(os.path.realpath(file))
    in_a_site = bool({"site-packages", "dist-packages"} & {*path.parts})
    return in_a_site or any(path.is_relative_to(folder) for folder in _INSTALLED)
