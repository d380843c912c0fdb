"""A function of a state and of something more, as a function of one longer state."""

from collections.abc import Callable
from typing import Any, Self

import attrs

from mlmcore_functions.function import Floats


@attrs.frozen
class Joined:
    """`call(t, x, more, *args)`, where `state` and `more` say which entries are which."""

    call: Callable[..., Any]
    state: int | slice
    more: int | slice

    @classmethod
    def of(cls, call: Callable[..., Any], dim: int, *, scalar: bool, single: bool) -> Self:
        """x is a number if it is `scalar`, and so is the rest if it is `single`."""
        call = getattr(call, "py_func", call)
        return cls(call, 0 if scalar else slice(dim), dim if single else slice(dim, None))

    def __call__(self, t: Any, y: Floats, *args: float) -> Any:
        return self.call(t, y[self.state], y[self.more], *args)
