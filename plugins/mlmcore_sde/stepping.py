"""The schemes in NumPy: the specification of the kernel, and the engine for what it cannot take."""

import copy
import functools
from typing import Any

import attrs
import numpy as np

from mlmcore_functions.function import Floats, real
from mlmcore_sde.guard import Guard
from mlmcore_sde.quantities import TINY, ExitTime
from mlmcore_sde.quantity import Kind, Quantity, is_tracked, own_methods, stops_paths
from mlmcore_sde.schemes import Scheme
from mlmcore_sde.system import System

Lengths = float | Floats


@attrs.frozen(eq=False)
class Stepper:
    """Moves states `x` of shape (dim, n), and the quantity's `running` numbers, in place."""

    system: System
    scheme: Scheme
    quantity: Quantity
    guard: Guard | None = None

    @functools.cached_property
    def own_methods(self) -> set[str]:
        return own_methods(self.quantity)

    @property
    def is_current(self) -> bool:
        """Whether it sees the values that the functions read from outside now."""
        return True

    def audit(self, t: float, x: Floats) -> None:
        """Check the functions' fast forms at these states. Those on arrays check each call."""

    def inside(self, x: Floats) -> Floats:
        """The states as the coefficients and the quantity see them."""
        return self.guard.inside(x) if self.guard else x

    def coefficients(self, t: float, x: Floats, dt: Lengths) -> tuple[Floats, Floats]:
        x, guard = self.inside(x), self.guard
        f, g = self._evaluate(t, x)
        return (guard.drift(f, x, dt), guard.diffusion(g, dt)) if guard else (f, g)

    def _evaluate(self, t: float, x: Floats) -> tuple[Floats, Floats]:
        return self.system.f(t, x), self.system.g(t, x)

    def advance(
        self,
        x: Floats,
        running: Floats,
        t: float,
        dt: float,
        ratio: int,
        dw: Floats,
        extra: Floats,
        lengths: Floats | None = None,
    ) -> None:
        """Steps of length `dt`, each driven by `ratio` increments of `dw` (steps, noises, n).

        Between jumps a path takes only a part of some increments, and has their `lengths`, of
        shape (steps, n). Its coefficients are still read at the times of the whole steps.
        """
        tracked, stops = is_tracked(self.quantity), stops_paths(self.quantity)
        for step, first in enumerate(range(0, len(dw), ratio)):
            parts, now = slice(first, first + ratio), t + step * dt
            own: Any = np.full(ratio, dt / ratio) if lengths is None else lengths[parts]
            length = dt if lengths is None else own.sum(axis=0)
            f, g = self.coefficients(now, x, length)
            new = self._step(now, length, x, f, g, dw[parts].sum(axis=0))
            if tracked:
                self._track(
                    running, own, self.inside(x), self.inside(new), g, dw[parts], extra[parts]
                )
            if stops:
                new = np.where(running[0] == 0, x, new)
            x[:] = new

    def _step(self, t: float, dt: Lengths, x: Floats, f: Floats, g: Floats, dw: Floats) -> Floats:
        system, root = self.system, np.sqrt(dt)
        if self.scheme.tamed:  # Hutzenthaler, Jentzen and Kloeden (2012).
            f = f / (1 + dt * np.sqrt((f * f).sum(axis=0)))
        new = x + f * dt + (g * dw[system.sources]).sum(axis=1)
        # Milstein's terms without Lévy areas, with a difference in place of the derivative.
        for j in range(system.noises if self.scheme.milstein else 0):
            moved = system.g(t, self.inside(self.inside(x) + root * system.column(g, j)))
            moved = self.guard.diffusion(moved, dt) if self.guard else moved
            square = dw[j] * dw[system.sources] - dt * system.correlation[j, system.sources, None]
            new += ((moved - g) * square).sum(axis=1) * (0.5 / np.maximum(root, TINY))
        return self.guard.reflected(new) if self.guard else np.asarray(new)

    def _track(
        self,
        running: Floats,
        lengths: Floats,
        x: Floats,
        new: Floats,
        g: Floats,
        dw: Floats,
        extra: Floats,
    ) -> None:
        """A coarse step is filled in with the fine increments, which leaves its law unchanged."""
        c, before, dt = self.quantity.component, running[0].copy(), lengths.sum(axis=0)
        a, end, row = x[c], new[c], g[c]
        if self.quantity.kind == Kind.LOG_AVERAGE:
            row = np.where(a > TINY, row / np.maximum(a, TINY), 0.0)
            a, end = np.log(np.maximum(a, TINY)), np.log(np.maximum(end, TINY))
        rate = self.system.variance_rate(row, c)
        kicks = (row * dw[:, self.system.sources[c]]).sum(axis=1)
        own = "update" in self.own_methods
        rest = end - a - kicks.sum(axis=0)
        for part, length in enumerate(lengths):
            last = part == len(dw) - 1
            b = end if last else a + rest * (length / np.maximum(dt, TINY)) + kicks[part]
            given = a, b, rate * length, length, extra[part]
            if own:
                given = copy.deepcopy(given)
            value = self.quantity.update(running[0], *given)
            running[0] = real(value) if own else value
            a = b
        if isinstance(self.quantity, ExitTime):
            running[1] += dt * self.quantity.time_inside(before, running[0], running[2])
