"""A property of the medium that the user gives as a function of position, or of velocity too."""

import inspect
from collections.abc import Callable
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mlmcore import InputError
from mlmcore_functions.examples import Example, drawing_nothing, examined, quietly
from mlmcore_functions.function import Floats, FunctionError
from mlmcore_functions.rows import RowFunction, point

UserFunction = Callable[..., ArrayLike]


def _arguments(call: UserFunction) -> list[str]:
    """An argument with a default is left to it, unless it is the velocity."""
    if isinstance(call, np.ufunc):
        return ["x", "v"][: call.nin]
    try:
        parameters = inspect.signature(call).parameters.values()
    except (TypeError, ValueError):
        return ["x"]
    named = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return [p.name for p in named if p.default is p.empty or p.name == "v"] or ["x"]


@attrs.frozen(eq=False)
class Coefficient:
    """Its values are finite, and negative only if it is a `vector`.

    `examples` are plain values, which a compiled form must give too.
    """

    function: RowFunction
    vector: bool
    examples: tuple[Example, ...] = ()

    @classmethod
    def of(
        cls, name: str, call: UserFunction, dim: int, *, vector: bool = False, of_v: bool = False
    ) -> Self:
        """`of_v` allows it to read the velocity."""
        count = len(names := _arguments(getattr(call, "py_func", call)))
        if count > 1 + of_v or names[0] == "v" or (count == 2 and "t" in names):
            raise InputError(
                f"{name} must be a function f(x){' or f(x, v)' * of_v}, not f({', '.join(names)})."
            )
        return cls(
            RowFunction.of(name, call, ("x", "v")[:count], dim, dim if vector else 1), vector
        )

    @property
    def reads_velocity(self) -> bool:
        return "v" in self.function.arguments

    def states(self, x: Floats, v: Floats) -> Floats:
        return np.hstack([x, v]).T if self.reads_velocity else x.T

    def started(self, x: Floats, v: Floats) -> None:
        """Raises `InputError` unless it has a value at the first of these states."""
        try:
            self(x[:1], v[:1])
        except FunctionError as error:
            cause, rows = error.__cause__ or error, self.function.call
            wanted = f"(n, {rows.dim})" if self.vector else "(n,) or (n, 1)"
            raise InputError(
                f"{self.function.name} fails where particles start ({type(cause).__name__}: "
                f"{cause}). It gets arrays of shape (n, {rows.dim}), and must return real numbers "
                f"of shape {wanted}. The first coordinate is x[:, 0]."
                + " Use NumPy's functions, such as np.exp for math.exp."
                * isinstance(cause, TypeError)
            ) from cause

    def examined(self, groups: list[tuple[Floats, Floats]]) -> "Coefficient":
        """It is called on whole arrays if that gives its plain values at these states."""
        function = self.function
        with quietly(), drawing_nothing(function.name, function.call.call):
            function, examples = examined(function, [(0.0, self.states(*g)) for g in groups])
        return Coefficient(function, self.vector, tuple(examples))

    def unchecked(self, x: Floats, v: Floats) -> Floats:
        """For states that no particle may ever reach."""
        with quietly():
            values = self.function(0.0, self.states(x, v))
        return values.T if self.vector else values[0]

    def __call__(self, x: Floats, v: Floats) -> Floats:
        """Of shape (n,), or (n, dim) for a vector."""
        if not len(x):
            return np.zeros(x.shape if self.vector else 0)
        values = self.unchecked(x, v)
        valid = np.isfinite(values) & (self.vector | (values >= 0))
        if not valid.all():
            row = np.argwhere(~valid)[0, 0]
            raise InputError(
                f"{self.function.name} is {point(np.atleast_1d(values[row]))} "
                f"{self.function.where(0.0, self.states(x, v)[:, row])}. It must be finite"
                f"{'' if self.vector else ' and not negative'} wherever particles can go: mend it "
                "there, or keep them away with a domain."
            )
        return values


def values_of(given: "Coefficient | float | Floats", x: Floats, v: Floats) -> Floats:
    """A coefficient or a constant, at each state."""
    if isinstance(given, Coefficient):
        return given(x, v)
    return np.full((len(x), *np.shape(given)), given, dtype=float)
