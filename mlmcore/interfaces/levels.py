"""The terms that are sampled, and the hierarchies that they come from."""

import functools
import hashlib
import itertools
import math
import numbers
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import attrs

from mlmcore.interfaces.errors import InputError

FINEST = 2**52  # Beyond this a float no longer counts every step.

Member = int | tuple[int, ...]  # A model is known by its resolution, or by one in each direction.


@attrs.frozen
class Level:
    """One term of the telescoping sum: resolution `fine` minus resolution `coarse`."""

    index: int
    fine: int
    coarse: int | None

    @property
    def members(self) -> tuple[int, ...]:
        return (self.fine,) if self.coarse is None else (self.fine, self.coarse)

    @property
    def weights(self) -> tuple[float, ...]:
        return (1.0,) if self.coarse is None else (1.0, -1.0)

    @property
    def key(self) -> tuple[int, ...]:
        """Integers that tell this term from every other."""
        return (self.index, *divmod(self.fine, 2**32), *divmod(self.coarse or 0, 2**32))

    def __str__(self) -> str:
        below = "" if self.coarse is None else f", coarse {self.coarse}"
        return f"level {self.index} (fine {self.fine}{below})"


def _members(given: Iterable[int | Iterable[int]]) -> tuple[Member, ...]:
    return tuple(tuple(map(int, m)) if isinstance(m, Iterable) else int(m) for m in given)


def _weights(given: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(float, given))


@attrs.frozen
class Group:
    """Models that are drawn on shared randomness, and the weights of their sum, by default 1."""

    members: tuple[Member, ...] = attrs.field(converter=_members)
    weights: tuple[float, ...] = attrs.field(converter=_weights)

    @weights.default
    def _ones(self) -> tuple[float, ...]:
        return (1.0,) * len(self.members)

    def __attrs_post_init__(self) -> None:
        if not 0 < len({*self.members}) == len(self.members) == len(self.weights):
            raise InputError(
                f"A group needs distinct members and a weight for each, not {self.members} with "
                f"{self.weights}."
            )

    @classmethod
    def product(cls, levels: Sequence[Level]) -> Self:
        """The mixed difference of one level in each direction: a signed sum over its corners."""
        corners = itertools.product(*(level.members for level in levels))
        return cls(corners, map(math.prod, itertools.product(*(lv.weights for lv in levels))))

    @property
    def key(self) -> tuple[int, ...]:
        """Integers that tell this term from every other. No level has the first as its index."""
        digest = hashlib.sha256(repr((self.members, self.weights)).encode()).digest()
        return (2**32 - 1, *struct.unpack("<4I", digest[:16]))

    def __str__(self) -> str:
        return f"the group of {', '.join(map(str, self.members))}"


Term = Level | Group


def label_of(names: Mapping[int, str], member: Member) -> Member | str:
    """Its name, if it has one."""
    return names.get(member, member) if isinstance(member, int) else member


def size_of(term: Term) -> int:
    """The largest resolution in it. That of several directions counts as their product."""
    return max(math.prod(each) if isinstance(each, tuple) else each for each in term.members)


def _increasing(resolutions: Iterable[int]) -> tuple[int, ...]:
    values = tuple(resolutions)
    whole = all(isinstance(value, numbers.Integral) and value > 0 for value in values)
    if not values or not whole or any(a >= b for a, b in itertools.pairwise(values)):
        raise InputError(
            f"Resolutions must be increasing positive integers, such as 1, 2, 4; got {values}."
            + " Mesh widths and labels go into from_solver(solve, levels=[...])." * (not whole)
        )
    return tuple(map(int, values))


@functools.cache
def _refinements(last: int, ratio: int | None) -> int:
    count = 0
    while ratio is not None and (last := last * ratio) <= FINEST:
        count += 1
    return count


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
        return len(self.start) + _refinements(self.start[-1], self.ratio)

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
