"""Spheres and cylinders. `quadrics_kernel` is the twin of the functions on `SURFACE` records.

Which side a particle is on is known from its material, so a distance needs no tolerance. Only
after a crossing is that looked up anew, and on a surface the heading then decides.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError
from mlmcore_functions.function import Floats

Surfaces = NDArray[np.void]

# `radial` is 1 along the axes in which the radius is measured. So `near` counts as on the surface.
SURFACE = np.dtype([("center", "f8", 3), ("radial", "f8", 3), ("radius", "f8"), ("near", "f8")])
ROUNDING = 1e-12


@attrs.frozen
class Quadric:
    """A sphere, or a cylinder along `axis` between any `ends`. `center` leaves that axis out."""

    center: tuple[float, ...]
    radius: float
    axis: str | None = None
    ends: tuple[float, ...] | None = None

    def __attrs_post_init__(self) -> None:
        if not self.radius > 1e-9 * max(map(abs, self.center)):
            raise InputError(
                f"radius ({self.radius:g}) must be above 0, and above 1e-9 of the center's "
                "coordinates. Move the origin nearer to the shape."
            )

    def __str__(self) -> str:
        return f"{'cylinder' if self.axis else 'sphere'} of radius {self.radius:g}"

    @property
    def radial(self) -> list[int]:
        return [i for i, name in enumerate("xyz") if name != self.axis][: len(self.center)]

    @property
    def bounds(self) -> tuple[float, ...]:
        """Of the box around it, for as many leading coordinates as it needs."""
        box = np.tile(self.ends or (-math.inf, math.inf), (3, 1)).astype(float)
        box[self.radial] = np.add.outer(self.center, [-self.radius, self.radius])
        return tuple(box[: 3 if self.ends else self.radial[-1] + 1].ravel().tolist())

    def holds(self, other: "Quadric") -> bool:
        """Whether the other lies within its round surface."""
        if not {*self.radial} <= {*other.radial}:
            return False
        return self._apart(other) + other.radius <= self.radius * (1 + ROUNDING)

    def misses(self, other: "Quadric") -> bool:
        return self._apart(other) >= (self.radius + other.radius) * (1 - ROUNDING)

    def _apart(self, other: "Quadric") -> float:
        """The centers, along the axes that are radial for both."""
        theirs = dict(zip(other.radial, other.center, strict=True))
        own = zip(self.radial, self.center, strict=True)
        return math.hypot(*(at - theirs.get(axis, at) for axis, at in own))

    def reach(self, low: Floats, high: Floats) -> tuple[float, float]:
        """The least and the greatest distance from the center to a box, in radii."""
        spans = [
            (low[a] - at, high[a] - at) for a, at in zip(self.radial, self.center, strict=True)
        ]
        nearest = math.hypot(*(max(a, -b, 0) for a, b in spans))
        return nearest / self.radius, math.hypot(*(max(-a, b) for a, b in spans)) / self.radius

    def volume_in(self, low: Floats, high: Floats) -> float:
        """NaN unless each face of the box misses it or halves it. An endless axis counts as 1."""
        volume = math.pi * self.radius ** len(self.center) * (4 / 3 if len(self.center) == 3 else 1)
        for axis, at in zip(self.radial, self.center, strict=True):
            sides = np.minimum([at - low[axis], high[axis] - at], self.radius) / self.radius
            if np.abs(sides - sides.round()).max() > ROUNDING:
                return math.nan
            volume *= sides.round().sum() / 2
        return volume * float(np.delete(np.nan_to_num(high - low, posinf=1.0), self.radial).prod())


def surfaces_of(shapes: Sequence[Quadric | None]) -> Surfaces:
    """None gives a record of zeros."""
    surfaces = np.zeros(len(shapes), SURFACE)
    for row, shape in enumerate(shapes):
        if shape:
            surfaces["center"][row, shape.radial] = shape.center
            surfaces["radial"][row, shape.radial], surfaces["radius"][row] = 1, shape.radius
    surfaces["near"] = ROUNDING * (surfaces["radius"] + np.abs(surfaces["center"]).max(axis=1))
    return surfaces


def _offset(surfaces: Surfaces, x: Floats) -> Floats:
    """`surfaces` has one record for all points, or one for each."""
    dim = x.shape[1]
    return np.asarray((x - surfaces["center"][:, :dim]) * surfaces["radial"][:, :dim])


def height(surfaces: Surfaces, x: Floats) -> Floats:
    """The distance to the surface, which is negative inside."""
    return np.asarray(np.linalg.norm(_offset(surfaces, x), axis=1) - surfaces["radius"])


def inside(surfaces: Surfaces, x: Floats, c: Floats) -> NDArray[np.bool_]:
    above, inward = height(surfaces, x), (_offset(surfaces, x) * c).sum(axis=1) < 0
    return np.asarray(np.where(np.abs(above) <= surfaces["near"], inward, above < 0))


def inward_normal(surfaces: Surfaces, x: Floats) -> Floats:
    offset = _offset(surfaces, x)
    return np.asarray(-offset / np.linalg.norm(offset, axis=1, keepdims=True))


def projected(surfaces: Surfaces, x: Floats) -> Floats:
    return np.asarray(x + height(surfaces, x)[:, None] * inward_normal(surfaces, x))


def distance(surfaces: Surfaces, x: Floats, c: Floats, within: NDArray[np.bool_] | bool) -> Floats:
    """The time at which a flight leaves, if it is `within`, and else that at which it enters."""
    offset, across = _offset(surfaces, x), c * surfaces["radial"][:, : x.shape[1]]
    a, b = (across * across).sum(axis=1), (offset * across).sum(axis=1)
    square = b * b - a * ((offset * offset).sum(axis=1) - surfaces["radius"] ** 2)
    root, meets = np.sqrt(np.maximum(square, 0)), np.where(within, a > 0, (b < 0) & (square > 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(meets, np.maximum((np.where(within, root, -root) - b) / a, 0), np.inf)


def clearance(surfaces: Surfaces, x: Floats) -> Floats:
    """Half the edge of a cube about each x that does not meet the surface."""
    return np.asarray(np.abs(height(surfaces, x)) / np.sqrt(surfaces["radial"].sum(axis=1)))


def turned_to(normal: Floats, axis: int, v: Floats) -> Floats:
    """`v` under the reflection that takes the direction of `axis` to the unit vectors `normal`."""
    mirror = np.eye(v.shape[1])[axis] - normal
    square = np.maximum((mirror * mirror).sum(axis=1), 1e-30)
    return np.asarray(v - (2 * (mirror * v).sum(axis=1) / square)[:, None] * mirror)
