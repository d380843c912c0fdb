"""Levels that a solver knows by a mesh width or a label, and the resolutions they count as."""

import itertools
import numbers
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.levels import Hierarchy, Member

MOST = 50
MOST_DIRECTIONS = 6  # A term is 2^d solves, and a run starts with some d 2^d terms.


@attrs.frozen
class Meshes:
    """What the solver is called with. With a `ratio`, the one name is a width that goes on."""

    names: tuple[Any, ...]
    resolutions: tuple[int, ...]
    ratio: int | None = None

    @classmethod
    def listed(cls, levels: Any) -> "Meshes":
        """Falling widths count by their inverse, rising counts as they are, others as 1, 2, 4, …"""
        levels = levels.tolist() if isinstance(levels, np.ndarray) else levels
        if (
            isinstance(levels, str)
            or not isinstance(levels, Sequence)
            or not 0 < len(levels) <= MOST
        ):
            raise InputError(
                "levels must list the meshes from coarse to fine, as in [0.1, 0.05, 0.02] or "
                f'["coarse", "medium", "fine"], not {levels!r}.'
            )
        names = tuple(levels)
        if len({*map(repr, names)}) < len(names):
            raise InputError(f"levels has a mesh twice: {levels!r}. List each once.")
        if all(isinstance(name, numbers.Real) and 0 < float(name) < np.inf for name in names):
            pairs = [*itertools.pairwise(names)]
            if all(a < b for a, b in pairs) and all(isinstance(n, numbers.Integral) for n in names):
                return cls(names, tuple(map(int, names)))
            if not all(a > b for a, b in pairs) or all(
                isinstance(n, numbers.Integral) for n in names
            ):
                raise InputError(
                    f"levels must go from coarse to fine, as falling widths or as rising counts of "
                    f"cells, not {levels!r}. Reorder them, write widths with a point, or use text."
                )
            return cls(names, _inverses(np.array(names, float)))
        return cls(names, tuple(2**index for index in range(len(names))))

    @classmethod
    def from_width(cls, width: float, ratio: int) -> "Meshes":
        if not 0 < width < np.inf:
            raise InputError(f"coarsest must be a count or a width above 0, not {width!r}.")
        return cls((width,), _inverses(np.array([width])), ratio)

    @property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(self.resolutions, self.ratio)

    @property
    def labels(self) -> dict[int, str]:
        """For reports, unless they are numbers."""
        pairs = zip(self.resolutions, self.names, strict=True)
        return {resolution: name for resolution, name in pairs if isinstance(name, str)}

    def name(self, resolution: Any) -> Any:
        if self.ratio:
            return self.names[0] * self.resolutions[0] / resolution
        if resolution not in self.resolutions:
            raise InputError(
                f"The solver's levels count as the resolutions {[*self.resolutions]}, and "
                f"{resolution} is not among them."
            )
        return self.names[self.resolutions.index(resolution)]

    def __str__(self) -> str:
        pairs = zip(self.names, self.resolutions, strict=True)
        return ", ".join(f"{name} as {count}" for name, count in pairs) + ", …" * bool(self.ratio)


@attrs.frozen
class Directions:
    """A solver's resolution in several directions, each a count of cells or a mesh width.

    One number stands for a step on the diagonal, by its resolution in the first direction.
    """

    each: tuple[Hierarchy | Meshes, ...]

    @classmethod
    def of(cls, coarsest: Sequence[Any], ratio: Any) -> "Directions":
        ratios = [*ratio] if np.ndim(ratio) else [ratio] * len(coarsest)
        if not 0 < len(coarsest) <= MOST_DIRECTIONS or len(ratios) != len(coarsest):
            raise InputError(
                f"coarsest needs a resolution for each of up to {MOST_DIRECTIONS} directions, and "
                f"ratio is one number or as many; got {coarsest!r} and {ratio!r}."
            )
        return cls(
            tuple(
                Meshes.from_width(float(first), step)
                if is_width(first)
                else Hierarchy((first,), step)
                for first, step in zip(coarsest, ratios, strict=True)
            )
        )

    @property
    def hierarchies(self) -> list[Hierarchy]:
        return [each.hierarchy if isinstance(each, Meshes) else each for each in self.each]

    @property
    def hierarchy(self) -> Hierarchy:
        return self.hierarchies[0]

    def resolutions(self, member: Member) -> tuple[int, ...]:
        if isinstance(member, tuple):
            return member
        step, first = 0, self.hierarchy
        while first.level(step).fine < member:
            step += 1
        if first.level(step).fine != member:
            raise InputError(
                f"A level counts by its resolution in the first direction, such as "
                f"{first.level(step).fine}, and {member} is none of those."
            )
        return tuple(each.level(step).fine for each in self.hierarchies)

    def name(self, member: Member) -> tuple[float, ...]:
        pairs = zip(self.each, self.resolutions(member), strict=True)
        return tuple(each.name(n) if isinstance(each, Meshes) else n for each, n in pairs)

    def __str__(self) -> str:
        """Only widths need explaining."""
        widths = ((i, each) for i, each in enumerate(self.each, 1) if isinstance(each, Meshes))
        return "; ".join(f"in direction {i}, {each}" for i, each in widths)


def is_width(coarsest: object) -> bool:
    return isinstance(coarsest, numbers.Real) and bool(coarsest % 1)


def _inverses(widths: np.ndarray) -> tuple[int, ...]:
    """Whole numbers in the ratios of one over the widths, to a hundredth."""
    for scale in (1.0, *(widths[0] * 10.0 ** np.arange(16))):
        counts = np.round(scale / widths)
        if (np.abs(counts * widths / scale - 1) < 0.01).all() and (np.diff(counts) > 0).all():
            break
    return tuple(map(int, counts))
