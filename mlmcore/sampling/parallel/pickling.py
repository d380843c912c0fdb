"""Copies of a sampler, as it is now, for other processes and for threads.

cloudpickle sends what can be imported by name, and a worker would then read the module on disk.
Here the user's own modules travel by value, with whatever has been changed in them.
"""

import builtins
import contextlib
import ctypes
import functools
import importlib.util
import io
import pickle
import random
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from mlmcore.runtime.origins import is_own, is_own_code, package_of
from mlmcore.sampling.verification.imports import imported_inside

LARGEST = 2**28  # Bytes. A module's larger array, such as a mapped file, is imported and not sent.
# Threads keep these in common: a copy of a lock, a queue or a handle would mean something else.
COMMON = {"_ctypes", "_io", "_queue", "_thread", "ctypes", "multiprocessing", "queue", "threading"}
_REGISTRY = threading.Lock()
_CACHED = type(functools.cache(len))


def pack(
    thing: object, *, by_value: bool, common: list[object] | None = None, ahead: bool = True
) -> bytes:
    """With `common` the copy is for this process, and shares what is in that list.

    What cannot be copied is added to the list. With `ahead`, the user's modules that functions
    would import when they run are imported now, to travel along.
    """
    stuck: dict[int, tuple[str, str]] = {}
    while True:
        packer = _Packer(by_value, common, stuck, ahead)
        try:
            return packer.packed(thing)
        except Exception:
            if not (more := packer.find_stuck()):
                raise
            stuck |= more


def unpack(payload: bytes, common: Sequence[object] = ()) -> tuple[Any, dict[str, ModuleType]]:
    """A new copy, and the modules that its functions import only when they run."""

    importer = _Importer()
    stand_ins = {_in_common: common.__getitem__, _function: importer.function}

    class Unpacker(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            found = super().find_class(module, name)
            return stand_ins.get(found, found) if module == __name__ else found

        def persistent_load(self, address: tuple[str, str]) -> object:
            return _imported(*address)

    unpacker = Unpacker(io.BytesIO(payload))
    thing = unpacker.load()
    while late := unpacker.load():
        importer.copies |= late
    importer.settle()
    return thing, importer.copies


class _Importer:
    """`__import__` for the functions of one copy, which gives them its own modules."""

    def __init__(self) -> None:
        self.copies: dict[str, ModuleType] = {}
        self._builtins = vars(builtins) | {"__import__": self}
        self._namespaces: list[dict[str, Any]] = []

    def function(self, code: CodeType, namespace: dict[str, Any], *rest: Any) -> FunctionType:
        namespace["__builtins__"] = self._builtins
        self._namespaces.append(namespace)
        return FunctionType(code, namespace, *rest)

    def settle(self) -> None:
        """cloudpickle has put Python's own back, which inner functions would inherit."""
        for namespace in self._namespaces:
            namespace["__builtins__"] = self._builtins

    def __call__(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        whole = importlib.util.resolve_name("." * level + name, (globals or {}).get("__package__"))
        module = self.copies.get(whole)
        if module and all(hasattr(module, member) for member in fromlist or ()):
            return module if fromlist else self.copies[package_of(whole)]
        return builtins.__import__(name, globals, locals, fromlist or (), level)


class _Call:
    """Unpickles as `function(*arguments)`."""

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        self._reduced = function, arguments

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return self._reduced


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """`stuck` has the module and the name of each global that workers must import, by its id."""

    def __init__(
        self,
        by_value: bool,
        common: list[object] | None,
        stuck: Mapping[int, tuple[str, str]],
        ahead: bool = False,
    ) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file, pickle.HIGHEST_PROTOCOL)
        self._by_value, self._common, self._stuck = by_value, common, stuck
        self._ahead = ahead
        self._given = {id(thing) for thing in common or ()}
        self._late: dict[str, ModuleType] = {}
        self._shells: dict[int, _Call] = {}

    def packed(self, thing: object) -> bytes:
        self.dump(thing)
        sent: set[str] = set()
        while late := {name: module for name, module in self._late.items() if name not in sent}:
            sent |= late.keys()
            self.dump(late)
        self.dump({})
        return self._file.getvalue()

    def find_stuck(self) -> dict[int, tuple[str, str]]:
        """The globals met so far that cannot travel, such as a loaded library or an open log."""
        return {
            id(value): (module_name, name)
            for module_name, module in list(sys.modules.items())
            if module_name != "__main__" and is_own(module) and id(vars(module)) in self._shells
            for name, value in list(vars(module).items())
            if module.__spec__ and id(value) not in self._stuck and not self._fits(name, value)
        }

    def _fits(self, name: str, value: object) -> bool:
        if name in _IMPORTERS or isinstance(value, FunctionType | type | ModuleType):
            return True
        if isinstance(value, np.ndarray) and value.nbytes > LARGEST:
            return False
        try:
            _Packer(False, self._common, {}).dump(value)
        except Exception:
            return False
        return True

    def persistent_id(self, thing: object) -> tuple[str, str] | None:
        return self._stuck.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, FunctionType | type):
            return self._code(thing)
        if self._by_value and is_own(thing):
            members = {key: value for key, value in vars(thing).items() if key not in _IMPORTERS}
            return _itself, (self._shell(vars(thing)),), members, None, None, _fill
        # The global generators stay global, also behind a stored `np.random.randn`.
        for module, name in ((np.random.mtrand, "_rand"), (random, "_inst")):
            if thing is getattr(module, name):
                return _imported, (module.__name__, name)
        if isinstance(thing, _CACHED) and self._travels(thing.__wrapped__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if type(thing) is functools.cached_property:  # It holds a lock in Python 3.11.
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        return self._data(thing)

    def _travels(self, code: object) -> bool:
        if not isinstance(code, FunctionType | type):
            return False
        own = is_own_code(code) or is_own(sys.modules.get(code.__module__))  # Or its decorator's.
        return own and (self._by_value or code.__module__ == "__main__")

    def _code(self, code: FunctionType | type) -> Any:
        travels, wrapper = self._travels(code), False
        if travels and isinstance(code, FunctionType):
            self._late |= imported_inside(code, ahead=self._ahead) if self._by_value else {}
            namespace, wrapper = code.__globals__, not is_own_code(code)
            module = self._shell(namespace)
            if wrapper:  # An installed decorator made it, and its globals stay those of its module.
                module = _Call(importlib.import_module, namespace["__name__"])
            self.globals_ref.setdefault(id(namespace), _Call(vars, module))
        with _sent_by_value(sys.modules.get(code.__module__) if travels else None):
            reduced = super().reducer_override(code)
        if travels and isinstance(code, FunctionType):
            if not wrapper:
                return _function, *reduced[1:]
            reduced[2][1]["__globals__"] = {}
        if isinstance(code, type) and isinstance(reduced, tuple) and len(reduced) > 2:
            # Given its tracking id, cloudpickle would overwrite the class that it copies.
            make, (*definition, _tracking_id, extra), *state = reduced
            return make, (*definition, None, extra), *state
        return reduced

    def _shell(self, namespace: dict[str, Any]) -> _Call:
        """The empty module that a module's copy and its functions' globals both are."""
        names = ("__name__", "__package__", "__file__")
        known = {name: namespace[name] for name in names if name in namespace}
        return self._shells.setdefault(id(namespace), _Call(_module, known))

    def _data(self, thing: Any) -> Any:
        is_array = isinstance(thing, np.ndarray)
        if self._common is not None and (
            id(thing) in self._given
            or (is_array and not thing.flags.writeable)
            or any(package_of(kind.__module__) in COMMON for kind in type(thing).__mro__)
        ):
            return self._keep(thing, self._common)
        if self._by_value and is_array and thing.nbytes > LARGEST and _is_global(thing):
            raise pickle.PicklingError("an array is too large")
        if isinstance(thing, ctypes.CDLL):  # Its address would be of no use in another process.
            raise pickle.PicklingError(f"it holds the loaded library {thing._name}")
        if address := _sentinel(thing):
            return _imported, address
        reduce = self.dispatch_table.get(type(thing))
        try:
            return reduce(thing) if reduce else thing.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
        except Exception:
            if self._common is None:
                raise
            return self._keep(thing, self._common)

    @staticmethod
    def _keep(thing: object, common: list[object]) -> tuple[Any, ...]:
        common.append(thing)
        return _in_common, (len(common) - 1,)


_IMPORTERS = ("__builtins__", "__loader__", "__spec__")


@contextlib.contextmanager
def _sent_by_value(module: ModuleType | None) -> Iterator[None]:
    with _REGISTRY:
        if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
            yield
            return
        cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            cloudpickle.unregister_pickle_by_value(module)


def _sentinel(thing: object) -> tuple[str, str] | None:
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


def _in_common(index: int) -> object:
    """Like `_function`, only a name in a payload, for which `unpack` has a stand-in."""
    raise pickle.UnpicklingError("a payload must be opened with `unpack`")


def _function(*definition: object) -> object:
    return _in_common(0)


def _imported(module: str, name: str) -> object:
    return getattr(importlib.import_module(module), name)


def _module(members: dict[str, Any]) -> ModuleType:
    _fill(module := ModuleType(members.get("__name__", "")), members)
    return module


def _fill(module: ModuleType, members: dict[str, Any]) -> None:
    vars(module).update(members)


def _itself(thing: object) -> object:
    return thing


def _cached(function: Callable[..., object], options: dict[str, Any]) -> object:
    return functools.lru_cache(**options)(function)
