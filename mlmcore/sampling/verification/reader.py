"""The one reader of a model: a walk from the sampler through all that its code can be seen to read.

This is no proof, as a value may be read and not matter, or matter and be out of sight. It tells a
resumed run where to look twice, and gives a refusal its names.
"""

import argparse
import contextlib
import ctypes
import datetime
import functools
import logging
import os
import random
from collections.abc import Iterable, Iterator, Mapping
from pathlib import PurePath
from types import FunctionType, MethodType, ModuleType, SimpleNamespace

import attrs
import numpy as np

from mlmcore.bytecode import enclosed, listing
from mlmcore.runtime.generators import GLOBAL_GENERATORS, Generator
from mlmcore.runtime.origins import is_own, is_own_code, package_of
from mlmcore.sampling.verification.digests import file_digest, is_clock, value_digest
from mlmcore.sampling.verification.imports import imported_inside

CODE = "()"  # Ends the name of an entry for a function's code.
FILE, VARIABLE = "the file ", "the environment variable "  # Begin the names of such entries.
FORMERLY = "formerly"  # In a field's metadata: an earlier default, with the same level means.
DEPTH = 12
MOST_ENTRIES = 5000
LONGEST = 32  # A longer sequence of plain values gets one entry.
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_ENTRANCES = ("sample", "sample_points", "hints", "__call__", "__getattr__", "__getitem__")


@attrs.define
class Reads:
    """What a walk has met.

    `names` are those that the code mentions, `texts` the strings and paths among its constants
    and values, `modules` those that the code comes from, and `libraries` those that it holds.
    `imported` has the user's modules that it imports only when it runs. `generators` are its
    random generators, other than the global ones, in a fixed order. `has_state` says that it has
    something to write to.
    """

    names: set[str] = attrs.field(factory=set)
    texts: set[str] = attrs.field(factory=set)
    modules: set[str] = attrs.field(factory=set)
    libraries: set[str] = attrs.field(factory=set)
    imported: dict[str, ModuleType] = attrs.field(factory=dict)
    generators: list[Generator] = attrs.field(factory=list)
    has_state: bool = False
    entries: dict[str, object] = attrs.field(factory=dict)
    literals: set[str] = attrs.field(factory=set)  # The texts that stand in the code itself.

    def digests(self) -> dict[str, object]:
        """Of each value, function and file as it is now, under the path that leads to it."""
        found = {
            path: f"{value.count} entries" if isinstance(value, _Size) else value_digest(value)
            for path, value in self.entries.items()
        }
        files = {f"{FILE}{text}": file_digest(text) for text in sorted(self.literals)}
        return found | {name: contents for name, contents in files.items() if contents}

    def uses_package(self, *packages: str) -> bool:
        return any(package_of(module) in packages for module in (*self.modules, *self.libraries))


def read(model: object, names: Iterable[str] = ()) -> Reads:
    """`names` count as mentioned, as by code that uses `model`."""
    return _Walk(model, Reads({*names})).reads


@attrs.frozen
class _Size:
    count: int


class _Walk:
    def __init__(self, start: object, reads: Reads) -> None:
        self.reads = reads
        self._seen: dict[int, object] = {}  # It keeps them alive, so that no id is used again.
        self._namespaces: list[tuple[str, dict[str, object], int]] = []
        self._visit("sampler", start, DEPTH)
        while self._look_up_names():
            pass
        self._look_up_variables()

    def _look_up_names(self) -> bool:
        """Of modules, and of the user's classes and objects, only what the code names counts."""
        found = [
            (f"{path}.{name}", members.pop(name), depth)
            for path, members, depth in self._namespaces
            for name in sorted(self.reads.names & members.keys())
        ]
        for entry in found:
            self._visit(*entry)
        return bool(found)

    def _look_up_variables(self) -> None:
        """If the code reads the environment at all, any of its texts may name a variable."""
        for text in sorted(self.reads.texts) if {"environ", "getenv"} & self.reads.names else ():
            if text.isidentifier() and (text.isupper() or text in os.environ):
                self._plain(f"{VARIABLE}{text}", os.environ.get(text))

    def _visit(self, path: str, value: object, depth: int) -> None:
        if depth < 0 or len(self.reads.entries) >= MOST_ENTRIES:
            return
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, (*_PLAIN, PurePath)):
            self._plain(path, value)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            with contextlib.suppress(Exception):  # What cannot be described is left to witnesses.
                self.reads.has_state |= _is_writable(value)
                for name, part in self._parts(path, value, depth):
                    self._visit(name, part, depth - 1)

    def _plain(self, path: str, value: object) -> None:
        if isinstance(value, str | PurePath):
            self.reads.names.add(str(value))  # It may be passed to getattr.
            self.reads.texts.add(str(value))
        if not is_clock(value):
            self.reads.entries[path] = value

    def _parts(self, path: str, value: object, depth: int) -> Iterator[tuple[str, object]]:
        entries = self.reads.entries
        if isinstance(value, FunctionType):
            yield from self._function(path, value)
        elif isinstance(value, np.random.Generator):
            yield path, value.bit_generator
        elif isinstance(value, Generator):  # Its state is no part of the model.
            if value not in GLOBAL_GENERATORS.values() and type(value) is not random.SystemRandom:
                self.reads.generators.append(value)
        elif isinstance(owner := _attribute(value, "__self__"), np.random.Generator | Generator):
            yield path, owner
        elif isinstance(value, MethodType):
            yield from ((path, value.__self__), (f"{path}.{value.__name__}", value.__func__))
        elif isinstance(value, type):
            yield from self._class(value)
        elif isinstance(value, ModuleType):
            own = is_own(value)
            members = {k: v for k, v in vars(value).items() if own or isinstance(v, _PLAIN)}
            self._namespaces.append((value.__name__, members, DEPTH))
            self.reads.libraries.add(value.__name__)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            entries[path] = value
        elif isinstance(value, Mapping) and value is not os.environ:
            entries[path] = _Size(len(value))
            yield from ((f"{path}[{key!r}]", item) for key, item in value.items())
        elif isinstance(value, list | tuple | set | frozenset | np.ndarray):
            items = value.ravel().tolist() if isinstance(value, np.ndarray) else [*value]
            items = sorted(items, key=repr) if isinstance(value, set | frozenset) else items
            if len(items) > LONGEST and all(map(_is_data, items)):
                entries[path] = items
                self.reads.texts.update(item for item in items if isinstance(item, str))
            else:
                entries[path] = _Size(len(items))
                yield from ((f"{path}[{index}]", item) for index, item in enumerate(items))
        elif not isinstance(value, logging.Logger | datetime.datetime | ctypes.CDLL | Mapping):
            yield from self._instance(path, value, depth)

    def _function(self, path: str, function: FunctionType) -> Iterator[tuple[str, object]]:
        reads, scope = self.reads, function.__globals__
        reads.modules.add(module := scope.get("__name__", ""))
        if is_own_code(function):
            code = listing(function.__code__)
            texts = {c for c in code.constants if isinstance(c, str) and c != function.__doc__}
            reads.names.update(code.names, texts)
            reads.texts |= texts
            reads.literals |= texts
            reads.entries[f"{path}{CODE}"] = function
            reads.has_state |= code.uses("STORE_GLOBAL")
            for name in sorted({*code.names} & scope.keys()):
                yield f"{module}.{name}", scope[name]
            reads.imported |= (imported := imported_inside(function))
            yield from imported.items()
            yield f"{path} defaults", (function.__defaults__, function.__kwdefaults__)
            yield from ((f"{path}.{name}", value) for name, value in vars(function).items())
        yield from ((f"{path}.{name}", value) for name, value in enclosed(function).items())

    def _class(self, kind: type) -> Iterator[tuple[str, object]]:
        for base in kind.__mro__:
            self.reads.modules.add(base.__module__)
            if is_own_code(base):
                self.reads.names.update(_ENTRANCES)
                path = f"{base.__module__}.{base.__qualname__}"
                self._namespaces.append((path, dict(vars(base)), DEPTH))
                for name, member in vars(base).items():  # Installed code may call any method.
                    if isinstance(member, FunctionType | property) and _is_inherited(name, base):
                        yield f"{path}.{name}", member

    def _instance(self, path: str, value: object, depth: int) -> Iterator[tuple[str, object]]:
        kind = type(value)
        for wrapped in ("py_func", "__wrapped__", "fget"):  # Compiled, decorated, or a property.
            if isinstance(inner := _attribute(value, wrapped), FunctionType):
                yield path, inner
                return
        yield path, kind
        if _is_namespace(kind):
            slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
            members = {name: _attribute(value, name) for name in slots if name[:2] != "__"}
            self._namespaces.append((path, members | getattr(value, "__dict__", {}), depth - 1))
        if attrs.has(kind):
            for field in (field for field in attrs.fields(kind) if field.init):
                given = getattr(value, field.name)
                renamed = FORMERLY in field.metadata and given == field.default
                yield f"{path}.{field.name}", field.metadata[FORMERLY] if renamed else given
        elif isinstance(value, functools.partial):
            yield from ((path, value.func), (f"{path}.args", value.args))
            yield from ((f"{path}.{name}", item) for name, item in value.keywords.items())
        elif not _is_namespace(kind):
            state = getattr(value, "__dict__", None) or {"state": value.__reduce_ex__(2)[1:3]}
            yield from ((f"{path}.{name}", item) for name, item in state.items())


def _is_namespace(kind: type) -> bool:
    return is_own_code(kind) or kind in (SimpleNamespace, argparse.Namespace)


def _is_writable(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.flags.writeable)
    return isinstance(value, list | dict | set | bytearray) or _is_namespace(type(value))


def _is_inherited(name: str, kind: type) -> bool:
    return not name.startswith("__") and any(hasattr(base, name) for base in kind.__mro__[1:])


def _attribute(value: object, name: str) -> object:
    """Without asking `__getattr__`, which may answer to any name."""
    try:
        return object.__getattribute__(value, name)
    except AttributeError:
        return None


def _is_data(value: object) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_data, value))
    return isinstance(value, (*_PLAIN, np.generic))
