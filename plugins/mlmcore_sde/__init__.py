"""Multilevel Monte Carlo for stochastic differential equations given as plain functions."""

import importlib
import sys

import lazy_loader

from mlmcore_functions.moved import MovedModules
from mlmcore_sde import moved

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.append(MovedModules(__name__, moved.MOVED))


def __getattr__(name: str) -> object:
    return importlib.import_module(f"{__name__}.{name}") if name in moved.MOVED else _public(name)
