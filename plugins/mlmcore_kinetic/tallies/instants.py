"""The usual tallies at an instant, each of which turns a snapshot of particles into samples."""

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
from mlmcore_kinetic.geometry.domain import AXES
from mlmcore_kinetic.tallies import quantities
from mlmcore_kinetic.tallies.grids import Density
from mlmcore_kinetic.tallies.quantities import Smoothness
from mlmcore_kinetic.tallies.scores import reads
from mlmcore_kinetic.tallies.snapshot import INSIDE, Snapshot

Quantity = Callable[[Floats, Floats], ArrayLike | Mapping[str, ArrayLike]]
Observed = NDArray[np.generic] | Mapping[str, NDArray[np.generic]]


class Observer(Protocol):
    @property
    def texture(self) -> Smoothness: ...

    @property
    def axes(self) -> Mapping[str, ArrayLike]:
        """The labels of the components, where they are known."""

    def observe(self, sides: Sequence[Snapshot]) -> Sequence[Observed]:
        """The entries of `Sums` if the texture is that of cells, and else those of `Samples`."""


@attrs.frozen
class FinalState:
    """A quantity of x and v in `dim` dimensions. Particles that are gone count as zero.

    As a tally's `score`, it may return one number for all, and a single column counts as a number.
    """

    quantity: Quantity
    dim: int
    score: bool = False

    @property
    def _is_named(self) -> bool:
        return any(self.quantity is named for named in quantities.NAMED.values())

    @property
    def is_opaque(self) -> bool:
        """Whether nothing is known of what it returns."""
        kinds = (quantities.Moment, quantities.Region)
        return not (self._is_named or any(quantities.is_plain(self.quantity, k) for k in kinds))

    @property
    def reads_velocity(self) -> bool:
        if self._is_named:
            return self.quantity in (quantities.xv, quantities.v2)
        return self.is_opaque and reads(self.quantity, 1)

    @property
    def texture(self) -> Smoothness:
        smooth = self._is_named or quantities.is_plain(self.quantity, quantities.Moment)
        return Smoothness.SMOOTH if smooth else Smoothness.ROUGH

    @property
    def axes(self) -> Mapping[str, ArrayLike]:
        names = AXES[: self.dim]
        if self.quantity is quantities.xx:
            return {"moment": [a + b for a, b in itertools.product(names, repeat=2)]}
        return (
            {"coordinate": names} if self.quantity is quantities.position and self.dim > 1 else {}
        )

    def observe(self, sides: Sequence[Snapshot]) -> Sequence[Observed]:
        return [self._values(side) for side in sides]

    def _values(self, side: Snapshot) -> Observed:
        if self._is_named:
            return self._weighed(np.asarray(self.quantity(side.x, side.v)), side)
        # The user's function may write to its arguments, or return one array twice.
        with np.errstate(all=None if side.fate is None else "ignore"):
            found = self.quantity(side.x.copy(), side.v.copy())
        if self.score and not isinstance(found, Mapping) and np.shape(found)[1:] in ((), (1,)):
            found = array_of(found).reshape(-1) if np.ndim(found) else np.full(len(side.x), found)
        weighed: Observed = each_output(lambda v: self._weighed(array_of(v).copy(), side), found)
        return weighed

    @staticmethod
    def _weighed(values: NDArray[np.generic], side: Snapshot) -> NDArray[np.generic]:
        if values.dtype.kind not in "biuf" or values.shape[:1] != side.x.shape[:1]:
            return values  # The core says what is wrong with them.
        if side.fate is not None:
            values[side.fate != INSIDE] = 0
        unweighted = np.ndim(side.weight) == 0 and side.weight == 1
        return values if unweighted or np.ma.is_masked(values) else side.weigh(values)


@attrs.frozen
class Mass:
    """The share of particles that are inside."""

    texture = Smoothness.ROUGH

    @property
    def axes(self) -> Mapping[str, ArrayLike]:
        return {}

    def observe(self, sides: Sequence[Snapshot]) -> Sequence[Floats]:
        inside = (np.ones(len(s.x)) if s.fate is None else s.fate == INSIDE for s in sides)
        return [side.weigh(own) for side, own in zip(sides, inside, strict=True)]


@attrs.frozen
class DensityObserver:
    """The density at the time of observation."""

    grid: Density
    texture = Smoothness.CELLS

    @property
    def axes(self) -> Mapping[str, ArrayLike]:
        return self.grid.centres

    def observe(self, sides: Sequence[Snapshot]) -> Sequence[Floats]:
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

    def _own_sums(self, sides: Sequence[Snapshot]) -> Sequence[Floats]:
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
