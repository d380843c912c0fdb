"""The best answer for a given cost or wall time."""

from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from mlmcore import fields
from mlmcore.interfaces.errors import InputError, RefusedError
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.interfaces.levels import Term
from mlmcore.planning import Decay, Sampling, SumModel, answer

Counts = dict[Term, float]

MARGIN = 1 / 0.95  # The levels are chosen by their estimated errors, which are then a little low.
NEW_LEVELS = 2  # In one round.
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
        return self.plan_for(problem, progress, Sampling())

    def plan_for(self, problem: Problem, progress: Progress, sampling: Sampling) -> Plan | None:
        model, spent = sampling.model(problem, progress), progress.cost
        memory = {"cost": spent, "seconds": progress.seconds} if self.seconds else {}
        if model is None:
            return Plan(sampling.sources(self._pilot(problem, progress, sampling)), memory=memory)
        if problem.target and answer(model, margin=MARGIN).converged:
            return None
        total = self._total(progress)
        left = total - spent
        if left <= CRUMBS * total:
            return None
        for counts in self._options(model, progress, sampling, total):
            if sampling.lacks(progress, counts):
                samples = sampling.sources(counts)
                scale = total / self._cost(problem, progress, counts)
                return Plan(samples, {level: scale * n for level, n in counts.items()}, memory)
        return None

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        model = Sampling().model(problem, progress)
        return answer(model, margin=MARGIN) if model else None

    def _options(
        self, model: SumModel, progress: Progress, sampling: Sampling, total: float
    ) -> Iterator[Counts]:
        """Evidence of decay if it is affordable, or else a share of what is left, or all of it."""
        spent, left = progress.cost, total - progress.cost
        unsure = model.decay is not Decay.UNCLEAR or spent > total / 10
        if unsure and not model.blind and (wish := model.seek_decay(progress)):
            counts: Counts = {level: sampling.enough(level, count) for level, count in wish.items()}
            if self._cost(model.problem, progress, counts) <= FOR_EVIDENCE * total:
                yield counts
        if left >= LAST * total:
            step = min(GROWTH * spent, 0.7 * left)
            yield self._best(model, progress, sampling, spent + step, NEW_LEVELS)
        yield self._best(model, progress, sampling, total, 0)

    def _total(self, progress: Progress) -> float:
        """The budget as a cost. Time is converted at the pace of the last round."""
        total = self.budget or np.inf
        if self.seconds is not None:
            cost = progress.cost - progress.memory.get("cost", 0.0)
            seconds = max(progress.seconds - progress.memory.get("seconds", 0.0), 1e-6)
            total = min(total, progress.cost + (self.seconds - progress.seconds) * cost / seconds)
        return float(total)

    def _pilot(self, problem: Problem, progress: Progress, sampling: Sampling) -> Counts:
        """The usual pilot, cut down in samples and then in levels to half of the budget."""
        pilot, hints, most = (
            sampling.opening(problem, progress),
            problem.hints,
            self.budget or np.inf,
        )
        if self.seconds is not None and hints.seconds_per_cost is not None:
            most = min(most, self.seconds / hints.seconds_per_cost)
        few = {term: sampling.enough(term, 1) for term in pilot}
        costs = [n * progress.cost_per_sample(term, hints) for term, n in few.items()]
        if costs[0] > most:
            raise RefusedError(
                f"The budget is too small: the first {next(iter(few.values()))} samples cost "
                f"{costs[0]:.3g}, and it allows {most:.3g}. Raise it."
            )
        kept = max(int(np.sum(2 * np.cumsum(costs) <= most)), 1)
        counts = dict([*pilot.items()][:kept])
        scale = min(1.0, most / 4 / self._cost(problem, progress, counts))
        if self.seconds is not None and hints.seconds_per_cost is None:
            scale = 0.0  # Nothing is known of the time that a sample takes.
        return {level: max(few[level], int(scale * count)) for level, count in counts.items()}

    @staticmethod
    def _cost(problem: Problem, progress: Progress, counts: Counts) -> float:
        return sum(n * progress.cost_per_sample(lv, problem.hints) for lv, n in counts.items())

    @staticmethod
    def _best(
        model: SumModel, progress: Progress, sampling: Sampling, total: float, new_levels: int
    ) -> Counts:
        """The depth and the counts with the least mean square error for the cost `total`."""
        best: tuple[float, Counts] = (np.inf, {})
        for further in model.depths(progress):
            if further.beyond > new_levels:
                break
            depth = further.with_doubt
            least, spare = (
                np.array([*map(sampling.enough, depth.terms, counts)], float)
                for counts in (depth.floor, depth.spare(total / 2))
            )
            if best[1] and least @ depth.costs > total:
                break
            floor = spare if spare @ depth.costs <= total else least
            variances = depth.variances.sum(axis=1)
            counts = sampling.spend(variances, depth.costs, total, floor)
            variance = (variances / least * (least / counts) ** sampling.order).sum()
            bias = np.nan_to_num(further.bias)
            if (error := variance + bias @ bias) < 0.99 * best[0]:
                best = (error, depth.by_term(counts))
        return best[1]
