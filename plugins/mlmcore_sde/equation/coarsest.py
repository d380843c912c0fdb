"""The fewest steps that resolve an equation, judged from its coefficients near the start.

Coarser levels are unstable, or sample a periodic forcing at the same phase each time. Then they
agree with each other and not with the truth, and no estimator could tell.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mlmcore_functions.function import Floats, Form, FunctionError
from mlmcore_sde.paths.system import System

MOST_STEPS = 2**16
TIMES = 128
NUDGE = 0.1  # Of the state's size. So long a secant is not misled by a kink or a root.
RESOLVED = 0.6  # The error of freezing a coefficient over a step, over its variation in time.


def coarsest_steps(system: System, t_end: float) -> int:
    with np.errstate(all="ignore"):
        steps = _steps_for_state(system, t_end)
    return steps_for_time([system.f, system.g], system.probes, t_end, steps)


def _steps_for_state(system: System, t_end: float) -> int:
    """Enough that one step changes a perturbation by no more than its own size."""
    start = system.probes[:, :1]
    nudges = NUDGE * np.where(start, np.abs(start), 1.0)

    def rate(function: Callable[[Floats], Floats]) -> float:
        try:
            slopes = (function(start + np.diagflat(nudges)) - function(start)) / nudges.T
        except FunctionError:
            return 0.0
        return float(np.abs(np.linalg.eigvals(np.where(np.isfinite(slopes), slopes, 0))).max())

    def noise_rate(source: int) -> float:
        return rate(lambda x: system.column(system.g(0.0, x), source))

    noise = 2 * sum(noise_rate(source) ** 2 for source in range(system.noises))
    steps = t_end * max(rate(lambda x: system.f(0.0, x)), noise)
    return max(1, math.ceil(min(steps, MOST_STEPS) - 1e-6))


@np.errstate(all="ignore")
def steps_for_time(functions: Sequence[Form], probes: Floats, t_end: float, steps: int) -> int:
    """Double `steps` until the functions change little within one."""
    shares, states = np.random.default_rng(0).random(TIMES), probes[:, :2]

    def values(times: Floats) -> Floats:
        rows = [np.concatenate([f(t, states).ravel() for f in functions]) for t in t_end * times]
        return np.where(np.isfinite(rows), rows, 0.0)

    try:
        actual = values(shares)
        allowed = RESOLVED * actual.std(axis=0)
        varies = allowed > 1e-6 * np.abs(actual).max(axis=0)
        while varies.any() and steps < MOST_STEPS:
            errors = np.sqrt(
                ((values(np.floor(shares * steps) / steps) - actual) ** 2).mean(axis=0)
            )
            if (errors <= allowed)[varies].all():
                break
            steps *= 2
    except FunctionError:
        pass  # The functions do not take these states, so nothing more can be learnt.
    return steps
