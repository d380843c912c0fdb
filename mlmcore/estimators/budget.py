"""The best answer for a given cost or wall time."""

from collections.abc import Iterator
from itertools import islice
from typing import ClassVar

import attrs
import numpy as np

from mlmcore import fields
from mlmcore.interfaces.errors import InputError, RefusedError
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.planning.allocation import depths
from mlmcore.planning.evidence import seek_decay
from mlmcore.planning.model import LevelModel
from mlmcore.planning.pilot import Counts, opening, pilot_size
from mlmcore.planning.points import RANDOM, Points
from mlmcore.planning.stopping import AIM, NEW_LEVELS
from mlmcore.planning.verdict import answer
from mlmcore.statistics.decay import Decay

MARGIN = 1 / AIM  # The levels are chosen by their estimated errors, which are then a little low.
GROWTH = 2.0  # A round costs at most this many times all before it.
LAST = 0.1  # The share of the budget below which one round spends all that is left.
CRUMBS = 0.02  # The share that may stay unspent.
FOR_EVIDENCE = 0.5  # The share that may go into seeing the corrections decay.


@attrs.frozen
class Budget:
    """Spends a given cost or wall time on the least error, and chooses the levels for it."""

    needs_target: ClassVar[bool] = False

    budget: float | None = fields.number(None, "The cost to spend, in the model's units.", above=0)
    seconds: float | None = fields.number(None, "The wall time to spend.", above=0)

    def __attrs_post_init__(self) -> None:
        if self.budget is None and self.seconds is None:
            raise InputError("The budget estimator needs `budget` (a cost) or `seconds`.")

    def plan(self, problem: Problem, progress: Progress, points: Points = RANDOM) -> Plan | None:
        model, spent = points.model(problem, progress), progress.cost
        memory = {"cost": spent, "seconds": progress.seconds} if self.seconds else {}
        if model is None:
            return Plan(points.sources(self._pilot(problem, progress, points)), memory=memory)
        if problem.target and answer(model, margin=MARGIN).converged:
            return None
        total = self._total(progress)
        left = total - spent
        if left <= CRUMBS * total:
            return None
        for counts in self._options(model, progress, points, total):
            samples = points.sources(counts)
            if any(count > progress.count(source) for source, count in samples.items()):
                scale = total / self._cost(problem, progress, counts)
                return Plan(samples, {level: scale * n for level, n in counts.items()}, memory)
        return None

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        model = RANDOM.model(problem, progress)
        return answer(model, margin=MARGIN) if model else None

    def _options(
        self, model: LevelModel, progress: Progress, points: Points, total: float
    ) -> Iterator[Counts]:
        """Evidence of decay if it is affordable, or else a share of what is left, or all of it."""
        spent, left = progress.cost, total - progress.cost
        unsure = model.decay is not Decay.UNCLEAR or spent > total / 10
        if unsure and not model.blind and (wish := seek_decay(model, progress)):
            counts: Counts = {level: points.enough(count) for level, count in wish.items()}
            if self._cost(model.problem, progress, counts) <= FOR_EVIDENCE * total:
                yield counts
        if left >= LAST * total:
            step = min(GROWTH * spent, 0.7 * left)
            yield self._best(model, progress, points, spent + step, NEW_LEVELS)
        yield self._best(model, progress, points, total, 0)

    def _total(self, progress: Progress) -> float:
        """The budget as a cost. Time is converted at the pace of the last round."""
        total = self.budget or np.inf
        if self.seconds is not None:
            cost = progress.cost - progress.memory.get("cost", 0.0)
            seconds = max(progress.seconds - progress.memory.get("seconds", 0.0), 1e-6)
            total = min(total, progress.cost + (self.seconds - progress.seconds) * cost / seconds)
        return float(total)

    def _pilot(self, problem: Problem, progress: Progress, points: Points) -> Counts:
        """The usual pilot, cut down in samples and then in levels to half of the budget."""
        levels, hints, most = opening(problem), problem.hints, self.budget or np.inf
        if self.seconds is not None and hints.seconds_per_cost is not None:
            most = min(most, self.seconds / hints.seconds_per_cost)
        few = points.enough(1)
        if (least := few * hints.cost(levels[0])) > most:
            raise RefusedError(
                f"The budget is too small: {few} samples on level 0 cost {least:.3g}, and it "
                f"allows {most:.3g}. Raise it."
            )
        while len(levels) > 1 and 2 * few * sum(map(hints.cost, levels)) > most:
            levels.pop()
        counts: Counts = {level: pilot_size(problem, progress, level) for level in levels}
        scale = min(1.0, most / 4 / self._cost(problem, progress, counts))
        if self.seconds is not None and hints.seconds_per_cost is None:
            scale = 0.0  # Nothing is known of the time that a sample takes.
        return {level: max(few, int(scale * count)) for level, count in counts.items()}

    @staticmethod
    def _cost(problem: Problem, progress: Progress, counts: Counts) -> float:
        return sum(n * progress.cost_per_sample(lv, problem.hints) for lv, n in counts.items())

    @staticmethod
    def _best(
        model: LevelModel, progress: Progress, points: Points, total: float, new_levels: int
    ) -> Counts:
        """The depth and the counts with the least mean square error for the cost `total`."""
        best: tuple[float, Counts] = (np.inf, {})
        for plain in islice(depths(model, progress), 1 + new_levels):
            depth = plain.with_bias_noise(model)
            least, spare = (
                np.array([points.enough(count) for count in counts], float)
                for counts in (depth.floor, depth.spare(total / 2))
            )
            if best[1] and least @ depth.costs > total:
                break
            floor = spare if spare @ depth.costs <= total else least
            variances = depth.variances.sum(axis=1)
            counts = points.spend(variances, depth.costs, total, floor)
            variance = (variances / least * (least / counts) ** points.ORDER).sum()
            bias = np.nan_to_num(model.lasting_bias(depth.levels[-1].fine))
            if (error := variance + bias @ bias) < 0.99 * best[0]:
                best = (error, depth.by_level(counts))
        return best[1]
