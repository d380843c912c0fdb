"""Multilevel Monte Carlo for stochastic differential equations given as plain functions."""

import lazy_loader

import mlmcore_compat

_present, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = mlmcore_compat.with_former_names(__name__, _present)
__path__.append(mlmcore_compat.former_modules())
