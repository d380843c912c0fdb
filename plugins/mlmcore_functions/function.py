"""A function that is written for one state, and its values at many.

States have shape (dim, n), so that `x[0]` means the same for one state and for all.
"""

import contextlib
from collections.abc import Callable, Iterable
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError, SamplerError
from mlmcore.values import NotReal
from mlmcore.values import real as real_array

Floats = NDArray[np.float64]
Form = Callable[[Any, Floats], Floats]  # From `first` and states to values of shape (*shape, n).

AUDIT_TOLERANCE = 1e-6  # Looser than before the run, as rounding must never end one.


class FunctionError(SamplerError):
    """Names the user's function, and the arguments at which it went wrong."""


class UndefinedError(FunctionError):
    """The plain call raised the exception that is this one's cause."""


@attrs.frozen(eq=False)
class Function:
    """`call(first, x, *args)`. `first` is the time, or one number for each state.

    `name` is its signature, and `first_name` what messages call `first`, if the user sees it.
    With `scalar`, x is a number and no array. `shape` is that of the value for one state, and
    `size` how large values typically are. A `trusted` function is a plugin's own, and unchecked.
    """

    name: str
    call: Callable[..., Any]
    args: tuple[float, ...] = ()
    scalar: bool = False
    first_name: str | None = "t"
    trusted: bool = False
    shape: tuple[int, ...] | None = None
    size: float = 0.0
    vectorised: bool = False
    python_numbers: bool = False

    def started(self, first: float, x: Floats) -> Self:
        """With the shape of its value at the initial state `x`.

        If the user has compiled the function, its Python form counts, where that runs.
        """
        if source := getattr(self.call, "py_func", None):
            with contextlib.suppress(InputError):
                return attrs.evolve(self, call=source).started(first, x)
        try:
            with np.errstate(all="ignore"):
                return attrs.evolve(self, shape=self.plain(first, x).shape, vectorised=self.trusted)
        except (FunctionError, SystemExit) as error:
            cause = error if isinstance(error, SystemExit) else error.__cause__
            raise InputError(
                f"{self.name} fails at the initial state ({type(cause).__name__}: {cause}). It "
                "must take these arguments and return real numbers: one, a sequence or a matrix."
            ) from cause

    @property
    def short_name(self) -> str:
        return self.name.rpartition("(")[0] or self.name

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.shape or ()

    def plain(self, first: float, x: Floats) -> Floats:
        """The value at one state, of which the function gets a copy.

        Python's numbers and NumPy's differ in what they refuse, such as 1/0 and True - False, so
        the other kind is tried after an error.
        """
        failure = None
        for attempt in range(3):
            number = float if (self.python_numbers, False, True)[attempt] else np.float64
            try:
                value = self.call(
                    number(first) if attempt else float(first),
                    number(x[0]) if self.scalar else x.copy(),
                    *self.args,
                )
                values = real(value)
                if self.shape is not None and values.shape != self.shape:
                    values = self._reshaped(values)
            except Exception as error:
                failure = failure or error
            else:
                return values
        raise UndefinedError(
            f"{self.name} raised {type(failure).__name__} {self.where(first, x)}: {failure}. "
            "It must be defined at all times, and wherever a path can go"
        ) from failure

    def _reshaped(self, values: Floats) -> Floats:
        """One number stands for all entries, as in `return 0`."""
        if values.ndim and values.size != np.prod(self.value_shape):
            raise ValueError(f"its value has shape {values.shape} here, and {self.shape} at first")
        shape = self.value_shape
        return values.reshape(shape) if values.ndim else np.broadcast_to(values, shape)

    def where(self, first: float, x: Floats) -> str:
        state = f"x = {x[0]:.6g}" if self.scalar else f"x = {np.array2string(x, precision=6)}"
        return f"at {self.first_name} = {first:.6g}, {state}" if self.first_name else f"at {state}"

    def on_arrays(self, first: Any, x: Floats) -> Floats:
        """All states in one call, unchecked."""
        if not self.trusted:
            first, x = first.copy() if isinstance(first, np.ndarray) else first, x.copy()
        value = self.call(first, x[0] if self.scalar else x, *self.args)
        fresh = self.trusted and type(value) is np.ndarray and value.base is None and value is not x
        if fresh and value.dtype == float and value.shape == (*self.value_shape, x.shape[1]):
            return np.asarray(value)
        return stacked(value, self.value_shape, x.shape[1])

    def __call__(self, first: Any, x: Floats) -> Floats:
        """Values of shape (*shape, n). One state in each call on arrays is audited."""
        if self.trusted:
            return self.on_arrays(first, x)
        # With as many states as components, an array of either could pass for the other.
        if self.vectorised and x.shape[1] not in (1, len(x), *self.value_shape):
            try:
                values = self.on_arrays(first, x)
            except Exception:
                pass  # The plain calls find the state.
            else:
                self.audit(first, x, values, [0], "on arrays")
                return values
        firsts = np.broadcast_to(first, x.shape[1]).tolist()
        values = np.array([self.plain(*pair) for pair in zip(firsts, x.T, strict=True)])
        return np.moveaxis(values, 0, -1)

    def audit(self, first: Any, x: Floats, values: Floats, chosen: Iterable[int], how: str) -> None:
        """Raise unless a fast form's `values` are the plain call's at the `chosen` states."""
        for index in chosen:
            own, state = first[index] if isinstance(first, np.ndarray) else first, x[:, index]
            try:
                expected, found = self.plain(own, state), values[..., index]
            except FunctionError:
                if np.isfinite(state).all():
                    raise
                continue  # The path has blown up, which is reported as that.
            if expected.tolist() == found.tolist() or self.are_close(found, expected):
                continue
            if not self.are_close(self.plain(own, state), expected):
                raise FunctionError(self.randomness(own, state))
            raise FunctionError(
                f"{self.name} gives {expected} {self.where(own, state)}, but {found} {how}. "
                f"{self.remedy(how)}"
            )

    def remedy(self, how: str) -> str:
        return _REMEDIES[how]

    def are_close(self, found: Floats, expected: Floats, share: float = AUDIT_TOLERANCE) -> bool:
        """Where the plain value is not finite, it has no say."""
        near = np.abs(found - expected) <= share * (np.abs(expected) + 1e-3 * self.size)
        return bool((near | ~np.isfinite(expected)).all())

    def randomness(self, first: float, x: Floats) -> str:
        return f"{self.name} gives another value each time {self.where(first, x)}. {NO_RANDOMNESS}"


NO_RANDOMNESS = (
    "It may draw no random numbers and keep no state, as fine and coarse paths must see one "
    "function. Make the randomness a component of the state, or write a sampler that has `rng`"
)
_REMEDIES = {
    "on arrays": "Let no state's value depend on the others: write np.maximum(x[0], x[1]) for "
    "np.max(x), or give such a reduction axis=0",
    "when compiled": "numba has other rules, such as for integers. Use floats, or engine='numpy'",
}


def extremes(*rows: Floats) -> set[int]:
    """The states that are worth an audit: where each row is least and greatest."""
    return {int(pick(row)) for row in rows for pick in (np.argmin, np.argmax)}


def real(value: object) -> Floats:
    """A new array of floats, or an error that completes a sentence about the function."""
    try:
        return real_array(value)
    except NotReal as error:
        raise TypeError(f"it returned {error}") from None


def stacked(value: Any, shape: tuple[int, ...], n: int) -> Floats:
    """Entries that do not depend on the state come as single numbers, and are repeated."""
    if isinstance(value, list | tuple) and shape:
        if len(value) != shape[0]:
            raise ValueError("the number of entries has changed")
        return np.stack([stacked(entry, shape[1:], n) for entry in value])
    array = real(value)
    if array.shape == (*shape, n):
        return array
    return np.broadcast_to(array[..., None] if array.shape == shape else array, (*shape, n))


def function_name(function: object, otherwise: str) -> str:
    """Its own name, which a lambda does not have."""
    name = str(getattr(function, "__name__", ""))
    return name if name.isidentifier() else otherwise
