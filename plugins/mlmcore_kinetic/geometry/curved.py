"""A tree of boxes in whose leaves spheres and cylinders lie on top of the leaf's own material."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry import quadrics
from mlmcore_kinetic.geometry.boxes import LEAF, Boxes
from mlmcore_kinetic.geometry.cells import CURVED, Barriers, Indices
from mlmcore_kinetic.geometry.quadrics import Quadric, Surfaces


@attrs.frozen(eq=False)
class Curved(Boxes):
    """`shapes` and `surfaces` have an entry for each material.

    A leaf's `count` entries of `listed`, from its `first` on, are the materials of the shapes that
    meet it, with the topmost first.
    """

    shapes: Sequence[Quadric | None]
    surfaces: Surfaces
    listed: NDArray[np.int32]

    def within(self, cell: int) -> list[int]:
        first, count = self.nodes["first"][cell], self.nodes["count"][cell]
        return [*map(int, self.listed[first : first + count])]

    def _layers(self, cells: Indices) -> Iterator[tuple[Indices, Indices]]:
        """From the top down: the rows whose cells have one more shape, and its material."""
        first, count = self.nodes["first"][cells], self.nodes["count"][cells]
        for depth in range(count.max(initial=0)):
            rows = np.flatnonzero(count > depth)
            yield rows, self.listed[first[rows] + depth].astype(np.intp)

    def material_at(self, cells: Indices, x: Floats, c: Floats) -> Indices:
        found = self.material(cells)
        for rows, own in reversed([*self._layers(cells)]):
            holds = quadrics.inside(self.surfaces[own], x[rows], c[rows])
            found[rows[holds]] = own[holds]
        return found

    def distance_to_surface(
        self, cells: Indices, materials: Indices, x: Floats, c: Floats
    ) -> tuple[Floats, Indices]:
        """A particle may leave its own shape or enter one above it. Those below are covered."""
        time, face = super().distance_to_surface(cells, materials, x, c)
        covered = np.zeros(len(x), bool)
        for rows, own in self._layers(cells):
            within = own == materials[rows]
            reach = quadrics.distance(self.surfaces[own], x[rows], c[rows], within)
            nearer = (reach < time[rows]) & ~covered[rows]
            time[rows[nearer]], face[rows[nearer]] = reach[nearer], CURVED + own[nearer]
            covered[rows] |= within
        return time, face

    def project(self, faces: Indices, x: Floats) -> tuple[Floats, Floats]:
        surfaces = self.surfaces[faces - CURVED]
        return quadrics.projected(surfaces, x), quadrics.inward_normal(surfaces, x)

    def safe_radius(self, barriers: Barriers, cells: Indices, x: Floats) -> Floats:
        """Within the leaf itself, if that has shapes."""
        radius = super().safe_radius(barriers, cells, x)
        low, high = (corner[:, : x.shape[1]] for corner in self.corners(cells))
        room = np.minimum(x - low, high - x).min(axis=1)
        for rows, own in self._layers(cells):
            clear = np.minimum(quadrics.clearance(self.surfaces[own], x[rows]), room[rows])
            radius[rows] = np.minimum(radius[rows], clear)
        return radius

    def _kinds(self, kinds: Indices) -> Indices:
        """A leaf with shapes is like no other."""
        mixed = (self.nodes["count"] > 0) & (self.nodes["axis"] == LEAF)
        return np.where(mixed, len(kinds) + np.arange(len(mixed)), super()._kinds(kinds))
