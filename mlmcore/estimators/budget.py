"""The best answer for a given cost or wall time."""

from itertools import islice
from typing import ClassVar

import attrs
import numpy as np

from mlmcore import fields
from mlmcore.estimators.adaptive import NEW_LEVELS
from mlmcore.estimators.evidence import Counts, seek_decay
from mlmcore.estimators.outlook import outlooks
from mlmcore.estimators.pilot import opening, pilot_size
from mlmcore.estimators.survey import Survey
from mlmcore.interfaces.errors import InputError, RefusedError
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.interfaces.tally import Source
from mlmcore.statistics.allocation import spend
from mlmcore.statistics.decay import Decay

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

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        survey, spent = Survey.of(problem, progress), progress.cost
        memory = {"cost": spent, "seconds": progress.seconds} if self.seconds else {}
        if survey is None:
            return Plan(self._pilot(problem, progress), memory=memory)
        if problem.target and survey.answer().converged:
            return None
        total = self._total(progress)
        left = total - spent
        if left <= CRUMBS * total:
            return None
        last = left < LAST * total
        unsure = survey.decay is not Decay.UNCLEAR or spent > total / 10
        counts = seek_decay(survey, progress) if unsure and not survey.blind else None
        if not counts or self._cost(problem, progress, counts) > FOR_EVIDENCE * total:
            step = left if last else min(GROWTH * spent, 0.7 * left)
            step = min(max(step, 2 * survey.table.cost.min()), left)
            counts = self._best(survey, progress, spent + step, 0 if last else NEW_LEVELS)
        samples = {Source(level): int(count) for level, count in counts.items()}
        if all(count <= progress.count(source) for source, count in samples.items()):
            return None
        scale = total / self._cost(problem, progress, counts)
        return Plan(samples, {level: scale * count for level, count in counts.items()}, memory)

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        survey = Survey.of(problem, progress)
        return survey.answer() if survey else None

    def _total(self, progress: Progress) -> float:
        """The budget as a cost. Time is converted at the pace of the last round."""
        total = self.budget or np.inf
        if self.seconds is not None:
            cost = progress.cost - progress.memory.get("cost", 0.0)
            seconds = max(progress.seconds - progress.memory.get("seconds", 0.0), 1e-6)
            total = min(total, progress.cost + (self.seconds - progress.seconds) * cost / seconds)
        return float(total)

    def _pilot(self, problem: Problem, progress: Progress) -> dict[Source, int]:
        """The usual pilot, cut down in samples and then in levels to half of the budget."""
        levels, hints, most = opening(problem), problem.hints, self.budget or np.inf
        if self.seconds is not None and hints.seconds_per_cost is not None:
            most = min(most, self.seconds / hints.seconds_per_cost)
        if (least := 2 * hints.cost(levels[0])) > most:
            raise RefusedError(
                f"The budget is too small: two samples on level 0 cost {least:.3g}, and it allows "
                f"{most:.3g}. Raise it."
            )
        while len(levels) > 1 and 4 * sum(map(hints.cost, levels)) > most:
            levels.pop()
        counts: Counts = {level: pilot_size(problem, progress, level) for level in levels}
        scale = min(1.0, most / 4 / self._cost(problem, progress, counts))
        if self.seconds is not None and hints.seconds_per_cost is None:
            scale = 0.0  # Nothing is known of the time that a sample takes.
        return {Source(level): max(2, int(scale * count)) for level, count in counts.items()}

    @staticmethod
    def _cost(problem: Problem, progress: Progress, counts: Counts) -> float:
        return sum(n * progress.cost_per_sample(lv, problem.hints) for lv, n in counts.items())

    @staticmethod
    def _best(survey: Survey, progress: Progress, total: float, new_levels: int) -> Counts:
        """The depth and the counts with the least mean square error for the cost `total`."""
        best: tuple[float, Counts] = (np.inf, {})
        for plain in islice(outlooks(survey, progress), 1 + new_levels):
            if best[1] and plain.floor @ plain.costs > total:
                break
            outlook = plain.with_bias_noise(survey)
            spare = outlook.with_spare(total / 2).floor
            floor = spare if spare @ outlook.costs <= total else outlook.floor
            variances = outlook.variances.sum(axis=1)
            counts = np.floor(spend(variances, outlook.costs, total, floor))
            cheapest = outlook.costs.argmin()
            counts[cheapest] += max(total - counts @ outlook.costs, 0) // outlook.costs[cheapest]
            bias = np.nan_to_num(survey.bias(outlook.levels[-1].fine, shown=True))
            if (error := (variances / counts).sum() + bias @ bias) < 0.99 * best[0]:
                best = (error, dict(zip(outlook.levels, counts, strict=True)))
        return best[1]
