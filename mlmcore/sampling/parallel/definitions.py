"""Functions and classes, taken apart for pickle and put together again as new objects.

cloudpickle would give a copied function globals of its own, apart from its module's copy, and
within one process it would write a copied class over the original. Each reducer here makes an empty
object first and fills it afterwards, so that definitions may refer to each other.
"""

import abc
import contextlib
import enum
import operator
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from types import CellType, FunctionType, ModuleType
from typing import Any

from mlmcore.bytecode import enclosed, listing

Reduced = tuple[object, ...]

_OF_GLOBALS = ("LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME")
_OF_A_FUNCTION = ("__qualname__", "__module__", "__doc__", "__defaults__", "__kwdefaults__")
_MADE_WITH_A_CLASS = ("__dict__", "__weakref__", "__annotate_func__", "_abc_impl")
_SLOTS = (types.MemberDescriptorType, types.GetSetDescriptorType)


def reduce_function(function: FunctionType, scope: object, *, fills_scope: bool) -> Reduced:
    """`scope` unpickles as its globals. With `fills_scope`, those that it reads travel along."""
    code = listing(function.__code__)
    names = sorted(code.operands(*_OF_GLOBALS) & function.__globals__.keys())
    values = {name: function.__globals__[name] for name in names} if fills_scope else {}
    members = {name: getattr(function, name) for name in _OF_A_FUNCTION} | vars(function)
    with contextlib.suppress(NameError):
        members["__annotations__"] = function.__annotations__
    reached = (*values.values(), *enclosed(function).values())
    submodules = [each for value in reached for each in _submodules(value, code.names)]
    made = function.__code__, scope, function.__name__, function.__closure__
    return _function, made, (values, members, submodules), None, None, _fill_function


def reduce_cell(cell: CellType) -> Reduced:
    try:
        return _cell, (), [cell.cell_contents], None, None, _fill_cell
    except ValueError:  # The variable is not bound.
        return _cell, ()


def reduce_class(kind: type) -> Reduced:
    constants: Mapping[str, enum.Enum] = kind.__members__ if issubclass(kind, enum.Enum) else {}
    body = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
    body |= {name: constant.value for name, constant in constants.items()}
    members = {
        name: value
        for name, value in vars(kind).items()
        if name not in (*_MADE_WITH_A_CLASS, *constants)
        and not (isinstance(value, _SLOTS) and value.__objclass__ is kind)
    }
    of_constants = {name: vars(constant) for name, constant in constants.items()}
    made = type(kind), kind.__name__, vars(kind).get("__orig_bases__", kind.__bases__), body
    return _class, made, (members, of_constants), None, None, _fill_class


def registrations(copied: Iterable[type], others: Iterable[type]) -> Iterator[tuple[type, type]]:
    """Each abstract class among the `copied`, with any class that is only registered under it."""
    kinds = [*others, bool, complex, dict, float, int, list, str, tuple, FunctionType]
    for base in (kind for kind in copied if isinstance(kind, abc.ABCMeta)):
        with contextlib.suppress(TypeError):  # A protocol may refuse the question.
            yield from [(base, k) for k in kinds if base not in k.__mro__ and issubclass(k, base)]


def is_importable(kind: type) -> bool:
    with contextlib.suppress(AttributeError):
        if operator.attrgetter(kind.__qualname__)(sys.modules.get(kind.__module__)) is kind:
            return True
    return kind.__module__ == "builtins"


def _submodules(value: object, names: tuple[str, ...]) -> Iterator[ModuleType]:
    """Those that the code reaches as attributes, and that a worker must therefore import too."""
    if isinstance(value, ModuleType):
        for name in names:
            member = vars(value).get(name)
            if isinstance(member, ModuleType) and member.__name__ == f"{value.__name__}.{name}":
                yield from (member, *_submodules(member, names))


def _function(
    code: types.CodeType, scope: dict[str, object], name: str, closure: tuple[CellType, ...] | None
) -> FunctionType:
    return FunctionType(code, scope, name, None, closure)


def _fill_function(function: FunctionType, state: tuple[Any, ...]) -> None:
    values, members, _ = state
    function.__globals__.update(values)
    for name, value in members.items():
        setattr(function, name, value)


def _cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, contents: list[object]) -> None:
    [cell.cell_contents] = contents


def _class(metaclass: type, name: str, bases: tuple[object, ...], body: dict[str, object]) -> type:
    def define(namespace: dict[str, object]) -> None:
        for key, value in body.items():  # An enumeration's namespace must see each in turn.
            namespace[key] = value

    return types.new_class(name, bases, {"metaclass": metaclass}, define)


def _fill_class(kind: type, state: tuple[dict[str, Any], ...]) -> None:
    members, of_constants = state
    for name, value in members.items():
        is_bookkeeping = issubclass(kind, enum.Enum) and name[0] == "_" and name in vars(kind)
        if not is_bookkeeping:
            setattr(kind, name, value)
    for name, attributes in of_constants.items():
        vars(getattr(kind, name)).update(attributes)
