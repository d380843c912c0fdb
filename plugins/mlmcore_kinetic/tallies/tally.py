"""What a user asks to have measured."""

import itertools
from collections.abc import Callable

import attrs
from numpy.typing import ArrayLike

from mlmcore import InputError, fields
from mlmcore_kinetic.geometry.domain import flattened, parse_bound
from mlmcore_kinetic.tallies.events import KINDS
from mlmcore_kinetic.tallies.grids import Grid, groups

LABELS = ("state", "region")


def _score(value: object) -> object:
    if value is not None and not callable(value):
        raise InputError(
            f"A tally's score must be a function f(x, v), or None to count, not {value!r}. To say "
            "where it is taken, set `on`."
        )
    return value


def _on(value: object) -> str:
    return fields.parse_choice("place of a tally (`on`)", value, KINDS)


def _grid(value: object) -> Grid | bool | None:
    if value is None or isinstance(value, Grid | bool):
        return value or None
    numbers = fields.parse_list("grid", flattened(value), fields.parse_number)
    return Grid(*groups("grid", numbers, "low,high,cells"))


def _times(value: object) -> tuple[float, ...] | None:
    return None if value is None else fields.parse_list("times", value, parse_bound)


def _by(value: object) -> str | tuple[str, ...] | None:
    def label(name: str, given: object) -> str:
        return fields.parse_choice(name, "state" if given == "group" else given, LABELS)

    given = () if value is None else fields.parse_list("`by` of a tally", value, label)
    found = tuple(name for name in LABELS if name in given)
    return found if len(found) > 1 else next(iter(found), None)


@attrs.frozen
class Tally:
    """The sum of `score(x, v)` over a particle's events of one kind, or its integral `on` the path.

    `grid` is low,high,cells for each leading coordinate, or True for the model's. `times` holds
    the edges of time bins, or the instants for `on="time"`. `by` is state, region or both.
    """

    score: Callable[..., ArrayLike] | None = attrs.field(default=None, converter=_score)
    on: str = attrs.field(default="path", converter=_on)
    grid: Grid | bool | None = attrs.field(default=None, converter=_grid)
    times: tuple[float, ...] | None = attrs.field(default=None, converter=_times)
    by: str | tuple[str, ...] | None = attrs.field(default=None, converter=_by)

    def __attrs_post_init__(self) -> None:
        if (times := self.times) is None:
            return
        if self.on == "time":
            if not all(0 <= t <= 1e100 for t in times):
                raise InputError(f"A tally's instants must be finite and not negative: {times}.")
        elif len(times) < 2 or times[0] < 0 or any(a >= b for a, b in itertools.pairwise(times)):
            raise InputError(
                "A tally's times are the edges of its bins: two or more, rising from 0 or later, "
                f'and not {times}. For instants, set on="time".'
            )
