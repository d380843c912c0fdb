"""Multilevel Monte Carlo for stochastic differential equations given as plain functions."""

import importlib
import sys

from mlmcore_functions.moved import MovedModules
from mlmcore_sde import moved
from mlmcore_sde.equation.jumps import Jumps
from mlmcore_sde.equation.reactions import Reactions
from mlmcore_sde.equation.sde import SDE
from mlmcore_sde.finance.exercise import Bermudan
from mlmcore_sde.finance.gbm import GBM, Merton
from mlmcore_sde.finance.heston import Heston
from mlmcore_sde.finance.models import SDEModel
from mlmcore_sde.finance.ornstein_uhlenbeck import OrnsteinUhlenbeck
from mlmcore_sde.functionals.functional import AtDates, PathFunctional
from mlmcore_sde.functionals.quantities import (
    Average,
    Digital,
    ExitTime,
    Maximum,
    Minimum,
    Survival,
)
from mlmcore_sde.schemes.scheme import Scheme

__all__ = [
    "GBM",
    "SDE",
    "AtDates",
    "Average",
    "Bermudan",
    "Digital",
    "ExitTime",
    "Heston",
    "Jumps",
    "Maximum",
    "Merton",
    "Minimum",
    "OrnsteinUhlenbeck",
    "PathFunctional",
    "Reactions",
    "SDEModel",
    "Scheme",
    "Survival",
]

sys.meta_path.append(MovedModules(__name__, moved.MOVED))


def __getattr__(name: str) -> object:
    if name in moved.MOVED:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
