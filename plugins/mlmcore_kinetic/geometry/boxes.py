"""A domain cut into boxes, as a k-d tree.

Its size follows the number of regions, where a mesh through all their faces would grow with a
power of it.
"""

import heapq
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import OUTSIDE, Barriers, Geometry, Indices
from mlmcore_kinetic.geometry.domain import Domain

Content = TypeVar("Content")
Nodes = NDArray[np.void]

ROOT, LEAF = 0, -1
# A node is cut at `cut` across `axis` into `lower` and the node after that, or is a leaf with a
# `material`. `beyond` has, for each face, a node that holds all that is on its other side.
# `first` and `count` are for the leaves of `Curved`.
NODE = np.dtype(
    [
        ("low", "f8", 3),
        ("high", "f8", 3),
        ("cut", "f8"),
        *((name, "i4") for name in ("axis", "lower", "parent", "material", "first", "count")),
        ("beyond", "i4", 6),
    ]
)


@attrs.frozen(eq=False)
class Boxes(Geometry):
    """Its cells are the leaves among the `nodes`."""

    domain: Domain
    nodes: Nodes

    @property
    def leaves(self) -> Indices:
        return np.flatnonzero(self.nodes["axis"] == LEAF)

    def locate(self, x: Floats, c: Floats) -> Indices:
        return self._descended(np.full(len(x), ROOT), x, c)

    def _descended(self, found: Indices, x: Floats, c: Floats) -> Indices:
        nodes, rows = self.nodes, np.flatnonzero(found != OUTSIDE)
        while (rows := rows[nodes["axis"][found[rows]] != LEAF]).size:
            axis, cut = nodes["axis"][found[rows]], nodes["cut"][found[rows]]
            upper = (x[rows, axis] > cut) | ((x[rows, axis] == cut) & (c[rows, axis] >= 0))
            found[rows] = nodes["lower"][found[rows]] + upper
        return found

    def material(self, cells: Indices) -> Indices:
        return self.nodes["material"][cells].astype(np.intp)

    def corners(self, cells: Indices) -> tuple[Floats, Floats]:
        return self.nodes["low"][cells], self.nodes["high"][cells]

    def cross(self, cells: Indices, faces: Indices, x: Floats, c: Floats) -> Indices:
        return self._descended(self.nodes["beyond"][cells, faces].astype(np.intp), x, c)

    def safe_radius(self, barriers: Barriers, cells: Indices, x: Floats) -> Floats:
        nodes, dim, own = self.nodes, x.shape[1], barriers.labels[cells]
        walls = np.stack([x - self.domain.low, self.domain.high - x], axis=2).reshape(-1, 2 * dim)
        radius = np.where(barriers.mirrored[: 2 * dim], np.inf, walls).min(axis=1)
        rows, open_ = np.arange(len(x)), np.full(len(x), ROOT)
        while rows.size:
            (low, high), here = (corner[:, :dim] for corner in self.corners(open_)), x[rows]
            gap = np.maximum(np.maximum(low - here, here - high), 0)
            with np.errstate(invalid="ignore"):
                gap = np.fmin(gap, barriers.periods[:dim] - (high - low) - gap).max(axis=1)
            matters = (gap < radius[rows]) & (barriers.labels[open_] != own[rows])
            ends = nodes["axis"][open_] == LEAF
            np.minimum.at(radius, rows[matters & ends], gap[matters & ends])
            rows, lower = rows[matters & ~ends].repeat(2), nodes["lower"][open_[matters & ~ends]]
            open_ = np.add.outer(lower, [0, 1]).ravel()
        return np.asarray(radius)

    def labels(self, *columns: Floats) -> NDArray[np.int32]:
        """A node that holds several has -1."""
        rows = np.column_stack(np.broadcast_arrays(*columns))
        kinds = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        labels = self._kinds(kinds).tolist()
        inner = np.flatnonzero(self.nodes["axis"] != LEAF)[::-1]
        for node, lower in zip(inner.tolist(), self.nodes["lower"][inner].tolist(), strict=True):
            labels[node] = labels[lower] if labels[lower] == labels[lower + 1] else -1
        return np.array(labels, np.int32)

    def _kinds(self, kinds: Indices) -> Indices:
        """From those of the materials to those of the nodes."""
        return kinds.take(self.nodes["material"], mode="clip")

    def integrals(self, column: Floats) -> Floats:
        nodes = self.nodes
        volumes = np.nan_to_num(nodes["high"] - nodes["low"], posinf=1.0).prod(axis=1)
        return np.where(nodes["axis"] == LEAF, volumes * column[nodes["material"]], 0.0)


@attrs.frozen
class Cut(Generic[Content]):
    """How to divide a box. Cuts of greater `gain` are made first."""

    axis: int
    at: float
    lower: Content
    upper: Content
    gain: float = 0.0


class _Node(NamedTuple):
    low: tuple[float, ...]
    high: tuple[float, ...]
    beyond: tuple[int, ...]


Divide = Callable[[Content, tuple[float, ...], tuple[float, ...]], Cut[Content] | None]


def partition(
    domain: Domain, whole: Content, divide: Divide[Content], most: int
) -> tuple[Nodes, dict[int, Content]]:
    """The tree with at most `most` leaves and no materials yet, and the content of each leaf."""
    low, high = domain.low.tolist(), domain.high.tolist()
    spare = 3 - len(low)
    root = _Node((*low, *[-np.inf] * spare), (*high, *[np.inf] * spare), (OUTSIDE,) * 6)
    nodes: list[_Node] = []
    leaves: dict[int, Content] = {}
    waiting: list[tuple[float, int, Cut[Content]]] = []
    made: list[tuple[int, int, float, int]] = []

    def add(node: _Node, content: Content) -> None:
        if cut := divide(content, node.low, node.high):
            heapq.heappush(waiting, (-cut.gain, -len(nodes), cut))
        leaves[len(nodes)] = content
        nodes.append(node)

    add(root, whole)
    while waiting and len(leaves) < most:
        _, index, cut = heapq.heappop(waiting)
        node, axis, lower = nodes[-index], cut.axis, len(nodes)
        del leaves[-index]
        made.append((-index, axis, cut.at, lower))
        below, above = (
            _with(node.beyond, 2 * axis + 1, lower + 1),
            _with(node.beyond, 2 * axis, lower),
        )
        add(_Node(node.low, _with(node.high, axis, cut.at), below), cut.lower)
        add(_Node(_with(node.low, axis, cut.at), node.high, above), cut.upper)

    tree = np.zeros(len(nodes), NODE)
    tree["low"], tree["high"], tree["beyond"] = zip(*nodes, strict=True)
    tree["axis"] = LEAF
    if made:
        parents, *columns = map(list, zip(*made, strict=True))
        tree["axis"][parents], tree["cut"][parents], tree["lower"][parents] = columns
        tree["parent"][1:] = np.repeat(parents, 2)
    return tree, leaves


Item = TypeVar("Item")


def _with(items: tuple[Item, ...], index: int, item: Item) -> tuple[Item, ...]:
    return (*items[:index], item, *items[index + 1 :])
