"""The interface of a geometry, compiled: each function passes to the shape that is in use.

The choice is made as the kernel runs, so that one compilation serves all media.
"""

import math
from typing import NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry import boxes_kernel, voxels_kernel
from mlmcore_kinetic.geometry import quadrics_kernel as quadrics
from mlmcore_kinetic.geometry.boxes import NODE, ROOT, Boxes
from mlmcore_kinetic.geometry.cells import (
    CURVED,
    HULL,
    Barriers,
    Geometry,
    Integers,
    Position,
    Triple,
)
from mlmcore_kinetic.geometry.curved import Curved
from mlmcore_kinetic.geometry.quadrics import SURFACE
from mlmcore_kinetic.geometry.voxels import Voxels
from mlmcore_lanes.compiling import inline, select
from mlmcore_lanes.structs import Part


class Shapes(NamedTuple):
    """The domain, by face and by axis, and each shape. One that is not in use is empty.

    `walls` has the wall that stands for each face, and last that for `HULL`. `surfaces` begins with
    the hull's, and goes on as in `Curved`.
    """

    curved: Part
    axes: int
    bounds: Floats
    top: Floats
    periodic: NDArray[np.bool_]
    tree: boxes_kernel.Tree
    stack: boxes_kernel.Stack
    mesh: voxels_kernel.VoxelMesh
    walls: Integers
    sides: Integers
    round_face: int
    surfaces: quadrics.Surfaces
    listed: NDArray[np.int32]

    @classmethod
    def of(cls, geometry: Geometry, curved: Part = True) -> Self:
        domain = geometry.domain
        tree = geometry.nodes if isinstance(geometry, Boxes) else np.zeros(0, NODE)
        surfaces, listed = domain.surface, np.zeros(0, np.int32)
        if isinstance(geometry, Curved):
            hull = surfaces if domain.hull else np.zeros(1, SURFACE)
            surfaces, listed = np.concatenate([hull, geometry.surfaces]), geometry.listed
        walls = [domain.round_face if domain.is_round(face) else face for face in range(HULL)]
        return cls(
            curved,
            domain.axes,
            np.array(domain.bounds, float),
            domain.top,
            np.array([wall.periodic for wall in domain.walls], bool),
            cast(boxes_kernel.Tree, tree),
            np.empty(len(tree) + 2, np.int32),
            voxels_kernel.VoxelMesh.of(geometry if isinstance(geometry, Voxels) else None),
            np.array([*walls, domain.round_face], np.int64),
            np.array(domain.side_of, np.int64),
            domain.round_face,
            cast(quadrics.Surfaces, surfaces),
            listed,
        )


@inline
def locate(shapes: Shapes, p: Position, c: Triple) -> None:
    if len(shapes.tree):
        boxes_kernel.descend(shapes.tree, p, ROOT, c)
        _paint(shapes, p, c)
    else:
        voxels_kernel.locate(shapes.mesh, p, c)


@inline
def holds(shapes: Shapes, p: Position) -> bool:
    """Whether its place is sure to have the cell and the material that it has on record."""
    inside = len(shapes.listed) == 0
    for axis in range(3):
        inside &= (p.low[axis] < p.x[axis]) & (p.x[axis] < p.high[axis])
    return inside


@inline
def _paint(shapes: Shapes, p: Position, c: Triple) -> None:
    """`Curved.material_at`."""
    if shapes.curved and len(shapes.listed):
        leaf = shapes.tree[p.cell]
        p.material = leaf.material
        for place in range(leaf.first, leaf.first + leaf.count):
            if quadrics.inside(shapes.surfaces[1 + shapes.listed[place]], p.x, c):
                p.material = shapes.listed[place]
                break


@inline
def distance_to_boundary(shapes: Shapes, p: Position, c: Triple, most: float) -> tuple[float, int]:
    """With the face that is reached; or `most` and -1, if that comes first."""
    time, face = most, -1
    for axis in range(3):
        gap = abs(select(c[axis] > 0, p.high[axis], p.low[axis]) - p.x[axis])
        if gap < abs(c[axis]) * time:
            time, face = min(gap / abs(c[axis]), time), 2 * axis + (c[axis] > 0)
    if shapes.curved and shapes.round_face >= 0:
        reach = quadrics.distance(shapes.surfaces[0], p.x, c, True, time)
        if reach <= time and reach < most:
            time, face = reach, HULL
    if shapes.curved and len(shapes.listed):
        leaf = shapes.tree[p.cell]
        for place in range(leaf.first, leaf.first + leaf.count):
            own = int(shapes.listed[place])
            reach = quadrics.distance(shapes.surfaces[1 + own], p.x, c, own == p.material, time)
            if reach < time:
                time, face = reach, CURVED + own
            if own == p.material:
                break
    return time, face


@inline
def cross(shapes: Shapes, p: Position, face: int, c: Triple) -> bool:
    """False at a wall."""
    if shapes.curved and face >= HULL:
        if face == HULL:
            return False
        quadrics.project(shapes.surfaces[face - HULL], p.x, p.normal)
    else:
        axis = face // 2
        p.x[axis] = select(face % 2 == 1, p.high[axis], p.low[axis])
        if not len(shapes.tree):
            return voxels_kernel.cross(shapes.mesh, p, face)
        if not boxes_kernel.cross(shapes.tree, p, face, c):
            return False
    _paint(shapes, p, c)
    return True


@inline
def face_normal(p: Position, face: int) -> None:
    """Into the cell, from one of its six faces."""
    for axis in range(3):
        p.normal[axis] = (axis == face // 2) * (1.0 - 2 * (face % 2))


@inline
def wall_normal(shapes: Shapes, p: Position, face: int) -> None:
    if shapes.curved and face == shapes.round_face:
        quadrics.project(shapes.surfaces[0], p.x, p.normal)
    else:
        face_normal(p, face)


@inline
def clearance(shapes: Shapes, p: Position) -> float:
    """Half the edge of a cube that meets no curved surface, and stays in a leaf that has some."""
    radius = math.inf
    if shapes.curved and shapes.round_face >= 0:
        radius = quadrics.clearance(shapes.surfaces[0], p.x)
    if shapes.curved and len(shapes.listed):
        leaf = shapes.tree[p.cell]
        for place in range(leaf.first, leaf.first + leaf.count):
            own = shapes.surfaces[1 + shapes.listed[place]]
            radius = min(radius, quadrics.clearance(own, p.x))
        for axis in range(3 if leaf.count else 0):
            radius = min(radius, p.x[axis] - p.low[axis], p.high[axis] - p.x[axis])
    return radius


@inline
def safe_radius(shapes: Shapes, barriers: Barriers, p: Position) -> float:
    if len(shapes.tree):
        radius = boxes_kernel.safe_radius(shapes.tree, shapes.stack, barriers, p)
    else:
        radius = voxels_kernel.safe_radius(shapes.mesh, barriers, p)
    return min(radius, clearance(shapes, p))


@inline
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
