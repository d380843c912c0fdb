"""Multilevel Monte Carlo for stochastic differential equations given as plain functions."""

from mlmcore_sde.jumps import Jumps
from mlmcore_sde.models import GBM, Heston, Merton, OrnsteinUhlenbeck, SDEModel
from mlmcore_sde.quantities import Average, Digital, ExitTime, Maximum, Minimum, Survival
from mlmcore_sde.sde import SDE

__all__ = [
    "GBM",
    "SDE",
    "Average",
    "Digital",
    "ExitTime",
    "Heston",
    "Jumps",
    "Maximum",
    "Merton",
    "Minimum",
    "OrnsteinUhlenbeck",
    "SDEModel",
    "Survival",
]
