"""From boxes that may overlap, the later ones on top, to a tree of boxes that do not."""

import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.boxes import Boxes, Cut, partition
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.geometry.domain import Domain

MOST_PIECES = 300_000


def painted(domain: Domain, given: Floats) -> Boxes:
    """A row of `given` is low,high for each axis, and its number is the box's material.

    What no box covers has the number after the last.
    """
    axes = domain.axes
    boxes = np.vstack([domain.bounds, given.reshape(-1, 2 * axes)]).T.copy()
    # Each face becomes a lower bound: a box reaches over a face of a cell if it is at or beyond it.
    signs = np.tile([1.0, -1.0], axes)[:, None]
    faces = boxes * signs

    def divide(
        here: Indices, low: tuple[float, ...], high: tuple[float, ...]
    ) -> Cut[Indices] | None:
        own = faces.take(here, axis=1)
        within = own > [
            [b] for pair in zip(low[:axes], high, strict=False) for b in (pair[0], -pair[1])
        ]
        last_cover = np.flatnonzero(~within.any(axis=0))[-1]
        if last_cover == len(here) - 1:
            return None
        here, own, within = here[last_cover:], own[:, last_cover:], within[:, last_cover:]
        if axes > 1 and ((own[:, 1] == own[:, 1:].min(axis=1)) | ~within[:, 1]).all():
            # One box holds all that follow. Its faces cut none, where a median would cut them all.
            face = int(within[:, 1].argmax())
            axis, at = face // 2, float(boxes[face, here[1]])
        else:
            spans = own * signs
            options = (spans[2 * a : 2 * a + 2][within[2 * a : 2 * a + 2]] for a in range(axes))
            axis, places = max(enumerate(map(np.unique, options)), key=lambda pair: len(pair[1]))
            at = float(places[len(places) // 2])
        return Cut(axis, at, here[own[2 * axis] < at], here[-own[2 * axis + 1] > at])

    nodes, leaves = partition(domain, np.arange(boxes.shape[1]), divide, MOST_PIECES)
    if len(leaves) == MOST_PIECES:
        raise InputError(
            f"The regions cut each other into more than {MOST_PIECES:,} pieces, which is the "
            "limit. Use fewer regions, let their faces line up, or give the medium as [voxels]."
        )
    nodes["material"][[*leaves]] = [(here[-1] - 1) % boxes.shape[1] for here in leaves.values()]
    return Boxes(domain, nodes)
