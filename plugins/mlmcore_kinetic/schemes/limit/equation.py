"""Steps of the limit equation dX = (u + TΣ∇(1/σ)) dt + √(2TΣ/σ) dW.

As in the ap scheme, σ is read a second time where the noise alone would lead, which gives the drift
with no derivative. Absorption and vacuum walls give weights.

The flights correct whatever these paths miss. So a path that goes where a function has no value is
no error: it carries on with a value that does no harm.
"""

import math

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.physics.coefficients import Coefficient, Varying
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.tallies.snapshot import Snapshot

HUGE = 1e100


@attrs.frozen(eq=False)
class Limit:
    """Up to the time `t`. Functions are read only between `low` and `high`."""

    medium: Medium
    t: float
    low: Floats
    high: Floats
    reads_velocity: bool

    def solve(self, x: Floats, v: Floats, normals: Floats) -> Snapshot:
        """From `x`, with a step for each of `normals`. The final velocity is `v` from the law."""
        medium, dt, variance = self.medium, self.t / len(normals), self.medium.law.covariance[0, 0]
        hazard, weight = 0.5 * self._read(medium.absorption, x), np.ones(len(x))
        for z in normals:
            heat = variance * self._read(medium.temperature, x)
            free, flow = self._transport(x, heat)
            size = np.sqrt(2 * dt * heat * free)
            if isinstance(medium.collision_rate, Varying):
                probe = medium.domain.folded(x + size * z)
                size = np.sqrt(2 * dt * heat * self._transport(probe, heat)[0])
            end = x + size * z
            if medium.flows or self.reads_velocity:
                end += dt * (flow + self._read(medium.drift, x, least=-HUGE))
            for face in medium.domain.faces(WallKind.VACUUM):
                weight *= _kept(face, medium.domain.bounds[face], x, end, size)
            x = medium.domain.folded(end)
            hazard = hazard + (last := self._read(medium.absorption, x))
        weight *= np.exp(-dt * (hazard - 0.5 * last)).ravel()
        v, u = (
            v * np.sqrt(self._read(medium.temperature, x)),
            self._read(medium.drift, x, least=-HUGE),
        )
        return Snapshot(x, v, weight, u=u)

    def _read(
        self,
        given: Varying | Floats | float,
        x: Floats,
        v: Floats | None = None,
        least: float = 0.0,
    ) -> Floats:
        """Of a shape that broadcasts to that of x."""
        if not isinstance(given, Coefficient):
            return given(x, x).reshape(len(x), -1) if callable(given) else np.asarray(given)
        x = np.minimum(np.maximum(x, self.low), self.high)
        values = given.unchecked(x, np.zeros_like(x) if v is None else v).reshape(len(x), -1)
        if not least <= values.min() <= values.max() <= HUGE:
            values = np.nan_to_num(values).clip(least, HUGE)
        return values

    def _transport(self, x: Floats, heat: Floats) -> tuple[Floats, Floats | float]:
        """The mean of 1/σ, and the drift that comes of a rate that reads the velocity.

        Both are averages over the velocities along each axis that have the law's covariance.
        """
        rate, dim, rarest = self.medium.collision_rate, x.shape[1], self.medium.epsilon**2 / self.t
        if not self.reads_velocity:
            return 1 / np.maximum(self._read(rate, x), rarest), 0.0
        speeds, total, flow = np.sqrt(dim * heat) + np.zeros_like(x), np.zeros(()), np.zeros(())
        for direction in (*np.eye(dim), *-np.eye(dim)):
            free = 1 / np.maximum(self._read(rate, x, v := speeds * direction), rarest)
            total, flow = total + free, flow + free * v
        return total / (2 * dim), flow / (self.medium.epsilon * total)


def _kept(face: int, wall: float, start: Floats, end: Floats, size: Floats) -> Floats:
    """The chance that a Brownian bridge stays on the inner side of the wall."""
    inward = 1 - 2 * (face % 2)
    before, after = (np.maximum(inward * (x[:, face // 2] - wall), 0) for x in (start, end))
    with np.errstate(over="ignore"):
        return np.asarray(-np.expm1(-2 * before * after / np.maximum(size.ravel() ** 2, 1e-300)))


def coarsened(normals: Floats, steps: int) -> Floats:
    """The normals of the same Brownian paths, for fewer steps."""
    ratio = len(normals) // steps
    return np.asarray(normals.reshape(steps, ratio, *normals.shape[1:]).sum(1) / math.sqrt(ratio))
