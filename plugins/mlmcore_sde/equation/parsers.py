"""The fields that equations and models share."""

import functools
from collections.abc import Callable, Sized
from typing import Any

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore_sde.functionals.functional import parse_function
from mlmcore_sde.schemes.scheme import SCHEMES, Scheme


def parse_state(name: str, value: Any) -> float | tuple[float, ...]:
    values = fields.parse_list(name, value, fields.parse_number)
    single = len(values) == 1 and (isinstance(value, str) or np.ndim(value) == 0)
    return values[0] if single else values


def parse_arguments(name: str, value: Any) -> tuple[float, ...]:
    if value is None or (
        isinstance(value, Sized) and getattr(value, "shape", [1]) and not len(value)
    ):
        return ()
    return fields.parse_list(name, value, fields.parse_number)


def scheme_field(*others: str) -> Any:
    """A name, or a scheme of one's own. The registry is not read for the default."""

    def names() -> list[str]:
        return ["auto", *SCHEMES.names(), *others]

    def parse(name: str, value: Any) -> Any:
        if isinstance(value, type) and issubclass(value, Scheme):
            try:
                return value()
            except TypeError as error:
                raise InputError(f"The scheme {value.__name__} cannot be made: {error}.") from error
        known = isinstance(value, Scheme) or (isinstance(value, str) and value in ("auto", *others))
        return value if known else fields.parse_choice(name, value, names())

    help = "The scheme; the result's notes say which one auto chose."
    return fields.custom("auto", help, parse, metavar="NAME", choices=names)


def engine_field() -> Any:
    return fields.choice(
        "auto", "Compiled or NumPy; auto compiles if it can.", ["auto", "numba", "numpy"]
    )


def time_field() -> Any:
    parse = functools.partial(fields.parse_number, above=0)
    return fields.custom(attrs.NOTHING, "The final time.", parse)


def arguments_field(functions: str) -> Any:
    return fields.custom(
        (), f"Further arguments of {functions}.", parse_arguments, metavar="A[,A...]"
    )


def parse_mean_field(value: Any) -> Callable[..., Any] | None:
    return None if value is None else parse_function("mean_field", value)
