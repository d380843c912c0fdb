"""The law of an equation from date to date, for a functional that learns from paths of its own."""

import math

import attrs
import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_sde.functionals.fixings import Leg
from mlmcore_sde.paths.coupling import CoupledPaths, require_finite
from mlmcore_sde.paths.noise import Noise, PointNoise, RandomNoise, shifted_nets
from mlmcore_sde.paths.stepping import StepPattern

STEPS = 32  # At least so many to the final time, and twice those of level 0.


@attrs.frozen(eq=False)
class FromDateToDate:
    """`coupling` has no quantities."""

    coupling: CoupledPaths
    dates: tuple[float, ...]
    steps: int

    @property
    def x0(self) -> Floats:
        return self.coupling.stepper.system.probes[:, 0]

    @property
    def scalar(self) -> bool:
        return self.coupling.stepper.system.scalar

    def successors(
        self, i: int, x: Floats, count: int, rng: np.random.Generator, *, finer: bool = False
    ) -> Floats:
        coupling, start, end = self.coupling, self.dates[i - 1] if i else 0.0, self.dates[i]
        if coupling.mean_field:
            raise InputError(
                "A particle of a mean field has no transitions of its own to learn from."
            )
        state = np.tile(x, count)
        if end > start:
            share = (end - start) / coupling.t_end
            steps = math.ceil(max(STEPS, 2 * self.steps) * share - 1e-6) * (1 + finer)
            noise = self._noise(max(steps, 1), count, x.shape[1], rng)
            with np.errstate(all="ignore"):
                sides = coupling.from_state(state, [StepPattern()], noise)
                coupling.follow(sides, Leg(start, end, max(steps, 1), False), noise)
            require_finite(state)
        return coupling.stepper.seen(state).reshape(len(x), count, -1)

    def _noise(self, steps: int, count: int, n: int, rng: np.random.Generator) -> Noise:
        noises = self.coupling.stepper.system.noises
        if self.coupling.jumps or count == 1:
            return RandomNoise(rng, noises, (), compiled=False)
        half = shifted_nets(steps * noises, math.ceil(count / 2), n, rng)
        points = np.concatenate([half.T, 1 - half.T], axis=1)[
            :, :count
        ]  # With their mirror images.
        return PointNoise(points.reshape(-1, count * n).T, steps, noises)
