"""A function's plain values at many states, which each faster form of it must give too."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self, TypeVar

import attrs
import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import NO_RANDOMNESS, Floats, Form, Function, FunctionError
from mlmcore_functions.outside import generator_states
from mlmcore_functions.truths import only_adds_truths

Kind = TypeVar("Kind", bound=Function)

TOLERANCE = 1e-9
SPREADS = np.geomspace(1, 30, 15)  # Of the states around real ones, in standard deviations.


@attrs.frozen(eq=False)
class Example:
    """The arguments of one call on arrays, and its `values`, with NaN where there are none."""

    first: Any
    x: Floats
    values: Floats

    @classmethod
    def of(cls, function: Function, first: Any, x: Floats) -> Self:
        values = np.full((*function.value_shape, x.shape[1]), np.nan)
        for index in range(x.shape[1]):
            try:  # noqa: SIM105 (a context manager takes longer than the call)
                values[..., index] = function.plain(_entry(first, index), x[:, index])
            except FunctionError:
                pass
        return cls(first, x, values)

    def defined(self) -> "Example":
        """Without the states at which the function has no finite value."""
        valid = np.isfinite(self.values).reshape(-1, self.x.shape[1]).all(axis=0)
        if valid.all():
            return self
        return Example(_entry(self.first, valid), self.x[:, valid], self.values[..., valid])


def _entry(first: Any, index: Any) -> Any:
    return first[index] if isinstance(first, np.ndarray) else first


def widened(x: Floats, rng: np.random.Generator) -> Floats:
    """The states `x`, and more that lie as far out as the rarest paths of a run may go."""
    noise = rng.standard_normal((len(x), len(SPREADS)))
    return np.hstack([x, x.mean(axis=1)[:, None] + x.std(axis=1)[:, None] * SPREADS * noise])


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For calls at states that no run may ever reach."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@contextlib.contextmanager
def drawing_nothing(name: str, call: object) -> Iterator[None]:
    """Refuses a function that uses a random generator in the block, if only on a rare branch."""
    before = generator_states(call)
    yield
    if generator_states(call) != before:
        raise InputError(f"{name} draws random numbers. {NO_RANDOMNESS}.")


def examined(function: Kind, arguments: Iterable[tuple[Any, Floats]]) -> tuple[Kind, list[Example]]:
    """The function, on arrays if that gives its values, and the examples that show it."""
    examples = [Example.of(function, first, x) for first, x in arguments]
    sizes = np.abs(np.concatenate([example.defined().values.ravel() for example in examples]))
    function = attrs.evolve(function, size=float(np.median(sizes[sizes > 0])) if sizes.any() else 0)
    if difference := _first_difference(function, examples):
        raise InputError(f"{function.randomness(*difference)}.")
    if function.scalar and _adds_truths(
        trial := attrs.evolve(function, python_numbers=True), examples
    ):
        function, examples = trial, [Example.of(trial, each.first, each.x) for each in examples]
    vectorised = agrees(function, function.on_arrays, examples)
    return attrs.evolve(function, vectorised=vectorised), examples


def agrees(function: Function, form: Form, examples: Sequence[Example]) -> bool:
    """Whether `form` gives the plain values, wherever there are any."""
    defined = [each for each in map(Example.defined, examples) if each.x.size]
    if not defined:
        return True
    expected = np.concatenate([example.values for example in defined], axis=-1)
    try:
        with quietly():
            found = np.concatenate([form(example.first, example.x) for example in defined], axis=-1)
            return function.are_close(found, expected, TOLERANCE)
    except Exception:
        return False


def _first_difference(
    function: Function, examples: Sequence[Example]
) -> tuple[float, Floats] | None:
    for example in examples:
        again = Example.of(function, example.first, example.x).values
        again = np.where(np.isnan(again), example.values, again)
        if not function.are_close(again, example.values):
            index = np.nanargmax(np.abs(again - example.values)) % example.x.shape[1]
            return _entry(example.first, index), example.x[:, index]
    return None


def _adds_truths(trial: Function, examples: Sequence[Example]) -> bool:
    """Whether the function needs Python's numbers: (x > 0) + (x > 1) is never 2 with NumPy's.

    They also differ on ~(x > 0), which only NumPy's make a negation.
    """
    if not (difference := _first_difference(trial, examples)):
        return False
    return only_adds_truths(trial.call, difference[0], difference[1][0], *trial.args)
