"""The bias that the mixed terms beyond an index set leave, from the terms on its boundary.

Each term has a size, which stands for its |mean|. Sizes are added, so that no signs cancel. Beyond
the set they fall by a ratio for each step in each direction. That is exact for an error which is
a sum of products. One like 1/min(n, m) is not, and has its terms on a ridge. So the boundary is
also continued along the diagonals, and the larger sum counts.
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
Face = tuple[int, ...]


@attrs.frozen(eq=False, slots=False)
class IndexBoundary:
    """Row l of a direction's `ratios` leads from step l to the next. The last holds from there.

    `diagonals` has for each face the ratio for a step in all its directions at once.
    """

    ratios: Sequence[Floats]
    diagonals: Mapping[Face, Floats] = attrs.field(factory=dict)

    @classmethod
    def fitted(cls, means: Sizes, errors: Sizes, limits: Sequence[Floats]) -> Self:
        """`limits` are the ratios that the axes lead to. Steps that were seen may be slower."""
        sizes, found = cls([limit[None] for limit in limits]).sizes(means, errors), []

        def seen(steps: Mapping[Index, Index]) -> Floats:
            """The ratio from some terms to others, as far as these stand clear of their noise.

            Together they may do so where none does alone, if they keep the signs of those before.
            """
            if not steps:
                return np.zeros_like(limits[0])
            after, noise = (np.array([each[i] for i in steps.values()]) for each in (means, errors))
            alone = np.maximum(np.abs(after) - SIGMAS * noise, 0).sum(axis=0)
            together = (np.sign([means[i] for i in steps]) * after).sum(axis=0)
            before = np.sum([sizes[i] for i in steps], axis=0)
            clear = np.maximum(alone, together - np.linalg.norm(noise, axis=0))
            return np.asarray(clear / np.where(before > 0, before, np.inf))

        for direction, limit in enumerate(limits):
            steps: dict[tuple[bool, int], dict[Index, Index]] = collections.defaultdict(dict)
            for index in means:
                if parent := dict(parents(index)).get(direction):
                    steps[len(face_of(index)) > 1, parent[direction]][parent] = index
            rows = range(max(index[direction] for index in means) + 1)
            on_axis, mixed = (
                np.array([seen(steps[b, row]) for row in rows]) for b in (False, True)
            )
            last = max((index[direction] for index in means if len(face_of(index)) > 1), default=1)
            mixed[last:] = np.minimum(mixed[max(last - 1, 0)], SLOWEST)
            found.append(np.clip(np.maximum(on_axis, mixed), limit, STEEPEST))
        diagonals = {}
        for face, own in _mixed(sizes).items():
            if ends := {_along(i, -1): i for i in _rim(own) if _along(i, -1) in own}:
                diagonals[face] = np.minimum(seen(ends), SLOWEST)
        return cls(found, diagonals)

    def predicted(self, index: Index, sizes: Sizes) -> Floats | None:
        """None for the first term of a face."""
        each = [
            sizes[parent] * self._row(self.ratios, i, parent[i])
            for i, parent in parents(index)
            if parent in sizes
        ]
        face, before = face_of(index), _along(index, -1)
        if face in self.diagonals and face_of(before) == face and before in sizes:
            each.append(sizes[before] * self.diagonals[face])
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
        total: Floats | float = 0.0
        for face, own in _mixed(sizes).items():
            wholes = [self._whole(own, face[i:] + face[:i]) for i in range(len(face))]
            ratio = self.diagonals.get(face, 0.0)
            rays = sum(own[index] for index in _rim(own)) * ratio / (1 - ratio)
            total = total + np.maximum(np.max(wholes, axis=0) - sum(own.values()), rays)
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


def _mixed(sizes: Sizes) -> dict[Face, Sizes]:
    faces: dict[Face, dict[Index, Floats]] = collections.defaultdict(dict)
    for index, size in sizes.items():
        faces[face_of(index)][index] = size
    return {face: own for face, own in faces.items() if len(face) > 1}


def _along(index: Index, steps: int) -> Index:
    """On the diagonal of its face."""
    return tuple(step and step + steps for step in index)


def _rim(face: Sizes) -> list[Index]:
    """The last index on each diagonal."""
    return [index for index in face if _along(index, 1) not in face]
