"""Equations whose coefficients read means over their own law, by systems of particles.

The particles of a system are correlated, so a sample is a whole system. A smaller system is the
mean of all that the larger one's particles can be split into (Haji-Ali and Tempone 2018).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import attrs
import numpy as np

from mlmcore import InputError
from mlmcore.values import Outputs, each_output
from mlmcore_functions.examples import Example, drawing_nothing, examined, quietly, widened
from mlmcore_functions.function import Floats, Function
from mlmcore_sde.equation.joined import Joined
from mlmcore_sde.equation.trial_run import Arguments, examined_in_time
from mlmcore_sde.paths.coupling import CoupledPaths
from mlmcore_sde.paths.noise import Noise
from mlmcore_sde.paths.stepping import StepPattern
from mlmcore_sde.paths.system import System, probes_around

PARTICLES = 16  # Of a system on level 0.
NO_POINTS = (
    "Quasi-Monte Carlo would need a coordinate for every step of every particle of a mean field. "
    "Use the estimator adaptive or mimc."
)

Size = tuple[int, int]  # The particles of a system, and its steps.


@attrs.frozen
class _Given:
    """`call(t, x, m, *args)` for the means `m` that `means` gives at x."""

    call: Callable[..., Any]
    means: Callable[[Any], Any]

    def __call__(self, t: Any, x: Any, *args: float) -> Any:
        return self.call(t, x, self.means(x), *args)


@attrs.frozen(eq=False)
class MeanField:
    """The coefficients read the mean of `function`, which at time 0 is `first`."""

    function: Function
    first: Floats

    @classmethod
    def of(cls, call: Callable[..., Any], x0: Any) -> Self:
        source, start = getattr(call, "py_func", call), probes_around(x0)[:, 0]
        function = Function(
            "mean_field(x)", _OfState(source), scalar=np.ndim(x0) == 0, first_name=None
        ).started(0.0, start)
        if len(function.value_shape) > 1 or 0 in function.value_shape:
            raise InputError(
                "mean_field(x) must return a number or a flat sequence of numbers, and gave the "
                f"shape {function.shape}."
            )
        return cls(function, function.plain(0.0, start))

    def frozen(self, call: Callable[..., Any]) -> Callable[..., Any]:
        """With the means of time 0. The checks before a run look at this ordinary equation."""
        return _Given(call, self._first)

    def alone(self, call: Callable[..., Any]) -> Callable[..., Any]:
        """As if all particles were in one place, which shows how stiff the means are."""
        return _Given(call, self._own)

    def _first(self, x: Any) -> Any:
        return self.first.copy()[()]

    def _own(self, x: Any) -> Any:
        return self.function.plain(0.0, np.atleast_1d(x))[()]

    def joined(
        self, frozen: System, clouds: Arguments, t_end: float, steps: int
    ) -> tuple[System, Function, tuple[list[Example], list[Example]], int]:
        """The system that takes the means as further components, and the function, both examined.

        With them come the examples of drift and diffusion, and the steps that resolve them in time.
        """
        rng, arguments = np.random.default_rng(0), list[tuple[float, Floats]]()
        with quietly(), drawing_nothing(self.function.name, self.function.call.call):  # type: ignore[attr-defined]
            function, examples = examined(self.function, clouds)
            for (t, x), example in zip(clouds, examples, strict=True):
                values = example.defined().values.reshape(self.first.size, -1)
                values = np.hstack([self.first.reshape(-1, 1), values[:, :6]])
                means = widened(values.cumsum(axis=1) / np.arange(1, values.shape[1] + 1), rng)
                arguments.append(
                    (t, np.vstack([x, means[:, np.arange(x.shape[1]) % means.shape[1]]]))
                )

            def with_means(own: Function) -> tuple[Function, list[Example], int]:
                call = own.call.call  # type: ignore[attr-defined]
                joined = Joined.of(
                    call, frozen.dim, scalar=frozen.scalar, single=not self.first.ndim
                )
                plain = Function(own.name, joined, own.args, shape=own.shape)
                with drawing_nothing(own.name, call):
                    return examined_in_time(plain, arguments, t_end, steps)

            (drift, f, f_settled), (diffusion, g, g_settled) = map(
                with_means, (frozen.drift, frozen.diffusion)
            )
        system = attrs.evolve(frozen, drift=drift, diffusion=diffusion, means=self.first.size)
        return system, function, (f, g), max(f_settled, g_settled)


@attrs.frozen
class _OfState:
    call: Callable[..., Any]

    def __call__(self, _: Any, x: Any) -> Any:
        return self.call(x)


def size_of(member: int | tuple[int, ...], coupling: CoupledPaths) -> Size:
    """On a chain the resolution is the number of steps, and the particles keep pace with it."""
    if isinstance(member, tuple):
        return member[0], member[1]
    if PARTICLES * member % (first := coupling.grid.steps):
        raise InputError(
            f"In this mean field each resolution must be a multiple of {first}, and {member} is "
            "not. `steps` changes that."
        )
    return PARTICLES * member // first, member


def require_nested(sizes: Sequence[Size]) -> None:
    for name, values in zip(("particles", "steps"), zip(*sizes, strict=True), strict=True):
        if any(max(values) % each for each in values):
            raise InputError(
                f"The {name} of systems that are drawn together must divide the largest, and "
                f"{sorted({*values})} do not."
            )


def systems(
    coupling: CoupledPaths, sizes: Sequence[Size], n: int, noise: Noise, *, one_particle: bool
) -> list[Outputs]:
    """For each size, the quantity's mean over the particles of `n` samples, or its first value."""
    particles, steps = (math.lcm(*values) for values in zip(*sizes, strict=True))
    paces = [StepPattern(steps // own_steps, particles=own) for own, own_steps in sizes]

    coupling = attrs.evolve(coupling, group=1 if one_particle else particles)
    found = coupling.values_of(coupling.paths(steps, paces, n * particles, noise))
    return [each_output(lambda values: values[:: len(values) // n], side) for side in found]
