"""Lets a subclass give an inherited field as a method, a property or a plain value.

attrs alone would drop such a member without a word, and the model would run with the default.
"""

from collections.abc import Iterator
from types import FunctionType
from typing import Any

import attrs

from mlmcore import InputError
from mlmcore.bytecode import listing

OWN = "_own_{}"  # Where such a member is kept.
_FIELD = type(attrs.field())
# A class that describes its medium in terms of its own `force` or `states` means something else.
INGREDIENTS = ("force", "states")
OF_INGREDIENTS = ("collision_rate", "drift", "absorption", "temperature", "scattering", "initial")


def adopt_members(cls: type, base: type) -> None:
    """Call this before attrs sees the class."""
    annotations = cls.__annotations__
    for field in attrs.fields(base):
        member = vars(cls).get(field.name)
        if field.name not in vars(cls) or field.name in annotations or isinstance(member, _FIELD):
            continue
        computed = hasattr(type(member), "__get__")
        if is_read_by_law(cls, field.name):
            setattr(cls, OWN.format(field.name), member)
            delattr(cls, field.name)
            continue
        if isinstance(member, FunctionType) and member.__code__.co_varnames[:1] != ("self",):
            computed = False
        if computed:
            setattr(cls, OWN.format(field.name), member)
            replacement = attrs.field(init=False, eq=False, repr=False)
        else:
            replacement = attrs.field(
                default=member, converter=field.converter, metadata=field.metadata
            )
        setattr(cls, field.name, replacement)
        annotations[field.name] = Any


def context_members(model: attrs.AttrsInstance, base: type) -> None:
    """Set the fields that the model's class computes."""
    kind = type(model)
    if any(isinstance(member, _FIELD) for member in vars(kind).values()):
        raise InputError(f"{kind.__name__} sets fields, so it needs the decorator @attrs.frozen.")
    for field in attrs.fields(base):
        own = OWN.format(field.name)
        redefines = (
            each for each in kind.__mro__ if own in vars(each) or _declares(each, field.name)
        )
        if vars(next(redefines)).get(own) is not None:
            object.__setattr__(model, field.name, getattr(model, own))


def _declares(kind: type, name: str) -> bool:
    return any(f.name == name and not f.inherited for f in vars(kind).get("__attrs_attrs__", ()))


def is_law_parameter(kind: type, base: type, name: str) -> bool:
    """Whether a subclass has a `name` of its own that shapes its law, as a temperature may.

    The medium then leaves it alone, or it would act twice.
    """
    subclasses = kind.__mro__[: kind.__mro__.index(base)]
    own = any(OWN.format(name) in vars(each) or _declares(each, name) for each in subclasses)
    return own and is_read_by_law(kind, name)


def is_read_by_law(kind: type, name: str) -> bool:
    readers = ["law"]
    if name in INGREDIENTS:
        readers += [*OF_INGREDIENTS, *map(OWN.format, OF_INGREDIENTS)]
    return any(name in _reached(kind, reader, set()) for reader in readers)


def _reached(kind: type, name: str, seen: set[str]) -> Iterator[str]:
    """The names in a method's code, and in that of the methods and properties among them."""
    for each in kind.__mro__:
        member = vars(each).get(name)
        if isinstance(function := getattr(member, "fget", member), FunctionType):
            for inner in set(listing(function.__code__).names) - seen:
                seen.add(inner)
                yield inner
                yield from _reached(kind, inner, seen)
