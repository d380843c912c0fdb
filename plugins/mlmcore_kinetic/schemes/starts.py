"""Particles as a scheme gets them from a source."""

from typing import NamedTuple

from mlmcore_functions.function import Floats


class Starts(NamedTuple):
    """Positions, unscaled velocities, drifts, and the time left. A scheme may overwrite them."""

    x: Floats
    v: Floats
    u: Floats
    left: Floats
