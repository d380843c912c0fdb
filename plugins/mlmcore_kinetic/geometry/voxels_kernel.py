"""Voxels, compiled. `voxels` says what each function does."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Barriers, Integers, Position, Triple
from mlmcore_kinetic.geometry.voxels import Voxels
from mlmcore_lanes.compiling import inline


class VoxelMesh(NamedTuple):
    """The `edges` of an axis begin at its entry in `first`."""

    edges: Floats
    first: Integers
    shape: Integers
    materials: NDArray[np.uint16]

    @classmethod
    def of(cls, voxels: Voxels | None) -> Self:
        edges, materials = (voxels.edges, voxels.materials) if voxels else ([], None)
        sizes = np.array([*map(len, edges)], np.int64)
        materials = np.zeros(0, np.uint16) if materials is None else materials.ravel()
        return cls(np.hstack([[], *edges]), sizes.cumsum() - sizes, sizes - 1, materials)


@inline
def below(edges: Floats, first: int, count: int, x: float) -> int:
    """Of the `count` intervals that begin at `edges[first]`, the one that is nearest to `x`."""
    index = first
    while count > 1:
        half = count // 2
        index, count = index + half * (edges[index + half] <= x), count - half
    return index - first


@inline
def _move_to(mesh: VoxelMesh, p: Position, axis: int, index: int) -> None:
    edge, p.index[axis] = mesh.first[axis] + index, index
    p.low[axis], p.high[axis] = mesh.edges[edge], mesh.edges[edge + 1]


@inline
def _enter(mesh: VoxelMesh, p: Position) -> None:
    p.cell = (p.index[0] * mesh.shape[1] + p.index[1]) * mesh.shape[2] + p.index[2]
    p.material = np.int64(mesh.materials[p.cell]) if len(mesh.materials) else p.cell  # type: ignore[assignment]


@inline
def locate(mesh: VoxelMesh, p: Position, c: Triple) -> None:
    for axis in range(3):
        index = below(mesh.edges, mesh.first[axis], mesh.shape[axis], p.x[axis])
        back = index > 0 and c[axis] < 0 and p.x[axis] == mesh.edges[mesh.first[axis] + index]
        _move_to(mesh, p, axis, index - back)
    _enter(mesh, p)


@inline
def cross(mesh: VoxelMesh, p: Position, face: int) -> bool:
    axis = face // 2
    index = p.index[axis] + 2 * (face % 2) - 1
    if not 0 <= index < mesh.shape[axis]:
        return False
    _move_to(mesh, p, axis, index)
    _enter(mesh, p)
    return True


@inline
def safe_radius(mesh: VoxelMesh, barriers: Barriers, p: Position) -> float:
    radius = math.inf
    for axis in range(3):
        alone = mesh.shape[axis] == 1 or barriers.periods[axis] == math.inf
        if not (alone and barriers.mirrored[2 * axis] and p.index[axis] == 0):
            radius = min(radius, p.x[axis] - p.low[axis])
        if not (
            alone and barriers.mirrored[2 * axis + 1] and p.index[axis] == mesh.shape[axis] - 1
        ):
            radius = min(radius, p.high[axis] - p.x[axis])
    return radius
