"""From regions that may overlap, the later ones on top, to a tree of boxes that do not."""

from collections.abc import Sequence

import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.boxes import Boxes, Cut, partition
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.geometry.curved import Curved
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.geometry.quadrics import Quadric, surfaces_of

MOST_PIECES = 300_000
FEW_SHAPES, MANY_SHAPES = 2, 8  # In a leaf. Above these it is cut between shapes, or through some.


def painted(domain: Domain, given: Floats, shapes: Sequence[Quadric | None] = ()) -> Boxes:
    """A row of `given` is low,high for each axis, and its number is the box's material.

    That fills only the part within its entry of `shapes`, if it has one, and the box then lies
    around that shape. What nothing covers has the number after the last.
    """
    axes, hull = domain.axes, domain.hull
    boxes = np.vstack([domain.bounds, given.reshape(-1, 2 * axes)]).T.copy()
    extents, curved = boxes.copy(), np.zeros(boxes.shape[1], bool)
    for column, shape in enumerate(shapes, 1):
        if shape:  # Only its ends are flat faces.
            rows = [2 * axis + side for axis in shape.radial for side in (0, 1)]
            curved[column], boxes[rows, column] = not (hull and shape.holds(hull)), boxes[rows, 0]
    shapes = [shape if own else None for shape, own in zip(shapes, curved[1:], strict=False)]
    # Each face becomes a lower bound: a box reaches over a face of a cell if it is at or beyond it.
    signs = np.tile([1.0, -1.0], axes)[:, None]
    faces = boxes * signs

    def cut(here: Indices, axis: int, at: float) -> Cut[Indices]:
        return Cut(
            axis, at, here[extents[2 * axis, here] < at], here[extents[2 * axis + 1, here] > at]
        )

    def divide(
        here: Indices, low: tuple[float, ...], high: tuple[float, ...]
    ) -> Cut[Indices] | None:
        own = faces.take(here, axis=1)
        within = own > [
            [b] for pair in zip(low[:axes], high, strict=False) for b in (pair[0], -pair[1])
        ]
        last_cover = np.flatnonzero(~(within.any(axis=0) | curved[here]))[-1]
        here, own, within = here[last_cover:], own[:, last_cover:], within[:, last_cover:]
        if not within.any():
            place = _between(extents[:, here[1:]], low, high)
            return cut(here, *place) if place else None
        nested = ((own[:, 1] == own[:, 1:].min(axis=1)) | ~within[:, 1]).all()
        if axes > 1 and nested and within[:, 1].any():
            # One box holds all that follow. Its faces cut none, where a median would cut them all.
            face = int(within[:, 1].argmax())
            return cut(here, face // 2, float(boxes[face, here[1]]))
        spans = own * signs
        options = (spans[2 * a : 2 * a + 2][within[2 * a : 2 * a + 2]] for a in range(axes))
        axis, places = max(enumerate(map(np.unique, options)), key=lambda pair: len(pair[1]))
        return cut(here, axis, float(places[len(places) // 2]))

    nodes, leaves = partition(domain, np.arange(boxes.shape[1]), divide, MOST_PIECES)
    if len(leaves) == MOST_PIECES:
        raise InputError(
            f"The regions cut each other into more than {MOST_PIECES:,} pieces, which is the "
            "limit. Use fewer regions, let their faces line up, or give the medium as [voxels]."
        )
    listed: list[int] = []
    every = [*shapes, *[None] * (boxes.shape[1] - len(shapes))]
    for leaf, here in leaves.items():
        first = len(listed)
        for material in (here[::-1] - 1).tolist():
            shape = every[material]
            near, far = shape.reach(nodes["low"][leaf], nodes["high"][leaf]) if shape else (0, 0)
            if far <= 1:
                break
            listed += [material] * (near < 1)
        nodes["material"][leaf] = material % len(every)
        nodes["first"][leaf], nodes["count"][leaf] = first, len(listed) - first
    if not listed:
        return Boxes(domain, nodes)
    return Curved(domain, nodes, every, surfaces_of(every), np.array(listed, np.int32))


def _between(
    extents: Floats, low: tuple[float, ...], high: tuple[float, ...]
) -> tuple[int, float] | None:
    """The plane that parts these shapes best. Nested ones cannot be parted, and stay together."""
    count, best = extents.shape[1], None
    for axis in range(len(extents) // 2 if count > FEW_SHAPES else 0):
        starts, ends = np.sort(extents[2 * axis]), np.sort(extents[2 * axis + 1])
        places = ends[(low[axis] < ends) & (ends < high[axis])]
        lower, upper = starts.searchsorted(places), count - ends.searchsorted(places, "right")
        larger, both = np.maximum(lower, upper), lower + upper - count
        helps = np.where(both, (count > MANY_SHAPES) & (larger < 0.8 * count), larger < count)
        if helps.any():
            scores = np.where(helps, larger + count * np.sign(both), np.inf)
            option = scores.min(), axis, float(places[scores.argmin()])
            best = min(best or option, option)
    return best and best[1:]
