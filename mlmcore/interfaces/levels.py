"""Levels, and the hierarchies that they come from."""

import itertools
import numbers
from collections.abc import Iterable

import attrs

from mlmcore.interfaces.errors import InputError

FINEST = 2**52  # Beyond this a float no longer counts every step.


@attrs.frozen
class Level:
    """One term of the telescoping sum: resolution `fine` minus resolution `coarse`."""

    index: int
    fine: int
    coarse: int | None

    def __str__(self) -> str:
        below = "" if self.coarse is None else f", coarse {self.coarse}"
        return f"level {self.index} (fine {self.fine}{below})"


def _increasing(resolutions: Iterable[int]) -> tuple[int, ...]:
    values = tuple(resolutions)
    whole = all(isinstance(value, numbers.Integral) and value > 0 for value in values)
    if not values or not whole or any(a >= b for a, b in itertools.pairwise(values)):
        raise InputError(
            f"Resolutions must be increasing positive integers, such as 1, 2, 4; got {values}."
            + " Mesh widths and labels go into from_solver(solve, levels=[...])." * (not whole)
        )
    return tuple(map(int, values))


@attrs.frozen
class Hierarchy:
    """The resolutions `start`, and after them each `ratio` times the last.

    With `ratio=None` the hierarchy ends after `start`, and a run uses all of it.
    """

    start: tuple[int, ...] = attrs.field(default=(1,), converter=_increasing)
    ratio: int | None = 2

    def __attrs_post_init__(self) -> None:
        if self.ratio is not None and (not isinstance(self.ratio, int) or self.ratio < 2):
            raise InputError(f"A hierarchy's ratio is an integer from 2 up; got {self.ratio!r}.")

    @property
    def size(self) -> int:
        """How many levels there are."""
        size, last = len(self.start), self.start[-1]
        while self.ratio is not None and (last := last * self.ratio) <= FINEST:
            size += 1
        return size

    def level(self, index: int) -> Level:
        """The term of the telescoping sum with this index."""
        return Level(index, self._at(index), self._at(index - 1) if index else None)

    def levels(self, count: int) -> list[Level]:
        """The first `count` levels, or all if there are fewer."""
        return [self.level(index) for index in range(min(count, self.size))]

    def _at(self, index: int) -> int:
        beyond = index - len(self.start) + 1
        if beyond <= 0 or self.ratio is None:
            return self.start[index]
        return int(self.start[-1] * self.ratio**beyond)


@attrs.frozen
class Rates:
    """With resolution N: bias falls as N^-alpha, level variance as N^-beta, cost grows as N^gamma.

    None stands for a rate that is not known.
    """

    alpha: float | None = None
    beta: float | None = None
    gamma: float | None = None
