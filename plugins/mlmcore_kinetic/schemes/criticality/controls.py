"""Terms of mean zero that take most of the noise out of a generation's k, in NumPy.

One is a particle's yield by its track length, less the yield of its absorption. The others are the
components of each isotropic direction that it draws, times 1 and each coordinate of the place. They
tell whether it has set off towards the core or away from it.
"""

from typing import NamedTuple

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.tallies.events import Events

TERMS = 13  # The track length, and four for each component of a direction.


class Controls(NamedTuple):
    """The `rates` of fission yields and the `slowness` are by material and state.

    Coordinates count from the `center`, in units of 1/`scale`.
    """

    states: int
    rates: Floats
    slowness: Floats
    center: Floats
    scale: Floats

    def terms(self, flights: Events) -> Floats:
        """A row for each. A leap has its time as its weight."""
        entries = flights["material"] * self.states + flights["state"]
        times = np.where(flights["lasts"] > 0, flights["lasts"], flights["weight"])
        heading = flights["v"] * (flights["departs"] * self.slowness[entries])[:, None]
        places = np.column_stack([np.ones(len(flights)), (flights["x"] - self.center) * self.scale])
        turns = heading[:, :, None] * places[:, None]
        return np.column_stack([times * self.rates[entries], turns.reshape(len(flights), -1)])


def add(controls: Controls, flights: Events, weights: Floats, totals: Floats) -> None:
    """The weighted sum of the terms, to each particle's total."""
    scores = np.einsum("nk,k->n", controls.terms(flights), weights)
    totals += np.bincount(flights["row"], scores, len(totals))
