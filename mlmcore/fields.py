"""attrs fields that check their value, read it from text, and carry their own help.

A model states each parameter once with these, and has its keyword argument, its flag and its
help text from that.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal, InvalidOperation
from typing import Any

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError, match_name

__all__ = [
    "choice",
    "custom",
    "integer",
    "number",
    "parse_choice",
    "parse_integer",
    "parse_list",
    "parse_number",
]

_COMMA = " Write decimals with a point, and no commas between thousands."


def _bad(name: str, wanted: str, value: object) -> InputError:
    hint = _COMMA if isinstance(value, str) and re.search(r"\d,\d", value) else ""
    return InputError(f"{name} must be {wanted}, not {value!r}.{hint}")


def _is_masked(value: object) -> bool:
    return isinstance(value, np.ndarray) and np.ma.is_masked(value)


def parse_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
) -> float:
    """`value` as a finite float within the bounds. Text such as `1e-3` or `1_000` is read."""
    try:
        if isinstance(value, complex | np.complexfloating) and not value.imag:
            value = value.real
        unreal = isinstance(value, bool) or np.iscomplexobj(value) or _is_masked(value)
        parsed = math.nan if unreal else float(value)
    except (TypeError, ValueError, OverflowError):
        parsed = math.nan
    bounds = {"above": above, "at least": least, "at most": most}
    if not (
        math.isfinite(parsed)
        and (above is None or parsed > above)
        and (least is None or parsed >= least)
        and (most is None or parsed <= most)
    ):
        limits = [f" {word} {bound:g}" for word, bound in bounds.items() if bound is not None]
        kind = "real number" if isinstance(value, complex | np.complexfloating) else "number"
        raise _bad(name, f"a finite {kind}" + " and".join(limits), value)
    return parsed


def parse_integer(
    name: str, value: Any, *, least: int | None = None, most: int | None = None
) -> int:
    """`value` as an int within the bounds. Text such as `1e5` or `100_000` is read."""
    try:
        exact = Decimal(str(value).strip())
        whole = exact.is_finite() and exact.adjusted() < 100 and exact == int(exact)
    except InvalidOperation:
        whole = False
    if not whole or (least is not None and exact < least) or (most is not None and exact > most):
        bounds = {"from": least, "up to": most}
        limits = [f" {word} {bound}" for word, bound in bounds.items() if bound is not None]
        raise _bad(name, "a whole number" + "".join(limits), value)
    return int(exact)


def parse_choice(name: str, value: Any, names: Iterable[str]) -> str:
    """The one of `names` that `value` means, in any letter case."""
    return match_name(name, value, names)


def parse_list(name: str, value: Any, parse: Callable[..., Any], **bounds: Any) -> tuple[Any, ...]:
    """One value, a sequence, or text with commas between values, each read by `parse`."""
    if isinstance(value, str):
        if re.search(r",0\d", value):
            raise _bad(name, "a number, or numbers with commas between them", value)
        items = value.split(",")
    else:
        scalar = not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0
        items = [value if _is_masked(value) else np.asarray(value).item()] if scalar else [*value]
    if not items:
        raise _bad(name, "one or more numbers", value)
    try:
        return tuple(parse(name, item, **bounds) for item in items)
    except InputError as error:
        if isinstance(value, str) and re.fullmatch(r"\s*-?0,\d+\s*", value):
            raise InputError(f"{error}{_COMMA}") from None
        raise


def custom(default: Any, help: str, parse: Callable[[str, Any], Any], **metadata: Any) -> Any:
    """A field whose value goes through `parse(name, value)`, text from the command line too.

    With a default of None the field is optional. `metavar` names the value in the help text.
    """

    def convert(value: Any, field: Any) -> Any:
        return None if value is None and default is None else parse(field.name, value)

    return attrs.field(
        default=default,
        converter=attrs.Converter(convert, takes_field=True),
        metadata={"help": help, **metadata},
    )


def number(default: float | None, help: str, **bounds: float) -> Any:
    """A finite float. The bounds are `above`, `least` and `most`."""
    return custom(
        default, help, lambda name, value: parse_number(name, value, **bounds), metavar="NUMBER"
    )


def integer(default: int | None, help: str, **bounds: int) -> Any:
    """An int. The bounds are `least` and `most`."""
    return custom(
        default, help, lambda name, value: parse_integer(name, value, **bounds), metavar="INTEGER"
    )


def choice(
    default: Any,
    help: str,
    names: Iterable[str] | Callable[[], Iterable[str]],
    *,
    also: type | tuple[type, ...] | Any = (),
    **metadata: Any,
) -> Any:
    """One of `names`, typed in any letter case, or any instance of `also`.

    `names` may be a function, to look them up late.
    """

    def known() -> list[str]:
        return list(names() if callable(names) and not isinstance(names, Mapping) else names)

    def parse(name: str, value: Any) -> Any:
        if not isinstance(value, str) and isinstance(value, also):
            return value
        return match_name(name, value, known())

    return custom(default, help, parse, metavar="NAME", choices=known, **metadata)
