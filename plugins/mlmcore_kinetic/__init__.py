"""Particle schemes and couplings for a linear kinetic equation with any velocity law."""

import importlib
import sys

import lazy_loader

from mlmcore_functions.moved import MovedModules
from mlmcore_kinetic import moved

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("next_event")  # It needs numba, which `import *` should not wait for.
sys.meta_path.append(MovedModules(__name__, moved.MOVED))


def __getattr__(name: str) -> object:
    return importlib.import_module(f"{__name__}.{name}") if name in moved.MOVED else _public(name)
