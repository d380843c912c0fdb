"""Functions that a kernel calls by their address, with arguments and values in one array.

A frame holds a header, and then five blocks of `capacity` rows: four arguments, of which a function
takes the first few, and the values. The function behind an address is compiled, or is Python that
the kernel calls back.
"""

import collections
import ctypes
import functools
import warnings
from collections.abc import Callable, Generator
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, cast

import attrs
import numba
import numpy as np
from numba import types
from numba.extending import overload

from mlmcore_functions.compiled import NotCompiled, Source
from mlmcore_functions.function import Floats
from mlmcore_functions.outside import names_in
from mlmcore_functions.rows import RANDOMS, RowFunction, split
from mlmcore_lanes.compiling import call_frame, kernel

ROWS, CAPACITY, REQUEST, HEADER = 0, 1, 2, 8  # Places in the header, and its length.

_SIGNATURE = types.int64(types.CPointer(types.float64))
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)


def new_frame(capacity: int, dim: int, width: int) -> Floats:
    frame = np.empty(HEADER + capacity * (3 * dim + RANDOMS + width))
    frame[CAPACITY] = capacity
    return frame


def blocks(frame: Floats, dim: int, width: int) -> list[Floats]:
    """Views of the rows in use: the four arguments, and the values."""
    n, capacity, start, found = int(frame[ROWS]), int(frame[CAPACITY]), HEADER, []
    for columns in (dim, dim, dim, RANDOMS, width):
        found.append(frame[start : start + n * columns].reshape(n, columns))
        start += capacity * columns
    return found


class Callback:
    """An address at which kernels reach `serve`. What it raises is kept in `error`.

    The callee is a generator, since that resumes inside its `try`. A plain function would lose a
    Ctrl-C that came while the kernel ran, as Python delivers it ahead of the first statement.
    """

    def __init__(self, serve: Callable[[], None]) -> None:
        self._errors: list[BaseException] = []
        callee = _serving(serve, self._errors)
        next(callee)
        self._pointer = _PROTOTYPE(callee.send)
        self.address = ctypes.c_void_p.from_buffer(self._pointer).value or 0

    def check(self) -> None:
        if self._errors:
            raise self._errors.pop()


def _serving(serve: Callable[[], None], errors: list[BaseException]) -> Generator[int, int, None]:
    try:
        while True:
            yield 1
            serve()
    except GeneratorExit:
        return
    except BaseException as error:
        errors.append(error)
    while True:
        yield 0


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
    found = {name: getattr(value, name, None) for name in names_in(function.__code__)}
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
def _frame_function(source: Source, dim: int, width: int, count: int, vectorised: bool) -> Any:
    call, lead = source.call, source.lead

    def function(pointer: Any) -> int:
        header = numba.carray(pointer, HEADER)
        n, size = int(header[ROWS]), int(header[CAPACITY]) * dim
        last = 3 * size + int(header[CAPACITY]) * RANDOMS
        body = numba.carray(pointer, HEADER + last + n * width)[HEADER:]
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
            return numba.cfunc(_SIGNATURE, error_model="numpy")(function)
        except Exception:
            return None


@kernel
def _call(address: int, frame: Floats) -> int:
    return call_frame(address, frame.ctypes.data)


@attrs.frozen(eq=False)
class CompiledRows:
    """It may write to the frame's arguments. Raises `NotCompiled` if numba cannot take it.

    A copy compiles for itself when it is first used, as the objects that the function reads may
    not be whole while it is unpickled.
    """

    function: RowFunction

    def __attrs_post_init__(self) -> None:
        _ = self._form

    @functools.cached_property
    def _form(self) -> tuple[Source, Any]:
        function, rows, source = self.function, self.function.call, self._read()
        layout = (rows.dim, rows.width, len(function.arguments), function.vectorised)
        if (compiled := _frame_function(source, *layout)) is None:
            raise NotCompiled(f"numba cannot compile {function.short_name}")
        return source, compiled

    def _read(self) -> Source:
        return Source.of(*_unbound(self.function.call.call))

    @property
    def address(self) -> int:
        return cast(int, self._form[1].address)

    @property
    def is_current(self) -> bool:
        """Whether all that the function reads from outside is as it was when it was compiled."""
        return self._read() == self._form[0]

    def __call__(self, first: float, states: Floats) -> Floats:
        """As the function is called. NaN if the compiled code raises an exception."""
        rows, n = self.function.call, states.shape[1]
        frame = new_frame(n, rows.dim, rows.width)
        frame[ROWS] = n
        *arguments, values = blocks(frame, rows.dim, rows.width)
        for block, given in zip(arguments, split(states.T, rows.dim), strict=False):
            block[:] = given
        return values.T if self.fill(frame) else np.full(values.T.shape, np.nan)

    def fill(self, frame: Floats) -> bool:
        """Write the values for a frame's arguments. False if the compiled code raises."""
        return bool(_call(self.address, frame))
