"""Copies of a sampler, as it is now, for other processes and for threads.

cloudpickle sends what can be imported by name, and a worker would then read the module on disk.
Here the user's own modules travel by value, with whatever has been changed in them.
"""

import builtins
import ctypes
import functools
import importlib
import io
import pickle
import sys
from collections.abc import Callable, Mapping, Sequence
from types import CellType, FunctionType, ModuleType
from typing import Any, TypeVar

import attrs
import cloudpickle
import numpy as np

from mlmcore.runtime.generators import GLOBAL_GENERATORS, global_generator
from mlmcore.runtime.origins import is_own, is_own_code, package_of
from mlmcore.sampling.parallel import definitions
from mlmcore.sampling.verification.imports import imported_inside

LARGEST = 2**28  # Bytes. A module's larger array, such as a mapped file, is imported and not sent.
# Threads keep these in common: a copy of a lock, a queue or a handle would mean something else.
COMMON = {"_ctypes", "_io", "_queue", "_thread", "ctypes", "multiprocessing", "queue", "threading"}
_OF_IMPORTING = ("__builtins__", "__loader__", "__spec__")
_CACHED = type(functools.cache(len))

Global = tuple[str, str]  # A module, and a name in it.


def pack(
    thing: object, *, by_value: bool, common: list[object] | None = None, ahead: bool = True
) -> bytes:
    """With `common` the copy is for this process, and shares what is in that list.

    What cannot be copied is added to the list. With `ahead`, the user's modules that functions
    would import when they run are imported now, to travel along.
    """
    stuck: dict[int, Global] = {}
    while True:
        pickler = _Pickler(by_value, common, stuck, ahead)
        try:
            return pickler.packed(thing)
        except Exception:
            if not (more := pickler.find_stuck()):
                raise
            stuck |= more


def unpack(payload: bytes, common: Sequence[object] = ()) -> tuple[Any, dict[str, ModuleType]]:
    """A new copy, and the modules that its functions import only when they run."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int | Global) -> object:
            return common[place] if isinstance(place, int) else _imported(*place)

    unpickler, modules = Unpickler(io.BytesIO(payload)), dict[str, ModuleType]()
    thing = unpickler.load()
    while more := unpickler.load():
        modules |= more
    for base, kind in unpickler.load():
        base.register(kind)
    return thing, modules


@attrs.frozen
class _InCommon:
    index: int


class _Call:
    """Unpickles as `function(*arguments)`."""

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        self._reduced = function, arguments

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return self._reduced


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """`stuck` has each global that workers must import, by its id."""

    def __init__(
        self,
        by_value: bool,
        common: list[object] | None,
        stuck: Mapping[int, Global],
        ahead: bool = False,
    ) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file, pickle.HIGHEST_PROTOCOL)
        self._by_value, self._common, self._stuck = by_value, common, stuck
        self._ahead = ahead
        self._given = {id(thing) for thing in common or ()}
        self._late: dict[str, ModuleType] = {}
        self._classes: dict[type, bool] = {}  # Whether each is copied.
        self._shells: dict[int, _Call] = {}

    def packed(self, thing: object) -> bytes:
        self.dump(thing)
        sent: set[str] = set()
        while late := {name: module for name, module in self._late.items() if name not in sent}:
            sent |= late.keys()
            self.dump(late)
        self.dump({})
        copied = [kind for kind, is_copied in self._classes.items() if is_copied]
        self.dump([*definitions.registrations(copied, self._classes)])
        return self._file.getvalue()

    def find_stuck(self) -> dict[int, Global]:
        """The globals met so far that cannot travel, such as a loaded library or an open log."""
        return {
            id(value): (module_name, name)
            for module_name, module in list(sys.modules.items())
            if module_name != "__main__" and is_own(module) and id(vars(module)) in self._shells
            for name, value in list(vars(module).items())
            if module.__spec__ and id(value) not in self._stuck and not self._fits(name, value)
        }

    def _fits(self, name: str, value: object) -> bool:
        if name in _OF_IMPORTING or isinstance(value, FunctionType | type | ModuleType):
            return True
        if isinstance(value, np.ndarray) and value.nbytes > LARGEST:
            return False
        try:
            _Pickler(False, self._common, {}).dump(value)
        except Exception:
            return False
        return True

    def persistent_id(self, thing: object) -> int | Global | None:
        return thing.index if type(thing) is _InCommon else self._stuck.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, FunctionType):
            return self._function(thing)
        if isinstance(thing, type):
            copied = self._travels(thing) or not definitions.is_importable(thing)
            self._classes[thing] = copied
            return definitions.reduce_class(thing) if copied else super().reducer_override(thing)
        if isinstance(thing, CellType):
            return definitions.reduce_cell(thing)
        if isinstance(thing, TypeVar) and is_own(sys.modules.get(thing.__module__)):
            return TypeVar, (thing.__name__,)
        if self._by_value and is_own(thing):
            members = {key: value for key, value in vars(thing).items() if key not in _OF_IMPORTING}
            return _itself, (self._shell(vars(thing)),), members, None, None, _fill
        for module, generator in GLOBAL_GENERATORS.items():  # Also behind a stored method.
            if thing is generator:
                return global_generator, (module,)
        if isinstance(thing, _CACHED) and self._travels(thing.__wrapped__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if type(thing) is functools.cached_property:  # It holds a lock in Python 3.11.
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        return self._data(thing)

    def _travels(self, code: object) -> bool:
        """By value. What comes from a script or a model's file always does."""
        if not isinstance(code, FunctionType | type):
            return False
        module = sys.modules.get(code.__module__)
        own = is_own_code(code) or is_own(module)  # Or its decorator's.
        importable = code.__module__ != "__main__" and getattr(module, "__spec__", None)
        return own and (self._by_value or not importable)

    def _function(self, function: FunctionType) -> Any:
        if not self._travels(function):
            return super().reducer_override(function)
        if self._by_value and self._common is None:
            self._late |= imported_inside(function, ahead=self._ahead)
        scope, own = function.__globals__, is_own_code(function)
        # What an installed decorator has made keeps the globals of that decorator's module.
        module = self._shell(scope) if own else _Call(importlib.import_module, scope["__name__"])
        return definitions.reduce_function(function, _Call(vars, module), fills_scope=own)

    def _shell(self, scope: dict[str, Any]) -> _Call:
        """The empty module that a module's copy and its functions' globals both are."""
        if id(scope) not in self._shells:
            known = {k: v for k, v in scope.items() if k in ("__name__", "__package__", "__file__")}
            if self._common is not None and "__builtins__" in scope:  # A model's file has its own.
                known["__builtins__"] = self._shared(scope["__builtins__"], self._common)
            self._shells[id(scope)] = _Call(_module, known)
        return self._shells[id(scope)]

    def _data(self, thing: Any) -> Any:
        is_array = isinstance(thing, np.ndarray)
        if self._common is not None and (
            id(thing) in self._given
            or (is_array and not thing.flags.writeable)
            or any(package_of(kind.__module__) in COMMON for kind in type(thing).__mro__)
        ):
            return _itself, (self._shared(thing, self._common),)
        if self._by_value and is_array and thing.nbytes > LARGEST and _is_global(thing):
            raise pickle.PicklingError("an array is too large")
        if isinstance(thing, ctypes.CDLL):  # Its address would be of no use in another process.
            raise pickle.PicklingError(f"it holds the loaded library {thing._name}")
        if place := _sentinel(thing):
            return _imported, place
        reduce = self.dispatch_table.get(type(thing))
        try:
            return reduce(thing) if reduce else thing.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
        except Exception:
            if self._common is None:
                raise
            return _itself, (self._shared(thing, self._common),)

    @staticmethod
    def _shared(thing: object, common: list[object]) -> _InCommon:
        common.append(thing)
        return _InCommon(len(common) - 1)


def _sentinel(thing: object) -> Global | None:
    """Where an installed module keeps `thing`, if it has no state and so is known by identity."""
    kind = type(thing)
    if kind is not object and (kind.__base__ is not object or getattr(thing, "__dict__", True)):
        return None
    for module_name in [*sys.modules] if kind is object else [kind.__module__]:
        if isinstance(module := sys.modules.get(module_name), ModuleType) and not is_own(module):
            for name, value in list(vars(module).items()):
                if value is thing:
                    return module_name, name
    return None


def _is_global(thing: object) -> bool:
    modules = [
        module for module in list(sys.modules.values()) if is_own(module) and module.__spec__
    ]
    return any(value is thing for module in modules for value in vars(module).values())


def _imported(module: str, name: str) -> object:
    return getattr(importlib.import_module(module), name)


def _module(members: dict[str, object]) -> ModuleType:
    module = ModuleType(str(members.get("__name__", "")))
    _fill(module, {"__builtins__": vars(builtins)} | members)
    return module


def _fill(module: ModuleType, members: dict[str, object]) -> None:
    vars(module).update(members)


def _itself(thing: object) -> object:
    return thing


def _cached(function: Callable[..., object], options: dict[str, Any]) -> object:
    return functools.lru_cache(**options)(function)
