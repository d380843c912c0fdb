"""What the adapters take from their callers: hints, further arguments and numbers."""

import inspect
from collections.abc import Mapping
from typing import Any

import attrs

from mlmcore import values
from mlmcore.interfaces.errors import InputError, SamplerError, match_name
from mlmcore.interfaces.hints import Hints
from mlmcore.interfaces.layout import Outputs
from mlmcore.interfaces.sampler import Floats
from mlmcore.sampling.verification.parameters import OPTIONAL


def declared(hints: Mapping[str, Any] | Hints | None) -> dict[str, Any]:
    """The fields of `Hints` that are given, checked, under their own names."""
    if isinstance(hints, Hints):
        given, defaults = (attrs.asdict(each, recurse=False) for each in (hints, Hints()))
        hints = {name: each for name, each in given.items() if not _is_same(each, defaults[name])}
    if hints is not None and not isinstance(hints, Mapping):
        raise InputError(f'hints must be a mapping, such as {{"rates": (2, 4)}}, not {hints!r}.')
    known = attrs.fields_dict(Hints)
    named = {match_name("hint", name, known): value for name, value in (hints or {}).items()}
    if "dimension" in named:
        raise InputError("The hint `dimension` needs a sampler with a method `sample_points`.")
    checked = Hints(**named)
    return {name: getattr(checked, name) for name in named}


def _is_same(value: object, default: object) -> bool:
    return type(value) is type(default) and value == default


def require_function(name: str, function: object) -> None:
    if not callable(function):
        raise InputError(f"{name} must be a function, not {function!r}.")


def further(args: object) -> tuple[object, ...] | dict[str, object]:
    """A sequence goes by position, a mapping by name, and anything else is one argument."""
    if isinstance(args, Mapping):
        return dict(args)
    return tuple(args) if isinstance(args, tuple | list) else (args,)


def called(function: Any, args: tuple[object, ...] | Mapping[str, object], *first: object) -> Any:
    return function(*first, **args) if isinstance(args, Mapping) else function(*first, *args)


def aliases(
    function: Any, skipped: int, args: tuple[object, ...] | Mapping[str, object]
) -> dict[str, str]:
    """The places in `args` of the function's arguments after the first few, by their names."""
    if isinstance(args, Mapping):
        return {name: f"args.{name}" for name in args}
    try:
        names = [*inspect.signature(function).parameters][skipped:]
    except ValueError:
        return {}
    return {name: f"args[{i}]" for i, name in enumerate(names[: len(args)])}


def optional(default: object) -> Any:
    """A field that results and checkpoints leave out while it has its default."""
    return attrs.field(default=default, metadata={OPTIONAL: True})


def real(name: str, output: object) -> Floats:
    try:
        return values.real(output)
    except values.NotReal as error:
        raise SamplerError(f"{name} returned {error}") from None


def real_outputs(name: str, output: object) -> Outputs:
    try:
        return values.real_outputs(output)
    except values.NotReal as error:
        raise SamplerError(f"{name} returned {error}") from None
