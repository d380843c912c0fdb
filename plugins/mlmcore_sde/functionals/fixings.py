"""The dates on which a contract looks at its path, and the grid of steps that they fall on."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from mlmcore import InputError, fields

MOST = 10**5
ROUNDING = 1e-9  # Of the final time.

Fixings = int | tuple[float, ...] | None


def parse_fixings(name: str, value: Any) -> Fixings:
    if np.ndim(value) == 0 and not (isinstance(value, str) and {*value} & {",", "."}):
        number = fields.parse_number(name, value)
        if number.is_integer():
            return fields.parse_integer(name, number, least=1, most=MOST)
    dates = fields.parse_list(name, value, fields.parse_number, least=0)
    if any(a >= b for a, b in itertools.pairwise(dates)):
        raise InputError(f"{name} must be a count, or dates in increasing order, not {value!r}.")
    return dates


def fixings_field(
    default: Any = None,
    help: str = "A count of equally spaced dates, or the dates. [default: watched at all times]",
    **metadata: Any,
) -> Any:
    return fields.custom(default, help, parse_fixings, metavar="N|T,T,...", **metadata)


def dates_of(fixings: Fixings, t_end: float) -> tuple[float, ...]:
    if isinstance(fixings, int):
        return tuple(np.linspace(0, t_end, fixings + 1)[1:].tolist())
    if fixings and fixings[-1] > t_end * (1 + ROUNDING):
        raise InputError(
            f"The date {fixings[-1]:g} lies after t_end = {t_end:g}. Give dates in the units "
            "of t_end, or a whole number for a count."
        )
    return tuple(t_end if date > t_end * (1 - ROUNDING) else date for date in fixings or ())


def distinct(dates: Iterable[float]) -> tuple[float, ...]:
    """In order. Of dates that differ by rounding alone, the last stands for all."""
    every = sorted(dates)
    pairs = itertools.pairwise([*every, math.inf])
    return tuple(date for date, later in pairs if later - date > ROUNDING * every[-1])


class Leg(NamedTuple):
    """`steps` equal steps from `start` to `end`, which is one of the dates if `fixed`."""

    start: float
    end: float
    steps: int
    fixed: bool


@attrs.frozen
class TimeGrid:
    """The legs between the dates, each with its steps on the coarsest level."""

    legs: tuple[Leg, ...]
    dates: tuple[float, ...]

    @classmethod
    def of(cls, fixings: Fixings, t_end: float, steps: int, switches: Iterable[float] = ()) -> Self:
        """No step is longer than `t_end / steps`. Steps also end at the `switches`."""
        dates = dates_of(fixings, t_end)
        spans, fixed = itertools.pairwise(sorted({0.0, *dates, *switches, t_end})), {*dates}
        legs = (
            Leg(a, b, max(math.ceil(steps * (b - a) / t_end - 1e-6), 1), b in fixed)
            for a, b in spans
        )
        return cls(tuple(legs), dates)

    @property
    def steps(self) -> int:
        return sum(leg.steps for leg in self.legs)

    def refined(self, resolution: int) -> Iterator[Leg]:
        if len(self.legs) == 1:
            return iter([self.legs[0]._replace(steps=resolution)])
        factor, rest = divmod(resolution, self.steps)
        if rest:
            raise InputError(
                f"With these dates each resolution must be a multiple of {self.steps}, and "
                f"{resolution} is not."
            )
        return (leg._replace(steps=leg.steps * factor) for leg in self.legs)
