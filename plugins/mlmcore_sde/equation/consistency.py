"""Whether a scheme from outside solves the equation at all.

One that solves another, such as Stratonovich's reading of it, converges as well as any, and no
estimator could tell. So its steps are tried on a tiny time, where their mean and their noise must
be the drift and the diffusion.
"""

import math

import numpy as np

from mlmcore import InputError
from mlmcore_functions.examples import drawing_nothing, quietly
from mlmcore_functions.function import NO_RANDOMNESS, Floats, FunctionError, real
from mlmcore_sde.functionals.pathwise import are_close
from mlmcore_sde.paths.stepping import GuardedCoefficients
from mlmcore_sde.paths.system import System
from mlmcore_sde.schemes.scheme import Scheme

TINY_STEP = 1e-9  # Of a step of level 0.
SLACK = 0.003
STATES = 5


def require_consistent(scheme: Scheme, system: System, t_end: float, steps: int) -> None:
    name, h = type(scheme).__name__, t_end / steps
    for order in ("weak_order", "strong_order"):
        if not (isinstance(value := getattr(scheme, order, None), int | float) and value > 0):
            raise InputError(f"The scheme {name} must declare its `{order}`, as a positive number.")
    normals = np.random.default_rng(0).standard_normal((system.noises, system.probes.shape[1]))
    dw = math.sqrt(h) * system.mixed(normals)

    def step(t: float, h: float, x: Floats, dw: Floats) -> Floats:
        sde = GuardedCoefficients(system, None, h, np.empty((0, x.shape[1])))
        try:
            new = real(scheme.step(sde, t, h, x.copy(), dw.copy()))
        except FunctionError:  # The equation has no value there.
            return np.full(x.shape, np.nan)
        except Exception as error:
            raise InputError(
                f"{name}.step(sde, t, h, x, dw) raised {type(error).__name__}: {error}. It gets x "
                f"in the shape {x.shape} and dw in {dw.shape}; sde.product(g, dw) serves any noise."
            ) from error
        if new.shape != x.shape:
            raise InputError(
                f"{name}.step must return the new states, in the shape {x.shape} of x, and gave "
                f"{new.shape}. sde.product(g, dw) serves any kind of noise."
            )
        return new

    with quietly(), drawing_nothing(f"{name}.step", scheme.step):
        together, again = (step(0.0, h, system.probes, dw) for _ in range(2))
        if not are_close(together, again):
            raise InputError(f"{name}.step gives another value each time. {NO_RANDOMNESS}.")
        for i in range(STATES):
            x, t = system.probes[:, i : i + 1], t_end * (i + 0.37) / STATES
            if not are_close(together[:, i], step(0.0, h, x, dw[:, i : i + 1])[:, 0]):
                raise InputError(
                    f"{name}.step lets one path's step depend on the others. Give each reduction, "
                    "such as a norm, the axis 0."
                )
            # These increments have the first three moments of Brownian ones.
            kicks = system.mixed(np.eye(system.noises)) * math.sqrt(system.noises * TINY_STEP * h)
            kicks = np.hstack([kicks, -kicks])
            moves = step(t, TINY_STEP * h, x.repeat(kicks.shape[1], axis=1), kicks) - x
            if np.isfinite(moves).all():
                _require_moments(name, system, (t, h), x, kicks, moves)


def _require_moments(
    name: str, system: System, when: tuple[float, float], x: Floats, kicks: Floats, moves: Floats
) -> None:
    (t, h), none = when, np.empty((0, 1))
    sde = GuardedCoefficients(system, None, h, none)
    f, noise = sde.drift(t, x)[:, 0], sde.product(sde.diffusion(t, x), kicks)
    mean, odd = moves.mean(axis=1) / (TINY_STEP * h), moves - moves.mean(axis=1)[:, None]
    size = np.abs(f) + np.abs(noise).max(axis=1) / math.sqrt(TINY_STEP) / h
    slack = SLACK * (size + 0.01 * size.max()) + 1e-15 * np.abs(x[:, 0]) / (TINY_STEP * h)
    where = system.drift.where(t, x[:, 0])
    if (np.abs(odd - noise) > 10 * (slack * math.sqrt(TINY_STEP) * h)[:, None]).any():
        raise InputError(
            f"{name} does not solve this equation: {where}, the noise of a tiny step is not "
            "sde.product(sde.diffusion(t, x), dw). The increments dw have the variance h already."
        )
    if (np.abs(mean - f) > slack).any():
        raise InputError(
            f"{name} does not solve this Itô equation: {where}, tiny steps have the drift {mean}, "
            f"and not {f}. A scheme that reads the diffusion at the end or the middle of a step, "
            "as Heun's does, solves Stratonovich's equation."
        )
