"""The means of some hundreds of folds of samples, which show the spread of any sum of components.

A covariance matrix would grow as the square of the components, and say nothing of rare events.
"""

import zlib
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from mlmcore.interfaces.layout import Layout
from mlmcore.interfaces.moments import Moments
from mlmcore.interfaces.sampler import Floats

FOLDS = (64, 512)  # For many components, and for few. A variance from 512 is good to 6%.
CROSS = 2048  # The most for cross-moments, from which the error of a plain mean comes.
MOST_VALUES = 2**18


def _most_folds(components: int, most: int) -> int:
    """A power of two, so that folds can be joined."""
    return 1 << min(max(MOST_VALUES // components, FOLDS[0]), most).bit_length() - 1


@attrs.frozen(eq=False)
class Folds:
    """`count` samples, dealt out in turn. Each has a fold of its own while there are enough.

    The axes of `means` are the fold, the side and the component. As a tally's `cross`, the sides
    are the members. As a statistic's sketch, they are the weighted sum and then one member or all.
    """

    count: int = attrs.field(converter=int)
    means: Floats
    layout: Layout
    most: int = attrs.field(default=FOLDS[1], converter=int)

    @classmethod
    def of(cls, sides: Sequence[Floats], layout: Layout, most: int = FOLDS[1]) -> Self:
        rows = np.stack(sides, axis=1)
        count, folds = len(rows), _most_folds(layout.size, most)
        if count <= folds:
            return cls(count, rows, layout, most)
        # Every 512th Sobol point lies in one narrow slice of the cube, so the deck is shuffled.
        order = np.random.default_rng(zlib.crc32(rows[0].tobytes())).permutation(count)
        deviations, whole = rows.take(order, axis=0) - rows[0], count - count % folds
        sums = deviations[:whole].reshape(-1, folds, *rows.shape[1:]).sum(axis=0)
        sums[: count - whole] += deviations[whole:]
        return cls(count, rows[0] + sums / _sizes(count, folds)[:, None, None], layout, most)

    @property
    def sizes(self) -> Floats:
        return _sizes(self.count, len(self.means))

    @property
    def mean(self) -> Floats:
        first = self.means[0]
        return np.asarray(
            first + np.einsum("g,gsk->sk", self.sizes, self.means - first) / self.count
        )

    @property
    def deviations(self) -> Floats:
        return np.asarray(self.means - self.mean)

    @property
    def covariance(self) -> Floats:
        rows = self.deviations
        products = np.einsum("g,gik,gjk->ijk", self.sizes, rows, rows)
        return np.asarray(products / max(len(rows) - 1, 1))

    def merged(self, other: Self) -> Self:
        count = self.count + other.count
        folds = min(count, _most_folds(self.layout.size, self.most))
        places = (self.count + np.arange(len(other.means))) % folds
        means = np.empty((folds, *self.means.shape[1:]))
        means[places] = other.means
        means[: len(self.means)] = self.means
        shares = other.sizes / _sizes(count, folds)[places]
        means[places] += shares[:, None, None] * (other.means - means[places])
        return type(self)(count, means, self.layout, self.most)

    def joined(self, others: Sequence[Self]) -> Self:
        """With the components of `others` too, which are of the same samples."""
        folds = min(len(each.means) for each in (self, *others))

        def thinned(whole: Folds) -> Floats:
            sums, places = np.zeros_like(whole.means[:folds]), np.arange(len(whole.means)) % folds
            np.add.at(sums, places, whole.sizes[:, None, None] * whole.deviations)
            return np.asarray(whole.mean + sums / _sizes(self.count, folds)[:, None, None])

        means = np.concatenate([*map(thinned, (self, *others))], axis=-1)
        return type(self)(self.count, means, Layout({None: means.shape[-1:]}))

    def moments(self, mean: Floats, deviations: Floats) -> Moments:
        """Those of single samples, from how far each fold's mean of them lies from `mean`."""
        sizes, count, folds = self.sizes, self.count, len(self.means)
        sums = deviations * sizes.reshape(-1, *[1] * mean.ndim)
        squares = sums * deviations
        m2 = squares.sum(axis=0) * ((count - 1) / max(folds - 1, 1))
        # Cumulants add up. In large folds only rare events stand clear of the noise in the fourth.
        share = folds / count
        normal = 3 + 3 * (1 - share) * np.sqrt(24 / folds)
        fourth = (sums**4).sum(axis=0) - normal * (sums**2).sum(axis=0) ** 2 / folds
        m4 = np.maximum(3 * m2**2 / count + fourth, m2**2 / count * (3 - 2 * share))
        return Moments(count, mean, m2, (sums**3).sum(axis=0), m4)


def _sizes(count: int, folds: int) -> Floats:
    return np.asarray(count // folds + (np.arange(folds) < count % folds), float)
