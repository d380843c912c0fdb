"""Random draws that the two sides of a pair take in the same order, each in its own time.

What the side that is ahead draws waits for the other. If the queue is full, a draw is not shared.
Neither choice depends on a draw's value, so each side keeps its law.
"""

from typing import NamedTuple, Self

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices, Integers
from mlmcore_kinetic.transport.walls import DRAWS

DEPTH = 8


class Queues(NamedTuple):
    """One for each pair and track. `taken` counts the shared draws of each side.

    Track 0 is for collisions, and track 1 + f for the wall at face f.
    """

    waiting: Floats
    taken: Integers

    @classmethod
    def of(cls, pairs: int, faces: int) -> Self:
        shape = pairs, 1 + faces
        return cls(np.empty((*shape, DEPTH, DRAWS)), np.zeros((*shape, 2), np.int64))

    def shared(self, rows: Indices, track: int, side: int, draws: Floats) -> Floats:
        """These new `draws`, but for those that the other side has made before."""
        own, other = self.taken[rows, track, side], self.taken[rows, track, 1 - side]
        behind, shares = own < other, own < other + DEPTH
        draws[behind] = self.waiting[rows[behind], track, own[behind] % DEPTH]
        self.waiting[rows[shares], track, own[shares] % DEPTH] = draws[shares]
        self.taken[rows[shares], track, side] += 1
        return draws
