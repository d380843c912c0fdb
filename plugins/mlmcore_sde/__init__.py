"""Multilevel Monte Carlo for stochastic differential equations given as plain functions."""

from mlmcore_sde.models import GBM, Heston, OrnsteinUhlenbeck, SDEModel
from mlmcore_sde.quantities import Average, Digital, Maximum, Minimum, Survival
from mlmcore_sde.sde import SDE

__all__ = [
    "GBM",
    "SDE",
    "Average",
    "Digital",
    "Heston",
    "Maximum",
    "Minimum",
    "OrnsteinUhlenbeck",
    "SDEModel",
    "Survival",
]
