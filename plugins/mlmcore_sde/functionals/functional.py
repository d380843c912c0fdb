"""The general form of a quantity of a path."""

import enum
from collections.abc import Callable
from typing import Any, Protocol, Self, cast

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore.values import each_output
from mlmcore_functions.function import Floats, function_name
from mlmcore_sde.functionals.fixings import Fixings, fixings_field
from mlmcore_sde.functionals.step import PathStep


class Roughness(enum.IntEnum):
    """How a quantity depends on its path, which with the scheme gives the rate of the variance."""

    SMOOTH = 0
    EXTREME = 1
    SMOOTHED_JUMP = 2
    JUMP = 3


class Transitions(Protocol):
    """The law of an equation from date to date. States have the shape (dim, n)."""

    @property
    def x0(self) -> Floats: ...

    @property
    def scalar(self) -> bool:
        """Whether functions take the state as a number."""

    @property
    def dates(self) -> tuple[float, ...]: ...

    def successors(
        self, i: int, x: Floats, count: int, rng: np.random.Generator, *, finer: bool = False
    ) -> Floats:
        """`count` states on date `i` for each of `x` on the one before, as (dim, count, n).

        Each has the law of small steps, and together they cover it evenly. With `finer` the steps
        are half as long.
        """


class PathFunctional:
    """A quantity with a state of its own, which each step and each date may change.

    Write the methods for one path. Only `result` is needed. A subclass may also set `dates`, and
    the other attributes that the manual lists.
    """

    @property
    def dates(self) -> Fixings:
        """When `observe` is called: a count of equally spaced dates, or the dates."""
        return None

    @property
    def extra(self) -> str | None:
        """The law of one more random number for each bridge: "normal" or "exponential"."""
        return None

    @property
    def uniforms(self) -> int:
        """So many of the state's last entries start as uniform numbers, which the levels share."""
        return 0

    @property
    def is_smoothed(self) -> bool:
        """Whether a path gives a conditional mean in place of the quantity."""
        return False

    @property
    def roughness(self) -> Roughness | None:
        """None leaves the rates of convergence to the samples."""
        return None

    @property
    def model_error(self) -> float:
        """A bound on a bias that no refinement of the steps removes."""
        return 0.0

    def label(self, x: str) -> str:
        """What a report calls its mean, if it calls the state `x`."""
        return f"E[{type(self).__name__}({x})]"

    def initial(self, x0: Any) -> Any:
        """Its state at time 0: a number, or a sequence of numbers."""
        return ()

    def advance(self, state: Any, step: PathStep) -> Any:
        """Its state after a step."""
        return state

    def observe(self, state: Any, i: int, t: float, x: Any) -> Any:
        """Its state after the date `t`, which has the number `i`, where the path is at `x`."""
        return state

    def result(self, state: Any, t: float, x: Any) -> Any:
        """The quantity at the final time: a number, a sequence, or a dict of named outputs."""
        raise InputError(f"{type(self).__name__} needs a method result(self, state, t, x).")

    def is_done(self, state: Any) -> Any:
        """Whether the rest of the path plays no part, so that it need not be followed."""
        return False

    def fitted(self, transitions: Transitions) -> Self:
        """The form that a run uses, which may have learnt from paths of its own."""
        return self


def parse_function(name: str, value: Any) -> Callable[..., Any]:
    if not callable(value):
        raise InputError(f"{name} must be a function, not {value!r}.")
    return cast("Callable[..., Any]", value)


def function_field() -> Any:
    return fields.custom(attrs.NOTHING, "", parse_function)


@attrs.frozen
class AtDates(PathFunctional):
    """`f` of the states on the `dates`, as (n, dates), or for a system as (n, dates, dim)."""

    dates: Fixings = fixings_field(attrs.NOTHING)
    f: Callable[[Floats], Any] = function_field()

    @property
    def roughness(self) -> Roughness:
        return Roughness.SMOOTH

    def label(self, x: str) -> str:
        return f"E[{function_name(self.f, 'f')}({x} on {count_of(self.dates)} dates)]"

    def initial(self, x0: Any) -> Floats:
        return np.zeros(count_of(self.dates) * np.size(x0))

    def observe(self, state: Floats, i: int, t: float, x: Any) -> Floats:
        dim = len(state) // count_of(self.dates)
        state[i * dim : (i + 1) * dim] = x
        return state

    def result(self, state: Floats, t: float, x: Any) -> Any:
        paths = state.reshape(len(state), -1)
        n, system = paths.shape[1], np.ndim(x) == state.ndim
        states = paths.reshape(count_of(self.dates), *[-1] * system, n)

        def along_the_last_axis(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [*map(along_the_last_axis, value)]
            if not np.ndim(value):
                return value
            if len(value) != n:
                raise ValueError(
                    f"f must return one value for each of the n paths, and gave the shape "
                    f"{np.shape(value)} for {states.T.shape[0]}. The last date is x[:, -1]"
                )
            return np.moveaxis(value, 0, -1) if state.ndim > 1 else value[0]

        return each_output(along_the_last_axis, self.f(np.moveaxis(states, -1, 0)))


def count_of(dates: Fixings) -> int:
    return dates if isinstance(dates, int) else len(dates or ())


@attrs.frozen
class Until:
    """A functional whose path ends at `t_end`, before that of the equation."""

    functional: PathFunctional
    t_end: float
