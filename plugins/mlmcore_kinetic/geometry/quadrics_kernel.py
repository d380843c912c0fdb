"""Spheres and cylinders, compiled. `quadrics` says what each function does."""

import math
from typing import Protocol

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Triple
from mlmcore_lanes.compiling import inline


class Surface(Protocol):
    center: Floats
    radial: Floats
    radius: float
    near: float


class Surfaces(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, row: int, /) -> Surface: ...


@inline
def _offset(surface: Surface, x: Floats) -> Triple:
    center, on = surface.center, surface.radial
    return (x[0] - center[0]) * on[0], (x[1] - center[1]) * on[1], (x[2] - center[2]) * on[2]


@inline
def dot(a: Triple | Floats, b: Triple | Floats) -> float:
    return float(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


@inline
def inside(surface: Surface, x: Floats, c: Triple) -> bool:
    offset = _offset(surface, x)
    above = math.sqrt(dot(offset, offset)) - surface.radius
    return dot(offset, c) < 0 if abs(above) <= surface.near else above < 0


@inline
def project(surface: Surface, x: Floats, normal: Floats) -> None:
    """Put `x` on the surface, and write the inward normal there."""
    offset = _offset(surface, x)
    length = math.sqrt(dot(offset, offset))
    for axis in range(3):
        normal[axis] = -offset[axis] / length
        x[axis] += (length - surface.radius) * normal[axis]


@inline
def distance(surface: Surface, x: Floats, c: Triple, within: bool, most: float) -> float:
    """Infinite, or any other time above `most`, if the surface is not reached by then."""
    offset, on = _offset(surface, x), surface.radial
    a, b = dot(c, (c[0] * on[0], c[1] * on[1], c[2] * on[2])), dot(offset, c)
    above = dot(offset, offset) - surface.radius * surface.radius
    if within and above + most * (2 * b + a * most) < 0:  # A shape holds the whole of a chord.
        return math.inf
    square = b * b - a * above
    if not (a > 0 if within else (b < 0) & (square > 0)):
        return math.inf
    root = math.sqrt(max(square, 0.0))
    return max(((root if within else -root) - b) / a, 0.0)


@inline
def clearance(surface: Surface, x: Floats) -> float:
    offset, on = _offset(surface, x), surface.radial
    return abs(math.sqrt(dot(offset, offset)) - surface.radius) / math.sqrt(dot(on, on))


@inline
def turn_to(normal: Floats, axis: int, v: Floats) -> None:
    mirror = (axis == 0) - normal[0], (axis == 1) - normal[1], (axis == 2) - normal[2]
    along = 2 * dot(mirror, v) / max(dot(mirror, mirror), 1e-30)
    for each in range(3):
        v[each] -= along * mirror[each]
