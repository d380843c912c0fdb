"""The kinds of tally, each of which turns the fates of particles into samples."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mlmcore import InputError
from mlmcore.overrides import overridden
from mlmcore.values import array_of, each_output, real
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.domain import AXES, FACES
from mlmcore_kinetic.tallies import quantities
from mlmcore_kinetic.tallies.fates import INSIDE, Fates
from mlmcore_kinetic.tallies.grids import Density, Grid
from mlmcore_kinetic.tallies.quantities import Texture

Quantity = Callable[[Floats, Floats], ArrayLike | Mapping[str, ArrayLike]]
Observed = NDArray[np.generic] | Mapping[str, NDArray[np.generic]]
POWERS = np.arange(1, 5)[:, None]


class Tally(Protocol):
    @property
    def texture(self) -> Texture: ...

    @property
    def reads_survivors(self) -> bool:
        """Whether it sees only the particles that are inside at the time of observation."""

    @property
    def axes(self) -> Mapping[str, ArrayLike]:
        """The labels of the components, where they are known."""

    def observe(self, sides: Sequence[Fates]) -> Sequence[Observed]:
        """The entries of `Sums` if the texture is that of cells, and else those of `Samples`."""


@attrs.frozen
class FinalState:
    """A quantity of x and v in `dim` dimensions. Particles that are gone count as zero."""

    quantity: Quantity
    dim: int
    reads_survivors = True

    @property
    def _is_named(self) -> bool:
        return any(self.quantity is named for named in quantities.NAMED.values())

    @property
    def texture(self) -> Texture:
        smooth = self._is_named or quantities.is_plain(self.quantity, quantities.Moment)
        return Texture.SMOOTH if smooth else Texture.ROUGH

    @property
    def axes(self) -> Mapping[str, ArrayLike]:
        names = AXES[: self.dim]
        if self.quantity is quantities.xx:
            return {"moment": [a + b for a, b in itertools.product(names, repeat=2)]}
        return (
            {"coordinate": names} if self.quantity is quantities.position and self.dim > 1 else {}
        )

    def observe(self, sides: Sequence[Fates]) -> Sequence[Observed]:
        return [self._values(side) for side in sides]

    def _values(self, side: Fates) -> Observed:
        if self._is_named:
            return self._weighed(np.asarray(self.quantity(side.x, side.v)), side)
        # The user's function may write to its arguments, or return one array twice.
        with np.errstate(all=None if side.fate is None else "ignore"):
            found = self.quantity(side.x.copy(), side.v.copy())
        weighed: Observed = each_output(lambda v: self._weighed(array_of(v).copy(), side), found)
        return weighed

    @staticmethod
    def _weighed(values: NDArray[np.generic], side: Fates) -> NDArray[np.generic]:
        if values.dtype.kind not in "biuf" or values.shape[:1] != side.x.shape[:1]:
            return values  # The core says what is wrong with them.
        if side.fate is not None:
            values[side.fate != INSIDE] = 0
        unweighted = np.ndim(side.weight) == 0 and side.weight == 1
        return values if unweighted or np.ma.is_masked(values) else side.weigh(values)


@attrs.frozen
class Share:
    """The share of particles with a fate, or with each of the first `faces` as their fate."""

    fate: int = INSIDE
    faces: int = 0
    texture = Texture.ROUGH

    @property
    def reads_survivors(self) -> bool:
        return self.fate == INSIDE and not self.faces

    @property
    def axes(self) -> Mapping[str, ArrayLike]:
        return {"face": FACES[: self.faces]} if self.faces else {}

    def observe(self, sides: Sequence[Fates]) -> Sequence[Floats]:
        wanted = np.arange(self.faces) if self.faces else self.fate
        fates = (np.full(len(side.x), INSIDE) if side.fate is None else side.fate for side in sides)
        return [
            side.weigh(np.equal.outer(fate, wanted))
            for side, fate in zip(sides, fates, strict=True)
        ]


@attrs.frozen
class Histogram:
    """The density at the time of observation."""

    grid: Density
    reads_survivors = True
    texture = Texture.CELLS

    @property
    def axes(self) -> Mapping[str, ArrayLike]:
        return self.grid.centres

    def observe(self, sides: Sequence[Fates]) -> Sequence[Floats]:
        grid, weight = self.grid, sides[0].weight
        if "power_sums" in overridden(grid, Density):
            return self._own_sums(sides)
        cells = [grid.cell_of(side.x) for side in sides]
        for side, own in zip(sides, cells, strict=True):
            if side.fate is not None:
                own[side.fate != INSIDE] = grid.size
        fine = grid.sums(weight, cells[0])
        if len(sides) == 1:
            return [fine, fine]
        return [grid.sums(weight, cells[0], cells[1], sides[1].weight), fine]

    def _own_sums(self, sides: Sequence[Fates]) -> Sequence[Floats]:
        weight = sides[0].weight
        if np.ndim(weight) or any(side.fate is not None for side in sides):
            raise InputError(
                f"{type(self.grid).__name__} overrides `power_sums`, which knows neither weights "
                "nor lost particles, and this medium has them. Override `cell_of` or `sums`."
            )
        fine, both = (
            real(self.grid.power_sums(float(weight), *(side.x.copy() for side in own)))
            for own in (sides[:1], sides)
        )
        return [both, fine]


@attrs.frozen
class Flux:
    """The density, integrated over time. Schemes score it along the paths."""

    grid: Grid
    reads_survivors = False
    texture = Texture.CELLS

    @property
    def axes(self) -> Mapping[str, ArrayLike]:
        return self.grid.centres

    def observe(self, sides: Sequence[Fates]) -> Sequence[Floats]:
        return list(np.asarray(sides[0].times) / self.grid.widths.prod() ** POWERS)
