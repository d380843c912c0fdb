"""Splitting, roulette and fission, in NumPy: the specification of `families_kernel`.

A particle from the source, its copies and their descendants are a family, and make one sample.
The weight is held near a target that depends on the place and the state: a weight window. Every
copy draws new clocks, so the window is only consulted at times that the old ones do not foretell.
Those are the starts of flights, and rule out leaps and runs.
"""

from typing import NamedTuple

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.geometry.voxels import Voxels

ABOVE, BELOW = 1.8, 0.35  # Of the target: where a particle splits, and where it plays roulette.
MOST_COPIES = 16


class Windows(NamedTuple):
    """The `targets` by cell of the `mesh` and state. A flight pauses `slack` beyond its cell."""

    mesh: Voxels
    targets: Floats
    slack: float

    def copies(
        self, x: Floats, c: Floats, states: Indices, weight: Floats, uniform: Floats
    ) -> tuple[Indices, Floats]:
        """How many particles each becomes, and their weight."""
        target = self.targets[self.mesh.locate(x, c), states]
        ratio = np.abs(weight) / target
        split = np.where(ratio > ABOVE, np.minimum(ratio + 0.5, MOST_COPIES), 1).astype(np.intp)
        light = ratio < BELOW
        return (
            np.where(light, uniform < ratio, split),
            np.where(light, np.copysign(target, weight), weight / split),
        )

    def pause(self, x: Floats, c: Floats) -> Floats:
        time, face, _ = self.mesh.distance_to_boundary(self.mesh.locate(x, c), x, c)
        with np.errstate(divide="ignore"):
            return np.asarray(time + self.slack / np.abs(c[np.arange(len(c)), face // 2]))


def births(yields: Floats, uniform: Floats) -> Indices:
    """Whole numbers with these means, and the least variance."""
    return np.asarray(yields + uniform).astype(np.intp)
