"""A sampler's parameters as JSON data: for the record, and to tell one model from another."""

import functools
import hashlib
import inspect
import json
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import attrs
import numpy as np

from mlmcore.interfaces.storage import plain

DEPTH = 6
LONGEST = 256  # Larger arrays are recorded by their digest.
MUTATORS = {"append", "add", "extend", "update", "pop", "setdefault", "insert"}


def name_of(sampler: Any) -> str:
    """The name of a function, or of an object's class."""
    inner = sampler.func if isinstance(sampler, functools.partial) else sampler
    return str(getattr(inner, "__name__", type(inner).__name__))


def parameters_of(value: Any, depth: int = DEPTH) -> dict[str, Any]:
    """An object's constructor arguments; a function's code, and the constants that it reads."""
    value = getattr(value, "py_func", value)  # Compiled functions keep their source here.
    found: dict[str, Any]
    if attrs.has(type(value)):
        fields = attrs.fields(type(value))
        found = {field.alias: getattr(value, field.name) for field in fields if field.init}
    elif isinstance(value, functools.partial):
        found = {"function": value.func, "arguments": value.args, **value.keywords}
    elif inspect.ismethod(value):
        found = {"self": value.__self__, "method": value.__name__}
    elif isinstance(value, FunctionType):
        found = _function_parameters(value)
    else:
        names = _constructor_arguments(type(value))
        kept = {name: key for name in names for key in (f"_{name}", name) if hasattr(value, key)}
        found = {name: getattr(value, key) for name, key in kept.items()}
    return {name: _describe(item, depth - 1) for name, item in found.items()}


def methods_of(sampler: Any) -> dict[str, Any] | None:
    """The code of a class in a script or a notebook, which may be edited between two runs."""
    found = {
        name: _describe(member, DEPTH)
        for kind in reversed(type(sampler).__mro__)
        if kind.__module__.startswith(("__main__", "_mlmcore_file_"))
        for name, member in vars(kind).items()
        if isinstance(member, FunctionType) and (name == "__call__" or not name.startswith("__"))
    }
    return found or None


def _describe(value: Any, depth: int) -> Any:
    if isinstance(value, np.ndarray) and value.size > LONGEST:
        return f"array {value.shape} {_digest(value.tobytes())}"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return plain(value) if np.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, complex | PurePath | range):
        return str(value)
    if isinstance(value, list | tuple) and depth > 0:
        items = [_describe(item, depth - 1) for item in value]
        return items if len(items) <= LONGEST else _digest(json.dumps(items).encode())
    if isinstance(value, Mapping) and depth > 0:
        return {str(key): _describe(item, depth - 1) for key, item in value.items()}
    if depth <= 0 or isinstance(value, type | ModuleType):
        return name_of(value)
    return {"name": name_of(value), **parameters_of(value, depth)}


def _constructor_arguments(kind: type) -> list[str]:
    try:
        return list(inspect.signature(kind).parameters)
    except (TypeError, ValueError):
        return []


def _function_parameters(function: FunctionType) -> dict[str, Any]:
    import dis

    steps = [step for code in _nested(function.__code__) for step in dis.get_instructions(code)]
    constants = [
        sorted(map(repr, step.argval)) if isinstance(step.argval, frozenset) else repr(step.argval)
        for step in steps
        if not isinstance(step.argval, CodeType)
    ]
    found = {"code": _digest(repr([[step.opname for step in steps], constants]).encode())}

    reads = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    outer = {name: function.__globals__[name] for name in sorted(reads & {*function.__globals__})}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        outer[name] = cell.cell_contents
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.default is not parameter.empty:
            outer[name] = parameter.default

    # Counters and logs are state, not parameters. So is any container, if the code changes one.
    written = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    mutates = any(
        step.opname == "STORE_SUBSCR" or (isinstance(step.argval, str) and step.argval in MUTATORS)
        for step in steps
    )
    for name, value in outer.items():
        state = name in written or (mutates and isinstance(value, list | dict | set))
        library = callable(value) and getattr(value, "__module__", None) != function.__module__
        imported = isinstance(value, ModuleType) or (library and name in reads)
        if not state and not imported and value is not function:
            found[name] = value
    return found


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
