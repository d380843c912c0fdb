"""Boxes between planes, with a hat function on each corner.

Beyond the mesh and along the axes that it leaves out, a function on it is constant.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mlmcore_functions.function import Floats

Matrix = Any  # SciPy's sparse arrays have no annotations.


def kron(factors: Sequence[Matrix]) -> Matrix:
    from scipy import sparse

    return functools.reduce(lambda a, b: sparse.kron(a, b, "csr"), map(sparse.csr_array, factors))


def diagonal(values: Floats) -> Matrix:
    from scipy import sparse

    return sparse.diags_array(values, format="csr")


@attrs.frozen(eq=False, slots=False)
class Mesh:
    """It has `edges` on these `axes`, and lies at `origin` on the others.

    Lists have an entry for each of its own axes. On a `periodic` one, the last node is the first.
    """

    axes: Sequence[int]
    edges: Sequence[Floats]
    periodic: Sequence[bool]
    origin: Floats

    @property
    def shape(self) -> list[int]:
        """Of the elements."""
        return [len(edges) - 1 for edges in self.edges]

    @property
    def counts(self) -> list[int]:
        """Of the nodes."""
        return [n + (not wraps) for n, wraps in zip(self.shape, self.periodic, strict=True)]

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    @functools.cached_property
    def widths(self) -> list[Floats]:
        """Of each element."""
        return [w.ravel() for w in np.meshgrid(*map(np.diff, self.edges), indexing="ij")]

    @functools.cached_property
    def volumes(self) -> Floats:
        return np.asarray(np.prod(self.widths, axis=0))

    def points(self, shares: Sequence[float] | None = None) -> Floats:
        """One in each element, at these shares of its widths, or else in its middle."""
        pairs = zip(self.edges, shares or [0.5] * len(self.axes), strict=True)
        grids = np.meshgrid(*(e[:-1] + share * np.diff(e) for e, share in pairs), indexing="ij")
        x = np.tile(self.origin, (grids[0].size, 1))
        x[:, self.axes] = np.column_stack([each.ravel() for each in grids])
        return x

    def ends(self, own: int) -> list[Matrix]:
        """Along one axis, from the nodes to the low end of each element, and to its high end."""
        from scipy import sparse

        rows, count = np.arange(self.shape[own]), self.counts[own]
        places = ((np.ones(len(rows)), (rows, (rows + up) % count)) for up in (0, 1))
        return [sparse.csr_array(each, shape=(len(rows), count)) for each in places]

    @functools.cached_property
    def means(self) -> list[Matrix]:
        """Along each axis, from the nodes to the middles."""
        return [sum(self.ends(own)) / 2 for own in range(len(self.axes))]

    @functools.cached_property
    def mean(self) -> Matrix:
        return kron(self.means)

    def averaged(self, own: int, matrix: Matrix) -> Matrix:
        """`matrix` along one axis, and the mean along the others."""
        return kron([matrix if i == own else each for i, each in enumerate(self.means)])
