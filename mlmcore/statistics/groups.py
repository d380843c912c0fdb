"""The means of a few hundred groups of samples, which show the spread of any sum of components.

A covariance matrix would grow as the square of the components, and say nothing of rare events.
"""

import zlib
from typing import Self

import attrs
import numpy as np

from mlmcore.interfaces.layout import Layout
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.tally import Moments

GROUPS = (64, 512)  # For many components, and for few. A variance from 512 is good to 6%.
MOST_VALUES = 2**18


def _most_groups(components: int) -> int:
    return min(max(MOST_VALUES // components, GROUPS[0]), GROUPS[1])


@attrs.frozen(eq=False)
class Groups:
    """`count` samples, dealt out in turn. Each has a group of its own while there are enough.

    The axes of `means` are the group, the side (fine minus coarse, then fine) and the component.
    """

    count: int = attrs.field(converter=int)
    means: Floats
    layout: Layout

    @classmethod
    def of(cls, fine: Floats, coarse: Floats | None, layout: Layout) -> Self:
        rows = np.stack([fine if coarse is None else fine - coarse, fine], axis=1)
        count, groups = len(rows), _most_groups(layout.size)
        if count <= groups:
            return cls(count, rows, layout)
        # Every 512th Sobol point lies in one narrow slice of the cube, so the deck is shuffled.
        order = np.random.default_rng(zlib.crc32(rows[0].tobytes())).permutation(count)
        deviations, whole = rows.take(order, axis=0) - rows[0], count - count % groups
        sums = deviations[:whole].reshape(-1, groups, *rows.shape[1:]).sum(axis=0)
        sums[: count - whole] += deviations[whole:]
        return cls(count, rows[0] + sums / _sizes(count, groups)[:, None, None], layout)

    @property
    def sizes(self) -> Floats:
        return _sizes(self.count, len(self.means))

    @property
    def mean(self) -> Floats:
        first = self.means[0]
        return np.asarray(
            first + np.einsum("g,gsk->sk", self.sizes, self.means - first) / self.count
        )

    def merged(self, other: Self) -> Self:
        count = self.count + other.count
        groups = min(count, _most_groups(self.layout.size))
        places = (self.count + np.arange(len(other.means))) % groups
        means = np.empty((groups, *self.means.shape[1:]))
        means[places] = other.means
        means[: len(self.means)] = self.means
        shares = other.sizes / _sizes(count, groups)[places]
        means[places] += shares[:, None, None] * (other.means - means[places])
        return type(self)(count, means, self.layout)

    def moments(self, mean: Floats, deviations: Floats) -> Moments:
        """Those of single samples, from how far each group's mean of them lies from `mean`."""
        sizes, count, groups = self.sizes, self.count, len(self.means)
        sums = deviations * sizes.reshape(-1, *[1] * mean.ndim)
        squares = sums * deviations
        m2 = squares.sum(axis=0) * ((count - 1) / max(groups - 1, 1))
        # Cumulants add up. In large groups only rare events stand clear of the noise in the fourth.
        share = groups / count
        normal = 3 + 3 * (1 - share) * np.sqrt(24 / groups)
        fourth = (sums**4).sum(axis=0) - normal * (sums**2).sum(axis=0) ** 2 / groups
        m4 = np.maximum(3 * m2**2 / count + fourth, m2**2 / count * (3 - 2 * share))
        return Moments(count, mean, m2, (sums**3).sum(axis=0), m4)


def _sizes(count: int, groups: int) -> Floats:
    return np.asarray(count // groups + (np.arange(groups) < count % groups), float)
