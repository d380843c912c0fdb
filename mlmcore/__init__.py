"""Multilevel Monte Carlo with error bars that hold.

The names here are the public interface, with those in the modules `fields`, `overrides`,
`planning`, `tables`, `testing`, `texts` and `values`.
"""

from mlmcore import fields
from mlmcore import reports as _reports
from mlmcore.adapters.ensemble import from_models
from mlmcore.adapters.level_function import from_mlmc_fn
from mlmcore.adapters.solver import from_solver
from mlmcore.adapters.umbridge import from_umbridge
from mlmcore.api.calls import analyse, diagnose, estimate, forecast, sweep
from mlmcore.interfaces.errors import (
    InputError,
    Interrupted,
    MLMCError,
    PluginError,
    PluginWarning,
    RefusedError,
    SamplerError,
    WorkerError,
)
from mlmcore.interfaces.estimator import Answer, Estimator, Plan, Problem, Progress
from mlmcore.interfaces.levels import Group, Hierarchy, Level, Rates
from mlmcore.interfaces.result import Diagnosis, Forecast, Result, Sweep
from mlmcore.interfaces.result import Shown as _Shown
from mlmcore.interfaces.sampler import Control, CoupledSampler, Demand, Hints, Samples, Sums
from mlmcore.interfaces.tally import Source
from mlmcore.registry.catalog import Catalog
from mlmcore.registry.hooks import hookimpl, hookspec
from mlmcore.registry.models import load_model
from mlmcore.statistics.functionals import Cdf, Exceeds, Quantile, Std, Variance
from mlmcore.statistics.statistic import Mean, OfMeans, Statistic

__version__ = "0.1.0"

__all__ = [
    "Answer",
    "Catalog",
    "Cdf",
    "Control",
    "CoupledSampler",
    "Demand",
    "Diagnosis",
    "Estimator",
    "Exceeds",
    "Forecast",
    "Group",
    "Hierarchy",
    "Hints",
    "InputError",
    "Interrupted",
    "Level",
    "MLMCError",
    "Mean",
    "OfMeans",
    "Plan",
    "PluginError",
    "PluginWarning",
    "Problem",
    "Progress",
    "Quantile",
    "Rates",
    "RefusedError",
    "Result",
    "SamplerError",
    "Samples",
    "Source",
    "Statistic",
    "Std",
    "Sums",
    "Sweep",
    "Variance",
    "WorkerError",
    "analyse",
    "diagnose",
    "estimate",
    "fields",
    "forecast",
    "from_mlmc_fn",
    "from_models",
    "from_solver",
    "from_umbridge",
    "hookimpl",
    "hookspec",
    "load_model",
    "sweep",
]

_Shown.presenter = _reports
