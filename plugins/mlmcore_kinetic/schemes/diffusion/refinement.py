"""A finer mesh for the particles than the solver can afford.

What a mesh leaves of the variance comes from the steps in the slope of its hat functions. Cubic
interpolation onto a finer mesh makes those smaller, for the price of a product with a matrix.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.schemes.diffusion.mesh import Matrix, Mesh, diagonal, kron

UNEVEN = 2.5  # A ratio of widths across which nothing is interpolated.


class Refinement(NamedTuple):
    """The `restrictions` take a load from this `mesh` to the solver's, one axis after another."""

    mesh: Mesh
    restrictions: list[Matrix]

    @classmethod
    def of(cls, mesh: Mesh, factor: int, jumps: Sequence[Floats]) -> Self:
        """The solution has kinks at the `jumps`."""
        if factor == 1:
            return cls(mesh, [])
        shares = np.arange(factor) / factor
        edges = [np.append(e[:-1, None] + np.outer(np.diff(e), shares), e[-1]) for e in mesh.edges]
        fine, restrictions = attrs.evolve(mesh, edges=edges), []
        for own, kinks in enumerate(jumps):
            sizes = (*mesh.counts[:own], *fine.counts[own + 1 :])
            same = [diagonal(np.ones(size)) for size in sizes]
            along = _interpolation(mesh, fine, own, kinks).T
            restrictions.append(kron([*same[:own], along, *same[own:]]))
        return cls(fine, restrictions)

    def restricted(self, loads: Floats) -> Floats:
        for matrix in self.restrictions:
            loads = np.array([matrix @ row for row in loads])
        return loads


def _interpolation(mesh: Mesh, fine: Mesh, own: int, kinks: Floats) -> Floats:
    """Lagrange's, through the ends of an element and each neighbour that is not beyond a kink."""
    edges, widths = mesh.edges[own], np.diff(mesh.edges[own])
    even = np.abs(np.diff(np.log(widths))) < math.log(UNEVEN)
    smooth = [False, *(even & ~np.isin(edges[1:-1], kinks)), False]
    weights, factor = np.zeros((fine.counts[own], mesh.counts[own])), fine.shape[own] // len(widths)
    for row, x in enumerate(fine.edges[own][: len(weights)]):
        i = min(row // factor, len(widths) - 1)
        nodes = range(i - int(smooth[i]), i + 2 + int(smooth[i + 1]))
        for node in nodes:
            others = edges[[each for each in nodes if each != node]]
            weights[row, node % weights.shape[1]] += np.prod((x - others) / (edges[node] - others))
    return weights
