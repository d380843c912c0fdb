"""The fine and the coarse path of a level, driven by the same Brownian motion."""

import math

import attrs
import numpy as np

from mlmcore import Level
from mlmcore_functions.function import Floats, Function, extremes
from mlmcore_sde.noise import Noise
from mlmcore_sde.quantities import Digital
from mlmcore_sde.stepping import Stepper

CHUNK = 2**16  # Increments that are held at a time, so that no whole path is ever stored.


@attrs.frozen(eq=False)
class Coupling:
    stepper: Stepper
    payoff: Function
    t_end: float

    def values(self, level: Level, n: int, noise: Noise) -> list[Floats]:
        """The fine quantity, and the coarse one if the level has it."""
        system, ratio = self.stepper.system, level.fine // (level.coarse or level.fine)
        dt, mixing = self.t_end / level.fine, system.mixing
        # Each path is its steps per increment, and whether it takes them in reverse.
        paths = [(1, False)] + [(ratio, False)] * (ratio > 1)
        paths += [(1, True)] * (ratio > 1 and self.stepper.scheme.antithetic)
        start, quantity = system.probes[:, :1], self.stepper.quantity
        states = [start.repeat(n, axis=1) for _ in paths]
        runs = [np.full(n, quantity.start(start[quantity.component, 0]), float) for _ in paths]
        chunk = max(CHUNK // (n * system.noises * ratio), 1) * ratio
        for first in range(0, level.fine, chunk):
            dw, extra = noise(first, min(chunk, level.fine - first))
            dw = dw if mixing is None else np.einsum("jk,skn->sjn", mixing, dw)
            dw *= math.sqrt(dt)
            extra = np.empty((len(dw), 0)) if extra is None else extra
            for (each, mirrored), x, running in zip(paths, states, runs, strict=True):
                own = (_mirror(dw, ratio), _mirror(extra, ratio)) if mirrored else (dw, extra)
                self._advance(x, running, first, level.fine, each, *own)
        self.stepper.audit(self.t_end - dt, states[0])
        found = [self._payoff(x, running) for x, running in zip(states, runs, strict=True)]
        # The antithetic twin cancels the Lévy areas that both paths leave out.
        return [(found[0] + found[2]) / 2, found[1]] if len(found) == 3 else found

    def _advance(
        self,
        x: Floats,
        running: Floats,
        first: int,
        steps: int,
        ratio: int,
        dw: Floats,
        extra: Floats,
    ) -> None:
        stepper, dt = self.stepper, self.t_end / steps
        quantity = stepper.quantity
        if not isinstance(quantity, Digital) or first + len(dw) < steps:
            stepper.advance(x, running, first * dt, ratio * dt, ratio, dw, extra)
            return
        # The last step is Euler's, and its last fine increment is integrated out (Giles 2008).
        stepper.advance(x, running, first * dt, ratio * dt, ratio, dw[:-ratio], extra[:-ratio])
        c, system = quantity.component, stepper.system
        f, g = stepper.coefficients(self.t_end - ratio * dt, x)
        seen = dw[len(dw) - ratio : -1].sum(axis=0)[system.sources[c]]
        mean = x[c] + f[c] * ratio * dt + (g[c] * seen).sum(axis=0)
        running[:] = quantity.probability(mean, system.variance_rate(g[c], c) * dt)

    def _payoff(self, x: Floats, running: Floats) -> Floats:
        if not np.isfinite(x).all():  # A payoff such as an indicator would hide this.
            raise FloatingPointError(
                "a path reached NaN or infinity. For a drift that grows faster than linearly use "
                "scheme='tamed'; otherwise start from more `steps`, or keep roots and logarithms "
                "of the state in their domain"
            )
        payoff, read = self.payoff, self.stepper.quantity.read(running, self.t_end)
        values = payoff(read, x)
        rows = values.reshape(-1, x.shape[1])
        if payoff.vectorised and not payoff.trusted:
            payoff.audit(read, x, values, extremes(rows[0]), "on arrays")
        return rows.T if payoff.shape else values


def _mirror(values: Floats, ratio: int) -> Floats:
    """The increments of each coarse step in reverse order."""
    grouped = values.reshape(len(values) // ratio, ratio, *values.shape[1:])
    return grouped[:, ::-1].reshape(values.shape)
