"""All that a sampler can be seen to read: code, values, files and environment variables.

This is no proof, as a value may be read and not matter, or matter and be out of sight. It tells a
resumed run where to look twice, and gives a refusal its names.
"""

import argparse
import contextlib
import ctypes
import datetime
import functools
import hashlib
import logging
import os
import random
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace

import attrs
import numpy as np

from mlmcore.runtime.origins import is_own, is_own_code, package_of
from mlmcore.sampling.verification.imports import imported_inside, nested

CODE = "()"  # Ends the name of an entry for a function's code.
FILE, VARIABLE = "the file ", "the environment variable "  # Begin the names of such entries.
FORMERLY = "formerly"  # In a field's metadata: an earlier default, with the same level means.
DEPTH = 12
MOST_ENTRIES = 5000
LONGEST = 32  # A longer sequence of plain values gets one entry.
LARGEST_FILE = 2**26  # Bytes. A larger file is known by its size and its date.
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_LOADED = time.monotonic()
_GLOBAL = (np.random.mtrand._rand, vars(random)["_inst"])

Generator = np.random.BitGenerator | np.random.RandomState | random.Random


@attrs.frozen
class Reads:
    """`values` has numbers as they are and digests of all else, so it holds no secret.

    `modules` names those that the code comes from.
    """

    values: Mapping[str, object]
    modules: frozenset[str]


def reads_of(sampler: object) -> Reads:
    walk = _Walk(sampler)
    walk.look_up_variables()
    return Reads(walk.values, frozenset(walk.modules))


def generators_of(code: object) -> list[Generator]:
    """The random generators that `code` holds, other than the global ones, in a fixed order."""
    return _Walk(code).generators


def digest(data: bytes | memoryview) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


class _Walk:
    def __init__(self, start: object) -> None:
        self.generators: list[Generator] = []
        self.values: dict[str, object] = {}
        self.modules: set[str] = set()
        self._names: set[str] = set()
        self._texts: set[str] = set()
        self._seen: dict[int, object] = {}  # It keeps them alive, so that no id is used again.
        self._namespaces: list[tuple[str, dict[str, object], int]] = []
        self.visit("sampler", start, DEPTH)
        while self._look_up_names():
            pass

    def _look_up_names(self) -> bool:
        """Of modules, and of the user's classes and objects, only what the code names counts."""
        found = [
            (f"{path}.{name}", members.pop(name), depth)
            for path, members, depth in self._namespaces
            for name in sorted(self._names & members.keys())
        ]
        for entry in found:
            self.visit(*entry)
        return bool(found)

    def look_up_variables(self) -> None:
        """If the code reads the environment at all, any of its texts may name a variable."""
        for text in sorted(self._texts) if {"environ", "getenv"} & self._names else ():
            if text.isidentifier() and (text.isupper() or text in os.environ):
                self._plain(f"{VARIABLE}{text}", os.environ.get(text))

    def visit(self, path: str, value: object, depth: int) -> None:
        if depth < 0 or len(self.values) >= MOST_ENTRIES:
            return
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, (*_PLAIN, PurePath)):
            self._plain(path, value)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            with contextlib.suppress(Exception):  # What cannot be described is left to witnesses.
                for name, part in self._parts(path, value, depth):
                    self.visit(name, part, depth - 1)

    def _plain(self, path: str, value: object) -> None:
        if isinstance(value, str | PurePath):
            self._names.add(str(value))  # It may be passed to getattr.
            self._texts.add(str(value))
            self.values[path] = file_digest(str(value)) or digest(repr(str(value)).encode())
        elif is_clock(value):
            return
        elif isinstance(value, int | float) and abs(value) < 1e300:
            self.values[path] = value
        else:
            self.values[path] = digest(repr(value).encode())

    def _parts(self, path: str, value: object, depth: int) -> Iterator[tuple[str, object]]:
        if isinstance(value, FunctionType):
            yield from self._function(path, value)
        elif isinstance(value, np.random.Generator):
            yield path, value.bit_generator
        elif isinstance(value, Generator):  # Its state is no part of the model.
            self.generators += [value] * (
                value not in _GLOBAL and type(value) is not random.SystemRandom
            )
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
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            contents = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
            self.values[path] = f"array {value.shape} {hashlib.sha256(contents.data).hexdigest()}"
        elif isinstance(value, Mapping) and value is not os.environ:
            self.values[path] = f"{len(value)} entries"
            yield from ((f"{path}[{key!r}]", item) for key, item in value.items())
        elif isinstance(value, list | tuple | set | frozenset | np.ndarray):
            items = value.ravel().tolist() if isinstance(value, np.ndarray) else [*value]
            items = sorted(items, key=repr) if isinstance(value, set | frozenset) else items
            if len(items) > LONGEST and all(map(_is_data, items)):
                self.values[path] = digest(repr(items).encode())
            else:
                self.values[path] = f"{len(items)} entries"
                yield from ((f"{path}[{index}]", item) for index, item in enumerate(items))
        elif not isinstance(value, logging.Logger | datetime.datetime | ctypes.CDLL | Mapping):
            yield from self._instance(path, value, depth)

    def _function(self, path: str, function: FunctionType) -> Iterator[tuple[str, object]]:
        self.modules.add(module := function.__globals__.get("__name__", ""))
        code = function.__code__
        if is_own_code(function):
            codes = [*nested(code)]
            constants = [c for each in codes for c in each.co_consts if c is not function.__doc__]
            texts = [constant for constant in constants if isinstance(constant, str)]
            names = {name for each in codes for name in each.co_names}
            self._names.update(names, texts)
            self._texts.update(texts)
            listing = [
                *((each.co_code, each.co_names) for each in codes),
                *(_spelled(c) for c in constants if not isinstance(c, CodeType)),
            ]
            self.values[f"{path}{CODE}"] = digest(repr(listing).encode())
            for text in texts:
                if contents := file_digest(text):
                    self.values[f"{FILE}{text}"] = contents
            for name in sorted(names & function.__globals__.keys()):
                yield f"{module}.{name}", function.__globals__[name]
            yield from imported_inside(function).items()
            yield f"{path} defaults", (function.__defaults__, function.__kwdefaults__)
            yield from ((f"{path}.{name}", value) for name, value in vars(function).items())
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # The variable is not bound.
                yield f"{path}.{name}", cell.cell_contents

    def _class(self, kind: type) -> Iterator[tuple[str, object]]:
        for base in kind.__mro__:
            self.modules.add(base.__module__)
            if is_own_code(base):
                self._names.update(_ENTRANCES)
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
        if is_own_code(kind) or kind in (SimpleNamespace, argparse.Namespace):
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
        elif is_own_code(kind) or kind in (SimpleNamespace, argparse.Namespace):
            return
        else:
            state = getattr(value, "__dict__", None) or {"state": value.__reduce_ex__(2)[1:3]}
            yield from ((f"{path}.{name}", item) for name, item in state.items())


_ENTRANCES = ("sample", "sample_points", "hints", "__call__", "__getattr__", "__getitem__")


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


def _spelled(constant: object) -> object:
    """The same in every process, which the order of a set of strings is not."""
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else repr(constant)


def is_clock(value: object) -> bool:
    """Whether it is a reading of a clock, such as a start time, which no one can restore."""
    if not isinstance(value, float):
        return False
    since_start = time.monotonic() - _LOADED + 60
    recent = any(
        0 <= clock() - value < since_start for clock in (time.monotonic, time.perf_counter)
    )
    return (recent and value > 60 and value != round(value, 4)) or 0 <= time.time() - value < 1e6


def file_digest(name: str) -> str | None:
    with contextlib.suppress(OSError, ValueError):
        if (file := Path(name)).is_file():
            status = file.stat()
            if status.st_size > LARGEST_FILE:
                return f"file {status.st_size} {status.st_mtime_ns}"
            return f"file {digest(file.read_bytes())}"
    return None


def releases_of(modules: frozenset[str]) -> dict[str, str]:
    """A mark of the release of Python, NumPy, mlmcore and each package that code comes from.

    The source counts too, as a kernel may change under one version number.
    """
    from importlib.metadata import entry_points

    releases = {"python": sys.version.split()[0].rpartition(".")[0], "numpy": np.__version__}
    releases["mlmcore"] = _our_source()
    for entry in entry_points(group="mlmcore"):
        if entry.dist and package_of(entry.module) in map(package_of, modules):
            releases[package_of(entry.module)] = entry.dist.version
    for name in sorted(modules):
        module, package = sys.modules.get(name), package_of(name)
        if module and not is_own(module) and package not in sys.stdlib_module_names:
            version = getattr(sys.modules.get(package), "__version__", "")
            source = file_digest(getattr(module, "__file__", None) or "")
            releases[f"{name}:"] = f"{version} {source}"
    return releases


def is_bundled(module: str) -> bool:
    return module.startswith("mlmcore") and not is_own(sys.modules.get(module))


@functools.cache
def _our_source() -> str:
    root = Path(__file__).parent.parent.parent
    files = sorted([*root.glob("mlmcore*/**/*.py"), *root.glob("plugins/mlmcore*/**/*.py")])
    return digest(b"".join(file.read_bytes() for file in files))
