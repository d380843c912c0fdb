"""A domain cut into boxes with constant rates, as a k-d tree.

Its size follows the number of regions, where a mesh through all their faces would grow with a
power of it. A box holds its low faces and not its high ones, as a cell of a grid does.
"""

import heapq
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats

Content = TypeVar("Content")
Cells = NDArray[np.void]
Indices = NDArray[np.intp]

LEAF = OUTSIDE = -1
# A node is cut at `cut` across `axis` into `lower` and the node after that, or is a leaf. `beyond`
# has, for each face, a node that holds all that is on its other side. The rates are per unit time.
CELL = np.dtype(
    [
        ("low", "f8", 3),
        ("high", "f8", 3),
        ("collision", "f8"),
        ("absorption", "f8"),
        ("anisotropy", "f8"),
        ("cut", "f8"),
        ("axis", "i4"),
        ("lower", "i4"),
        ("beyond", "i4", 6),
    ]
)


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
    low: Floats, high: Floats, whole: Content, divide: Divide[Content], most: int
) -> tuple[Cells, dict[int, Content]]:
    """The tree with at most `most` leaves and no rates yet, and the content of each leaf."""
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

    cells = np.zeros(len(nodes), CELL)
    cells["low"], cells["high"], cells["beyond"] = zip(*nodes, strict=True)
    cells["axis"] = LEAF
    if made:
        parents, *columns = map(list, zip(*made, strict=True))
        cells["axis"][parents], cells["cut"][parents], cells["lower"][parents] = columns
    return cells, leaves


Item = TypeVar("Item")


def _with(items: tuple[Item, ...], index: int, item: Item) -> tuple[Item, ...]:
    return (*items[:index], item, *items[index + 1 :])


def locate(cells: Cells, nodes: Indices, x: Floats, heading: Floats) -> Indices:
    """The leaves below `nodes` that hold `x`. On a cut, that is the one it is heading into."""
    nodes = nodes.copy()
    rows = np.flatnonzero(cells["axis"][nodes] != LEAF)
    while rows.size:
        axis, cut = cells["axis"][nodes[rows]], cells["cut"][nodes[rows]]
        upper = (x[rows, axis] > cut) | ((x[rows, axis] == cut) & (heading[rows, axis] >= 0))
        nodes[rows] = cells["lower"][nodes[rows]] + upper
        rows = rows[cells["axis"][nodes[rows]] != LEAF]
    return nodes


def materials_of(cells: Cells) -> NDArray[np.int32]:
    """For each node, a number that stands for its rates, or -1 if it holds several."""
    inner = np.flatnonzero(cells["axis"] != LEAF)
    rates = np.column_stack([cells[name] for name in ("collision", "absorption", "anisotropy")])
    labels = np.unique(rates, axis=0, return_inverse=True)[1].astype(np.int32).ravel()
    labels[inner], lower = -1, cells["lower"][inner]
    while (even := (labels[lower] == labels[lower + 1]) & (labels[lower] != labels[inner])).any():
        labels[inner[even]] = labels[lower[even]]
    return labels
