"""A property of the medium that the user gives as a function of position, or of velocity too."""

import inspect
from collections.abc import Callable, Sequence
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mlmcore import InputError
from mlmcore_functions.examples import Example, drawing_nothing, examined, quietly
from mlmcore_functions.function import Floats, FunctionError, function_name
from mlmcore_functions.rows import RowFunction, point
from mlmcore_kinetic.physics.profiles import Profile

UserFunction = Callable[..., ArrayLike]


def arguments_of(call: UserFunction, given: Sequence[str] = ("v",)) -> list[str]:
    """An argument with a default is left to it, unless it has one of the names that are `given`."""
    call = getattr(call, "py_func", call)
    if isinstance(call, np.ufunc):
        return ["x", "v"][: call.nin]
    try:
        parameters = inspect.signature(call).parameters.values()
    except (TypeError, ValueError):
        return ["x"]
    named = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    names = [p.name for p in named if p.default is p.empty or p.name in given]
    passed = [p.name for p in named[: len(names)]]
    if late := [p.name for p in parameters if p.name in given and p.name not in passed]:
        raise InputError(
            f"The argument {late[0]} of {function_name(call, 'the function')} is passed by its "
            "position. Put it before any `*` and before the arguments that keep their defaults."
        )
    return names or ["x"]


@attrs.frozen(eq=False)
class Coefficient:
    """Its values are finite, and negative only if it is a `vector`, as a tally's score is.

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
        count = len(names := arguments_of(call))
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

    def states(self, *arguments: Floats) -> Floats:
        """Of these, it takes as many as it has names for."""
        count = len(self.function.arguments)
        return (np.hstack(arguments[:count]) if count > 1 else arguments[0]).T

    def started(self, *arguments: Floats) -> None:
        """Raises `InputError` unless it has a value at the first of these states."""
        try:
            self(*(each[:1] for each in arguments))
        except FunctionError as error:
            cause, rows = error.__cause__ or error, self.function.call
            wanted = f"(n, {rows.width})" if self.vector else "(n,) or (n, 1)"
            raise InputError(
                f"{self.function.name} fails where particles start ({type(cause).__name__}: "
                f"{cause}). It gets arrays of shape (n, {rows.dim}), and must return real numbers "
                f"of shape {wanted}. The first coordinate is x[:, 0]."
                + " Use NumPy's functions, such as np.exp for math.exp."
                * isinstance(cause, TypeError)
            ) from cause

    def examined(self, groups: Sequence[Sequence[Floats]]) -> "Coefficient":
        """It is called on whole arrays if that gives its plain values at these states."""
        function = self.function
        with quietly(), drawing_nothing(function.name, function.call.call):
            function, examples = examined(function, [(0.0, self.states(*g)) for g in groups])
        return Coefficient(function, self.vector, tuple(examples))

    def unchecked(self, *arguments: Floats) -> Floats:
        """For states that no particle may ever reach."""
        with quietly():
            values = self.function(0.0, self.states(*arguments))
        return values.T if self.vector else values[0]

    def __call__(self, *arguments: Floats) -> Floats:
        """Of shape (n,), or (n, width) for a vector."""
        if not len(arguments[0]):
            return np.zeros((0, self.function.call.width) if self.vector else 0)
        values = self.unchecked(*arguments)
        valid = np.isfinite(values) & (self.vector | (values >= 0))
        if not valid.all():
            row = np.argwhere(~valid)[0, 0]
            raise InputError(
                f"{self.function.name} is {point(np.atleast_1d(values[row]))} "
                f"{self.function.where(0.0, self.states(*arguments)[:, row])}. It must be finite"
                f"{'' if self.vector else ' and not negative'} wherever particles can go: mend it "
                "there, or keep them away with a domain."
            )
        return values


Varying = Coefficient | Profile


def values_of(given: Varying | float | Floats, x: Floats, v: Floats) -> Floats:
    """A function, an array or a constant, at each state."""
    if isinstance(given, Varying):
        return given(x, v)
    return np.full((len(x), *np.shape(given)), given, dtype=float)
