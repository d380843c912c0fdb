"""The effect of a jump, compiled. It is for those that cannot take arrays."""

from types import FunctionType
from typing import Any

import attrs
import numba
import numpy as np

from mlmcore_functions.compiled import BlockError, Compiled, NotCompiled
from mlmcore_functions.function import Floats, Function


@attrs.frozen(eq=False)
class CompiledEffect:
    """Each jump has a time of its own, which travels as one more component of the state."""

    effect: Function
    compiled: Compiled

    @classmethod
    def of(cls, effect: Function, rows: int) -> "CompiledEffect":
        joined: Any = effect.call
        if not isinstance(joined.call, FunctionType):
            raise NotCompiled("numba compiles plain functions only")
        one = numba.njit(error_model="numpy", boundscheck=True)(joined.call)
        one_number, one_size = (isinstance(part, int) for part in (joined.state, joined.more))
        dim = joined.more if one_size else joined.more.start

        def call(_: float, y: Floats) -> Any:
            x = y[0] if one_number else y[:dim]
            return one(y[rows], x, y[dim] if one_size else y[dim:rows])

        return cls(effect, Compiled(attrs.evolve(effect, call=call), rows + 1))

    def __call__(self, t: Floats, states: Floats) -> Floats:
        try:
            return self.compiled(0.0, np.vstack([states, np.broadcast_to(t, states.shape[1])]))
        except BlockError:
            return self.effect(t, states)
