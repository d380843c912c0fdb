"""The distribution function of an output, the chance that it exceeds a value, and its quantiles."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from mlmcore import fields
from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.levels import Level, Rates, Term
from mlmcore.interfaces.moments import Accumulator, Sketch
from mlmcore.interfaces.sampler import Floats, Values
from mlmcore.statistics.influence import Tallies, by_level, mapped, sketch_of
from mlmcore.statistics.moments import moments_from_powers
from mlmcore.statistics.quantiles import Crossing, quantiles_of
from mlmcore.statistics.sketches import Counts, Histograms, as_columns
from mlmcore.statistics.spread import require_size
from mlmcore.statistics.statistic import Statistic, output_name

Points = float | tuple[float, ...]  # A tuple adds an axis.


def points_of(name: str, value: Any) -> Points:
    points = fields.parse_list(name, value, fields.parse_number)
    return points[0] if len(points) == 1 and np.ndim(value) == 0 else points


def _thresholds(value: Any) -> Points:
    return points_of("The threshold", value)


def _probabilities(value: Any) -> Points:
    points = points_of("quantile", value)
    if not all(0 < p < 1 for p in np.ravel(points)):
        raise InputError(f"quantile must lie between 0 and 1, such as 0.05 for 5%, not {value!r}.")
    return points


@attrs.frozen
class _OfIndicators(Statistic):
    output: str | None = attrs.field(converter=output_name)

    def _rates(self, of_the_mean: Rates) -> Rates:
        """An indicator lowers β, by how much depends on the scheme. Only a β of 0 stays."""
        return attrs.evolve(super()._rates(of_the_mean), beta=0 if of_the_mean.beta == 0 else None)

    def _tally(
        self, tally: Accumulator, below: Floats, instead: Floats | None = None
    ) -> Accumulator:
        """Of the indicators. `below` has the axes side, component and point.

        `instead` has other sums of powers for the correction, wherever it is not NaN.
        """
        fine, *others = below.reshape(len(below), *([-1] if self._axes else tally.fine.mean.shape))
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
        return Accumulator(correction, whole, tally.cost, tally.seconds)


@attrs.frozen
class Cdf(_OfIndicators):
    """The probability that an output is at most `x`, which is one threshold or several."""

    x: Points = attrs.field(converter=_thresholds)

    def terms(self, values: Floats) -> Values:
        return np.less_equal.outer(values, self.x)

    @property
    def name(self) -> str:
        return "distribution function"

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, 1.0

    @property
    def _kept(self) -> object:
        return {"cdf": np.ravel(self.x).tolist()}

    @property
    def _axes(self) -> Mapping[str, Sequence[float]]:
        return {"threshold": self.x} if isinstance(self.x, tuple) else {}

    def _label(self, variable: str) -> str:
        return super()._label(variable) if self._axes else f"P({variable} <= {self.x:.10g})"

    def _sketch(self, fine: Any, coarse: Any) -> Sketch:
        return Counts.of(*as_columns(fine, coarse), np.ravel(self.x))

    def _linearised(self, tallies: Tallies, terms: Sequence[Level]) -> Tallies:
        return {
            source: self._tally(tally, self._counted(tally).astype(float))
            for source, tally in tallies.items()
        }

    def _counted(self, tally: Accumulator) -> np.ndarray:
        return sketch_of(tally, Counts).below

    def _settled(self, estimate: Floats, errors: Floats) -> Floats:
        """A projection on the monotone functions, which brings it no further from the truth."""
        from scipy.optimize import isotonic_regression

        order, rows = self._rising, estimate.reshape(-1, np.size(self.x)).copy()
        for row, own in (
            zip(rows, errors.reshape(rows.shape), strict=True) if len(order) > 1 else ()
        ):
            weights = 1 / np.maximum(own[order], 1e-30) ** 2
            row[order] = isotonic_regression(row[order], weights=weights).x
        return np.asarray(np.clip(rows, 0, 1)).reshape(estimate.shape)

    @property
    def _rising(self) -> np.ndarray:
        """The order of the thresholds in which the probability grows."""
        return np.argsort(np.ravel(self.x), kind="stable")


@attrs.frozen
class Exceeds(Cdf):
    """The probability that an output is above `x`, which is one threshold or several."""

    def value(self, means: Floats) -> Floats:
        return 1 - means

    @property
    def name(self) -> str:
        return "chance of exceeding"

    def _label(self, variable: str) -> str:
        return f"P({variable} > {'threshold' if self._axes else f'{self.x:.10g}'})"

    def _counted(self, tally: Accumulator) -> np.ndarray:
        """How many fine values are above, how many coarse ones, and in how many pairs either."""
        above = tally.count - super()._counted(tally)
        above[2:] = above[:2].sum(axis=0) - above[2:]
        return np.asarray(above)

    @property
    def _rising(self) -> np.ndarray:
        return super()._rising[::-1]


@attrs.frozen
class Quantile(_OfIndicators):
    """The least x with P(output ≤ x) ≥ `p`, which is one probability or several."""

    p: Points = attrs.field(converter=_probabilities)

    @property
    def _kept(self) -> object:
        return "quantile"

    @property
    def _axes(self) -> Mapping[str, Sequence[float]]:
        return {"probability": self.p} if isinstance(self.p, tuple) else {}

    def _label(self, variable: str) -> str:
        name = "quantiles" if isinstance(self.p, tuple) else f"{100 * self.p:.10g}% quantile"
        return f"{name} of {variable}"

    def _sketch(self, fine: Any, coarse: Any) -> Sketch:
        return Histograms.of(*as_columns(fine, coarse))

    def _found(
        self, levels: Mapping[Term, Accumulator], terms: Sequence[Level]
    ) -> list[list[Crossing]]:
        spreads = np.sqrt(np.ravel(levels[terms[0]].fine.variance))
        columns = zip(*(sketch_of(levels[level], Histograms).each for level in terms), strict=True)
        return [
            quantiles_of(column, np.ravel(self.p), spread)
            for column, spread in zip(columns, spreads, strict=True)
        ]

    def _gaps(self, tallies: Tallies, terms: Sequence[Level]) -> Floats:
        return np.array([q.gap for row in self._found(by_level(tallies), terms) for q in row])

    def _linearised(self, tallies: Tallies, terms: Sequence[Level]) -> Tallies:
        levels = by_level(tallies)
        require_size(self.name, levels[terms[0]].fine)
        found = self._found(levels, terms)
        close = {level: _closeness(found, tally) for level, tally in levels.items()}
        indicators = {
            source: self._indicators(tally, close[source.level], found)
            for source, tally in tallies.items()
        }
        levels = by_level(indicators)
        shape = levels[terms[0]].fine.mean.shape
        value, sparsity = (
            np.reshape([[getattr(each, name) for each in row] for row in found], shape)
            for name in ("value", "sparsity")
        )
        reached = sum(
            np.where(close[level].reshape(shape), 0.0, levels[level].correction.mean)
            for level in terms
        )
        return mapped(indicators, value + sparsity * reached, -sparsity)

    def _indicators(
        self, tally: Accumulator, close: np.ndarray, found: list[list[Crossing]]
    ) -> Accumulator:
        pairs = [*zip(sketch_of(tally, Histograms).each, found, strict=True)]
        below = np.array([[each.count(own) for each in row] for own, row in pairs])
        shifts = np.full((4, *close.shape), np.nan)
        for k, point in np.argwhere(close):
            shifts[:, k, point] = found[k][point].shifts(pairs[k][0])
        return self._tally(tally, np.moveaxis(below, -1, 0), shifts)


def _closeness(found: list[list[Crossing]], level: Accumulator) -> np.ndarray:
    pairs = zip(sketch_of(level, Histograms).each, found, strict=True)
    return np.array([[quantile.is_close(own) for quantile in row] for own, row in pairs])
