"""A function of rows that numba has compiled, for kernels to call with a frame."""

import collections
import functools
import warnings
from collections.abc import Callable
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import attrs
import numba
import numpy as np
from numba import types
from numba.extending import overload

from mlmcore.bytecode import listing
from mlmcore_functions.compiled import FrozenFunction, NotCompiled
from mlmcore_functions.frames import CAPACITY, HEADER, ROWS, SIGNATURE, FrameForm
from mlmcore_functions.function import Floats
from mlmcore_functions.rows import RANDOMS, RowFunction
from mlmcore_lanes.compiling import entry_point, pointer


def _store(out: Floats, value: object) -> bool:
    """Write what a function returned into `out`, if its shape fits."""
    raise TypeError("Only compiled code calls this.")


@overload(_store, strict=False)  # type: ignore[untyped-decorator]
def _store_for(out: Any, value: Any) -> Any:
    def number(out: Floats, value: float) -> bool:
        out[:] = value
        return True

    def vector(out: Floats, value: Floats) -> bool:
        n, width = out.shape
        if len(value) != (n if width == 1 else width):
            return False
        for row in range(n):
            for column in range(width):
                out[row, column] = value[row if width == 1 else column]
        return True

    def matrix(out: Floats, value: Floats) -> bool:
        if value.shape != out.shape:
            return False
        for row in range(out.shape[0]):
            for column in range(out.shape[1]):
                out[row, column] = value[row, column]
        return True

    if isinstance(value, types.Number | types.Boolean):
        return number
    return matrix if isinstance(value, types.Array) and value.ndim == 2 else vector


@functools.cache
def _record_type(names: tuple[str, ...]) -> Callable[..., object]:
    return collections.namedtuple("Attributes", names)


def _stand_in(value: object, function: FunctionType) -> object:
    """numba knows no objects, so a named tuple stands in with the attributes that are read."""
    if isinstance(value, ModuleType | tuple | type | np.ndarray | np.generic) or (
        callable(value) and hasattr(value, "__name__")
    ):
        return value
    if not (hasattr(value, "__dict__") or attrs.has(type(value))):
        return value
    found = {name: getattr(value, name, None) for name in listing(function.__code__).names}
    kinds = (int, float, tuple, np.ndarray, np.generic)
    data = {k: v for k, v in found.items() if isinstance(v, kinds) and not k.startswith("_")}
    return _record_type(tuple(data))(*data.values())


def _unbound(call: object) -> tuple[object, tuple[object, ...]]:
    """A function with no object in its closure, and the arguments that come before the rows."""
    lead: tuple[object, ...] = ()
    if isinstance(call, MethodType):
        lead = (call.__self__,)
        call = call.__func__
    if not isinstance(call, FunctionType):
        return call, lead
    cells = tuple(CellType(_stand_in(cell.cell_contents, call)) for cell in call.__closure__ or ())
    twin = FunctionType(call.__code__, call.__globals__, None, call.__defaults__, cells)
    return twin, tuple(_stand_in(each, call) for each in lead)


@functools.lru_cache(maxsize=64)
def _frame_function(
    source: FrozenFunction, dim: int, width: int, count: int, vectorised: bool
) -> Any:
    call, lead = source.call, source.lead

    def function(frame: int) -> int:
        header = numba.carray(pointer(frame), HEADER)
        n, size = int(header[ROWS]), int(header[CAPACITY]) * dim
        last = 3 * size + int(header[CAPACITY]) * RANDOMS
        body = numba.carray(pointer(frame), HEADER + last + n * width)[HEADER:]
        x, v = body[: n * dim].reshape(n, dim), body[size : size + n * dim].reshape(n, dim)
        w = body[2 * size : 2 * size + n * dim].reshape(n, dim)
        r = body[3 * size : 3 * size + n * RANDOMS].reshape(n, RANDOMS)
        out, chunk = body[last:].reshape(n, width), n if vectorised else 1
        try:
            for start in range(0, n, chunk):
                own = slice(start, start + chunk)
                if not _store(out[own], apply(x[own], v[own], w[own], r[own])):
                    return 0
        except Exception:
            return 0
        return 1

    def applied(x: Floats, v: Floats, w: Floats, r: Floats) -> object:
        return jitted(*(lead + (x, v, w, r)[:count]))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            jit = numba.njit(error_model="numpy", boundscheck=True)
            jitted = call if isinstance(call, np.ufunc) else jit(call)
            apply = jit(applied)
            return entry_point(function, SIGNATURE, source.identity(dim, width, count, vectorised))
        except Exception:
            return None


@attrs.frozen(eq=False, slots=False)
class CompiledRows(FrameForm):
    """Raises `NotCompiled` if numba cannot take it.

    A copy compiles for itself when it is first used, as the objects that the function reads may
    not be whole while it is unpickled.
    """

    function: RowFunction

    def __attrs_post_init__(self) -> None:
        _ = self._form

    def __getstate__(self) -> dict[str, object]:
        return {"function": self.function}

    @functools.cached_property
    def _form(self) -> tuple[FrozenFunction, Any, np.ndarray]:
        function, rows, source = self.function, self.function.call, self._read()
        layout = (rows.dim, rows.width, len(function.arguments), function.vectorised)
        if (compiled := _frame_function(source, *layout)) is None:
            raise NotCompiled(f"numba cannot compile {function.short_name}")
        return source, compiled, np.array([compiled.address], np.int64)

    def _read(self) -> FrozenFunction:
        return FrozenFunction.of(*_unbound(self.function.call.call))

    @property
    def address(self) -> int:
        return self._form[2].ctypes.data

    @property
    def is_current(self) -> bool:
        return self._read() == self._form[0]
