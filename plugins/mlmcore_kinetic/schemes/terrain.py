"""A medium and a source, with the functions checked and compiled, and the rates bounded."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

import attrs
import numpy as np

from mlmcore_functions.examples import agrees
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics import steady
from mlmcore_kinetic.physics.bounds import bounded_cells
from mlmcore_kinetic.physics.cells import Cells
from mlmcore_kinetic.physics.coefficients import values_of
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.scan import Scan
from mlmcore_kinetic.physics.sources import Source
from mlmcore_kinetic.schemes.marching import plain as plain_marching
from mlmcore_kinetic.schemes.starts import Starts
from mlmcore_kinetic.schemes.tracking import plain as plain_tracking
from mlmcore_kinetic.schemes.tracking.course import Course, Work
from mlmcore_kinetic.tallies.fates import Fates
from mlmcore_kinetic.tallies.grids import Grid

if TYPE_CHECKING:
    from mlmcore_functions.frames import CompiledRows


@attrs.frozen(eq=False)
class Terrain:
    """`compiled` is None for the NumPy engine. `in_numpy` says why a function is not among them.

    Per unit time, `collision` is the greatest rate of collisions where particles mostly are, and
    `fastest` that of any event. `longest` is more collisions than a particle needs to be gone.
    `scanned` has the low and the high corner of the box in which the functions were tried.
    """

    medium: Medium
    source: Source
    cells: Cells
    collision: float
    fastest: float
    longest: float
    scanned: Floats
    reads_velocity: bool
    compiled: Mapping[str, "CompiledRows"] | None
    in_numpy: Mapping[str, str]

    @classmethod
    def of(cls, medium: Medium, source: Source, t: float, compiles: bool) -> Self:
        scan = Scan.of(medium, source, t)
        medium, collision, absorption = (
            scan.medium,
            scan.peak(scan.collision),
            scan.peak(scan.absorption),
        )
        if (cells := medium.regions) is None:
            cells = bounded_cells(scan, t)
        else:
            collision, absorption = cells["collision"].max(), cells["absorption"].max()
        if math.isinf(t):
            steady.require_an_end(scan, cells)
        crossings = scan.cloud.speed / (medium.domain.high - medium.domain.low)
        rates = float(collision), float(max(collision, absorption, crossings.max()))
        forms = _compiled(medium) if compiles else (None, {})
        return cls(
            medium,
            source,
            cells,
            *rates,
            steady.longest_walk(scan, cells),
            scan.box,
            scan.reads_velocity,
            *forms,
        )

    @property
    def is_current(self) -> bool:
        return all(form.is_current for form in (self.compiled or {}).values())

    @property
    def notes(self) -> dict[str, str]:
        """Which code runs the user's functions."""
        notes = {"engine": "numpy" if self.compiled is None else "numba"}
        if self.in_numpy:
            reasons = "; ".join(self.in_numpy.values())
            notes["engine"] += f", with {' and '.join(self.in_numpy)} in numpy ({reasons})"
        slow = [
            name
            for name, each in self.medium.functions.items()
            if not each.function.vectorised and name not in (self.compiled or {})
        ]
        if slow:
            notes["slow"] = f"{' and '.join(slow)} cannot take whole arrays, and so run row by row"
        return notes

    def starts(self, n: int, t: float, rng: np.random.Generator) -> Starts:
        x, v = map(np.ascontiguousarray, self.source.emit(self.medium, n, rng))
        u = values_of(self.medium.drift, x, v) if self.medium.flows else np.zeros_like(x)
        return Starts(x, v, np.array(u, order="C"), np.full(n, t))

    def thinned(self, share: float) -> Self:
        """With an epsilon at which there is this share of the collisions."""
        cells, epsilon = self.cells.copy(), self.medium.epsilon / math.sqrt(share)
        cells["collision"] *= share
        return attrs.evolve(self, medium=attrs.evolve(self.medium, epsilon=epsilon), cells=cells)

    def track(self, course: Course, starts: Starts, rng: np.random.Generator) -> tuple[Fates, Work]:
        if self.compiled is None:
            return plain_tracking.track(self.medium, course, starts, rng)
        from mlmcore_kinetic.schemes.tracking.kernel import track

        return track(self.medium, course, starts, rng, self.compiled)

    def march(
        self,
        starts: Starts,
        grid: Grid | None,
        plan: plain_marching.March,
        rng: np.random.Generator,
    ) -> list[Fates]:
        if self.compiled is None:
            return plain_marching.march(self.medium, plan, grid, starts, rng)
        from mlmcore_kinetic.schemes.marching.kernel import march

        return march(self.medium, plan, grid, starts, rng, self.compiled)


def _compiled(medium: Medium) -> tuple[dict[str, "CompiledRows"], dict[str, str]]:
    from mlmcore_functions.compiled import NotCompiled
    from mlmcore_functions.frames import CompiledRows

    forms, reasons = {}, {"scattering": "it draws from rng"} if medium.scattering else {}
    for name, coefficient in medium.functions.items():
        try:
            form = CompiledRows(coefficient.function)
        except NotCompiled as error:
            reasons[name] = str(error)
            continue
        if agrees(coefficient.function, form, coefficient.examples):
            forms[name] = form
        else:
            reasons[name] = f"{name} gives other values when compiled"
    return forms, reasons
