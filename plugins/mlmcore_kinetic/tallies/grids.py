"""Grids of equal cells. A cell holds its low faces and not its high ones, as a `Region` does."""

import functools
import math

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.geometry.domain import AXES, equal_edges
from mlmcore_kinetic.tallies.quantities import require_box

MOST_CELLS = 2**20
NEAR = 1e-6  # Of a cell. So near an edge, only a comparison with the edge tells the side.


def _numbers(value: object) -> tuple[float, ...]:
    return fields.parse_list("low and high", value, fields.parse_number)


def _cells(value: object) -> tuple[int, ...]:
    return fields.parse_list("cells", value, fields.parse_integer, least=1)


def groups(name: str, values: tuple[float, ...], layout: str) -> list[tuple[float, ...]]:
    """From the numbers of each coordinate in turn to the first of all, the second, and so on."""
    size = layout.count(",") + 1
    if len(values) % size:
        raise InputError(f"{name} must be {layout} for each coordinate, not {values}.")
    return [values[start::size] for start in range(size)]


@attrs.frozen
class Grid:
    """Equal cells in the first coordinates."""

    low: tuple[float, ...] = attrs.field(converter=_numbers)
    high: tuple[float, ...] = attrs.field(converter=_numbers)
    cells: tuple[int, ...] = attrs.field(converter=_cells)

    def __attrs_post_init__(self) -> None:
        require_box(self.low, self.high)
        if len(self.cells) != self.dim or self.size > MOST_CELLS:
            raise InputError(
                f"Give one count of cells for each coordinate, and at most {MOST_CELLS:,} cells "
                f"in all; got {self.cells}."
            )

    @property
    def dim(self) -> int:
        return len(self.low)

    @property
    def size(self) -> int:
        return math.prod(self.cells)

    @functools.cached_property
    def widths(self) -> Floats:
        return np.asarray(np.subtract(self.high, self.low) / self.cells)

    @functools.cached_property
    def edges(self) -> list[Floats]:
        return [equal_edges(*axis) for axis in zip(self.low, self.high, self.cells, strict=True)]

    @property
    def centres(self) -> dict[str, Floats]:
        parts = zip(AXES, self.low, self.high, self.cells, strict=False)
        return {
            name: (low * (n - (i := np.arange(n) + 0.5)) + high * i) / n
            for name, low, high, n in parts
        }

    def cell_of(self, x: Floats) -> Indices:
        """Particles outside the grid get the number after the last cell."""
        if not np.isfinite(x).all():
            raise FloatingPointError("a position is NaN or infinite")
        number, inside = np.zeros(len(x)), np.ones(len(x), bool)
        for column, edges, width in zip(x.T, self.edges, self.widths, strict=False):
            scaled = (column - (edges[0] - NEAR * width)) * (1 / width)
            place = np.floor(scaled)
            if (near := np.flatnonzero(scaled - place < 2 * NEAR)).size:
                place[near] = edges.searchsorted(column[near], "right") - 1
            inside &= (place >= 0) & (place < len(edges) - 1)
            number = number * (len(edges) - 1) + place
        return np.where(inside, number, self.size).astype(np.intp)


@attrs.frozen
class Density(Grid):
    """The density of the first coordinates, averaged over each of the equal cells of a grid."""

    def power_sums(self, weight: float, fine: Floats, coarse: Floats | None = None) -> Floats:
        """Sums of the first four powers of fine minus coarse in each cell."""
        return self.sums(
            weight, self.cell_of(fine), None if coarse is None else self.cell_of(coarse)
        )

    def sums(
        self,
        weight: float | Floats,
        gained: Indices,
        lost: Indices | None = None,
        lost_weight: float | Floats | None = None,
    ) -> Floats:
        """The same from the particles' cells. Memory does not grow with samples times cells."""
        size, volume, powers = self.size, self.widths.prod(), (1, 2, 3, 4)
        lost = np.full_like(gained, size) if lost is None else lost
        moved, height = gained != lost, weight / volume
        depth = height if lost_weight is None else lost_weight / volume
        if np.ndim(height) == np.ndim(depth) == 0 and height == depth:
            up, down = (np.bincount(cell[moved], None, size + 1)[:size] for cell in (gained, lost))
            return np.array([height**power * (up + (-1) ** power * down) for power in powers])
        cells = np.concatenate([gained, lost[moved]])
        values = np.concatenate([height - depth * ~moved, (-depth * moved)[moved]])
        return np.array([np.bincount(cells, values**power, size + 1)[:size] for power in powers])
