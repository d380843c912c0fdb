"""Central moments of a batch, and how two sets of them merge."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from mlmcore.interfaces.moments import Accumulator, Moments
from mlmcore.interfaces.sampler import Floats

LARGEST_POWER = 1e296  # Of a mean of powers in a batch, so that those of a whole run still add up.


def moments_of(values: Floats) -> Moments:
    """Two-pass moments along the first axis.

    Deviations are first taken from one of the values, so a constant has exactly no variance.
    Sums avoid BLAS, whose rounding depends on the number of threads.
    """
    if len(values) == 1:
        mean = values[0] + 0.0
        return Moments(1, mean, *[mean - mean] * 3)
    rows = np.subtract(values.T, values[0][..., None], order="C")
    shift = np.einsum("...i->...", rows) / len(values)
    rows -= shift[..., None]
    squares = rows * rows
    return Moments(
        len(values),
        values[0] + shift,
        np.einsum("...i->...", squares),
        np.einsum("...i,...i->...", squares, rows),
        np.einsum("...i,...i->...", squares, squares),
    )


def weighted_sum(values: Sequence[Floats], weights: Sequence[float]) -> Floats:
    """A lone value with the weight 1 is returned itself."""
    total = values[0] if weights[0] == 1 else weights[0] * values[0]
    for value, weight in zip(values[1:], weights[1:], strict=True):
        total = total - value if weight == -1 else total + weight * value
    return total


def moments_from_powers(count: int, sums: Floats) -> Moments:
    """Moments from the sums of the first two or four powers, when nothing better is on offer."""
    s1, s2 = sums[:2]
    s3, s4 = sums[2:4] if len(sums) >= 4 else (s1 * np.nan, s1 * np.nan)
    mean = s1 / float(count)
    m2 = s2 - mean * s1
    m3 = s3 - 3 * mean * s2 + 2 * mean**2 * s1
    m4 = s4 - 4 * mean * s3 + 6 * mean**2 * s2 - 3 * mean**3 * s1
    varies = m2 > 1e-13 * s2  # Anything smaller is rounding.
    m4 = np.where(varies, np.where(m4 > 1e-13 * s4, m4, np.nan), 0.0)
    return Moments(count, mean, m2 * varies, m3 * varies, m4)


def merge(a: Moments, b: Moments) -> Moments:
    """The moments of both samples together (Pébay 2008)."""
    count = a.count + b.count
    p, q = a.count / count, b.count / count
    gap = b.mean - a.mean
    spread = gap * gap * (p * q * count)
    if count == 2:  # Half of all merges, for a solver. NaN stays, where a moment is not known.
        return Moments(2, a.mean + q * gap, spread, a.m3 + b.m3, a.m4 + spread * spread / 2)
    return Moments(
        count,
        a.mean + q * gap,
        a.m2 + b.m2 + spread,
        a.m3 + b.m3 + gap * (spread * (p - q) + 3 * (p * b.m2 - q * a.m2)),
        a.m4
        + b.m4
        + gap * gap * (spread * (p * p - p * q + q * q) + 6 * (p * p * b.m2 + q * q * a.m2))
        + 4 * gap * (p * b.m3 - q * a.m3),
    )


def pool(tallies: Iterable[Accumulator]) -> Accumulator:
    """The tally of all these samples together, merged in the order given."""
    return functools.reduce(_both, tallies)


def _both(a: Accumulator, b: Accumulator) -> Accumulator:
    """On level 0 the correction is the fine value, and its moments are kept once."""
    correction = merge(a.correction, b.correction)
    fine = (
        correction if a.fine is a.correction and b.fine is b.correction else merge(a.fine, b.fine)
    )
    sketch = a.sketch and b.sketch and a.sketch.merged(b.sketch)
    cross = a.cross and b.cross and a.cross.merged(b.cross)
    totals = a.cost + b.cost, a.seconds + b.seconds
    return Accumulator(
        correction, fine, *totals, sketch, a.full_layout, a.failures.merged(b.failures), cross
    )
