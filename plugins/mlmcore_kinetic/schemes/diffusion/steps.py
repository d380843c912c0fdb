"""Time steps of the diffusion solution, by Alexander's L-stable method of order 2 (1977)."""

import itertools
import math

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.schemes.diffusion.equation import DiffusionEquation
from mlmcore_kinetic.schemes.diffusion.mesh import diagonal
from mlmcore_kinetic.schemes.diffusion.solvers import Solver, solver_of
from mlmcore_kinetic.tallies.quantities import Smoothness
from mlmcore_kinetic.tallies.tallies import Tallies

GAMMA = 1 - math.sqrt(0.5)
HALVINGS = 4  # Of the last step before an instant with sharp edges, which diffusion soon blurs.


def times_of(tallies: Tallies, steps: int) -> Floats:
    """From 0 on, with every time that a tally names. The last may be infinite."""
    named = {t for each in tallies.outputs for t in (*each.times, *(each.tally.times or ()))}
    sharp = {
        t
        for each in tallies.outputs
        if each.is_instant and each.texture is not Smoothness.SMOOTH
        for t in each.times
    }
    finite, times = sorted({0.0, *named} - {math.inf}), [0.0]
    for low, high in itertools.pairwise(finite):
        count = max(round(steps * (high - low) / finite[-1]), 2)
        halvings = min(HALVINGS, steps // len(sharp)) if high in sharp else 0
        times += np.linspace(low, high, count + 1)[1:-1].tolist()
        times += [*(high - (high - low) / count / 2**k for k in range(1, halvings + 1)), high]
    return np.array(times + [math.inf] * (math.inf in named) if any(named) else [0.0, 0.0])


class ImplicitStepper:
    """It keeps a solver for each length of a step."""

    def __init__(self, equation: DiffusionEquation) -> None:
        self._equation, self._solvers = equation, dict[float, Solver]()

    def __call__(self, y: Floats, load: Floats, dt: float) -> tuple[Floats, Floats]:
        """The next y and its integral over the step, during which `load` is evenly added."""
        equation, dt = self._equation, float(f"{dt:.9g}")
        if dt not in self._solvers:
            matrix = equation.matrix
            matrix = matrix if math.isinf(dt) else diagonal(equation.mass) + GAMMA * dt * matrix
            self._solvers[dt] = solver_of(matrix, len(equation.mesh.axes))
        solve, mass = self._solvers[dt], equation.mass
        if math.isinf(dt):
            return np.zeros_like(y), solve(mass * y + load)
        stage = solve(mass * y + GAMMA * load)
        end = solve(mass * (y + (1 / GAMMA - 1) * (stage - y)) + GAMMA * load)
        return end, dt * ((1 - GAMMA) * stage + GAMMA * end)
