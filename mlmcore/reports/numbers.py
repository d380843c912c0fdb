"""Numbers as text, to the digits that their errors allow."""

import math
from collections.abc import Mapping
from typing import Any


def pairs(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {cell(value)}" for name, value in values.items())


def number(value: float, digits: int = 3) -> str:
    if not math.isfinite(value):
        return "-"
    text = f"{value:#.{digits}g}" if 1e-3 <= abs(value) < 10**digits else f"{value:.{digits - 1}e}"
    return "0" if value == 0 else text.rstrip(".")


def count(value: float) -> str:
    return f"{value:,.0f}" if value < 1e8 and value == int(value) else number(value)


def to_error(value: float, error: float) -> str:
    """`value` with as many digits as `error` warrants."""
    if not (error > 0 and value and math.isfinite(value + error)):
        return number(value, 6)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return number(value, min(max(digits, 1), 16))


def to_digit(value: float, error: float) -> str:
    """The same for a term of a sum, which is 0 if it is far below the error."""
    return "0" if abs(value) < error / 100 else to_error(value, error)


def cell(value: Any) -> str:
    """One coordinate of a component."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)
