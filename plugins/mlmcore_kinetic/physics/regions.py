"""A medium made of boxes of constant cross sections, in which later boxes cover earlier ones."""

from collections.abc import Sequence

import attrs
import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.cells import Cells, Cut, Indices, partition
from mlmcore_kinetic.physics.domain import Domain

MOST_PIECES = 300_000


@attrs.frozen
class Zone:
    """A region of a problem file. `box` is low,high for each coordinate of the domain."""

    box: tuple[float, ...]
    total: float
    scattering: float = 0.0
    source: float = 0.0
    anisotropy: float = 0.0

    def __attrs_post_init__(self) -> None:
        """A sensitivity changes the values after the file has been checked."""
        if not (
            0 <= self.scattering <= self.total and self.source >= 0 and abs(self.anisotropy) < 1
        ):
            raise InputError(f"{self} needs 0 <= scattering <= total, source >= 0 and |g| < 1.")


def cells_of(domain: Domain, zones: Sequence[Zone]) -> tuple[Cells, Floats]:
    """For particles of unit speed. Also the source density in each cell, zero in all but leaves."""
    zones, axes = [Zone(domain.bounds, 0.0), *zones], domain.axes
    boxes = np.array([zone.box for zone in zones]).reshape(-1, axes, 2)
    # Each face becomes a lower bound: a box reaches over a face of a cell if it is at or beyond it.
    faces = np.hstack([boxes[..., 0], -boxes[..., 1]])

    def divide(
        here: Indices, low: tuple[float, ...], high: tuple[float, ...]
    ) -> Cut[Indices] | None:
        within = faces[here] > (*low[:axes], *(-bound for bound in high[:axes]))
        last_cover = np.flatnonzero(~within.any(axis=1))[-1]
        if last_cover == len(here) - 1:
            return None
        here, within = here[last_cover:], within[last_cover:]
        spans = boxes[here]
        options = (spans[:, axis][within[:, axis::axes]] for axis in range(axes))
        axis, places = max(enumerate(map(np.unique, options)), key=lambda pair: len(pair[1]))
        at = float(places[len(places) // 2])
        return Cut(axis, at, here[spans[:, axis, 0] < at], here[spans[:, axis, 1] > at])

    cells, leaves = partition(domain.low, domain.high, np.arange(len(zones)), divide, MOST_PIECES)
    if len(leaves) == MOST_PIECES:
        raise InputError(
            f"The regions cut each other into more than {MOST_PIECES:,} pieces, which is the "
            "limit. Use fewer regions, or let their faces line up."
        )
    nodes, source = list(leaves), np.zeros(len(cells))
    table = np.array([attrs.astuple(zone, recurse=False)[1:] for zone in zones])
    total, scattering, source[nodes], cells["anisotropy"][nodes] = table[
        [here[-1] for here in leaves.values()]
    ].T
    cells["collision"][nodes], cells["absorption"][nodes] = scattering, total - scattering
    return cells, source
