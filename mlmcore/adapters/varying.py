"""A model's numeric parameters by name, and copies of it with other values.

A name may lead into what the model holds, as in `jumps.rate` or `x0[1]`.
"""

import collections
import dataclasses
import functools
import inspect
import numbers
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError, match_name

Path = tuple[str | int, ...]
DEPTH, LONGEST = 4, 64  # To which parameters are looked for, and in sequences up to this length.


def find(model: object, name: str) -> tuple[Path, float]:
    """The place and the value of a parameter. A bare name means the nearest that ends in it."""
    offer = getattr(model, "aliases", None)
    aliases: Mapping[str, str] = offer() if callable(offer) else {}
    head, rest = re.split(r"(?=[.\[])|$", name, maxsplit=1)
    wanted = _path(aliases.get(head, head) + rest)
    known = dict(_numbers(model, wanted))
    found = [
        path for path in known if wanted in (path[-len(wanted) :], _short(path)[-len(wanted) :])
    ]
    nearest = [path for path in found if len(_short(path)) == len(_short(found[0]))]
    if len(nearest) > 1:
        raise InputError(
            f"{name} stands in several places: {', '.join(map(_text, nearest[:4]))}. Name one in "
            "full, or make it one parameter that they all read."
        )
    for path in nearest:
        if path[-len(wanted) :] != wanted and (*path[:-1], 1) in known:
            raise InputError(f"{name} has several entries. Name one, as in {name}[0].")
        return path, known[path]
    names = {_text(path if (*path[:-1], 1) in known else _short(path)): path for path in known}
    names |= {alias: _path(text) for alias, text in aliases.items() if _path(text) in known}
    if not names:
        raise InputError(
            f"The model has no real parameter {name!r}, nor any other. Make it a field, an entry "
            "of `args`, or an argument with a default."
        )
    path = names[match_name("real parameter", name, names)]
    return path, known[path]


def replaced(thing: Any, changes: Mapping[Path, float]) -> Any:
    """A copy that is built anew, so that all which follows from the values is worked out again."""
    if () in changes:
        return changes[()]
    members, build = _members(thing)
    keys = dict.fromkeys(path[0] for path in changes)
    inner = {key: {path[1:]: v for path, v in changes.items() if path[0] == key} for key in keys}
    new = {key: replaced(members[key], inner[key]) for key in keys}
    kept, _ = _members(copy := build(new))
    for key, given in {**members, **new}.items():
        if isinstance(given, numbers.Real | np.ndarray) and not _are_close(
            given, kept.get(key, given)
        ):
            raise InputError(
                f"{type(thing).__name__} converts {key} when it is built, so a copy would have "
                f"{kept[key]} for {given}. Keep it as given, and convert it where it is used."
            )
    return copy


def _are_close(given: Any, kept: Any) -> bool:
    try:
        return given is kept or bool(np.allclose(given, kept, 1e-12, 0, equal_nan=True))
    except (TypeError, ValueError):
        return False


def _path(name: str) -> Path:
    return tuple(int(i) if i else key for i, key in re.findall(r"\[(\d+)\]|([^.\[\]]+)", name))


def _short(path: Path) -> Path:
    """A sequence of one number goes by its own name."""
    return path[:-1] if path[-1] == 0 else path


def _text(path: Path) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).lstrip(".")


def _numbers(model: object, wanted: Path = ()) -> Iterator[tuple[Path, float]]:
    """The nearest first. A way that spells the start of `wanted` is followed beyond the depth."""
    queue: collections.deque[tuple[Path, object]] = collections.deque([((), model)])
    while queue:
        path, thing = queue.popleft()
        if isinstance(thing, numbers.Real):
            if not isinstance(thing, bool) and np.isfinite(float(thing)):
                yield path, float(thing)
        elif len(path) < DEPTH or (
            len(path) < 2 * DEPTH
            and any(path[-n:] == wanted[:n] for n in range(1, len(wanted) + 1))
        ):
            queue += (((*path, key), member) for key, member in _members(thing)[0].items())


def _members(thing: Any) -> tuple[Mapping[Any, Any], Callable[[dict[Any, Any]], Any]]:
    """What `thing` is made from, and a function that makes it again with some of that changed."""
    if attrs.has(type(thing)):
        own = {f.alias: getattr(thing, f.name) for f in attrs.fields(type(thing)) if _varies(f)}
        return own, lambda new: attrs.evolve(thing, **new)
    if dataclasses.is_dataclass(thing) and not isinstance(thing, type):
        own = {f.name: getattr(thing, f.name) for f in dataclasses.fields(thing) if f.init}
        return own, lambda new: dataclasses.replace(thing, **new)
    if isinstance(thing, Mapping):
        return {k: v for k, v in thing.items() if isinstance(k, str)}, lambda new: {**thing, **new}
    if hasattr(thing, "_asdict"):
        return thing._asdict(), lambda new: thing._replace(**new)
    if isinstance(thing, list | tuple) or (isinstance(thing, np.ndarray) and thing.ndim):
        entries = dict(enumerate(thing)) if len(thing) <= LONGEST else {}
        kind = np.array if isinstance(thing, np.ndarray) else type(thing)
        return entries, lambda new: kind([*(entries | new).values()])
    if hasattr(thing, "dist") and hasattr(thing, "kwds"):  # A frozen distribution of SciPy's.
        shapes = [*re.findall(r"\w+", thing.dist.shapes or ""), "loc", "scale"]
        own = dict(zip(shapes, thing.args, strict=False)) | thing.kwds
        usual = {"loc": 0.0, "scale": 1.0} if hasattr(thing, "pdf") else {}
        return usual | own, lambda new: thing.dist(**own | new)
    try:
        is_function = inspect.isroutine(thing) or isinstance(thing, functools.partial)
        arguments = inspect.signature(thing if is_function else type(thing)).parameters
    except (TypeError, ValueError):
        return {}, dict
    if is_function:
        own = {k: each.default for k, each in arguments.items() if each.default is not each.empty}
        return own, lambda new: _with_defaults(thing, new)
    keys = {name: key for name in arguments for key in (f"_{name}", name) if hasattr(thing, key)}
    own = {name: getattr(thing, key) for name, key in keys.items()}
    return own if len(own) == len(arguments) else {}, lambda new: type(thing)(**own | new)


def _varies(field: Any) -> bool:
    """Counts and levels are no parameters of the model's law."""
    counts = field.metadata.get("metavar") == "INTEGER"
    return bool(field.init and not counts and field.name not in ("hierarchy", "meshes", "declared"))


def _with_defaults(function: Any, values: dict[str, Any]) -> Any:
    changed = functools.partial(function, **values)
    vars(changed).update(getattr(function, "__dict__", {}))  # Such as `hints`.
    vars(changed).pop("__wrapped__", None)
    return changed
