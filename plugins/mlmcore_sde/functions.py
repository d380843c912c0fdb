"""The user's functions, written for one state, applied to many.

States have shape (dim, n), so that `x[0]` means the same for one state and for all. A function
is given whole arrays only if that gives the values that it gives state by state.
"""

import warnings
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError

Floats = NDArray[np.float64]


@attrs.frozen(eq=False)
class Function:
    """`call(first, x, *args)`. `first` is the time, or one value for each state.

    `shape` is that of its value for one state. With `scalar`, x is a number and no array.
    """

    call: Callable[..., Any]
    args: tuple[float, ...]
    scalar: bool
    shape: tuple[int, ...] = ()
    vectorised: bool = False

    @classmethod
    def probe(
        cls,
        name: str,
        call: Callable[..., Any],
        args: tuple[float, ...],
        scalar: bool,
        first: Any,
        x: Floats,
    ) -> Self:
        """Find the shape and whether arrays work, from the states `x`. The first must be valid."""
        function = cls(call, args, scalar)
        try:
            with np.errstate(all="ignore"):
                shape = function._one(np.ravel(first)[0], x[:, 0]).shape
        except Exception as error:
            raise InputError(
                f"{name} fails at the initial state ({type(error).__name__}: {error}). It must "
                "take these arguments and return a number, a sequence or a matrix."
            ) from error
        function = attrs.evolve(function, shape=shape)
        trial = attrs.evolve(function, vectorised=True)
        return trial if function.agrees_with(trial, first, x) else function

    def agrees_with(self, other: Callable[[Any, Floats], Floats], first: Any, x: Floats) -> bool:
        """Whether `other` gives this function's values at those states where there are any."""
        expected = np.full((*self.shape, x.shape[1]), np.nan)
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for i, value in enumerate(np.broadcast_to(first, x.shape[1])):
                try:
                    expected[..., i] = self._one(value, x[:, i])
                except (ArithmeticError, ValueError):
                    continue
            valid = np.isfinite(expected).reshape(-1, x.shape[1]).all(axis=0)
            try:
                found = other(first[valid] if np.ndim(first) else first, x[:, valid])
            except Exception:
                return False
        expected = expected[..., valid]
        slack = 1e-12 * np.abs(expected).max(initial=0.0)
        return found.shape == expected.shape and np.allclose(found, expected, 1e-9, slack)

    def __call__(self, first: Any, x: Floats) -> Floats:
        """Values of shape (*shape, n)."""
        n = x.shape[1]
        if self.vectorised:
            own = x.view()
            own.flags.writeable = False
            return _stacked(
                self.call(first, own[0] if self.scalar else own, *self.args), self.shape, n
            )
        firsts = np.broadcast_to(first, n)
        return np.stack([self._one(firsts[i], x[:, i]) for i in range(n)], axis=-1)

    def _one(self, first: float, x: Floats) -> Floats:
        value = self.call(first, x[0] if self.scalar else x.copy(), *self.args)
        if value is None:
            raise TypeError("it returned None")
        return np.array(value, dtype=float)


def _stacked(value: Any, shape: tuple[int, ...], n: int) -> Floats:
    """Entries that do not depend on the state come as single numbers, and are repeated."""
    if isinstance(value, list | tuple) and shape:
        return np.stack([_stacked(entry, shape[1:], n) for entry in value])
    array = np.asarray(value, dtype=float)
    return np.broadcast_to(array[..., None] if array.shape == shape else array, (*shape, n))
