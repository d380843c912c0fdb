"""From the totals of a few groups of particles to samples that the core can take.

One solve serves a group, so single particles' corrections are not known. In their place stand
values with the same mean, in which one member carries the whole deviation of its group. Their
variance is unbiased for that of a particle, and their kurtosis tells how few groups it rests on.
"""

import math

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.tallies.filters import POWERS


def stand_ins(totals: Floats, n: int, summed: bool) -> Floats:
    """`n` values, or their sums of powers. Group g has the particles g, g + len(totals), …."""
    count, mean = len(totals), totals.sum(axis=0) / n
    sizes = n // count + (np.arange(count) < n % count)
    scale = math.sqrt((n - 1) / (n - (sizes**2).sum() / n)) if count > 1 else 0.0
    carriers = mean + scale * (totals - np.multiply.outer(sizes, mean))
    if summed:
        return np.array([(n - count) * mean**k + (carriers**k).sum(axis=0) for k in POWERS])
    return np.concatenate([carriers, np.broadcast_to(mean, (n - count, *mean.shape))])


def repeated(value: Floats, n: int, summed: bool) -> Floats:
    """The same for a value that all particles have."""
    if summed:
        return np.array([n * value**k for k in POWERS])
    return np.array(np.broadcast_to(value, (n, *np.shape(value))))
