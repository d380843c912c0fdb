"""Points of a particle's path, each of which stands for the time that it `lasts`.

The sum of f times `lasts` over them has the mean of the integral of f along the path, in any
medium. Where collisions are more frequent than the `floor` and than absorption, they are the
probes. Where only the majorant is, rejected candidates make up that rate. In a cell that is thinner
still, each flight has one probe at a uniform point.

A probe has the velocity from before the collision. Its kick has the mean zero: it is what the new
velocity has beyond its mean, times the time for which the medium remembers a velocity.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.tallies.events import Events


class Probes(NamedTuple):
    """`take` gets events and their kicks. An event's `face` counts the stops before it."""

    floor: float
    take: Callable[[Events, Floats], None]


def surprises(before: Floats, after: Floats, g: Floats) -> Floats:
    """The new velocities less their means, over 1 - g."""
    speed, size = (np.linalg.norm(v, axis=1) for v in (before, after))
    ahead = g * size / np.where(speed > 0, speed, np.inf)
    return np.asarray((after - ahead[:, None] * before) / (1 - g)[:, None])
