"""The building blocks of estimators: models of the terms, allocation, and the stopping rule.

The names here are public, and the bundled estimators use no others.
"""

from mlmcore.planning.allocation import Allocation, Depth
from mlmcore.planning.levels import LevelModel
from mlmcore.planning.pilot import deepest, pilot_size
from mlmcore.planning.sampling import Sampling, SobolSampling
from mlmcore.planning.stopping import next_round, pilot_run
from mlmcore.planning.sums import SumModel
from mlmcore.planning.verdict import answer
from mlmcore.statistics.allocation import optimal_samples
from mlmcore.statistics.decay import Decay
from mlmcore.statistics.moments import pool

__all__ = [
    "Allocation",
    "Decay",
    "Depth",
    "LevelModel",
    "Sampling",
    "SobolSampling",
    "SumModel",
    "answer",
    "deepest",
    "next_round",
    "optimal_samples",
    "pilot_run",
    "pilot_size",
    "pool",
]
