"""Level variances that allow for rare events which the samples have missed.

Fine and coarse often differ by rare jumps. A sample of n with kurtosis κ then holds about n/κ
jumps, of squared size κ times the variance, and with few of them its variance is mostly too low.
"""

import numpy as np

from mlmcore.interfaces.sampler import Floats
from mlmcore.statistics.table import LevelTable

MISSED_JUMPS = 3  # After no event in n trials, 3/n bounds its probability at 95%.


def guarded_variances(table: LevelTable, beta: float) -> Floats:
    """Sample variances plus one more jump, and pulled up to the trend of the level below.

    The trend N^-beta counts for as long as the level has too few samples to refute it. A level
    that shows no variation borrows its jumps from the level below, or else from the quantity.
    """
    own_jumps = table.variance * table.kurtosis
    guarded = table.variance + own_jumps / table.count
    trend = jumps = np.zeros_like(guarded[0])
    scale = np.maximum(np.nan_to_num(table.fine_variance).max(axis=0), own_jumps.max(axis=0))
    for row in range(len(table)):
        orphan = (table.variance[row] == 0) & (jumps == 0)
        trend, jumps = np.where(orphan, scale, trend), np.where(orphan, scale, jumps)
        allowance = MISSED_JUMPS * jumps
        doubt = allowance / np.where(jumps > 0, allowance + table.count[row] * trend, 1)
        guarded[row] += doubt * np.maximum(trend - guarded[row], 0)
        if 0 < row < len(table) - 1:
            trend = guarded[row] * (table.coarse[row] / table.coarse[row + 1]) ** beta
            keep = np.where(table.variance[row] == 0, 1, doubt)
            jumps = np.maximum(own_jumps[row], keep * jumps)
        else:  # Level 0 says nothing of the corrections.
            trend = jumps = np.zeros_like(trend)
    return guarded
