"""How quickly a force bends a flight."""

import math

import numpy as np

from mlmcore_kinetic.physics.coefficients import Coefficient, values_of
from mlmcore_kinetic.physics.scan import Scan

TURN = 0.5  # The most radians of an oscillation, typical speeds gained, or widths crossed in a leg.
STATES, NUDGE, MOSTLY = 256, 0.05, 0.8


def longest_leg(scan: Scan) -> float:
    """The step of the coarsest integrator, from states near the start. Finer levels check it."""
    medium, cloud, rng = scan.medium, scan.cloud, np.random.default_rng(0)
    if (force := medium.force) is None:
        return math.inf
    epsilon, (low, high) = medium.epsilon, scan.box
    pace = float(np.linalg.norm(cloud.velocities.std(axis=0))) or 1.0
    x, v = rng.choice(scan.examples[0][0], STATES), rng.choice(cloud.velocities, STATES)
    reach = np.minimum(cloud.spread, high - low) * rng.random((STATES, 1)) ** 2
    x = (x + reach * rng.standard_normal(x.shape)).clip(low, high)
    if isinstance(force, Coefficient):
        dx, dv = (NUDGE * size * rng.choice([-1, 1], x.shape) for size in (reach, pace))
        here, *moved = (
            force.unchecked(*at) for at in ((x, v), ((x + dx).clip(low, high), v), (x, v + dv))
        )
        with np.errstate(all="ignore"):
            stiffness, friction = (
                np.linalg.norm(each - here, axis=1) / np.linalg.norm(step, axis=1)
                for each, step in zip(moved, (dx, dv), strict=True)
            )
        rates = np.fmax(np.sqrt(stiffness), friction)
    else:
        here, rates = values_of(force, x, v), np.zeros(STATES)
    rates = np.nan_to_num(np.fmax(rates, np.linalg.norm(here, axis=1) / pace), posinf=0.0)
    rate = float(np.quantile(rates, MOSTLY)) / epsilon
    width = np.minimum(cloud.spread, medium.domain.high - medium.domain.low)
    return TURN / max(rate, float((cloud.speed / width).max()), 1e-100)
