"""A function of arrays with one state in each row, such as f(x) or f(x, v).

What it means is its value on a single row. `RowFunction` gives it the form that the checks know.
"""

from collections.abc import Callable
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mlmcore_functions.function import Floats, Function, real

RANDOMS = 4  # The columns of a fourth argument. Each of the first three is a vector in space.


def split(states: Floats, dim: int) -> list[Floats]:
    """The arguments that lie one after another along the last axis."""
    starts = range(0, min(states.shape[-1], 3 * dim + 1), dim)
    return [states[..., i : i + (dim if i < 3 * dim else RANDOMS)] for i in starts]


@attrs.frozen(eq=False)
class OnRows:
    """Splits states into `call`'s arguments. A value has `width` numbers."""

    call: Callable[..., ArrayLike]
    dim: int
    width: int

    def __call__(self, first: float, states: Floats) -> Floats:
        rows = np.atleast_2d(states.T)
        values, n = real(self.call(*(each.copy() for each in split(rows, self.dim)))), len(rows)
        if values.shape == (n,) and self.width == 1:
            values = values[:, None]
        if values.shape not in ((), (self.width,), (n, self.width)):
            raise ValueError(f"it returned shape {values.shape} for {n} state(s)")
        values = np.broadcast_to(values, (n, self.width))
        return np.asarray(values.T if states.ndim == 2 else values[0])


@attrs.frozen(eq=False, kw_only=True)
class RowFunction(Function):
    """A state holds the `arguments` one after another."""

    call: OnRows
    arguments: tuple[str, ...] = ("x",)

    @classmethod
    def of(
        cls,
        name: str,
        call: Callable[..., ArrayLike],
        arguments: tuple[str, ...],
        dim: int,
        width: int,
    ) -> Self:
        """If the user has compiled `call`, its Python form counts."""
        return cls(
            name=f"{name}({', '.join(arguments)})",
            call=OnRows(getattr(call, "py_func", call), dim, width),
            first_name=None,
            shape=(width,),
            arguments=arguments,
        )

    def where(self, first: float, x: Floats) -> str:
        parts = zip(self.arguments, split(x, self.call.dim), strict=True)
        return "at " + ", ".join(f"{name} = {point(part)}" for name, part in parts)

    def remedy(self, how: str) -> str:
        if how == "on arrays":
            return "Let no row's value depend on the others: give a reduction axis=1"
        return super().remedy(how)


def point(coordinates: Floats) -> str:
    text = ", ".join(f"{value + 0.0:.6g}" for value in coordinates)
    return text if len(coordinates) == 1 else f"({text})"
