"""The parameters of a model or an estimator, and building one from them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from mlmcore import fields
from mlmcore.interfaces.errors import InputError, MLMCError, match_name
from mlmcore.runtime.faults import without_exit


@attrs.frozen
class Parameter:
    """`read` turns text from the command line into a value that the class accepts."""

    name: str
    default: Any
    metadata: Mapping[str, Any]
    read: Callable[[str, str], Any]


def _as_typed(name: str, text: str) -> str:
    return text


def _reader(annotation: Any, default: Any) -> Callable[[str, str], Any]:
    """For a field with no converter of its own: by its annotation, or else by its default."""
    known = annotation not in (None, inspect.Parameter.empty, Any)
    kind = str(annotation if known else type(default)).lower()
    parse = fields.parse_number if "float" in kind else fields.parse_integer
    if "bool" in kind:
        return lambda name, text: match_name(name, text, ("true", "false")) == "true"
    if (
        "float" not in kind
        and "'int'" not in kind
        and "int" not in kind.replace("[", " ").replace(",", " ").replace("]", " ").split()
    ):
        return _as_typed
    if any(word in kind for word in ("tuple", "list", "sequence")):
        return lambda name, text: fields.parse_list(name, text, parse)
    return parse


def parameters(thing: Any) -> dict[str, Parameter]:
    """The keyword arguments of a class, or the fields that can be changed in an attrs instance."""
    kind = thing if isinstance(thing, type) else type(thing)
    if any(type(member).__name__ == "_CountingAttr" for member in vars(kind).values()):
        raise InputError(f"{kind.__name__} has fields, so it needs the decorator @attrs.frozen.")
    found = {}
    if attrs.has(kind):
        for field in attrs.fields(kind):
            if field.init:
                default = field.default if thing is kind else getattr(thing, field.name)
                own = isinstance(field.converter, attrs.Converter)
                read = _as_typed if own else _reader(field.type, default)
                found[field.alias] = Parameter(field.alias, default, field.metadata, read)
    elif thing is kind:
        for name, entry in inspect.signature(kind).parameters.items():
            if entry.kind in (entry.POSITIONAL_OR_KEYWORD, entry.KEYWORD_ONLY):
                default = attrs.NOTHING if entry.default is entry.empty else entry.default
                found[name] = Parameter(name, default, {}, _reader(entry.annotation, default))
    return found


def build(thing: Any, values: Mapping[str, Any], kind: str) -> Any:
    """An instance of a class, or an instance changed by `values`. `kind` names a value."""
    known = parameters(thing)
    values = {match_name(kind, name, known): value for name, value in values.items()}
    if missing := [
        p.name for p in known.values() if p.default is attrs.NOTHING and p.name not in values
    ]:
        raise InputError(f"The {kind} {missing[0]!r} has no default. Give it a value.")
    try:
        with without_exit("The model's set-up"):
            if isinstance(thing, type):
                return thing(**values)
            return attrs.evolve(thing, **values) if values else thing
    except MLMCError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"Bad {kind}: {error.args[0] if error.args else error}") from error
