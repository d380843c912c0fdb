"""The variance and the standard deviation of an output."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mlmcore.interfaces.errors import RefusedError
from mlmcore.interfaces.levels import Level, Rates
from mlmcore.interfaces.moments import Accumulator, Moments, Sketch
from mlmcore.interfaces.sampler import Floats, Values
from mlmcore.interfaces.source import Source
from mlmcore.statistics.influence import Estimated, Tallies, by_level, mapped, scaled, sketch_of
from mlmcore.statistics.moments import LARGEST_POWER, moments_from_powers
from mlmcore.statistics.sketches import CoMoments, as_columns
from mlmcore.statistics.statistic import Statistic, output_name

SMALLEST = 1e-70  # Below this, fourth powers of the values underflow.


@attrs.frozen
class Variance(Statistic):
    """The variance of an output."""

    output: str | None = attrs.field(default=None, converter=output_name)

    def terms(self, values: Floats) -> Values:
        return np.stack([values, values**2], axis=1)

    def value(self, means: Floats) -> Floats:
        return np.asarray(means[1] - means[0] ** 2)

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def _kept(self) -> object:
        return "variance"

    def _rates(self, of_the_mean: Rates) -> Rates:
        return attrs.evolve(super()._rates(of_the_mean), beta=of_the_mean.beta)

    def _sketch(self, fine: Any, coarse: Any) -> Sketch:
        sketch = CoMoments.of(*as_columns(fine, coarse))
        if not (np.abs(sketch.sums) < LARGEST_POWER * sketch.count).all():
            raise _out_of_range(self.name, "large", "overflow")
        return sketch

    def _linearised(self, tallies: Tallies, terms: Sequence[Level]) -> Tallies:
        """Each level gives the difference of two unbiased sample variances."""
        require_size(self.name, (levels := by_level(tallies))[terms[0]].fine)
        whole = {level: sketch_of(tally, CoMoments) for level, tally in levels.items()}
        return {
            source: _covariances(source, tally, whole[source.level])
            for source, tally in tallies.items()
        }


@attrs.frozen
class Std(Variance):
    """The standard deviation of an output."""

    @property
    def name(self) -> str:
        return "standard deviation"

    def _linearised(self, tallies: Tallies, terms: Sequence[Level]) -> Tallies:
        levels = by_level(found := super()._linearised(tallies, terms))
        parts = [levels[level].correction for level in terms]
        variance = sum(part.mean for part in parts)
        error = np.sqrt(sum(part.variance / part.count for part in parts))
        return _roots(found, variance, error)

    def _about(self, tallies: Tallies, estimated: Estimated) -> Tallies:
        found = super()._about(tallies, estimated)
        return _roots(found, *estimated(found))


def _roots(variances: Tallies, variance: Floats | float, error: Floats) -> Tallies:
    scale = 2 * np.sqrt(np.maximum(variance, error))
    slope = 1 / np.where(scale > 0, scale, 1.0)
    return mapped(variances, np.sqrt(np.maximum(variance, 0)) - slope * variance, slope)


def _covariances(source: Source, tally: Accumulator, level: CoMoments) -> Accumulator:
    """Of the products of deviations from the means of the whole level."""
    sums, n, total = sketch_of(tally, CoMoments).about(level.means), tally.count, level.count
    products = moments_from_powers(n, np.array([sums[i, i] for i in range(1, 5)]))
    # Sobol points leave their mean almost no error, so there is no bias to take out.
    bessel = 1.0 if source.sobol else total / max(total - 1, 1)
    products = scaled(products, 0.0, np.array(bessel))
    # The second-order term in the variance of a covariance, which is all that two samples show.
    second = (sums[1, 1] ** 2 + sums[2, 0] * sums[0, 2]) / max(n - 1, 1) / max(total - 1, 1)
    m2 = products.m2 + second
    m4 = products.m4 + 6 * second * products.m2 / n + 3 * second**2 / n
    shape, arrays = tally.fine.mean.shape, (products.mean, m2, products.m3, m4)
    correction, fine = (Moments(n, *(a[pair].reshape(shape) for a in arrays)) for pair in (0, 1))
    return Accumulator(correction, fine, tally.cost, tally.seconds)


def _out_of_range(name: str, size: str, fault: str) -> RefusedError:
    return RefusedError(
        f"The quantity is too {size} for its {name}, whose error needs powers that {fault}: "
        "rescale it to a size between 1e-30 and 1e30."
    )


def require_size(name: str, values: Moments) -> None:
    if 0 < np.maximum(np.abs(values.mean), np.sqrt(values.variance)).max() < SMALLEST:
        raise _out_of_range(name, "small", "underflow")
