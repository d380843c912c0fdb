"""What keeps the default scheme going where a plain step would fail. `guarding` finds the need."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_sde.functionals.step import TINY


class Guard(NamedTuple):
    """Arrays have an entry for each component.

    The coefficients and the quantity see the state clipped to [`floor`, `ceiling`], which is full
    truncation. A component that `bounces` never reaches its edges in truth, and is reflected there
    so that it stays strictly inside. With `blanks`, noise that has no value counts as none. No
    step's drift or standard deviation exceeds `reach`; but if the drift `explodes`, only steps
    towards zero are limited, so that an explosion still shows. As the steps shrink, none of this
    changes any path.
    """

    floor: Floats
    ceiling: Floats
    reach: Floats
    bounces: NDArray[np.bool_]
    blanks: bool = False
    explodes: bool = False

    @classmethod
    def none(cls, dim: int) -> "Guard":
        return cls(
            np.full(dim, -np.inf), np.full(dim, np.inf), np.full(dim, np.inf), np.zeros(dim, bool)
        )

    def inside(self, x: Floats) -> Floats:
        return np.clip(x, self.floor[:, None], self.ceiling[:, None])

    def reflected(self, x: Floats) -> Floats:
        if not self.bounces.any():
            return x
        return np.where(self.bounces[:, None], 2 * self.inside(x) - x, x)

    def drift(self, f: Floats, x: Floats, dt: Any) -> Floats:
        if np.isinf(self.reach).all():
            return f
        most = self.reach[:, None] / np.maximum(dt, TINY)
        return np.where(self.explodes & (f * x > 0), f, np.clip(f, -most, most))

    def diffusion(self, g: Floats, dt: Any) -> Floats:
        g = np.where(np.isnan(g), 0.0, g) if self.blanks else g
        if np.isinf(self.reach).all():
            return g
        most = self.reach[:, None, None] / np.sqrt(np.maximum(dt, TINY))
        return np.clip(g, -most, most)
