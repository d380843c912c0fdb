"""The samples for each level, on the levels so far and on the next ones as the model predicts."""

from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from mlmcore.interfaces.estimator import Progress
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Floats
from mlmcore.planning.model import LevelModel
from mlmcore.planning.pilot import PLENTY, Counts, deepest, pilot_size
from mlmcore.statistics.allocation import top_up
from mlmcore.statistics.decay import Decay

SPARE = 0.02  # Each level may take this share of a run, if its variance needs checking.
OVERSHOOT = 1.02  # In samples, to spare the rounds that would creep up to the target.


@attrs.frozen(eq=False)
class Allocation:
    """The allocation problem at one depth. `floor` is what each level has, or its pilot size."""

    levels: list[Level]
    variances: Floats
    costs: Floats
    floor: Floats
    random: np.ndarray | bool = True

    @classmethod
    def of(cls, model: LevelModel) -> Self:
        """On the levels that have samples."""
        return cls(
            model.levels, model.variances, model.table.cost[:, 0], model.counts, model.random
        )

    def with_bias_noise(self, model: LevelModel) -> Self:
        """Count the bias that samples can take away as variance of the levels that would do it."""
        finest, window = self.levels[-1].fine, model.window
        doubt = np.nan_to_num(model.bias(finest) ** 2 - model.lasting_bias(finest) ** 2)
        shares = (model.gains * model.errors[window]) ** 2
        total = shares.sum(axis=0)
        variances = self.variances.copy()
        variances[window] += (
            doubt * shares / np.where(total > 0, total, 1) * self.floor[window, None]
        )
        return attrs.evolve(self, variances=variances)

    def spare(self, total_cost: float) -> Floats:
        """A higher floor, as the optimal count of a fine level is too low to see rare events."""
        spare = self.random * np.minimum(SPARE * total_cost / self.costs, PLENTY)
        return np.asarray(np.maximum(self.floor, np.floor(spare)))

    def cheapest(self, budget: Floats) -> Floats:
        """The cheapest counts that keep the variance of each component within `budget`."""
        counts = top_up(self.variances, self.costs, budget / OVERSHOOT, self.floor)
        spare = self.spare(float(counts @ self.costs))
        return np.maximum(counts, np.where(spare > 1.5 * self.floor, spare, 0))

    def by_level(self, counts: Floats) -> Counts:
        return dict(zip(self.levels, counts, strict=True))


def depths(model: LevelModel, progress: Progress) -> Iterator[Allocation]:
    """The present levels, then with one more level each time."""
    problem, depth = model.problem, Allocation.of(model)
    yield depth
    # Too hopeful a guess costs one more round; too fearful a one wastes samples, or refuses a run.
    hopeful = problem.hints.rates.beta is None and model.decay is not Decay.FLAT
    beta = max(model.beta, 1.0) if hopeful else model.beta
    for index in range(len(model.levels), deepest(problem)):
        level, last = problem.hierarchy.level(index), depth.levels[-1]
        shrink = ((last.coarse or last.fine) / last.fine) ** beta
        depth = Allocation(
            [*depth.levels, level],
            np.vstack([depth.variances, depth.variances[-1] * shrink]),
            np.append(depth.costs, progress.cost_per_sample(level, problem.hints)),
            np.append(depth.floor, pilot_size(problem, progress, level)),
        )
        yield depth


def variance_budget(tolerance: Floats, bias: Floats) -> Floats:
    """What the bias leaves of the mean square error; half, if it is unknown or takes it all."""
    return np.where(bias < 0.9 * tolerance, tolerance**2 - bias**2, tolerance**2 / 2)
