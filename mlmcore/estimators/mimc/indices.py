"""Indices, which count the refinements in each direction, and sets of them.

A set telescopes if it is closed: with an index, it has all smaller ones. The *face* of an index is
the set of directions in which it is refined. Those with one such direction form an axis, and those
with more are mixed.
"""

import functools
import itertools
from collections.abc import Container, Iterable, Iterator

from mlmcore.interfaces.levels import Group, Hierarchy

Index = tuple[int, ...]
Directions = tuple[Hierarchy, ...]

CORRECTIONS = 3  # On each axis at the start: it takes three to find a rate and check it.


@functools.lru_cache(maxsize=2**14)
def term_at(directions: Directions, index: Index) -> Group:
    return Group.product([*map(Hierarchy.level, directions, index)])


@functools.lru_cache
def extents(directions: Directions) -> Index:
    return tuple(each.size for each in directions)


def moved(index: Index, direction: int, steps: int = 1) -> Index:
    return (*index[:direction], index[direction] + steps, *index[direction + 1 :])


def face_of(index: Index) -> tuple[int, ...]:
    return tuple(direction for direction, step in enumerate(index) if step)


def parents(index: Index) -> Iterator[tuple[int, Index]]:
    """The indices just before it on its own face, each with the direction of the step."""
    return ((i, moved(index, i, -1)) for i, step in enumerate(index) if step > 1)


def missing(indices: Iterable[Index], have: Container[Index]) -> list[Index]:
    """What a closed set lacks to hold these too, with the smaller indices first."""
    found, ahead = set[Index](), [*indices]
    while ahead:
        if (index := ahead.pop()) not in have and index not in found:
            found.add(index)
            ahead += (moved(index, direction, -1) for direction in face_of(index))
    return sorted(found, key=lambda index: (sum(index), index))


@functools.lru_cache
def first_indices(directions: Directions) -> list[Index]:
    """The first term of each face and one step from it, so that one zero hides nothing."""
    count, ends = len(directions), extents(directions)
    wanted = [moved((1,) * count, i) for i in range(count)]
    wanted += [moved((0,) * count, i, CORRECTIONS) for i in range(count)]
    return missing(
        (tuple(min(a, end - 1) for a, end in zip(index, ends, strict=True)) for index in wanted), ()
    )


def box(index: Index) -> Iterator[Index]:
    """All that are nowhere larger."""
    return itertools.product(*(range(step + 1) for step in index))
