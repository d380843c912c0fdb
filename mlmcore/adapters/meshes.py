"""Levels that a solver knows by a mesh width or a label, and the resolutions they count as."""

import itertools
import numbers
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.levels import Hierarchy

MOST = 50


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

    def name(self, resolution: int) -> Any:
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


def _inverses(widths: np.ndarray) -> tuple[int, ...]:
    """Whole numbers in the ratios of one over the widths, to a hundredth."""
    for scale in (1.0, *(widths[0] * 10.0 ** np.arange(16))):
        counts = np.round(scale / widths)
        if (np.abs(counts * widths / scale - 1) < 0.01).all() and (np.diff(counts) > 0).all():
            break
    return tuple(map(int, counts))
