"""Flights under a force, in NumPy: the specification of `forces_kernel`.

A leg lasts until the next candidate or stop, which the particle's clocks tell beforehand, or for
the longest time that the force allows. A resolution divides each leg into so many equal steps. A
step flies straight on either side of a kick at its middle, which is the Störmer-Verlet method. A
force that reads the velocity is read again at the velocity halfway through the kick.

A leg that other rates cut short leaves a little time unkicked, which the next kick makes up for.
At a wall, the last force settles that time at once and a new leg begins, so that a bounce keeps the
order 2.
"""

from typing import Protocol

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.physics.coefficients import Coefficient, values_of
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.transport.draws import TINY

# A leg's last half step is so much longer that the event at its end comes first. It is over if less
# than the second share of a step is left.
OVERRUN, OVER = 1 + 1e-9, 1e-6


class AcceleratedParticles(Protocol):
    """Particles with so many `kicks` left in their leg, which are a `stride` apart.

    `pull` is the last force that was read.
    """

    medium: Medium
    x: Floats
    v: Floats
    kicks: Floats
    stride: Floats
    to_kick: Floats
    unkicked: Floats
    pull: Floats


def plan(particles: AcceleratedParticles, rows: Indices, legs: Floats, steps: Indices) -> None:
    """Those whose leg is over begin one of this length."""
    p = particles
    over = (p.kicks[rows] == 0) & (p.to_kick[rows] <= OVER * p.stride[rows])
    rows = rows[over]
    p.kicks[rows], p.stride[rows] = steps[over], (legs / steps)[over]
    p.to_kick[rows] = p.stride[rows] / 2


def kick(particles: AcceleratedParticles, rows: Indices) -> None:
    p, force = particles, particles.medium.force
    if force is None or not (rows := rows[p.kicks[rows] > 0]).size:
        return
    x, v, half = p.x[rows], p.v[rows], p.stride[rows] / 2
    scale, middle = ((p.unkicked[rows] + half) / p.medium.epsilon)[:, None], v
    if isinstance(force, Coefficient) and force.reads_velocity:
        middle = v + scale / 2 * force(x, v)
    p.pull[rows] = values_of(force, x, middle)
    p.v[rows] = v + scale * p.pull[rows]
    p.kicks[rows] -= 1
    p.unkicked[rows], p.to_kick[rows] = -half, half * np.where(p.kicks[rows] > 0, 2, OVERRUN)


def settle(particles: AcceleratedParticles, rows: Indices) -> None:
    """The straight path is off by half the kick times its time. The speed allows for that work."""
    p = particles
    kick = (p.unkicked[rows] / p.medium.epsilon)[:, None] * p.pull[rows]
    v = p.v[rows] + kick
    own = (kick * kick).sum(axis=1)
    share = own / np.maximum(np.maximum((v * v).sum(axis=1), own), TINY)
    p.v[rows] = v * np.sqrt(1 - share)[:, None]
    p.kicks[rows] = p.to_kick[rows] = p.unkicked[rows] = 0
