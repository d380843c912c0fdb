"""A function of one state, compiled into a loop over a block of states that kernels call."""

import functools
import math
import warnings
from collections.abc import Hashable
from types import FunctionType
from typing import Any, Self

import attrs
import numba
import numpy as np
from numba import types
from numba.core.typing import templates
from numba.extending import overload
from numba.np.unsafe.ndarray import to_fixed_tuple

from mlmcore_functions.function import Floats, Function
from mlmcore_functions.outside import frozen_form, lasting_digest, outer_values
from mlmcore_lanes.compiling import call_block, entry_point, kernel
from mlmcore_lanes.switch import is_disabled

BLOCK = 256

_POINTER = types.CPointer(types.float64)
_SIGNATURE = types.int64(types.float64, _POINTER, _POINTER, types.int64, _POINTER)


class NotCompiled(Exception):
    """Says which function numba cannot take."""


def _store(out: Floats, row: int, p: int, value: Any) -> int:
    """Write the numbers in `value` into column `p`, from `row` on. Returns the next row."""
    raise TypeError("Only compiled code calls this.")


@overload(_store, jit_options={"forceinline": True}, strict=False)  # type: ignore[untyped-decorator]
def _store_for(out: Any, row: Any, p: Any, value: Any) -> Any:
    def number(out: Floats, row: int, p: int, value: Any) -> int:
        if row < len(out):
            out[row, p] = value
        return row + 1

    def entries(out: Floats, row: int, p: int, value: Any) -> int:
        return _store(out, _store(out, row, p, value[0]), p, value[1:])

    def sequence(out: Floats, row: int, p: int, value: Any) -> int:
        for index in range(len(value)):
            row = _store(out, row, p, value[index])
        return row

    if isinstance(value, types.BaseTuple):  # Its entries may differ in type.
        return entries if len(value) else lambda out, row, p, value: row
    if isinstance(value, types.Array) and value.ndim == 0:
        return lambda out, row, p, value: _store(out, row, p, value.item())
    return number if isinstance(value, types.Number | types.Boolean) else sequence


@attrs.frozen
class FrozenFunction:
    """numba freezes what a function reads from outside, so that tells two of one code apart.

    The values are kept, as compiled code may point into them. `lead` has arguments that are fixed.
    """

    code: Hashable
    frozen: Hashable
    call: Any = attrs.field(eq=False)
    lead: tuple[object, ...] = attrs.field(eq=False)
    values: list[object] = attrs.field(eq=False)

    @classmethod
    def of(cls, call: Any, lead: tuple[object, ...] = ()) -> Self:
        call, values = getattr(call, "py_func", call), [*outer_values(call), lead]
        code = call.__code__ if isinstance(call, FunctionType) else id(call)
        return cls(code, tuple(map(frozen_form, values)), call, lead, values)

    def identity(self, *layout: object) -> str | None:
        """The same in any process in which it compiles to the same code. None if that is unsure."""
        return None if _is_numba_extended() else lasting_digest(self.call, self.lead, layout)


def _is_numba_extended() -> bool:
    """By a package that teaches it a function or a method, whose code no digest covers."""
    registry = templates.builtin_registry
    taught = (
        getattr(each, "_overload_func", None)
        for each in (*registry.functions, *registry.attributes)
    )
    modules = {
        each.__globals__.get("__name__", "") for each in taught if isinstance(each, FunctionType)
    }
    return any(name.partition(".")[0] not in ("numba", __package__) for name in modules)


@functools.lru_cache(maxsize=64)
def _block_function(source: FrozenFunction, dim: int, rows: int, count: int, scalar: bool) -> Any:
    options = {"error_model": "numpy", "forceinline": True, "boundscheck": True}

    def block(t: float, x_pointer: Any, out_pointer: Any, n: int, args_pointer: Any) -> int:
        x, out = numba.carray(x_pointer, (dim, BLOCK)), numba.carray(out_pointer, (rows, BLOCK))
        args = to_fixed_tuple(numba.carray(args_pointer, count), count)[1:]
        if not scalar:
            x = x.copy()  # The function may write to its argument.
        try:  # numba cannot unpack `args` in any other way within this block.
            for p in range(n):
                if scalar:
                    filled = _store(out, 0, p, one(*((t, x[0, p]) + args)))  # noqa: RUF005
                else:
                    filled = _store(out, 0, p, one(*((t, x[:, p]) + args)))  # noqa: RUF005
                if filled != rows:
                    return 0
        except Exception:
            return 0
        return 1

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            one = numba.njit(**options)(source.call)
            compiled = entry_point(block, _SIGNATURE, source.identity(dim, rows, count, scalar))
        except Exception:
            return None
    return compiled


class BlockError(Exception):
    """A compiled function raised an exception. Only its plain call can tell which."""


@kernel
def _evaluate(address: int, args: Floats, t: float, x: Floats, out: Floats) -> None:
    here, values = np.empty((len(x), BLOCK)), np.empty((len(out), BLOCK))
    for start in range(0, x.shape[1], BLOCK):
        n = min(BLOCK, x.shape[1] - start)
        for i in range(len(x)):
            for p in range(n):
                here[i, p] = x[i, start + p]
        if not call_block(address, t, here.ctypes.data, values.ctypes.data, n, args.ctypes.data):
            raise BlockError
        for i in range(len(out)):
            for p in range(n):
                out[i, start + p] = values[i, p]


@attrs.frozen(eq=False)
class Compiled:
    """`function` for states of `dim` components. Raises `NotCompiled` if numba cannot take it."""

    function: Function
    dim: int
    args: Floats = attrs.field(init=False)
    _source: FrozenFunction = attrs.field(init=False)
    _block: Any = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        if is_disabled():
            raise NotCompiled("NUMBA_DISABLE_JIT is set")
        function, source = self.function, FrozenFunction.of(self.function.call)
        args = np.array([0.0, *function.args])  # One entry more, as numba has no empty tuples.
        layout = (self.dim, math.prod(function.value_shape), len(args), function.scalar)
        if (block := _block_function(source, *layout)) is None:
            raise NotCompiled(f"numba cannot compile {function.short_name}")
        for name, value in (("args", args), ("_source", source), ("_block", block)):
            object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses mean nothing in another process, which compiles for itself."""
        return type(self), (self.function, self.dim)

    @property
    def address(self) -> int:
        return int(self._block.address)

    @property
    def is_current(self) -> bool:
        """Whether all that the function reads from outside is as it was when it was compiled."""
        return FrozenFunction.of(self.function.call) == self._source

    def __call__(self, t: float, x: Floats) -> Floats:
        out = np.empty((math.prod(self.function.value_shape), x.shape[1]))
        _evaluate(self.address, self.args, t, np.ascontiguousarray(x), out)
        return out.reshape(*self.function.value_shape, -1)
