"""Functions that a kernel calls by their address, with arguments and values in one array.

A frame holds a header, and then five blocks of `capacity` rows: four arguments, of which a function
takes the first few, and the values. Then comes room for the function's own work. An address is that
of a record whose first word is the entry point, so that one piece of code can serve many functions.
The code is compiled, or is Python that the kernel calls back.
"""

import abc
import ctypes
from collections.abc import Callable, Generator

import numpy as np
from numba import types

from mlmcore_functions.function import Floats
from mlmcore_functions.rows import RANDOMS, RowFunction, split
from mlmcore_lanes.compiling import bare_kernel, call_frame, inline, integers

# Places in the header, and its length. `ROOM` has the place at which the room begins.
ROWS, CAPACITY, REQUEST, CALLEE, ROOM, HEADER = 0, 1, 2, 6, 7, 8

SIGNATURE = types.int64(types.int64)
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


def new_frame(capacity: int, dim: int, width: int, room: int = 0) -> Floats:
    frame = np.empty((used := HEADER + capacity * (3 * dim + RANDOMS + width)) + room)
    frame[CAPACITY], frame[ROOM] = capacity, used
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
        self.address = ctypes.addressof(self._pointer)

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


@inline
def call(address: int, frame: int) -> int:
    """Both are addresses. It gives 0 if the function has failed."""
    integers(frame)[CALLEE] = address
    return call_frame(integers(address)[0], frame)


@bare_kernel
def _call(address: int, frame: int) -> int:
    return call(address, frame)


class FrameForm(abc.ABC):
    """A faster form of a function of rows. It may write to a frame's arguments.

    It needs a frame with so much `room`.
    """

    function: RowFunction

    @property
    def room(self) -> int:
        return 0

    @property
    @abc.abstractmethod
    def address(self) -> int: ...

    @property
    @abc.abstractmethod
    def is_current(self) -> bool:
        """Whether all that the function reads from outside is as it was."""

    def __call__(self, first: float, states: Floats) -> Floats:
        """As the function is called. NaN if the compiled code raises an exception."""
        rows, n = self.function.call, states.shape[1]
        frame = new_frame(n, rows.dim, rows.width, self.room)
        frame[ROWS] = n
        *arguments, values = blocks(frame, rows.dim, rows.width)
        for block, given in zip(arguments, split(states.T, rows.dim), strict=False):
            block[:] = given
        return values.T if self.fill(frame) else np.full(values.T.shape, np.nan)

    def fill(self, frame: Floats) -> bool:
        """Write the values for a frame's arguments. False if the compiled code raises."""
        return bool(_call(self.address, frame.ctypes.data))
