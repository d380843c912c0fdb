"""The schemes in NumPy: the specification of the kernel, and the engine for what it cannot take."""

import math

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_sde.quantities import TINY, Kind, Quantity
from mlmcore_sde.schemes import Scheme
from mlmcore_sde.system import System


@attrs.frozen(eq=False)
class Stepper:
    """Moves states `x` of shape (dim, n), and the quantity's `running` numbers, in place."""

    system: System
    scheme: Scheme
    quantity: Quantity

    @property
    def is_current(self) -> bool:
        """Whether it sees the values that the functions read from outside now."""
        return True

    def audit(self, t: float, x: Floats) -> None:
        """Check the functions' fast forms at these states. Those on arrays check each call."""

    def coefficients(self, t: float, x: Floats) -> tuple[Floats, Floats]:
        return self.system.f(t, x), self.system.g(t, x)

    def advance(
        self, x: Floats, running: Floats, t: float, dt: float, ratio: int, dw: Floats, extra: Floats
    ) -> None:
        """Steps of length `dt`, each driven by `ratio` increments of `dw` (steps, noises, n)."""
        for step, first in enumerate(range(0, len(dw), ratio)):
            parts, now = slice(first, first + ratio), t + step * dt
            f, g = self.coefficients(now, x)
            new = self._step(now, dt, x, f, g, dw[parts].sum(axis=0))
            if self.quantity.kind != Kind.NOTHING:
                self._track(running, dt, x, new, g, dw[parts], extra[parts])
            x[:] = new

    def _step(self, t: float, dt: float, x: Floats, f: Floats, g: Floats, dw: Floats) -> Floats:
        system = self.system
        if self.scheme.tamed:  # Hutzenthaler, Jentzen and Kloeden (2012).
            f = f / (1 + dt * np.sqrt((f * f).sum(axis=0)))
        new = x + f * dt + (g * dw[system.sources]).sum(axis=1)
        # Milstein's terms without Lévy areas, with a difference in place of the derivative.
        for j in range(system.noises if self.scheme.milstein else 0):
            slope = (system.g(t, x + math.sqrt(dt) * system.column(g, j)) - g) / math.sqrt(dt)
            square = dw[j] * dw[system.sources] - dt * system.correlation[j, system.sources, None]
            new += (slope * square).sum(axis=1) / 2
        return np.asarray(new)

    def _track(
        self,
        running: Floats,
        dt: float,
        x: Floats,
        new: Floats,
        g: Floats,
        dw: Floats,
        extra: Floats,
    ) -> None:
        """A coarse step is filled in with the fine increments, which leaves its law unchanged."""
        c, ratio = self.quantity.component, len(dw)
        a, end, row = x[c], new[c], g[c]
        if self.quantity.kind == Kind.LOG_AVERAGE:
            row = np.where(a > TINY, row / np.maximum(a, TINY), 0.0)
            a, end = np.log(np.maximum(a, TINY)), np.log(np.maximum(end, TINY))
        variance = self.system.variance_rate(row, c) * dt / ratio
        kicks = (row * dw[:, self.system.sources[c]]).sum(axis=1)
        slope = (end - a - kicks.sum(axis=0)) / ratio
        for part in range(ratio):
            b = end if part == ratio - 1 else a + slope + kicks[part]
            running[:] = self.quantity.update(running, a, b, variance, dt / ratio, extra[part])
            a = b
