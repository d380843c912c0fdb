"""Quantiles of a multilevel distribution function, and how they move with its error."""

import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from mlmcore.interfaces.sampler import Floats
from mlmcore.statistics.sketches import Histogram

WINDOW = 0.3  # Of the tail's probability. A slope over this much is smooth, and barely too steep.
SIGMAS = 3.0  # The other window is that of the confidence interval, as in Woodruff's method.
LOPSIDED = 1.5  # One side of it that is steeper than this times the whole has a gap in the law.
LEAST = 1e-9  # Times the spread: the slope within an atom, where it only needs to be above zero.


@attrs.frozen
class Quantile:
    """`sparsity` is one over the density. `share` of an atom at `value` counts as below it."""

    value: float
    sparsity: float
    share: float

    def count(self, histogram: Histogram) -> Floats:
        """How many values of each side are below."""
        under, at_most = histogram.below(np.array([self.value]))[..., 0]
        return np.asarray(under + self.share * (at_most - under))


@attrs.frozen(eq=False)
class _Curve:
    """A sum of levels: linear between the knots `x`, with the limits `left` and `right` there."""

    x: Floats
    left: Floats
    right: Floats

    def inverse(self, p: float) -> float:
        """Of its monotone rearrangement, which differs only where the sum is not monotone."""
        reached = np.append(np.maximum(self.right[:-1], self.left[1:]) >= p - 1e-12, True)
        first = int(reached.argmax())
        a, b = self.right[first:-1], self.left[first + 1 :]
        low, rise = np.minimum(a, b), np.abs(b - a)
        under = np.where(rise > 1e-15, (p - low) / np.maximum(rise, 1e-15), low < p - 1e-12)
        return float(self.x[first] + (np.clip(under, 0, 1) * np.diff(self.x[first:])).sum())


def quantile_of(terms: Sequence[Histogram], probabilities: Floats, spread: float) -> list[Quantile]:
    """From the terms of a telescoping sum, of a quantity with the standard deviation `spread`."""
    x = np.unique(np.concatenate([term.knots() for term in terms]))
    sums = itertools.accumulate(_correction(term, x) for term in terms)
    *before, curve = [_Curve(x, *limits) for limits in sums][-3:]
    return [_quantile(terms, before, curve, p, spread) for p in probabilities.tolist()]


def _correction(term: Histogram, x: Floats) -> Floats:
    shares = term.below(x) / term.counts[0].sum()
    return np.asarray(shares[:, 0] - (shares[:, 1] if len(term.counts) > 1 else 0))


def _quantile(
    terms: Sequence[Histogram], before: Sequence[_Curve], curve: _Curve, p: float, spread: float
) -> Quantile:
    value, tail = curve.inverse(p), min(p, 1 - p)
    under, at_most = sum(_correction(term, np.array([value]))[:, 0] for term in terms)  # type: ignore[misc]
    share = float(np.clip((p - under) / (at_most - under), 0, 1)) if at_most > under else 1.0
    doubt = _doubt(terms, Quantile(value, 0.0, share))

    def slope(down: float, up: float) -> float:
        low, high = max(p - down, 1e-9 * p), min(p + up, 1.0)
        return (curve.inverse(high) - curve.inverse(low)) / (high - low)

    slopes = [slope(width, width) for width in (WINDOW * tail, doubt)]
    slopes += [slope(doubt, 0) / LOPSIDED, slope(0, doubt) / LOPSIDED, LEAST * spread]
    if doubt > tail:  # The quantile may lie beyond all samples.
        slopes.append(spread / doubt)
    # An atom that moves from level to level changes no probability but its own.
    slopes += [abs(value - earlier.inverse(p)) for earlier in before]
    return Quantile(value, max(slopes), share)


def _doubt(terms: Sequence[Histogram], at: Quantile) -> float:
    """By how much the probability below `at` may be off, with one unseen event on each level."""
    variance = last = 0.0
    for term in terms:
        n = term.counts[0].sum()
        fine, *others = at.count(term) / n
        last = fine - others[0] if others else 0.0
        square = 2 * others[1] - fine - others[0] - last**2 if others else fine * (1 - fine)
        variance += (max(square, 0.0) + 1 / n) / n
    return float(SIGMAS * np.sqrt(variance) + abs(last))
