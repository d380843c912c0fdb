"""The levels so far and the next ones, as the rates predict them."""

from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from mlmcore.estimators.pilot import PLENTY, deepest, pilot_size
from mlmcore.estimators.survey import Survey
from mlmcore.interfaces.estimator import Progress
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Floats
from mlmcore.statistics.decay import Decay

SPARE = 0.02  # Each level may take this share of a run, if its variance needs checking.


@attrs.frozen(eq=False)
class Outlook:
    """`floor` is the count that each level has, or its pilot size."""

    levels: list[Level]
    variances: Floats
    costs: Floats
    floor: Floats

    @classmethod
    def of(cls, survey: Survey) -> Self:
        """The levels that have samples."""
        return cls(survey.levels, survey.variances, survey.table.cost[:, 0], survey.counts)

    def with_bias_noise(self, survey: Survey) -> Self:
        """Count doubt about the bias as variance of the last levels, whose samples lessen it."""
        doubt = np.nan_to_num(survey.bias() ** 2 - survey.bias(shown=True) ** 2)
        first = max(1, len(survey.levels) - 3)
        own = (survey.errors[first:] ** 2).sum(axis=0)
        variances = self.variances.copy()
        variances[max(1, len(self.levels) - 3) :] *= 1 + doubt / np.where(own > 0, own, np.inf)
        return attrs.evolve(self, variances=variances)

    def with_spare(self, total_cost: float) -> Self:
        """Raise the floor, as the optimal count of a fine level is too low to see rare events."""
        spare = np.minimum(SPARE * total_cost / self.costs, PLENTY)
        return attrs.evolve(self, floor=np.maximum(self.floor, np.floor(spare)))


def outlooks(survey: Survey, progress: Progress) -> Iterator[Outlook]:
    """The present levels, then with one more level each time."""
    problem, outlook = survey.problem, Outlook.of(survey)
    yield outlook
    # Too hopeful a guess costs one more round; too fearful a one wastes samples, or refuses a run.
    hopeful = problem.hints.rates.beta is None and survey.decay is not Decay.FLAT
    beta = max(survey.beta, 1.0) if hopeful else survey.beta
    for index in range(len(survey.levels), deepest(problem)):
        level, last = problem.hierarchy.level(index), outlook.levels[-1]
        shrink = ((last.coarse or last.fine) / last.fine) ** beta
        outlook = Outlook(
            [*outlook.levels, level],
            np.vstack([outlook.variances, outlook.variances[-1] * shrink]),
            np.append(outlook.costs, progress.cost_per_sample(level, problem.hints)),
            np.append(outlook.floor, pilot_size(problem, progress, level)),
        )
        yield outlook
