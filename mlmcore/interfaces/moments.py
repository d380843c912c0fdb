"""What is kept of the samples: their central moments."""

from collections.abc import Mapping
from typing import Protocol, Self

import attrs
import numpy as np

from mlmcore.interfaces.layout import Layout
from mlmcore.interfaces.sampler import Floats

KEPT_FAILURES = 1000  # Of each source. Later ones are only counted.


@attrs.frozen(eq=False)
class Moments:
    """Count, mean, and the sums of the 2nd to 4th powers of deviations from the mean.

    Arrays have shape () for a scalar quantity and (k,) for a vector. NaN means not known.
    """

    count: int
    mean: Floats
    m2: Floats
    m3: Floats
    m4: Floats

    @property
    def variance(self) -> Floats:
        """The unbiased sample variance; zero for a single sample."""
        return self.m2 / float(max(self.count - 1, 1))

    @property
    def kurtosis(self) -> Floats:
        """3 for a normal law, and NaN where nothing varies."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(self.count) * (self.m4 / self.m2) / self.m2


class Sketch(Protocol):
    """What a statistic other than the mean keeps of the samples' law."""

    def merged(self, other: Self) -> Self: ...


class CrossMoments(Sketch, Protocol):
    """The joint law of a term's members, for each component."""

    @property
    def mean(self) -> Floats:
        """Axes: member, component."""

    @property
    def deviations(self) -> Floats:
        """From `mean`, of rows that each average `sizes` samples. The row comes first."""

    @property
    def sizes(self) -> Floats: ...

    @property
    def covariance(self) -> Floats:
        """Axes: member, member, component."""

    def moments(self, mean: Floats, deviations: Floats) -> Moments:
        """Of a weighted sum of the members, from its mean and its deviation in each row."""


@attrs.frozen
class Failures:
    """How many attempts at a sample failed and were drawn anew, and the first as JSON data."""

    count: int = 0
    cases: tuple[Mapping[str, object], ...] = ()

    def merged(self, other: "Failures") -> "Failures":
        if not other.count:
            return self
        return Failures(self.count + other.count, (self.cases + other.cases)[:KEPT_FAILURES])


@attrs.frozen(eq=False)
class Accumulator:
    """The samples of one source so far: moments of its weighted sum, and of its first member.

    `cost` is their total cost, and `seconds` the time that workers spent on them. `full_layout`
    gives names and shapes to the components, unless they are just one number or one vector.
    """

    correction: Moments
    fine: Moments
    cost: float
    seconds: float
    sketch: Sketch | None = None
    full_layout: Layout | None = None
    failures: Failures = Failures()
    cross: CrossMoments | None = None

    @property
    def layout(self) -> Layout:
        return self.full_layout or Layout({None: self.correction.mean.shape})

    @property
    def count(self) -> int:
        return self.correction.count
