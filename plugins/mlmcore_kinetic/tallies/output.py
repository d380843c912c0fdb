"""One output of a run: a tally with its times, and what a report needs to know of it."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.geometry.quadrics import Quadric
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.physics.coefficients import Coefficient
from mlmcore_kinetic.tallies.events import ABSORPTION, PATH, TIME, WALL
from mlmcore_kinetic.tallies.filters import ALWAYS, Filter
from mlmcore_kinetic.tallies.grids import Grid
from mlmcore_kinetic.tallies.instants import FinalState, Observer
from mlmcore_kinetic.tallies.quantities import Smoothness
from mlmcore_kinetic.tallies.scores import reads, typical, width_of
from mlmcore_kinetic.tallies.snapshot import ABSORBED, INSIDE
from mlmcore_kinetic.tallies.tally import Tally

if TYPE_CHECKING:
    from mlmcore_functions.frames import FrameForm


@attrs.frozen(eq=False, kw_only=True)
class Output:
    """It is observed at the `times`, or summed up to each, unless its filter has bins in time.

    An `observer` is a faster way to what the filter and the score would give at an instant. With
    `flat`, all components lie along one axis. `labels` has the filter's axes ahead of space. An
    event counts as often as any `factors` say for its material and state.
    """

    name: str | None
    quantity: str
    tally: Tally
    filter: Filter
    times: tuple[float, ...]
    observer: Observer | None = None
    flat: bool = False
    labels: Mapping[str, ArrayLike] = attrs.field(factory=dict)
    factors: Floats | None = None
    score: Coefficient | None = None
    compiled: "FrameForm | None" = None

    @property
    def is_instant(self) -> bool:
        return self.filter.kind == TIME

    @property
    def is_binned(self) -> bool:
        return bool(self.tally.times) and not self.is_instant

    @property
    def has_time_axis(self) -> bool:
        return bool(self.tally.times) or len(self.times) > 1

    @property
    def texture(self) -> Smoothness:
        if self.observer:
            return self.observer.texture
        return Smoothness.CELLS if self.filter.grid else Smoothness.ROUGH

    @property
    def reads_velocity(self) -> bool:
        if isinstance(self.observer, FinalState):
            return self.observer.reads_velocity
        score = self.tally.score
        return bool(self.filter.states or (score and (reads(score, 1) or reads(score, 2))))

    def filter_until(self, end: float | None) -> Filter:
        """With its edges in time. No event comes after `end`, so that is no edge."""
        if self.is_binned:
            return self.filter
        edges = (0.0, *(math.inf if t == end else t for t in sorted({*self.times})))
        lasting = self.filter.lasting and edges != ALWAYS
        return attrs.evolve(self.filter, edges=edges, cumulative=len(edges) > 2, lasting=lasting)

    @property
    def axes(self) -> dict[str, ArrayLike]:
        axes: dict[str, ArrayLike] = {}
        if self.is_binned:  # An endless bin stands at its start.
            low, high = np.array(self.filter.edges[:-1]), np.array(self.filter.edges[1:])
            axes["time"] = np.where(np.isfinite(high), (low + high) / 2, low)
        elif self.has_time_axis:
            axes["time"] = list(self.times)
        if self.observer:
            return axes | dict(self.observer.axes)
        filter, width = self.filter, width_of(self.score)
        axes |= self.labels
        axes |= filter.grid.centres if filter.grid else {}
        return axes | ({"component": list(range(width))} if width > 1 else {})

    @property
    def _shape(self) -> tuple[int, ...]:
        periods = self.filter.periods if self.is_binned else len(self.times)
        return periods, *self.filter.shape, width_of(self.score)

    def hit_size(self, speed: float, life: float) -> Floats | None:
        """Roughly what one particle adds to each component, if it adds anything."""
        if isinstance(self.observer, FinalState):
            return None
        filter, shape, stay = self.filter, self._shape, np.ones(1)
        if filter.kind == PATH:
            crossing = filter.grid.widths.min() / speed if filter.grid and speed else math.inf
            spans = np.diff(filter.edges) if self.is_binned else np.array(self.times)
            stay = np.minimum(spans, min(crossing, life))
        stay = stay if self.factors is None else stay * self.factors.max()
        sizes = np.multiply.outer(stay, typical(self.score) / filter.volume).clip(1e-70, 1e70)
        if np.ptp(sizes) == 0:
            return sizes.ravel()[:1]
        sizes = sizes.reshape(len(sizes), *[1] * len(filter.shape), -1)
        return np.broadcast_to(sizes, shape).ravel()

    def constant(self, domain: Domain, absorbs: bool, conserved: bool = True) -> list[int]:
        """The components that must be 0, or 1 if `conserved` particles have no other fate."""
        if isinstance(self.observer, FinalState):
            return []
        filter, fixed = self.filter, np.zeros(self._shape, bool)
        ends = [*domain.leaking_faces, *[ABSORBED] * absorbs]
        split = filter.grid or filter.regions or filter.states or self.is_binned
        counts = conserved and not (self.tally.score or split or self.factors is not None)
        met = domain.faces(WallKind.VACUUM, WallKind.MIRROR, WallKind.GENERAL)
        for period, t in enumerate(self.times * (len(fixed) // len(self.times))):
            fates = ends + [INSIDE] * math.isfinite(t)
            alone = counts and len(fates) == 1
            if filter.kind == WALL:
                by_side = np.moveaxis(fixed[period], len(self.labels) - 1, 0)
                by_side[...] = True
                for face in met if self.tally.score else domain.leaking_faces:
                    own = by_side[domain.side_of[face]]
                    own[...] = alone
                    if filter.grid and face // 2 < filter.grid.dim and not domain.is_round(face):
                        own |= self._away_from(domain, face)
            elif filter.kind in (ABSORPTION, TIME):
                fixed[period] = alone or (INSIDE if self.is_instant else ABSORBED) not in fates
        if filter.grid and domain.hull:
            fixed |= _beyond(filter.grid, domain.hull, filter.kind == WALL and not domain.hull.ends)
        return np.flatnonzero(fixed).tolist()

    def _away_from(self, domain: Domain, face: int) -> np.ndarray:
        """Which cells do not hold a part of the face, in a shape that broadcasts."""
        assert self.filter.grid
        axis, grid = face // 2, self.filter.grid
        edges, place = grid.edges[axis], min(domain.bounds[face], domain.top[axis])
        away: np.ndarray = (place < edges[:-1]) | (place >= edges[1:])
        return away.reshape(-1, *[1] * (grid.dim - axis))


def _beyond(grid: Grid, hull: Quadric, hollow: bool) -> np.ndarray:
    """Which cells lie outside the hull, or if it is `hollow` off its wall, for each score."""
    near, far = np.zeros((2, *[1] * (grid.dim + 1)))
    for axis, at in zip(hull.radial, hull.center, strict=True):
        edges = grid.edges[axis] - at if axis < grid.dim else np.array([-np.inf, np.inf])
        shape = (-1, *[1] * max(grid.dim - axis, 0))
        near = near + np.maximum(np.maximum(edges[:-1], -edges[1:]), 0).reshape(shape) ** 2
        far = far + np.maximum(-edges[:-1], edges[1:]).reshape(shape) ** 2
    return np.asarray((near >= hull.radius**2) | (hollow & (far < hull.radius**2)))
