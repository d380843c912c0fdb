"""Quantiles of a multilevel distribution function, and how they move with its error.

A level counts in one of two ways. If fine and coarse may lie far apart, it corrects the
distribution function. If they are always close, so few pairs lie across the quantile that their
count says little. The level then moves the quantile by the mean of fine minus coarse near it.
"""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from mlmcore.interfaces.sampler import Floats
from mlmcore.statistics.sketches import Histogram

WINDOW = 0.3  # Of the tail's probability. A slope over this much is smooth, and barely too steep.
SIGMAS = 3.0  # The other window is that of the confidence interval, as in Woodruff's method.
LOPSIDED = 1.5  # One side of it that is steeper than this times the whole has a gap in the law.
BEYOND = 0.2  # Times the spread: how far past all samples a quantile is taken to be.
LEAST = 1e-9  # Times the spread: the slope within an atom, where it only needs to be above zero.
NEAR_ERRORS, NEAR_TAIL = 15.0, 0.8  # "Near" is within so many errors, and this of the tail.
WIDER, GAP = 3.0, 0.75  # Across a gap, it has this share of the width of one so much surer.
CLOSE = 0.25  # Of the width of "near".


@attrs.frozen
class Crossing:
    """A quantile of the levels that are not `close`. `sparsity` is one over the density.

    `share` of an atom at `value` counts as below it. `mass` is the probability of being `near`.
    `gap` is the width of a stretch with no probability, on either side of which it may lie.
    """

    value: float
    sparsity: float
    share: float
    near: tuple[float, float]
    mass: float
    closeness: float
    gap: float = 0.0

    def is_close(self, histogram: Histogram) -> bool:
        return histogram.step < self.closeness

    def count(self, histogram: Histogram) -> Floats:
        """How many values of each side are below."""
        under, at_most = histogram.below(np.array([self.value]))[..., 0]
        return np.asarray(under + self.share * (at_most - under))

    def shifts(self, histogram: Histogram) -> Floats:
        """The sums of powers of a close level's shift, as a probability."""
        scale = -1 / (self.mass * self.sparsity)
        return histogram.powers_within(*self.near) * scale ** np.arange(1, 5)


@attrs.frozen(eq=False)
class _Curve:
    """A sum of levels: linear between its knots, at which it may jump."""

    terms: tuple[Histogram, ...]

    def limits(self, x: Floats) -> Floats:
        """From the left and from the right."""
        shares = (term.below(x) / term.count for term in self.terms)
        return np.asarray(sum(s[:, 0] - (s[:, 1] if s.shape[1] > 1 else 0) for s in shares))

    @functools.cached_property
    def _pieces(self) -> tuple[Floats, Floats, Floats]:
        """The knots, and the least and the greatest value between each two."""
        x = np.unique(np.concatenate([term.knots() for term in self.terms]))
        left, right = self.limits(x)
        return x, np.minimum(right[:-1], left[1:]), np.maximum(right[:-1], left[1:])

    def inverse(self, p: float) -> float:
        """Of its monotone rearrangement, which differs only where the sum is not monotone."""
        x, low, high = self._pieces
        first = int(np.append(high >= p - 1e-12, True).argmax())
        last = max(len(low) - int(np.append(low[::-1] < p, True).argmax()), first)
        low, rise = low[first:last], (high - low)[first:last]
        under = np.where(rise > 1e-15, (p - low) / np.maximum(rise, 1e-15), low < p - 1e-12)
        return float(x[first] + (np.clip(under, 0, 1) * np.diff(x[first : last + 1])).sum())


def quantiles_of(
    terms: Sequence[Histogram], probabilities: Floats, spread: float
) -> list[Crossing]:
    """From the terms of a telescoping sum, of a quantity with the standard deviation `spread`."""
    curve_of, found = functools.cache(_Curve), []
    base = curve_of((terms[0],))
    for p in probabilities.tolist():
        error = np.sqrt(p * (1 - p) / terms[0].count)
        reach = min(NEAR_ERRORS * error, NEAR_TAIL * min(p, 1 - p))
        closeness = CLOSE * (base.inverse(p + reach) - base.inverse(p - reach))
        far = (terms[0], *(term for term in terms[1:] if term.step >= closeness))
        curve, before = curve_of(far), curve_of(far[:-2] or far[:1])
        near = curve.inverse(p - reach), curve.inverse(p + reach)
        (under, _), (_, at_most) = curve.limits(np.array(near))
        mass = max(at_most - under, 2 * reach)
        value = curve.inverse(p)
        under, at_most = curve.limits(np.array([value]))[:, 0]
        share = float(np.clip((p - under) / (at_most - under), 0, 1)) if at_most > under else 1.0
        quantile = Crossing(value, 0.0, share, near, mass, closeness)
        # An atom that moves from level to level changes no probability but its own.
        least = max(abs(value - before.inverse(p)), LEAST * spread)
        doubt = _doubt(far, quantile)
        gap = _gap(curve, p, doubt)
        # Across a gap, the standard error is half of its width.
        sparsity = max(_sparsity(curve, p, doubt, spread), least, SIGMAS / 2 * gap / doubt)
        found.append(attrs.evolve(quantile, sparsity=sparsity, gap=gap))
    return found


def _gap(curve: _Curve, p: float, doubt: float) -> float:
    """The width of the confidence interval, if that would not shrink with `doubt`."""
    if WIDER * doubt > min(p, 1 - p):
        return 0.0
    near, far = (curve.inverse(p + d) - curve.inverse(p - d) for d in (doubt, WIDER * doubt))
    return near if near > GAP * far else 0.0


def _sparsity(curve: _Curve, p: float, doubt: float, spread: float) -> float:
    def slope(down: float, up: float) -> float:
        low, high = max(p - down, 1e-9 * p), min(p + up, 1.0)
        return (curve.inverse(high) - curve.inverse(low)) / (high - low)

    tail = min(p, 1 - p)
    slopes = [slope(width, width) for width in (WINDOW * tail, doubt)]
    if doubt > tail:  # The quantile may lie beyond all samples.
        return max(*slopes, BEYOND * spread / doubt)
    return max(*slopes, slope(doubt, 0) / LOPSIDED, slope(0, doubt) / LOPSIDED)


def _doubt(terms: Sequence[Histogram], at: Crossing) -> float:
    """By how much the probability below `at` may be off, with one unseen event on each level."""
    variance = last = 0.0
    for term in terms:
        fine, *others = at.count(term) / term.count
        last = fine - others[0] if others else 0.0
        square = 2 * others[1] - fine - others[0] - last**2 if others else fine * (1 - fine)
        variance += (max(square, 0.0) + 1 / term.count) / term.count
    return float(SIGMAS * np.sqrt(variance) + abs(last))
