"""Multilevel Monte Carlo with error bars that hold.

The names in `__init__.pyi` are the public interface, with those in the modules `bytecode`,
`fields`, `overrides`, `planning`, `tables`, `testing`, `texts` and `values`. Each loads at its
first use.
"""

import importlib

import lazy_loader

__version__ = "0.1.0"

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in ("bytecode", "overrides", "planning", "tables", "testing", "texts", "values"):
        return importlib.import_module(f"{__name__}.{name}")
    return _public(name)
