"""A call of a sampler with an `rng` that notices how it, and the arrays drawn from it, are used.

Each use shows which of the sampler's functions are running. Once they have returned, their
variables tell how far their loops went and how much memory they held. Nothing else in the
interpreter is touched, and what is seen is the same on any machine.
"""

import collections
import contextvars
import inspect
import sys
from collections.abc import Callable
from types import CodeType, FrameType, TracebackType
from typing import Any

import attrs
import numpy as np

from mlmcore.bytecode import listing
from mlmcore.runtime.origins import is_of_a_library
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.streams import Batch

LIBRARIES = {"llvmlite", "mlmcore", "numba", "numpy", "scipy", *sys.stdlib_module_names}
COUNTING = {"enumerate", "range", "trange"}  # A loop over one of these has an index.
MOST_PASSES = 2**24  # A greater value of a loop's variable is no index.
CALLS = "calls"


@attrs.define
class Activity:
    """Of one call. Each function has `counts`: of its calls, of uses by line, and of the passes
    of each loop. `held` has the most bytes that it kept in arrays.
    """

    counts: collections.Counter[tuple[CodeType, int | str]] = attrs.Factory(collections.Counter)
    held: collections.Counter[CodeType] = attrs.Factory(collections.Counter)
    _running: dict[CodeType, FrameType] = attrs.Factory(dict)

    def note(self, size: int, times: int, *, is_draw: bool) -> None:
        """A use that made an array of `size` bytes. A library's own uses of arrays do not count."""
        frame, innermost = inspect.currentframe(), True
        while frame is not None and frame.f_globals is globals():
            frame = frame.f_back
        times *= is_draw or (frame is not None and not _is_library_code(frame))
        while frame is not None and frame.f_code is not probe.__code__:
            if not _is_library_code(frame):
                code = frame.f_code
                if innermost:
                    self.counts[code, frame.f_lineno] += times
                    self.held[code], innermost = max(self.held[code], size), False
                if (earlier := self._running.get(code)) is frame:
                    return
                if earlier:
                    self._read(earlier)
                self._running[code] = frame
                self.counts[code, CALLS] += 1
            frame = frame.f_back

    def close(self) -> None:
        while self._running:
            self._read(self._running.popitem()[1])

    def _read(self, frame: FrameType) -> None:
        code, variables = frame.f_code, dict(frame.f_locals)
        for name in listing(code).loop_variables if COUNTING & {*code.co_names} else ():
            if isinstance(index := variables.get(name), int) and 0 <= index < MOST_PASSES:
                self.counts[code, f"for {name}"] += index + 1
        values = [*variables.values()]
        values += [item for value in values if type(value) is list for item in value[:4096]]
        size = sum({id(v): v.nbytes for v in values if isinstance(v, np.ndarray)}.values())
        self.held[code] = max(self.held[code], size)


_ACTIVITY: contextvars.ContextVar[Activity | None] = contextvars.ContextVar("probe", default=None)


def probe(batch_sampler: BatchSampler, batch: Batch) -> Activity:
    """Raises what drawing the batch raises."""
    token = _ACTIVITY.set(activity := Activity())
    try:
        batch_sampler.draw(_ProbeBatch(*attrs.astuple(batch, recurse=False)), 0)
    finally:
        _ACTIVITY.reset(token)
    activity.close()
    return activity


def _is_library_code(frame: FrameType) -> bool:
    return is_of_a_library(frame.f_globals.get("__name__") or "", LIBRARIES)


def _note(size: int = 0, times: int = 1, *, is_draw: bool = False) -> None:
    if activity := _ACTIVITY.get():
        activity.note(size, times, is_draw=is_draw)


def _observed(value: object) -> object:
    return value.view(_Array) if type(value) is np.ndarray and _ACTIVITY.get() else value


class _Array(np.ndarray):
    """What is computed from such an array is one too."""

    def __array_finalize__(self, parent: object) -> None:
        singly = self.dtype.hasobject  # As `np.vectorize` makes them.
        _note(self.nbytes, self.size if singly else 1, is_draw=singly)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if return_scalar else _observed(plain)

    def __array_function__(self, *call: Any, **more: Any) -> Any:
        return _observed(super().__array_function__(*call, **more))

    def __getitem__(self, key: Any) -> Any:
        _note()
        return super().__getitem__(key)

    def tolist(self) -> Any:
        _note(times=self.size)
        return super().tolist()


class _Lock:
    """Every generator takes the lock of its bits for each draw, and so does `np.random`."""

    def __enter__(self) -> None:
        _note(is_draw=True)

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        pass


class PCG64(np.random.PCG64):
    """A state holds the name of the class, so this one has that of its base."""

    lock: Any = _Lock()


class _Generator(np.random.Generator):
    def __getattribute__(self, name: str) -> Any:
        member: Callable[..., object] = super().__getattribute__(name)
        if name.startswith("_") or not callable(member):
            return member

        def draw(*arguments: object, **options: object) -> object:
            plain = (np.asarray(each) if type(each) is _Array else each for each in arguments)
            return _observed(member(*plain, **options))

        return draw


class _ProbeBatch(Batch):
    def rng(self, seed: int) -> np.random.Generator:
        return _Generator(PCG64(np.random.SeedSequence(seed, spawn_key=self.key)))
