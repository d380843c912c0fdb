"""The tree of boxes, compiled. `boxes` says what each function does."""

import math
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.boxes import LEAF, ROOT
from mlmcore_kinetic.geometry.cells import OUTSIDE, Barriers, Integers, Position, Triple
from mlmcore_lanes.compiling import inline

Stack = NDArray[np.int32]


class TreeNode(Protocol):
    low: Floats
    high: Floats
    cut: float
    axis: int
    lower: int
    parent: int
    material: int
    first: int
    count: int
    beyond: Integers


class Tree(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, node: int, /) -> TreeNode: ...


@inline
def descend(tree: Tree, p: Position, top: int, c: Triple) -> None:
    index = top
    while tree[index].axis != LEAF:
        node = tree[index]
        x = p.x[node.axis]
        index = node.lower + ((x > node.cut) | ((x == node.cut) & (c[node.axis] >= 0)))
    leaf = tree[index]
    p.cell, p.material = index, leaf.material
    for axis in range(3):
        p.low[axis], p.high[axis] = leaf.low[axis], leaf.high[axis]


@inline
def cross(tree: Tree, p: Position, face: int, c: Triple) -> bool:
    beyond = int(tree[p.cell].beyond[face])
    if beyond != OUTSIDE:
        descend(tree, p, beyond, c)
    return beyond != OUTSIDE


@inline
def safe_radius(tree: Tree, stack: Stack, barriers: Barriers, p: Position) -> float:
    """It searches from the particle's leaf upward, so the depth of the tree costs nothing."""
    root, x, radius = tree[ROOT], p.x, math.inf
    for axis in range(3):
        if not barriers.mirrored[2 * axis]:
            radius = min(radius, x[axis] - root.low[axis])
        if not barriers.mirrored[2 * axis + 1]:
            radius = min(radius, root.high[axis] - x[axis])
    own, index = barriers.labels[p.cell], p.cell
    while index != ROOT and _room(tree[index], barriers, x) < radius:
        parent = tree[index].parent
        stack[0] = sibling = 2 * tree[parent].lower + 1 - index
        waiting, index = int(barriers.labels[sibling] != own), parent
        while waiting:
            waiting -= 1
            node = tree[stack[waiting]]
            gap = _gap(node, barriers, x)
            if gap < radius and node.axis == LEAF:
                radius = gap
            elif gap < radius:
                nearer = int(x[node.axis] > node.cut)
                for child in (node.lower + 1 - nearer, node.lower + nearer):
                    stack[waiting] = child
                    waiting += barriers.labels[child] != own
    return radius


@inline
def _room(node: TreeNode, barriers: Barriers, x: Floats) -> float:
    """From `x` in the node to the nearest face that has other nodes behind it."""
    room = math.inf
    for axis in range(3):
        wraps = barriers.periods[axis] < math.inf
        if wraps or node.beyond[2 * axis] != OUTSIDE:
            room = min(room, x[axis] - node.low[axis])
        if wraps or node.beyond[2 * axis + 1] != OUTSIDE:
            room = min(room, node.high[axis] - x[axis])
    return room


@inline
def _gap(node: TreeNode, barriers: Barriers, x: Floats) -> float:
    gap = 0.0
    for axis in range(3):
        direct = max(node.low[axis] - x[axis], x[axis] - node.high[axis], 0.0)
        around = barriers.periods[axis] - (node.high[axis] - node.low[axis]) - direct
        gap = max(gap, around if around < direct else direct)
    return gap
