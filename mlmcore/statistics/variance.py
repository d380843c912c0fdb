"""Level variances that allow for rare events which the samples have missed.

Fine and coarse often differ by rare jumps. A sample of n with kurtosis κ then holds about n/κ
events, of squared size κ times the variance, and with few of them its variance is mostly too low.
So the events are taken as a Poisson count, and the variance as its posterior mean.
"""

import numpy as np

from mlmcore.interfaces.sampler import Floats
from mlmcore.statistics.table import LevelTable

MISSED_JUMPS = 3  # After no event in n trials, 3/n bounds its probability at 95%.
ORDINARY = 9  # The kurtosis of a product of two normals. Only what exceeds it is put down to jumps.
SLOW_BETA = 0.5  # The rate that jumps are taken to keep up until refuted: Euler's, on a digital.
FEW_HITS = 20  # From about so many events on, a component's own samples tell its error.


def jump_sizes(table: LevelTable) -> Floats:
    """The squared size of each level's events.

    A level that shows none borrows it from the level below, or from the quantity if there is no
    such correction. A first correction that is a constant other than zero has none to borrow.
    """
    jumps = table.variance * table.kurtosis
    whole = np.maximum(np.nan_to_num(table.fine_variance).max(axis=0), jumps.max(axis=0))
    for row in range(len(table)):
        borrowed = jumps[row - 1] if row > 1 else whole * (row == 0 or table.mean[row] == 0)
        jumps[row] = np.where(jumps[row] > 0, jumps[row], borrowed)
    return jumps


def guarded_variances(table: LevelTable, beta: float) -> Floats:
    """Sample variances plus one more event, and raised towards the trend N^-beta."""
    jumps = jump_sizes(table)
    return _raised(table, table.variance + jumps / table.count, MISSED_JUMPS * jumps, beta, 2)


def shared_jumps(table: LevelTable, sizes: Floats) -> Floats:
    """The squared size of a hit in each component, if all are of one kind with relative `sizes`.

    A cell that one particle has grazed knows nothing of a typical hit. So the size is a mean over
    the components, in which those count most that are hit just often enough to show it.
    """
    seen = events(table)[0]
    weights = seen / (1 + seen / FEW_HITS) ** 2
    if not weights.any():
        return sizes**2
    measured = np.average(table.variance[0] * table.kurtosis[0] / sizes**2, weights=weights)
    # One or two hits are mostly smaller than those that carry the variance.
    return np.asarray(max(measured, 1 / (1 + seen.sum()) ** 2) * sizes**2)


def missed_hits(table: LevelTable, shared: Floats) -> Floats:
    """What to add to the guarded variance of level 0, which allows for one event of its own."""
    own, seen = table.variance[0] * table.kurtosis[0], events(table)[0]
    allowance = MISSED_JUMPS * np.maximum(own, shared) / (1 + (seen / FEW_HITS) ** 4)
    return np.asarray((seen > 0) * np.maximum(allowance - own, 0) / table.count[0])


def unrefuted_variances(corrections: LevelTable) -> Floats:
    """For fitting β: a fall counts only as far as a level could have seen the jumps below it."""
    jumps = corrections.variance * np.maximum(corrections.kurtosis - ORDINARY, 0)
    return _raised(corrections, corrections.variance.copy(), MISSED_JUMPS * jumps, SLOW_BETA, 1)


def _raised(table: LevelTable, variances: Floats, jumps: Floats, beta: float, first: int) -> Floats:
    """The level below gives the prior mean, and the size of the events that are counted."""
    for row in range(first, len(table)):
        trend = variances[row - 1] * (table.coarse[row - 1] / table.coarse[row]) ** beta
        below = jumps[row - 1]
        doubt = below / np.where(below > 0, below + table.count[row] * trend, 1)
        variances[row] += doubt * np.maximum(trend - variances[row], 0)
        jumps[row] = np.maximum(jumps[row], doubt * below)
    return variances


def events(table: LevelTable) -> Floats:
    """The events that each level has seen: n/3 for a normal law."""
    return np.asarray((table.variance > 0) * table.count / np.maximum(table.kurtosis, 3))
