"""Flights under a force, in NumPy: the specification of `forces_kernel`.

A leg lasts until the next candidate or stop, which the particle's clocks tell beforehand, or for
the longest time that the force allows. A resolution divides each leg into so many equal steps. A
step flies straight on either side of a kick at its middle, which is the Störmer-Verlet method. A
force that reads the velocity is read again at the velocity halfway through the kick.

A leg that other rates cut short leaves a little time unkicked, which the next kick makes up for.
"""

from typing import Protocol

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.physics.coefficients import Coefficient, values_of
from mlmcore_kinetic.physics.medium import Medium

# A leg's last half step is so much longer that the event at its end comes first. It is over if less
# than the second share of a step is left.
OVERRUN, OVER = 1 + 1e-9, 1e-6


class Kicked(Protocol):
    """Particles with so many `kicks` left in their leg, which are a `stride` apart."""

    medium: Medium
    x: Floats
    v: Floats
    kicks: Floats
    stride: Floats
    to_kick: Floats
    unkicked: Floats


def plan(particles: Kicked, rows: Indices, legs: Floats, steps: Indices) -> Indices:
    """Those whose leg is over begin one of this length, and are returned."""
    p = particles
    over = (p.kicks[rows] == 0) & (p.to_kick[rows] <= OVER * p.stride[rows])
    rows = rows[over]
    p.kicks[rows], p.stride[rows] = steps[over], (legs / steps)[over]
    p.to_kick[rows] = p.stride[rows] / 2
    return np.asarray(rows)


def kick(particles: Kicked, rows: Indices) -> None:
    p, force = particles, particles.medium.force
    if force is None or not (rows := rows[p.kicks[rows] > 0]).size:
        return
    x, v, half = p.x[rows], p.v[rows], p.stride[rows] / 2
    scale, middle = ((p.unkicked[rows] + half) / p.medium.epsilon)[:, None], v
    if isinstance(force, Coefficient) and force.reads_velocity:
        middle = v + scale / 2 * force(x, v)
    p.v[rows] = v + scale * values_of(force, x, middle)
    p.kicks[rows] -= 1
    p.unkicked[rows], p.to_kick[rows] = -half, half * np.where(p.kicks[rows] > 0, 2, OVERRUN)
