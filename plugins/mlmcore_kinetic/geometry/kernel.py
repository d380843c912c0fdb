"""The interface of a geometry, compiled: each function passes to the shape that is in use.

The choice is made as the kernel runs, so that one compilation serves all media.
"""

import math
from typing import NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry import boxes_kernel, voxels_kernel
from mlmcore_kinetic.geometry.boxes import NODE, ROOT, Boxes
from mlmcore_kinetic.geometry.cells import Barriers, Geometry, Position, Triple
from mlmcore_kinetic.geometry.voxels import Voxels
from mlmcore_lanes.compiling import bare_inline, read_only, select


class Shapes(NamedTuple):
    """The domain, by face and by axis, and each shape. One that is not in use is empty."""

    axes: int
    bounds: Floats
    top: Floats
    periodic: NDArray[np.bool_]
    tree: boxes_kernel.Tree
    stack: boxes_kernel.Stack
    mesh: voxels_kernel.Mesh

    @classmethod
    def of(cls, geometry: Geometry) -> Self:
        domain = geometry.domain
        tree = geometry.nodes if isinstance(geometry, Boxes) else np.zeros(0, NODE)
        return cls(
            domain.axes,
            np.array(domain.bounds, float),
            domain.top,
            np.array([wall.periodic for wall in domain.walls], bool),
            cast(boxes_kernel.Tree, read_only(tree)),
            np.empty(len(tree) + 2, np.int32),
            voxels_kernel.Mesh.of(geometry if isinstance(geometry, Voxels) else None),
        )


@bare_inline
def locate(shapes: Shapes, p: Position, c: Triple) -> None:
    if len(shapes.tree):
        boxes_kernel.descend(shapes.tree, p, ROOT, c)
    else:
        voxels_kernel.locate(shapes.mesh, p, c)


@bare_inline
def distance_to_boundary(p: Position, c: Triple, most: float) -> tuple[float, int]:
    """With the face that is reached; or `most` and -1, if that comes first."""
    time, face = most, -1
    for axis in range(3):
        gap = abs(select(c[axis] > 0, p.high[axis], p.low[axis]) - p.x[axis])
        if gap < abs(c[axis]) * time:
            time, face = min(gap / abs(c[axis]), time), 2 * axis + (c[axis] > 0)
    return time, face


@bare_inline
def cross(shapes: Shapes, p: Position, face: int, c: Triple) -> bool:
    """False at a wall."""
    axis = np.uint64(face // 2)
    p.x[axis] = select(face % 2 == 1, p.high[axis], p.low[axis])
    if len(shapes.tree):
        return boxes_kernel.cross(shapes.tree, p, face, c)
    return voxels_kernel.cross(shapes.mesh, p, face)


@bare_inline
def safe_radius(shapes: Shapes, barriers: Barriers, p: Position) -> float:
    if len(shapes.tree):
        return boxes_kernel.safe_radius(shapes.tree, shapes.stack, barriers, p)
    return voxels_kernel.safe_radius(shapes.mesh, barriers, p)


@bare_inline
def folded(shapes: Shapes, axis: int, x: float) -> tuple[float, float]:
    """`Domain.folded` and `Domain.turns` for one coordinate."""
    if axis >= shapes.axes:
        return x, 1.0
    low, high = shapes.bounds[2 * axis], shapes.bounds[2 * axis + 1]
    if low <= x < high:
        return x, 1.0
    if high - low < math.inf:
        x = low + (x - low) % ((high - low) * (1 if shapes.periodic[2 * axis] else 2))
    turn = 1.0 if low <= x <= high else -1.0
    return float(min(max(2 * min(max(x, low), high) - x, low), shapes.top[axis])), turn
