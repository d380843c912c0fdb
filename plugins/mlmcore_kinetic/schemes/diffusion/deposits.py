"""Sums of the hat functions and their gradients at points, in NumPy: the kernel's specification."""

import itertools
import math

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.schemes.diffusion.mesh import Mesh
from mlmcore_kinetic.tallies.events import Events

GROUPS = 32  # A power of 2. A particle belongs to the one that the last bits of its row name.


class Deposits:
    """`loads` has the nodes' values for each slot of time and each group of particles."""

    def __init__(self, mesh: Mesh, slots: int, groups: int) -> None:
        self.mesh, self.loads = mesh, np.zeros((slots, groups, mesh.size))

    def add(
        self,
        slots: Indices,
        rows: Indices,
        x: Floats,
        values: Floats,
        vectors: Floats | None = None,
    ) -> None:
        """To each node, `values` times its function, and `vectors` times that one's gradient."""
        mesh, sides = self.mesh, []
        for axis, edges, count in zip(mesh.axes, mesh.edges, mesh.counts, strict=True):
            index = edges[1:-1].searchsorted(x[:, axis], "right")
            width = np.diff(edges)[index]
            share = (x[:, axis] - edges[index]) / width
            along = 0.0 if vectors is None else vectors[:, axis]
            slope, share = along * ((share >= 0) & (share <= 1)) / width, share.clip(0, 1)
            sides.append([(index, 1 - share, -slope), ((index + 1) % count, share, slope)])
        for corner in itertools.product(*sides):
            index, hats, slopes = zip(*corner, strict=True)
            amounts = values * math.prod(hats)
            amounts += sum(s * math.prod(hats[:i] + hats[i + 1 :]) for i, s in enumerate(slopes))
            nodes = np.ravel_multi_index(index, mesh.counts)
            np.add.at(self.loads, (slots, rows % GROUPS, nodes), amounts)

    def add_probes(self, events: Events, kicks: Floats, absorption: Floats, pace: float) -> None:
        """`absorption` has a rate for each, or one for all. The slot follows their last stop."""
        weight, lasts = events["weight"], events["lasts"]
        vectors = weight[:, None] * (kicks - lasts[:, None] * (pace * events["v"] + events["u"]))
        values = weight * lasts * absorption
        self.add(events["face"] + 1, events["row"], events["x"], values, vectors)
