"""A domain cut by planes across each axis, for media that are given as arrays."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import OUTSIDE, Barriers, Geometry, Indices
from mlmcore_kinetic.geometry.domain import Domain, equal_edges

Array = NDArray[np.generic]


@attrs.frozen(eq=False)
class Voxels(Geometry):
    """`edges` are those of three axes. With no `materials`, each voxel is a material of its own."""

    domain: Domain
    edges: Sequence[Floats]
    materials: NDArray[np.uint16] | None = None

    @classmethod
    def equal(cls, domain: Domain, shape: Sequence[int]) -> "Voxels":
        """`shape` has a count for each of three axes, which is 1 unless the axis is bounded."""
        ends = np.reshape([*domain.bounds, *[-math.inf, math.inf] * (3 - domain.axes)], (3, 2))
        axes = zip(ends.tolist(), shape, strict=True)
        return cls(
            domain, [equal_edges(a, b, n) if n > 1 else np.array([a, b]) for (a, b), n in axes]
        )

    def merged(self, arrays: Sequence[Array]) -> tuple["Voxels", list[Array]]:
        """Without the planes across which no array changes, unless few are of that kind."""
        edges, arrays = [*self.edges], [*arrays]
        for axis, count in enumerate(self.shape):
            kept = np.arange(count) == 0
            for layers in (np.moveaxis(array, axis, 0) for array in arrays):
                kept[1:] |= (layers[1:] != layers[:-1]).any(axis=tuple(range(1, layers.ndim)))
            if 2 * kept.sum() <= count:
                edges[axis] = edges[axis][np.append(kept, True)]
                arrays = [array.compress(kept, axis) for array in arrays]
        return attrs.evolve(self, edges=edges), arrays

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    def locate(self, x: Floats, c: Floats) -> Indices:
        cells = np.zeros(len(x), np.intp)
        for axis, (edges, count) in enumerate(zip(self.edges, self.shape, strict=True)):
            if count > 1:
                index = edges[1:-1].searchsorted(x[:, axis], "right")
                index -= (index > 0) & (x[:, axis] == edges[index]) & (c[:, axis] < 0)
                cells = cells * count + index
        return cells

    def material(self, cells: Indices) -> Indices:
        return cells if self.materials is None else self.materials.take(cells).astype(np.intp)

    def corners(self, cells: Indices) -> tuple[Floats, Floats]:
        axes = [*zip(self.edges, np.unravel_index(cells, self.shape), strict=True)]
        low, high = (np.column_stack([edges[i + up] for edges, i in axes]) for up in (0, 1))
        return low, high

    def cross(self, cells: Indices, faces: Indices, x: Floats, c: Floats) -> Indices:
        index = np.array(np.unravel_index(cells, self.shape))
        index[faces // 2, np.arange(len(cells))] += 2 * (faces % 2) - 1
        inside = ((index >= 0) & (np.less(index.T, self.shape).T)).all(axis=0)
        return np.where(inside, np.ravel_multi_index(tuple(index), self.shape, "clip"), OUTSIDE)

    def safe_radius(self, barriers: Barriers, cells: Indices, x: Floats) -> Floats:
        """Within the voxel itself."""
        (low, high), radius = self.corners(cells), np.full(len(x), np.inf)
        for face in range(2 * x.shape[1]):
            axis, edges = face // 2, self.edges[face // 2]
            place = (high if face % 2 else low)[:, axis]
            alone = len(edges) == 2 or math.isinf(barriers.periods[axis])
            passes = barriers.mirrored[face] & alone & (place == edges[-(face % 2)])
            radius = np.where(passes, radius, np.minimum(radius, np.abs(place - x[:, axis])))
        return radius

    def labels(self, *columns: Floats) -> NDArray[np.int32]:
        return np.zeros(0, np.int32)

    def integrals(self, column: Floats) -> Floats:
        widths = (np.nan_to_num(np.diff(edges), posinf=1.0) for edges in self.edges)
        found: Floats = functools.reduce(np.multiply.outer, widths).ravel()
        found *= column.ravel() if self.materials is None else column[self.materials.ravel()]
        return found
