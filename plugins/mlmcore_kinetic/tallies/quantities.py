"""Quantities of the final positions `x` and unscaled velocities `v`, each of shape (n, dim)."""

import enum
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError, fields
from mlmcore_functions.function import Floats

AXES = ("x", "y", "z")
MOST_CELLS = 2**20


def x2(x: Floats, v: Floats) -> Floats:
    """The squared distance from the origin."""
    return np.square(x[:, 0]) if x.shape[1] == 1 else np.einsum("ij,ij->i", x, x)


def x4(x: Floats, v: Floats) -> Floats:
    return x2(x, v) ** 2


def position(x: Floats, v: Floats) -> Floats:
    return x[:, 0] if x.shape[1] == 1 else x


def xx(x: Floats, v: Floats) -> Floats:
    """The matrix of second moments, row by row."""
    return np.asarray(np.einsum("ni,nj->nij", x, x)).reshape(len(x), -1)


def xv(x: Floats, v: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", x, v))


def v2(x: Floats, v: Floats) -> Floats:
    return x2(v, x)


NAMED: dict[str, Callable[[Floats, Floats], Floats]] = {
    "x2": x2,
    "x": position,
    "x4": x4,
    "xx": xx,
    "xv": xv,
    "v2": v2,
}


def _powers(value: Any) -> tuple[int, ...]:
    return fields.parse_list("powers", value, fields.parse_integer, least=0)


def _numbers(value: Any) -> tuple[float, ...]:
    return fields.parse_list("low and high", value, fields.parse_number)


def _bounds(value: Any) -> tuple[float, ...]:
    def bound(name: str, item: Any) -> float:
        return float(item) if item in (-math.inf, math.inf) else fields.parse_number(name, item)

    return fields.parse_list("low and high", value, bound)


def _require_box(low: tuple[float, ...], high: tuple[float, ...]) -> None:
    if len(low) != len(high) or any(a >= b for a, b in zip(low, high, strict=True)):
        raise InputError(f"Give a low below a high for each coordinate; got {low} and {high}.")


@attrs.frozen
class Moment:
    """The product of the first coordinates, each to its power."""

    powers: tuple[int, ...] = attrs.field(converter=_powers)

    @property
    def dim(self) -> int:
        return len(self.powers)

    def __call__(self, x: Floats, v: Floats) -> Floats:
        return np.asarray(np.prod(x[:, : self.dim] ** np.array(self.powers), axis=1))


@attrs.frozen
class Region:
    """The probability that the first coordinates lie in the box from `low` up to `high`."""

    low: tuple[float, ...] = attrs.field(converter=_bounds)
    high: tuple[float, ...] = attrs.field(converter=_bounds)

    def __attrs_post_init__(self) -> None:
        _require_box(self.low, self.high)

    @property
    def dim(self) -> int:
        return len(self.low)

    def __call__(self, x: Floats, v: Floats) -> NDArray[np.bool_]:
        own = x[:, : self.dim]
        return np.asarray(((own >= self.low) & (own < self.high)).all(axis=1))


def _cells(value: Any) -> tuple[int, ...]:
    return fields.parse_list("cells", value, fields.parse_integer, least=1)


@attrs.frozen
class Density:
    """The density of the first coordinates, averaged over each of the equal cells of a grid."""

    low: tuple[float, ...] = attrs.field(converter=_numbers)
    high: tuple[float, ...] = attrs.field(converter=_numbers)
    cells: tuple[int, ...] = attrs.field(converter=_cells)

    def __attrs_post_init__(self) -> None:
        _require_box(self.low, self.high)
        if len(self.cells) != self.dim or math.prod(self.cells) > MOST_CELLS:
            raise InputError(
                f"Give one count of cells for each coordinate, and at most {MOST_CELLS:,} cells "
                f"in all; got {self.cells}."
            )

    @property
    def dim(self) -> int:
        return len(self.low)

    @functools.cached_property
    def _widths(self) -> Floats:
        return np.asarray(np.subtract(self.high, self.low) / self.cells)

    @property
    def centres(self) -> dict[str, Floats]:
        parts = zip(AXES, self.low, self.high, self.cells, strict=False)
        return {
            name: (low * (n - (i := np.arange(n) + 0.5)) + high * i) / n
            for name, low, high, n in parts
        }

    def power_sums(self, weight: float, fine: Floats, coarse: Floats | None = None) -> Floats:
        """Sums of the first four powers of fine minus coarse in each cell, from counts alone.

        No array of samples by cells is ever made, so memory does not grow with the grid.
        """
        gained, size = self._cell_of(fine), math.prod(self.cells)
        lost = np.full_like(gained, size) if coarse is None else self._cell_of(coarse)
        moved = gained != lost
        up, down = (np.bincount(cell[moved], minlength=size + 1)[:size] for cell in (gained, lost))
        height = weight / self._widths.prod()
        return np.array([height**power * (up + (-1) ** power * down) for power in (1, 2, 3, 4)])

    def _cell_of(self, x: Floats) -> NDArray[np.intp]:
        """Particles outside the grid get the number after the last cell."""
        if not np.isfinite(x).all():
            raise FloatingPointError("a position is NaN or infinite")
        number, inside = np.zeros(len(x)), np.ones(len(x), bool)
        for column, low, width, n in zip(x.T, self.low, self._widths, self.cells, strict=False):
            place = np.floor((column - low) / width)
            inside &= (place >= 0) & (place < n)
            number = number * n + place
        return np.where(inside, number, math.prod(self.cells)).astype(np.intp)


def quantity_of(qoi: Any, region: tuple[float, ...] | None, grid: tuple[float, ...] | None) -> Any:
    """The quantity that a model's fields describe."""
    for name, flag, given in (("region", "region", region), ("density", "grid", grid)):
        if given is not None and qoi != name:
            raise InputError(f"`{flag}` belongs to the quantity {name!r}. Set qoi to {name}.")
    if not isinstance(qoi, str):
        return qoi
    if qoi == "region":
        return Region(*_groups("region", region or (-1, 1), "low,high"))
    if qoi == "density":
        return Density(*_groups("grid", grid or (-4, 4, 80), "low,high,cells"))
    return NAMED[qoi]


def _groups(name: str, values: tuple[float, ...], layout: str) -> list[Any]:
    size = layout.count(",") + 1
    if len(values) % size:
        raise InputError(f"{name} must be {layout} for each coordinate, not {values}.")
    return [values[start::size] for start in range(size)]


def axes_of(quantity: Any, dim: int) -> dict[str, Any]:
    """The labels of a vector quantity's components, where they are known."""
    if isinstance(quantity, Density):
        return quantity.centres
    if quantity is xx:
        return {"moment": [a + b for a, b in itertools.product(AXES[:dim], repeat=2)]}
    return {"coordinate": AXES[:dim]} if quantity is position and dim > 1 else {}


class Texture(enum.Enum):
    """How a quantity reacts to a small change of position."""

    SMOOTH = enum.auto()
    ROUGH = enum.auto()  # It has edges, or may have.
    CELLS = enum.auto()  # It has edges everywhere.


def texture_of(quantity: Any) -> Texture:
    if isinstance(quantity, Moment) or any(quantity is named for named in NAMED.values()):
        return Texture.SMOOTH
    return Texture.CELLS if isinstance(quantity, Density) else Texture.ROUGH
