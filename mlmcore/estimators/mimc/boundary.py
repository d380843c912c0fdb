"""The bias that the mixed terms beyond an index set leave, from the terms on its boundary.

Each term has a size, which stands for its |mean|. Sizes are added, so that no signs cancel. Beyond
the set they fall by a ratio for each step in each direction.
"""

import collections
import functools
from collections.abc import Mapping, Sequence
from typing import Self

import attrs
import numpy as np

from mlmcore.estimators.mimc.indices import Index, face_of, parents
from mlmcore.interfaces.sampler import Floats

SIGMAS = 2.0  # The standard errors by which a mean stands clear of its noise.
CHANCE = 0.5  # A term counts as at least this share of its prediction, as it may be zero by chance.
SLOWEST, STEEPEST = 0.85, 2.0  # The largest ratio: for ever, and for one step.

Sizes = Mapping[Index, Floats]


@attrs.frozen(eq=False, slots=False)
class Boundary:
    """Row l of a direction's `ratios` leads from step l to the next. The last holds from there."""

    ratios: Sequence[Floats]

    @classmethod
    def fitted(cls, means: Sizes, errors: Sizes, limits: Sequence[Floats]) -> Self:
        """`limits` are the ratios that the axes lead to. Steps that were seen may be slower."""
        sizes, found = cls([limit[None] for limit in limits]).sizes(means, errors), []
        for direction, limit in enumerate(limits):
            sums = np.zeros((2, 2, max(index[direction] for index in means) + 1, len(limit)))
            for index in means:
                if parent := dict(parents(index)).get(direction):
                    clear = np.maximum(np.abs(means[index]) - SIGMAS * errors[index], 0)
                    sums[:, int(len(face_of(index)) > 1), parent[direction]] += clear, sizes[parent]
            on_axis, mixed = sums[0] / np.where(sums[1] > 0, sums[1], np.inf)
            last = max((index[direction] for index in means if len(face_of(index)) > 1), default=1)
            mixed[last:] = np.minimum(mixed[max(last - 1, 0)], SLOWEST)
            found.append(np.clip(np.maximum(on_axis, mixed), limit, STEEPEST))
        return cls(found)

    def predicted(self, index: Index, sizes: Sizes) -> Floats | None:
        """None for the first term of a face."""
        each = [
            sizes[parent] * self._row(self.ratios, i, parent[i])
            for i, parent in parents(index)
            if parent in sizes
        ]
        return functools.reduce(np.maximum, each) if each else None

    def sizes(self, means: Sizes, errors: Sizes) -> dict[Index, Floats]:
        """The root of the expected squared mean, if its prior has the spread that is predicted."""
        found: dict[Index, Floats] = {}
        for index, mean in means.items():
            error = errors[index]
            if (prior := self.predicted(index, found)) is None:
                found[index] = np.hypot(mean, error)
                continue
            trust = prior**2 / np.maximum(prior**2 + error**2, 1e-300)
            size = np.sqrt((trust * mean) ** 2 + trust * error**2)
            found[index] = np.maximum(
                np.maximum(size, np.abs(mean) - SIGMAS * error), CHANCE * prior
            )
        return found

    def beyond(self, sizes: Sizes) -> Floats | float:
        """The sum of the sizes of all mixed terms that are not among these."""
        faces: dict[tuple[int, ...], dict[Index, Floats]] = collections.defaultdict(dict)
        for index, size in sizes.items():
            faces[face_of(index)][index] = size
        total: Floats | float = 0.0
        for face, own in faces.items():
            if len(face) > 1:  # The orders agree if sizes are products. If not, the worst counts.
                sums = [self._whole(own, face[i:] + face[:i]) for i in range(len(face))]
                total = total + np.maximum(np.max(sums, axis=0) - sum(own.values()), 0)
        return total

    def _whole(self, sizes: Sizes, order: tuple[int, ...]) -> Floats:
        """Their sum, with the last slice in each direction continued for ever."""
        if not order:
            return next(iter(sizes.values()))
        slices: dict[int, dict[Index, Floats]] = collections.defaultdict(dict)
        for index, size in sizes.items():
            slices[index[order[0]]][index] = size
        *inner, last = (self._whole(slices[step], order[1:]) for step in sorted(slices))
        return sum(inner, last * self._row(self._series, order[0], max(slices)))

    @functools.cached_property
    def _series(self) -> list[Floats]:
        """For each step: the sum of a term and all that follow it, over that term."""
        found = [1 / (1 - np.minimum(ratios, SLOWEST)) for ratios in self.ratios]
        for series, ratios in zip(found, self.ratios, strict=True):
            for step in reversed(range(len(ratios) - 1)):
                series[step] = 1 + ratios[step] * series[step + 1]
        return found

    @staticmethod
    def _row(tables: Sequence[Floats], direction: int, step: int) -> Floats:
        return np.asarray(tables[direction][min(step, len(tables[direction]) - 1)])
