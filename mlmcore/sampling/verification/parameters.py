"""A sampler's parameters as JSON data: for the record, and to tell one model from another."""

import contextlib
import functools
import inspect
import json
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path, PurePath
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any

import attrs
import numpy as np

from mlmcore.bytecode import enclosed, listing
from mlmcore.interfaces.storage import plain
from mlmcore.sampling.verification.digests import bytes_of, digest, instructions_digest, is_clock
from mlmcore.sampling.verification.reader import FORMERLY

DEPTH = 6
LONGEST = 256  # Larger arrays are recorded by their digest.
OPTIONAL = "optional"  # In a field's metadata: at its default, it is no parameter.
MUTATORS = {"append", "add", "extend", "update", "pop", "setdefault", "insert"}


def name_of(sampler: Any) -> str:
    """The name of a function, or of an object's class. A renamed class keeps its `_stored_as`."""
    inner = sampler.func if isinstance(sampler, functools.partial) else sampler
    kind = type(inner)
    return str(getattr(inner, "__name__", vars(kind).get("_stored_as", kind.__name__)))


class Parameters(dict[str, Any]):
    """Those in `inferred` are what a function's code was seen to read, and no one declared them.

    `defaults` are functions, as a field's factory should run only if its value is needed.
    """

    inferred: frozenset[str] = frozenset()
    defaults: Mapping[str, Callable[[], object]] = MappingProxyType({})
    former: Mapping[str, object] = MappingProxyType({})
    depth = DEPTH

    def is_default(self, name: str) -> bool:
        default = self.defaults.get(name)
        return default is not None and self.get(name) == _describe(default(), self.depth - 1)


@attrs.frozen
class Difference:
    name: str
    there: object
    here: object

    def __str__(self) -> str:
        return f"{self.name} is {self.there!r} there and {self.here!r} here"


def parameters_of(value: Any, depth: int = DEPTH) -> Parameters:
    """An object's constructor arguments; a function's code, and the constants that it reads."""
    value = getattr(value, "py_func", value)  # Compiled functions keep their source here.
    found: dict[str, Any]
    defaults: dict[str, Callable[[], object]] = {}
    former: dict[str, object] = {}
    if attrs.has(type(value)):
        fields = [field for field in attrs.fields(type(value)) if _is_given(field, value)]
        former = {f.alias: f.metadata[FORMERLY] for f in fields if FORMERLY in f.metadata}
        found = {field.alias: getattr(value, field.name) for field in fields}
        defaults = {field.alias: functools.partial(_default_of, field, value) for field in fields}
    elif isinstance(value, functools.partial):
        found = {"function": value.func, "arguments": value.args, **value.keywords}
    elif inspect.ismethod(value):
        found = {"self": value.__self__, "method": value.__name__}
    elif isinstance(value, FunctionType):
        found, defaults = _function_parameters(value), _defaults(value)
    else:
        defaults = _defaults(type(value))
        keys = ((name, key) for name in defaults for key in (f"_{name}", name))
        kept = {name: key for name, key in keys if hasattr(value, key)}
        found = {name: getattr(value, key) for name, key in kept.items()}
    described = Parameters({name: _describe(item, depth - 1) for name, item in found.items()})
    described.defaults, described.former, described.depth = defaults, former, depth
    if isinstance(value, FunctionType):
        arguments = _declared_by(value)
        declared = {name for name in arguments & found.keys() if _is_number(found[name])}
        described.inferred = frozenset({"name", *found} - declared)
    return described


def _is_given(field: Any, instance: object) -> bool:
    unset = field.metadata.get(OPTIONAL) and getattr(instance, field.name) == field.default
    return bool(field.init and not unset)


def differences(
    there: object, here: object, *, witnessed: bool, name: str = ""
) -> Iterator[Difference]:
    """A parameter at its default makes none if it is new, or if it had its former default.

    If samples are `witnessed`, they decide on what is inferred, and on paths.
    """
    if isinstance(there, Mapping) and isinstance(here, Mapping):
        known = here if isinstance(here, Parameters) else Parameters()
        for key in {**here, **there}:
            gone = key not in here and bool(known.inferred)
            unset = key not in there or (key in known.former and there[key] == known.former[key])
            if (unset and known.is_default(key)) or (witnessed and (gone or key in known.inferred)):
                continue
            inner = "" if key == "parameters" and not name else f"{name}.{key}".lstrip(".")
            yield from differences(there.get(key), here.get(key), witnessed=witnessed, name=inner)
    elif isinstance(there, list) and isinstance(here, list) and _holds_objects(there, here):
        for index, pair in enumerate(zip(there, here, strict=True)):
            yield from differences(*pair, witnessed=witnessed, name=f"{name}[{index}]")
    elif there != here and not _may_be_one_file(there, here, witnessed):
        yield Difference(name, there, here)


def changed_parameters(before: Mapping[str, object], sampler: object) -> set[str]:
    return {found.name for found in differences(before, parameters_of(sampler), witnessed=True)}


def _holds_objects(there: list[object], here: list[object]) -> bool:
    return len(there) == len(here) and any(isinstance(item, dict | list | str) for item in here)


def _may_be_one_file(there: object, here: object, witnessed: bool) -> bool:
    if isinstance(there, str) and isinstance(here, str):
        with contextlib.suppress(OSError, ValueError):
            path, has_form = Path(here), os.sep in here or "." in here
            is_path = path.is_absolute() or (has_form and path.exists())
            return (witnessed and is_path) or Path(here).samefile(there)
    return False


def methods_of(sampler: Any) -> dict[str, Any] | None:
    """The code of a class in a script, which a checkpoint of format 1 has in place of witnesses."""
    found = {
        name: _describe(member, DEPTH)
        for kind in reversed(type(sampler).__mro__)
        if kind.__module__.startswith(("__main__", "_mlmcore_file_"))
        for name, member in vars(kind).items()
        if isinstance(member, FunctionType) and (name == "__call__" or not name.startswith("__"))
    }
    return found or None


def _describe(value: Any, depth: int) -> Any:
    if isinstance(value, np.ndarray) and value.size > LONGEST and not value.dtype.hasobject:
        return f"array {value.shape} {digest(bytes_of(value))}"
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
        return items if len(items) <= LONGEST else digest(json.dumps(items).encode())
    if isinstance(value, Mapping) and depth > 0:
        return {str(key): _describe(item, depth - 1) for key, item in value.items()}
    if depth <= 0 or isinstance(value, type | ModuleType):
        return name_of(value)
    described = parameters_of(value, depth)
    named = Parameters({"name": name_of(value), **described})
    vars(named).update(vars(described))
    return named


def _defaults(function: Any) -> dict[str, Callable[[], object]]:
    """Each argument of a function or of a class, with its default or `Parameter.empty`."""
    try:
        arguments = inspect.signature(function).parameters.items()
    except (TypeError, ValueError):
        return {}
    return {name: functools.partial(getattr, entry, "default") for name, entry in arguments}


def _default_of(field: Any, instance: object) -> object:
    """As the field would hold it."""
    default, convert = field.default, field.converter
    try:
        if isinstance(default, attrs.Factory):  # type: ignore[arg-type]
            default = default.factory(*[instance] * default.takes_self)
        if hasattr(convert, "takes_field"):  # An attrs.Converter.
            extra = [instance] * convert.takes_self + [field] * convert.takes_field
            return convert.converter(default, *extra)
        return convert(default) if convert else default
    except Exception:
        return attrs.NOTHING


def _declared_by(function: FunctionType) -> set[str]:
    """Its own arguments, and those of the function that made it."""
    maker = function.__globals__.get(function.__qualname__.partition(".<locals>")[0])
    given = {*_defaults(maker)} & {*function.__code__.co_freevars}
    return {*_defaults(function), *given}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and not is_clock(value)


def _function_parameters(function: FunctionType) -> dict[str, Any]:
    code, scope = listing(function.__code__), function.__globals__
    found: dict[str, Any] = {"code": instructions_digest(function)}
    reads = code.operands("LOAD_GLOBAL")
    outer = {name: scope[name] for name in sorted(reads & scope.keys())} | enclosed(function)
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.default is not parameter.empty:
            outer[name] = parameter.default

    # Counters and logs are state, not parameters. So is any container, if the code changes one.
    written = code.operands("STORE_GLOBAL", "STORE_DEREF")
    mutates = code.uses("STORE_SUBSCR") or MUTATORS & code.operands()
    for name, value in outer.items():
        state = name in written or (mutates and isinstance(value, list | dict | set))
        library = callable(value) and getattr(value, "__module__", None) != function.__module__
        imported = isinstance(value, ModuleType) or (library and name in reads)
        if not state and not imported and value is not function:
            found[name] = value
    return found
