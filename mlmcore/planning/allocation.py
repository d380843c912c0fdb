"""The samples for each term, on the terms so far and on further ones as a model predicts them."""

from collections.abc import Sequence

import attrs
import numpy as np

from mlmcore.interfaces.levels import Term
from mlmcore.interfaces.sampler import Floats
from mlmcore.planning.pilot import PLENTY, Counts
from mlmcore.statistics.allocation import top_up

SPARE = (0.02, 0.2)  # Shares of a run that may go to checking variances: for one term, and for all.
OVERSHOOT = 1.02  # In samples, to spare the rounds that would creep up to the target.
MOST_BIAS = 0.7  # Of the target. The bias is known less well than the variance.


@attrs.frozen(eq=False)
class Allocation:
    """The allocation problem for a sum of independent terms.

    `variances` has a row for each term and a column for each component. `floor` is what each term
    has, or its first samples. `checked` says which may get more only to check their variance.
    """

    terms: Sequence[Term]
    variances: Floats
    costs: Floats
    floor: Floats
    checked: np.ndarray | bool = True

    def spare(self, total_cost: float) -> Floats:
        """A higher floor, as the optimal count of a fine level is too low to see rare events."""
        share = min(SPARE[0], SPARE[1] / len(self.terms))
        spare = self.checked * np.minimum(share * total_cost / self.costs, PLENTY)
        return np.asarray(np.maximum(self.floor, np.floor(spare)))

    def cheapest(self, budget: Floats) -> Floats:
        """The cheapest counts that keep the variance of each component within `budget`."""
        counts = top_up(self.variances, self.costs, budget / OVERSHOOT, self.floor)
        spare = self.spare(float(counts @ self.costs))
        return np.maximum(counts, np.where(spare > 1.5 * self.floor, spare, 0))

    def by_term(self, counts: Floats) -> Counts:
        return dict(zip(self.terms, counts, strict=True))


@attrs.frozen(eq=False)
class Depth:
    """One choice of terms, which goes `beyond` so many levels further than the samples so far.

    `bias` is what many more samples would leave. `doubt` counts the bias that they can take away
    as further variance of the terms that would do it.
    """

    allocation: Allocation
    bias: Floats
    doubt: Floats | float = 0.0
    beyond: int = 0

    @property
    def with_doubt(self) -> Allocation:
        return attrs.evolve(self.allocation, variances=self.allocation.variances + self.doubt)

    def suffices(self, tolerance: Floats) -> bool:
        """Whether the bias is small enough to plan on."""
        return not (self.bias > MOST_BIAS * tolerance).any()

    def budget(self, tolerance: Floats) -> Floats:
        """What the bias leaves of the mean square error; half, if it is unknown or takes it all."""
        return np.where(self.bias < 0.9 * tolerance, tolerance**2 - self.bias**2, tolerance**2 / 2)
