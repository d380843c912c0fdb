"""Fields that the kinetic models share, and what reads their values."""

import math
from collections.abc import Callable
from typing import Any

from mlmcore import InputError, fields
from mlmcore_kinetic.physics.domain import flattened

Numbers = tuple[float, ...]
Parser = Callable[[str, object], object]


def numbers(**bounds: float) -> Callable[[str, object], Numbers]:
    return lambda name, value: fields.parse_list(
        name, flattened(value), fields.parse_number, **bounds
    )


def or_function(parse: Parser) -> Parser:
    return lambda name, value: value if callable(value) else parse(name, value)


def size(name: str, value: object) -> float:
    return fields.parse_number(name, value, least=0)


def end_time(name: str, value: object) -> float:
    if str(value).strip().lower().lstrip("+") in ("inf", "infinity"):
        return math.inf
    try:
        return fields.parse_number(name, value, above=0, most=1e100)
    except InputError as error:
        raise InputError(f"{error} For the steady state, give inf.") from None


def anisotropy(name: str, value: object) -> float:
    g = fields.parse_number(name, value)
    if not -1 < g < 1:
        raise InputError(f"{name} is a mean cosine, above -1 and below 1; not {value!r}.")
    return g


def times_field() -> Any:
    help = "Several times of observation, in place of t_end."
    return fields.custom(None, help, numbers(above=0, most=1e100), metavar="T,T,...")


def engine_field() -> Any:
    return fields.choice("numba", "Compiled kernels, or NumPy step by step.", ["numba", "numpy"])
