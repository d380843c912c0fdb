"""The data that goes into a user's function is a copy for that call alone.

Data is containers, arrays, and objects that only hold fields. Anything with methods of its own,
such as a generator, a connection or a factorisation, keeps its state and is passed as it is.
"""

import argparse
import collections
import copy
import functools
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any, Self, TypeVar

import attrs
import numpy as np

LENT_BYTES = 2**16  # A larger array is lent as a view that cannot be written to.

Copier = Callable[[], Any]
Value = TypeVar("Value")


class Copies:
    """Makes copies of some data, in this process and for this run.

    `writes` says that the function has failed on a lent array, and so gets copies of those too.
    """

    def __init__(self) -> None:
        self.forget()

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()

    def forget(self) -> None:
        self._copier: Copier | None = None
        self._lends = self.writes = False

    def of(self, data: Value) -> Value:
        """`data` is the same in each call, so its structure is looked at once."""
        if self._copier is None:
            self._copier = self._plan(data, ()) or (lambda: data)
        own: Value = self._copier()
        return own

    def tried(self, draw: Callable[[], Value], rng: np.random.Generator) -> Value:
        """`draw()`, and once more from the same state of `rng` if lending may have failed it."""
        if self.writes or (self._copier and not self._lends):
            return draw()
        state = rng.bit_generator.state
        try:
            return draw()
        except Exception:
            if not self._lends:
                raise
        self.writes, rng.bit_generator.state = True, state
        return draw()

    def _plan(self, data: Any, within: tuple[int, ...]) -> Copier | None:
        """None if `data` needs no copy."""
        if id(data) in within:
            return None
        if isinstance(data, np.ndarray) and not data.dtype.hasobject:
            self._lends |= data.nbytes > LENT_BYTES
            return functools.partial(self._array, data)
        entries, put = _entries(data)
        if entries is None:
            table = hasattr(data, "__array__") and callable(getattr(data, "copy", None))
            return data.copy if table and not np.isscalar(data) else None
        plans = ((key, self._plan(entry, (*within, id(data)))) for key, entry in entries)
        inner = {key: plan for key, plan in plans if plan}
        if isinstance(data, tuple):
            return functools.partial(_tuple, data, inner) if inner else None

        def copier() -> Any:
            own = copy.copy(data)
            for key, plan in inner.items():
                put(own, key, plan())
            return own

        return copier

    def _array(self, data: np.ndarray) -> np.ndarray:
        if self.writes or data.nbytes <= LENT_BYTES:
            return data.copy(order="K")
        view = data.view()
        view.flags.writeable = False
        return view


def copy_of(data: Value) -> Value:
    """With no array lent."""
    copies = Copies()
    copies.writes = True
    return copies.of(data)


def _entries(data: Any) -> tuple[Any, Callable[[Any, Any, Any], None]]:
    """Its keys and values, or None if it is no container; and how to set one."""

    def put(own: Any, key: Any, value: Any) -> None:
        own[key] = value

    if isinstance(data, dict):
        return data.items(), put
    if isinstance(data, list | tuple | collections.deque):
        return enumerate(data), put
    if isinstance(data, set | bytearray):
        return (), put
    if not _is_record(data):
        return None, put
    fields = attrs.asdict(data, recurse=False) if attrs.has(type(data)) else {}
    slots = {name: getattr(data, name, None) for name in getattr(data, "__slots__", ())}
    named = {**getattr(data, "__dict__", {}), **slots, **fields}
    return named.items(), object.__setattr__


def _is_record(data: object) -> bool:
    kind = type(data)
    if kind.__module__.startswith("scipy.sparse._"):  # Its matrices, but not its solvers.
        return True
    if isinstance(data, SimpleNamespace | argparse.Namespace):
        return True
    members = [item for each in kind.__mro__[:-1] for item in vars(each).items()]
    if callable(data) or any(isinstance(m, functools.cached_property) for _, m in members):
        return False
    if attrs.has(kind) or hasattr(kind, "__dataclass_fields__"):
        return True
    written_in_python = all(isinstance(m, FunctionType) for _, m in members if callable(m))
    acts = any(name == "__del__" or (callable(m) and name[:2] != "__") for name, m in members)
    return hasattr(data, "__dict__") and written_in_python and not acts


def _tuple(data: tuple[object, ...], inner: dict[int, Copier]) -> tuple[object, ...]:
    entries = [inner[i]() if i in inner else entry for i, entry in enumerate(data)]
    return tuple.__new__(type(data), entries)
