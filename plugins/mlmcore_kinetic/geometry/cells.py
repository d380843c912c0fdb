"""The interface of a geometry, which divides the domain into cells of one material each.

`kernel` is its compiled twin. A cell holds its low faces and not its high ones.
"""

import abc
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry import quadrics
from mlmcore_kinetic.geometry.domain import Domain

Indices = NDArray[np.intp]
Integers = NDArray[np.int64]
Triple = tuple[float, float, float]

OUTSIDE = -1
# After a cell's six faces: the domain's round wall, and from `CURVED` on each material's shape.
HULL, CURVED = 6, 7


class Barriers(NamedTuple):
    """What bounds a safe radius: walls that are not `mirrored`, and cells with another label."""

    labels: NDArray[np.int32]
    mirrored: NDArray[np.bool_]
    periods: Floats


class Position(Protocol):
    """A particle as compiled geometry sees it: `low` and `high` are the corners of its `cell`.

    `normal` is that of the surface which it has last reached.
    """

    x: Floats
    low: Floats
    high: Floats
    normal: Floats
    index: Integers
    cell: int
    material: int


class Geometry(abc.ABC):
    """Distances are measured in time, at the velocity `c`."""

    domain: Domain

    @abc.abstractmethod
    def locate(self, x: Floats, c: Floats) -> Indices:
        """The cells that hold `x`. On a face, that is the one it is heading into."""

    @abc.abstractmethod
    def material(self, cells: Indices) -> Indices:
        """Their rows in the table of materials, where no curved shape lies on top."""

    @abc.abstractmethod
    def corners(self, cells: Indices) -> tuple[Floats, Floats]:
        """The low and the high one of each cell, with three coordinates."""

    @abc.abstractmethod
    def cross(self, cells: Indices, faces: Indices, x: Floats, c: Floats) -> Indices:
        """The cells beyond these faces, on which `x` lies, or `OUTSIDE`."""

    @abc.abstractmethod
    def safe_radius(self, barriers: Barriers, cells: Indices, x: Floats) -> Floats:
        """Half the edge of a cube about each x that meets no barrier."""

    @abc.abstractmethod
    def labels(self, *columns: Floats) -> NDArray[np.int32]:
        """For `Barriers`: cells may share one if their materials agree in all these columns."""

    @abc.abstractmethod
    def integrals(self, column: Floats) -> Floats:
        """By cell, its volume times the value that its material has in `column`."""

    def material_at(self, cells: Indices, x: Floats, c: Floats) -> Indices:
        """At these points of the cells."""
        return self.material(cells)

    def materials_of(self, x: Floats, c: Floats) -> Indices:
        return self.material_at(self.locate(x, c), x, c)

    def distance_to_surface(
        self, cells: Indices, materials: Indices, x: Floats, c: Floats
    ) -> tuple[Floats, Indices]:
        """To the next curved one, and its number as a face."""
        time, domain = np.full(len(x), np.inf), self.domain
        if domain.hull:
            time = quadrics.distance(domain.surface, x, c, True)
        return time, np.full(len(x), HULL)

    def project(self, faces: Indices, x: Floats) -> tuple[Floats, Floats]:
        """The nearest points on these shapes of materials, and the normals there."""
        return x, np.zeros_like(x)

    def distance_to_boundary(
        self, cells: Indices, x: Floats, c: Floats
    ) -> tuple[Floats, Indices, Floats]:
        """Also the face that is reached, and its place."""
        low, high = (corner[:, : x.shape[1]] for corner in self.corners(cells))
        ahead = np.where(c > 0, high, low)
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.where(c != 0, np.maximum((ahead - x) / c, 0), np.inf)
        nearest = np.arange(len(x)), (axis := reach.argmin(axis=1))
        return reach[nearest], 2 * axis + (c[nearest] > 0), ahead[nearest]
