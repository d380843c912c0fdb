"""Which events a tally takes, and into which bins. Tallies with equal filters share the work."""

import functools
import math
from typing import NamedTuple

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Integers
from mlmcore_kinetic.tallies.events import COLLISION, PATH
from mlmcore_kinetic.tallies.grids import Grid

ALWAYS = (0.0, math.inf)
POWERS = np.arange(1, 5)


@attrs.frozen
class Filter:
    """Bins are numbered by state, region, face, cell and time, of which the last counts fastest.

    A `cumulative` bin also holds the earlier ones. If the source is `lasting`, a particle's times
    are divided by the share of the whole time that is left at its start.
    """

    kind: int
    grid: Grid | None = None
    regions: int = 0
    faces: int = 0
    edges: tuple[float, ...] = ALWAYS
    cumulative: bool = False
    lasting: bool = False
    states: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        """Of all but the time."""
        labels = filter(None, (self.states, self.regions, self.faces))
        return (*labels, *(self.grid.cells if self.grid else ()))

    @property
    def strides(self) -> tuple[int, int, int]:
        """How many grids of bins lie between two states, two regions and two faces."""
        faces, regions = max(self.faces, 1), max(self.regions, 1)
        return bool(self.states) * regions * faces, bool(self.regions) * faces, min(self.faces, 1)

    @property
    def periods(self) -> int:
        return len(self.edges) - 1

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.periods

    @property
    def volume(self) -> float:
        return float(self.grid.widths.prod()) if self.grid else 1.0


class Edges(NamedTuple):
    """Along three axes and in time, the `places` where a flight or a collision changes its bin.

    Those of an axis begin at its entry in `first`, and are `apart` by so much on average.
    """

    places: Floats
    first: Integers
    apart: list[float]


@functools.lru_cache(maxsize=16)
def edges_of(filters: tuple[Filter, ...]) -> Edges:
    found: list[list[Floats]] = [[np.array([-math.inf, math.inf])] for _ in range(4)]
    for each in (each for each in filters if each.kind in (PATH, COLLISION)):
        for axis, edges in enumerate(each.grid.edges if each.grid else ()):
            found[axis].append(edges)
        found[3].append(np.array([t for t in each.edges if t > 0]))
    axes = [np.unique(np.concatenate(each)) for each in found]
    return Edges(np.concatenate(axes), np.cumsum([0, *map(len, axes)]), [*map(mean_width, axes)])


def mean_width(edges: Floats) -> float:
    inner = edges[np.isfinite(edges)]
    return float(inner[-1] - inner[0]) / (len(inner) - 1) if len(inner) > 1 else math.inf


class ParticleBatch(NamedTuple):
    """`n` particles or pairs, of which `lanes` are under way at a time.

    They are `summed` in powers, or else kept one by one. `shares` is empty if no source lasts.
    """

    n: int
    sides: int
    summed: bool
    epsilon: float = 1.0
    shares: Floats = np.zeros(0)
    lanes: int = 1
