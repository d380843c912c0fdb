"""What has become of particles at the time of observation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats

INSIDE, ABSORBED = -1, -2  # Any other fate is the face by which the particle left.


class Fates(NamedTuple):
    """The last positions and unscaled velocities, each of shape (n, dim), and the weights.

    With no `fate`, all particles are inside. The fine side may have `times`: the sums of the first
    four powers of a particle's time in each cell of a grid, for fine minus coarse and for fine.
    """

    x: Floats
    v: Floats
    weight: float | Floats = 1.0
    fate: NDArray[np.int64] | None = None
    times: Floats | None = None

    def weigh(self, values: NDArray[np.generic]) -> Floats:
        """`values` has a row for each particle."""
        return np.asarray(values.astype(float).T * self.weight).T
