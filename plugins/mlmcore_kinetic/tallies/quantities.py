"""Quantities of the final positions `x` and unscaled velocities `v`, each of shape (n, dim)."""

import enum
from collections.abc import Callable
from typing import TypeGuard, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError, fields
from mlmcore.overrides import overridden
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.domain import parse_bound

Kind = TypeVar("Kind")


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


def _powers(value: object) -> tuple[int, ...]:
    return fields.parse_list("powers", value, fields.parse_integer, least=0)


def _bounds(value: object) -> tuple[float, ...]:
    return fields.parse_list("low and high", value, parse_bound)


def require_box(low: tuple[float, ...], high: tuple[float, ...]) -> None:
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
        require_box(self.low, self.high)

    @property
    def dim(self) -> int:
        return len(self.low)

    def __call__(self, x: Floats, v: Floats) -> NDArray[np.bool_]:
        own = x[:, : self.dim]
        return np.asarray(((own >= self.low) & (own < self.high)).all(axis=1))


def is_plain(quantity: object, kind: type[Kind]) -> TypeGuard[Kind]:
    """Whether it is of this kind, and no subclass has given it other values."""
    return isinstance(quantity, kind) and "__call__" not in overridden(quantity, kind)


class Smoothness(enum.Enum):
    """How a quantity reacts to a small change of position."""

    SMOOTH = enum.auto()
    ROUGH = enum.auto()  # It has edges, or may have.
    CELLS = enum.auto()  # It has edges everywhere.
