"""Copies of a sampler, as it is now, for other processes and for threads.

cloudpickle sends what can be imported by name, and a worker would then read the module on disk.
Here the user's own modules travel by value, with whatever has been changed in them.
"""

import contextlib
import functools
import importlib
import io
import pickle
import random
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from mlmcore.sampling.origins import imported_inside, is_own, is_own_code, package_of

LARGEST = 2**28  # Bytes. A module's larger array, such as a mapped file, is imported and not sent.
# Threads keep these in common: a copy of a lock, a queue or a handle would mean something else.
COMMON = {"_ctypes", "_io", "_queue", "_thread", "ctypes", "multiprocessing", "queue", "threading"}
_REGISTRY = threading.Lock()
_CACHED = type(functools.cache(len))


def pack(thing: object, *, by_value: bool, common: list[object] | None = None) -> bytes:
    """With `common` the copy is for this process, and shares what is in that list.

    What cannot be copied is added to the list.
    """
    file = io.BytesIO()
    packer = _Packer(file, by_value, common)
    packer.dump(thing)
    while late := {name: m for name, m in packer.late.items() if name not in packer.sent}:
        packer.sent |= late.keys()
        packer.dump(late)
    packer.dump({})
    return file.getvalue()


def unpack(parcel: bytes, common: Sequence[object] = ()) -> tuple[Any, dict[str, ModuleType]]:
    """A new copy, and the modules that its functions import only when they run."""

    class Unpacker(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            found = super().find_class(module, name)
            return common.__getitem__ if found is _in_common else found

    unpacker = Unpacker(io.BytesIO(parcel))
    thing, modules = unpacker.load(), dict[str, ModuleType]()
    while late := unpacker.load():
        modules |= late
    return thing, modules


class _Call:
    """Unpickles as `function(*arguments)`."""

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        self._reduced = function, arguments

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return self._reduced


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, by_value: bool, common: list[object] | None) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.late: dict[str, ModuleType] = {}
        self.sent: set[str] = set()
        self._by_value, self._common = by_value, common
        self._given = {id(thing) for thing in common or ()}
        self._shells: dict[int, _Call] = {}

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
        own = isinstance(code, FunctionType | type) and is_own_code(code)
        return own and (self._by_value or code.__module__ == "__main__")

    def _code(self, code: FunctionType | type) -> Any:
        travels = self._travels(code)
        if travels and isinstance(code, FunctionType):
            self.late |= imported_inside(code) if self._by_value else {}
            namespace = code.__globals__
            self.globals_ref.setdefault(id(namespace), _Call(vars, self._shell(namespace)))
        with _sent_by_value(sys.modules.get(code.__module__) if travels else None):
            reduced = super().reducer_override(code)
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
        if is_array and thing.nbytes > LARGEST and (address := _address_of(thing)):
            return _imported, address
        reduce = self.dispatch_table.get(type(thing))
        try:
            return reduce(thing) if reduce else thing.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
        except Exception:
            if self._common is not None:
                return self._keep(thing, self._common)
            if address := _address_of(thing):  # Such as a log file, which the import opens anew.
                return _imported, address
            raise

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


def _address_of(thing: object) -> tuple[str, str] | None:
    """The module and the name under which a worker can import `thing` from the user's code."""
    for module_name, module in list(sys.modules.items()):
        if is_own(module) and module_name != "__main__" and module.__spec__ is not None:
            for name, value in vars(module).items():
                if value is thing:
                    return module_name, name
    return None


def _in_common(index: int) -> object:
    raise pickle.UnpicklingError("this copy was made for the threads of another process")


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
