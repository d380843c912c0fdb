"""Statistics other than the mean, each written as the mean of its influence function.

To first order the error of a statistic is the error of a mean: that of (X − μ)² for the variance,
and that of −1[X ≤ q] over the density for a quantile q. `linearised` gives the tallies that those
values would have, shifted so that the levels add up to the statistic. Estimators, the stopping
rule and reports then work as they do for any mean.
"""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Protocol, TypeVar, cast

import attrs
import numpy as np

from mlmcore.interfaces.errors import RefusedError
from mlmcore.interfaces.levels import Level, Rates
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.tally import Moments, Sketch, Source, Tally
from mlmcore.statistics.moments import LARGEST_POWER, moments_from_powers, pool
from mlmcore.statistics.quantiles import Quantile, quantiles_of
from mlmcore.statistics.sketches import CoMoments, Counts, Histograms

Tallies = Mapping[Source, Tally]
Kind = TypeVar("Kind")

SMALLEST = 1e-70  # Below this, fourth powers of the values underflow.


class Statistic(Protocol):
    @property
    def name(self) -> str:
        """As in "the variance of X"."""

    @property
    def kept(self) -> object:
        """What is kept of the samples, as JSON data. A checkpoint must agree in it."""

    @property
    def axes(self) -> Mapping[str, Sequence[float]]:
        """The axis that it adds to those of the quantity, if any."""

    @property
    def bounds(self) -> tuple[float, float]: ...

    def rates(self, of_the_mean: Rates) -> Rates:
        """Those that still hold."""

    def sketch(self, fine: Floats, coarse: Floats | None) -> Sketch: ...

    def linearised(self, tallies: Tallies, terms: Sequence[Level]) -> Tallies:
        """Around the value that the telescoping sum over `terms` gives."""

    def settled(self, estimate: Floats, errors: Floats) -> Floats:
        """The nearest values that such a statistic can have."""

    def gaps(self, tallies: Tallies, terms: Sequence[Level]) -> Floats:
        """How far each component may jump on a change of the law too small to be seen yet."""


@attrs.frozen
class Variance:
    """Each level gives the difference of two unbiased sample variances."""

    root: bool = False

    kept: ClassVar[str] = "variance"
    axes: ClassVar[Mapping[str, Sequence[float]]] = {}
    bounds: ClassVar[tuple[float, float]] = (0.0, math.inf)

    @property
    def name(self) -> str:
        return "standard deviation" if self.root else "variance"

    def rates(self, of_the_mean: Rates) -> Rates:
        return attrs.evolve(_cautious(of_the_mean), beta=of_the_mean.beta)

    def sketch(self, fine: Floats, coarse: Floats | None) -> Sketch:
        sketch = CoMoments.of(fine, coarse)
        if not (np.abs(sketch.sums) < LARGEST_POWER * sketch.count).all():
            raise _out_of_range(self.name, "large", "overflow")
        return sketch

    def linearised(self, tallies: Tallies, terms: Sequence[Level]) -> Tallies:
        _require_size(self.name, (levels := _by_level(tallies))[terms[0]].fine)
        whole = {level: _sketch(tally, CoMoments) for level, tally in levels.items()}
        found = {
            source: _covariances(source, tally, whole[source.level])
            for source, tally in tallies.items()
        }
        if not self.root:
            return found
        levels = _by_level(found)
        parts = [levels[level].correction for level in terms]
        variance = sum(part.mean for part in parts)
        error = np.sqrt(sum(part.variance / part.count for part in parts))
        scale = 2 * np.sqrt(np.maximum(variance, error))
        slope = 1 / np.where(scale > 0, scale, 1.0)
        return _mapped(found, np.sqrt(np.maximum(variance, 0)) - slope * variance, slope)

    def settled(self, estimate: Floats, errors: Floats) -> Floats:
        return np.maximum(estimate, 0.0)

    def gaps(self, tallies: Tallies, terms: Sequence[Level]) -> Floats:
        return np.zeros(1)


def _covariances(source: Source, tally: Tally, level: CoMoments) -> Tally:
    """Of the products of deviations from the means of the whole level."""
    sums, n, total = _sketch(tally, CoMoments).about(level.means), tally.count, level.count
    products = moments_from_powers(n, np.array([sums[i, i] for i in range(1, 5)]))
    # Sobol points leave their mean almost no error, so there is no bias to take out.
    bessel = 1.0 if source.sobol else total / max(total - 1, 1)
    products = _scaled(products, 0.0, np.array(bessel))
    # The second-order term in the variance of a covariance, which is all that two samples show.
    second = (sums[1, 1] ** 2 + sums[2, 0] * sums[0, 2]) / max(n - 1, 1) / max(total - 1, 1)
    m2 = products.m2 + second
    m4 = products.m4 + 6 * second * products.m2 / n + 3 * second**2 / n
    shape, arrays = tally.fine.mean.shape, (products.mean, m2, products.m3, m4)
    correction, fine = (Moments(n, *(a[pair].reshape(shape) for a in arrays)) for pair in (0, 1))
    return Tally(correction, fine, tally.cost, tally.seconds)


@attrs.frozen
class _OfIndicators:
    """`points` is one number, or a tuple that adds an axis."""

    points: float | tuple[float, ...]

    AXIS: ClassVar[str]

    @property
    def axes(self) -> Mapping[str, Sequence[float]]:
        return {self.AXIS: self.points} if isinstance(self.points, tuple) else {}

    def rates(self, of_the_mean: Rates) -> Rates:
        """An indicator lowers β, by how much depends on the scheme. Only a β of 0 stays."""
        return attrs.evolve(_cautious(of_the_mean), beta=0 if of_the_mean.beta == 0 else None)

    def _tally(self, tally: Tally, below: Floats, instead: Floats | None = None) -> Tally:
        """Of the indicators. `below` has the axes side, component and point.

        `instead` has other sums of powers for the correction, wherever it is not NaN.
        """
        fine, *others = below.reshape(len(below), *([-1] if self.axes else tally.fine.mean.shape))
        net = crossing = fine
        if others:
            coarse, either = others
            net, crossing = fine - coarse, np.maximum(2 * either - fine - coarse, 0)
        sums = np.array([net, crossing, net, crossing])
        if instead is not None:
            sums = np.where(np.isnan(instead), sums.reshape(instead.shape), instead)
        correction, whole = (
            moments_from_powers(tally.count, each.reshape(4, *fine.shape))
            for each in (sums, np.array([fine] * 4))
        )
        return Tally(correction, whole, tally.cost, tally.seconds)


@attrs.frozen
class Distribution(_OfIndicators):
    """P(X ≤ x) at the `points` x."""

    AXIS: ClassVar[str] = "threshold"
    name: ClassVar[str] = "distribution function"
    bounds: ClassVar[tuple[float, float]] = (0.0, 1.0)

    @property
    def kept(self) -> object:
        return {"cdf": np.ravel(self.points).tolist()}

    def sketch(self, fine: Floats, coarse: Floats | None) -> Sketch:
        return Counts.of(fine, coarse, np.ravel(self.points))

    def linearised(self, tallies: Tallies, terms: Sequence[Level]) -> Tallies:
        return {
            source: self._tally(tally, _sketch(tally, Counts).below.astype(float))
            for source, tally in tallies.items()
        }

    def settled(self, estimate: Floats, errors: Floats) -> Floats:
        """A projection on the monotone functions, which brings it no further from the truth."""
        from scipy.optimize import isotonic_regression

        order = np.argsort(np.ravel(self.points), kind="stable")
        rows = estimate.reshape(-1, len(order)).copy()
        for row, own in zip(rows, errors.reshape(rows.shape), strict=True):
            weights = 1 / np.maximum(own[order], 1e-30) ** 2
            row[order] = isotonic_regression(row[order], weights=weights).x
        return np.asarray(np.clip(rows, 0, 1)).reshape(estimate.shape)

    def gaps(self, tallies: Tallies, terms: Sequence[Level]) -> Floats:
        return np.zeros(1)


@attrs.frozen
class Quantiles(_OfIndicators):
    """The least x with P(X ≤ x) ≥ p, for the `points` p."""

    AXIS: ClassVar[str] = "probability"
    name: ClassVar[str] = "quantile"
    kept: ClassVar[str] = "quantile"
    bounds: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    def sketch(self, fine: Floats, coarse: Floats | None) -> Sketch:
        return Histograms.of(fine, coarse)

    def _found(self, levels: Mapping[Level, Tally], terms: Sequence[Level]) -> list[list[Quantile]]:
        spreads = np.sqrt(np.ravel(levels[terms[0]].fine.variance))
        columns = zip(*(_sketch(levels[level], Histograms).each for level in terms), strict=True)
        return [
            quantiles_of(column, np.ravel(self.points), spread)
            for column, spread in zip(columns, spreads, strict=True)
        ]

    def gaps(self, tallies: Tallies, terms: Sequence[Level]) -> Floats:
        return np.array([q.gap for row in self._found(_by_level(tallies), terms) for q in row])

    def linearised(self, tallies: Tallies, terms: Sequence[Level]) -> Tallies:
        levels = _by_level(tallies)
        _require_size(self.name, levels[terms[0]].fine)
        found = self._found(levels, terms)
        close = {level: _closeness(found, tally) for level, tally in levels.items()}
        indicators = {
            source: self._indicators(tally, close[source.level], found)
            for source, tally in tallies.items()
        }
        levels = _by_level(indicators)
        shape = levels[terms[0]].fine.mean.shape
        value, sparsity = (
            np.reshape([[getattr(each, name) for each in row] for row in found], shape)
            for name in ("value", "sparsity")
        )
        reached = sum(
            np.where(close[level].reshape(shape), 0.0, levels[level].correction.mean)
            for level in terms
        )
        return _mapped(indicators, value + sparsity * reached, -sparsity)

    def _indicators(self, tally: Tally, close: np.ndarray, found: list[list[Quantile]]) -> Tally:
        pairs = [*zip(_sketch(tally, Histograms).each, found, strict=True)]
        below = np.array([[each.count(own) for each in row] for own, row in pairs])
        shifts = np.full((4, *close.shape), np.nan)
        for k, point in np.argwhere(close):
            shifts[:, k, point] = found[k][point].shifts(pairs[k][0])
        return self._tally(tally, np.moveaxis(below, -1, 0), shifts)

    def settled(self, estimate: Floats, errors: Floats) -> Floats:
        return estimate


def _closeness(found: list[list[Quantile]], level: Tally) -> np.ndarray:
    pairs = zip(_sketch(level, Histograms).each, found, strict=True)
    return np.array([[quantile.is_close(own) for quantile in row] for own, row in pairs])


def _out_of_range(name: str, size: str, fault: str) -> RefusedError:
    return RefusedError(
        f"The quantity is too {size} for its {name}, whose error needs powers that {fault}: "
        "rescale it to a size between 1e-30 and 1e30."
    )


def _require_size(name: str, values: Moments) -> None:
    if 0 < np.maximum(np.abs(values.mean), np.sqrt(values.variance)).max() < SMALLEST:
        raise _out_of_range(name, "small", "underflow")


def _cautious(rates: Rates) -> Rates:
    """An order above 1 often comes of a cancellation that only the mean enjoys."""
    return Rates(rates.alpha if (rates.alpha or 0) <= 1 else None, None, rates.gamma)


def _sketch(tally: Tally, kind: type[Kind]) -> Kind:
    return cast("Kind", tally.sketch)


def _by_level(tallies: Tallies) -> dict[Level, Tally]:
    ordered = sorted(tallies, key=lambda source: source.key)
    return {
        level: pool(tallies[source] for source in ordered if source.level == level)
        for level in dict.fromkeys(source.level for source in ordered)
    }


def _scaled(moments: Moments, offset: Floats | float, slope: Floats) -> Moments:
    powers = (moments.m2 * slope**2, moments.m3 * slope**3, moments.m4 * slope**4)
    return Moments(moments.count, offset + slope * moments.mean, *powers)


def _mapped(tallies: Tallies, offset: Floats, slope: Floats) -> Tallies:
    """The tallies of `offset` plus `slope` times the values."""
    return {
        source: attrs.evolve(
            tally,
            correction=_scaled(tally.correction, 0.0 if source.level.coarse else offset, slope),
            fine=_scaled(tally.fine, offset, slope),
        )
        for source, tally in tallies.items()
    }
