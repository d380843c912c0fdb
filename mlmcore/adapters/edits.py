"""A user's function may edit the data that it is given, and no later call sees that.

Its further arguments are put back in place after each call. Copies would break what is shared or
compared by identity, and compiled code writes through a read-only view. Data is containers, arrays,
and objects that only hold fields. Anything with methods of its own, such as a generator or a
factorisation, keeps its state.
"""

import argparse
import collections
import contextlib
import copy
import functools
import operator
from collections.abc import Iterator, MutableMapping
from types import FunctionType, SimpleNamespace
from typing import Any, Self

import attrs
import numpy as np

from mlmcore.interfaces.errors import SamplerError

ALWAYS = 2**16  # Bytes that are compared after every call. The rest only until it seems to be safe.
ENTRY_BYTES, PART_BYTES = 256, 2048  # That take as long to compare as one entry, and one container.
FIRST_CALLS = 8  # At each resolution, after which the checks of the rest thin out.


class _Array:
    def __init__(self, array: np.ndarray) -> None:
        self._array, self.size = array, PART_BYTES + array.nbytes

    def save(self) -> None:
        self._shape, self._bytes = self._array.shape, self._array.tobytes()

    def restore(self) -> bool:
        array = self._array
        if array.shape == self._shape and array.tobytes() == self._bytes:
            return False
        if array.shape != self._shape:
            array.resize(self._shape, refcheck=False)
        array[...] = np.frombuffer(self._bytes, array.dtype).reshape(self._shape)
        return True


class _Sequence:
    def __init__(self, items: Any) -> None:
        self._items, self.size = items, PART_BYTES + ENTRY_BYTES * len(items)

    def save(self) -> None:
        self._saved = [*self._items]

    def restore(self) -> bool:
        items, saved = self._items, self._saved
        if len(items) == len(saved) and all(map(operator.is_, items, saved)):
            return False
        items.clear()
        (items.update if isinstance(items, set) else items.extend)(saved)
        return True


class _Mapping:
    def __init__(self, entries: MutableMapping[Any, Any]) -> None:
        self._entries, self.size = entries, PART_BYTES + ENTRY_BYTES * len(entries)

    def save(self) -> None:
        self._saved = dict(self._entries)

    def restore(self) -> bool:
        """A new key that is no plain name, such as a resolution, is that of a memo, and stays."""
        entries, saved = self._entries, self._saved
        added = [key for key in entries.keys() - saved.keys() if _is_name(key)]
        changed = {
            key: value for key, value in saved.items() if entries.get(key, self) is not value
        }
        for key in added:
            del entries[key]
        if any(key not in entries for key in changed):  # They return to their old places.
            changed = {**saved, **{key: entries[key] for key in entries if key not in saved}}
            entries.clear()
        for key, value in changed.items():
            entries[key] = value
        return bool(added or changed)


class _Slots:
    def __init__(self, record: object, names: list[str]) -> None:
        self._record, self._names, self.size = record, names, PART_BYTES + ENTRY_BYTES * len(names)

    def save(self) -> None:
        self._saved = {name: getattr(self._record, name) for name in self._names}

    def restore(self) -> bool:
        record = self._record
        changed = {n: v for n, v in self._saved.items() if getattr(record, n, self) is not v}
        for name, value in changed.items():
            object.__setattr__(record, name, value)
        return bool(changed)


class _Frame:
    """A data frame or a series of pandas."""

    def __init__(self, frame: Any) -> None:
        self._frame, self.size = frame, PART_BYTES + 8 * frame.size

    def save(self) -> None:
        self._saved = self._frame.copy()

    def restore(self) -> bool:
        if self._frame.equals(self._saved):
            return False
        type(self._frame).__init__(self._frame, self._saved.copy())
        return True


_Part = _Frame | _Array | _Sequence | _Mapping | _Slots


class Edits:
    """Undoes those to some data, in this process and for this run."""

    def __init__(self) -> None:
        self.forget()

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()

    def forget(self) -> None:
        self._watched: list[_Part] | None = None
        self._rest: list[_Part] = []
        self._calls: collections.Counter[object] = collections.Counter()
        self._unchecked = self._longest_gap = 0

    @contextlib.contextmanager
    def undone(self, data: object, resolution: object) -> Iterator[None]:
        """Around one call. `data` is the same each time, so its structure is looked at once."""
        watched = self._sorted(data) if self._watched is None else self._watched
        for part in watched:
            part.save()
        try:
            yield
        finally:
            for part in watched:
                part.restore()
            if self._rest:
                self._check_rest(watched, resolution)

    def _sorted(self, data: object) -> list[_Part]:
        watched, rest, room = list[_Part](), list[_Part](), ALWAYS
        for part in _parts(data):
            if part.size <= room:
                room -= part.size
                watched.append(part)
            else:
                part.save()
                rest.append(part)
        self._watched, self._rest = watched, rest
        self._longest_gap = sum(part.size for part in rest) // ALWAYS
        return watched

    def _check_rest(self, watched: list[_Part], resolution: object) -> None:
        self._calls[resolution] += 1
        if self._unchecked < min(self._calls[resolution] // FIRST_CALLS, self._longest_gap):
            self._unchecked += 1
            return
        late, self._unchecked = self._unchecked > 0, 0
        if edited := {part: None for part in self._rest if part.restore()}:
            watched += edited
            self._rest = [part for part in self._rest if part not in edited]
            if late:
                raise SamplerError(
                    "the function now and then edits a large array or container in `args`, and "
                    "later calls may have seen that. Let it work on a copy"
                )


def copy_of(data: Any) -> Any:
    """Of plain containers and arrays, however deep. Anything else is passed as it is."""
    if isinstance(data, np.ndarray | set | bytearray):
        return data.copy()
    if isinstance(data, list | tuple) and type(data) in (list, tuple):
        return type(data)(map(copy_of, data))
    if not isinstance(data, dict | collections.UserDict):
        return data
    own = copy.copy(data)
    for key, item in data.items():
        own[key] = copy_of(item)
    return own


def _is_name(key: object) -> bool:
    return isinstance(key, str) and not any(map(str.isdigit, key))


def _parts(data: object) -> Iterator[_Part]:
    """The outermost first. A list that starts empty is a log, and is left to grow."""
    queue, seen = collections.deque[Any]([data]), dict[int, object]()
    while queue:
        item = queue.popleft()
        if isinstance(item, float | int | str) or id(item) in seen:
            continue
        seen[id(item)] = item
        if isinstance(item, np.ndarray):
            queue.append(getattr(item, "_mask", None))
            if item.flags.writeable and item.size and not item.dtype.hasobject:
                yield _Array(np.asarray(item))
        elif isinstance(item, dict | collections.UserDict | collections.ChainMap):
            queue += item.values()
            yield _Mapping(item)
        elif isinstance(item, tuple | list | set | collections.deque | collections.UserList):
            queue += item
            if item and not isinstance(item, tuple):
                yield _Sequence(item)
        elif type(item).__module__.partition(".")[0] == "pandas" and hasattr(item, "iloc"):
            yield _Frame(item)
        elif _is_record(item):
            slots = (n for kind in type(item).__mro__ for n in vars(kind).get("__slots__", ()))
            names = [name for name in slots if name[:2] != "__" and hasattr(item, name)]
            queue += [getattr(item, "__dict__", None), *(getattr(item, name) for name in names)]
            if names:
                yield _Slots(item, names)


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
