"""A function of one state as a part of a program: traced, or else called by its address."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import attrs
import numpy as np

from mlmcore_functions.compiled import Compiled, NotCompiled
from mlmcore_functions.examples import Example, agrees
from mlmcore_functions.function import Floats, Function
from mlmcore_functions.tracing.arrays import Symbol, place_of, symbols
from mlmcore_functions.tracing.graph import BY_PATH, BY_STEP, Graph, Untraceable
from mlmcore_functions.tracing.program import Call, Program, recorded
from mlmcore_lanes.switch import is_disabled


class TracedPart(Protocol):
    @property
    def function(self) -> Function: ...

    @property
    def is_current(self) -> bool:
        """Whether all that the function reads from outside is as it was."""

    def __call__(self, t: float, x: Floats) -> Floats:
        """Its values at many states, as the machine finds them."""

    def symbolic(self, t: Any, x: Any) -> Any:
        """Its values at symbols of shape (dim, 1)."""


def part_of(
    function: Function, dim: int, examples: Sequence[Example], *, call: bool = True
) -> TracedPart:
    """One that gives the `examples`. Without `call` it must be traced. Raises `NotCompiled`."""
    if is_disabled():
        raise NotCompiled("NUMBA_DISABLE_JIT is set")
    try:
        if agrees(function, traced := Traced(function, dim), examples):
            return traced
        raise Untraceable("it gives other values on symbols")
    except Untraceable as error:
        if not call:
            raise NotCompiled(f"{function.short_name} cannot be traced, as {error}") from None
    called = Called(Compiled(function, dim))
    if not agrees(function, called, examples):
        raise NotCompiled(f"{function.short_name} gives other values when compiled")
    return called


@attrs.frozen(eq=False)
class Traced:
    """Raises `Untraceable` if it cannot be made."""

    function: Function
    dim: int
    _record: object = attrs.field(init=False)
    _program: Program = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_record", self._recorded())
        object.__setattr__(self, "_program", Program.of(self._step, self._rows, [self.dim], 1))

    @property
    def _rows(self) -> int:
        return math.prod(self.function.value_shape)

    def _step(self, _: Floats, inputs: Sequence[Floats], __: Any, numbers: Sequence[Any]) -> Any:
        return self.symbolic(numbers[0], inputs[0])

    def _recorded(self) -> object:
        graph, results = recorded(self._step, self._rows, [self.dim], 1)
        return repr(graph.nodes), results  # As text, in which NaN equals itself.

    @property
    def is_current(self) -> bool:
        try:
            return self.function.trusted or self._recorded() == self._record
        except Untraceable:
            return False

    def __call__(self, t: float, x: Floats) -> Floats:
        values = np.empty((self._rows, x.shape[1]))
        self._program.scan(values, 1, [x[None]], [t])
        return values.reshape(*self.function.value_shape, -1)

    def symbolic(self, t: Any, x: Any) -> Any:
        function, shape = self.function, self.function.value_shape
        t, x = symbols(t).item(), symbols(x)[:, 0]
        values = symbols(function.call(t, x[0] if function.scalar else x, *function.args))
        return (values if values.ndim else np.broadcast_to(values, shape)).reshape(*shape, 1)


@attrs.frozen(eq=False)
class Called:
    compiled: Compiled

    @property
    def function(self) -> Function:
        return self.compiled.function

    @property
    def is_current(self) -> bool:
        return self.compiled.is_current

    def __call__(self, t: float, x: Floats) -> Floats:
        return self.compiled(t, x)

    def symbolic(self, t: Any, x: Any) -> Any:
        compiled, shape, given = self.compiled, self.function.value_shape, [t, *x[:, 0]]
        graph: Graph = next(each.graph for each in given if isinstance(each, Symbol))
        time, *state = (place_of(graph, symbols(each).item()) for each in given)
        if not graph.is_shared(time):
            raise Untraceable(f"{self.function.short_name} needs one time for all paths")
        detail = Call(compiled.address, compiled.args.ctypes.data, math.prod(shape))
        call = graph.record(
            "call", time, *map(graph.spread, state), detail=detail, varies=BY_PATH | BY_STEP
        )
        values = [Symbol(graph, graph.record("value", call, detail=i)) for i in range(detail.rows)]
        return symbols(values).reshape(*shape, 1)
