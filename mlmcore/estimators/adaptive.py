"""Adaptive multilevel Monte Carlo: the default estimator."""

import math
from collections.abc import Mapping
from itertools import islice
from typing import ClassVar

import attrs
import numpy as np

from mlmcore.estimators.evidence import Counts, exhausted, seek_decay, seek_variation
from mlmcore.estimators.outlook import Outlook, outlooks
from mlmcore.estimators.pilot import deepest, opening, pilot_size
from mlmcore.estimators.survey import Survey
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.tally import Source
from mlmcore.statistics.allocation import top_up
from mlmcore.statistics.decay import Decay

AIM = 0.95  # Of the target: stopping on estimated errors favours runs that underestimate them.
MOST_BIAS = 0.7  # Of the target. The bias is known less well than the variance.
OVERSHOOT = 1.02  # In samples, to spare the rounds that would creep up to the target.
NEAR = 1.25  # Times the cost so far.
NEW_LEVELS = 2  # In one round.


def stage(survey: Survey, step: float) -> float:
    """By how much the next round may fall short of the target, as a factor on the error."""
    ahead = float((survey.std_error / survey.tolerance)[~survey.silent].max(initial=0.0))
    return max(ahead / step, 1.0)


def horizon(survey: Survey) -> int:
    """How many more levels a forecast may hold. Early fits of a slow decay are not believed."""
    excess = np.nan_to_num(survey.bias(shown=True) / (MOST_BIAS * survey.tolerance)).max()
    rate = min(survey.problem.hints.rates.alpha or 1.0, 1.0)
    return 1 + math.ceil(math.log(max(excess, 1), survey.problem.hierarchy.ratio or 2) / rate)


def approach(survey: Survey, progress: Progress, counts: Counts) -> Counts:
    """Half of the way to `counts`, unless they are near: samples cannot be taken back."""
    have, problem = dict(zip(survey.levels, survey.counts, strict=True)), survey.problem
    costs = {level: progress.cost_per_sample(level, problem.hints) for level in counts}
    wanted, spent = (sum(n * costs[level] for level, n in each.items()) for each in (counts, have))
    if wanted < NEAR * spent:
        return counts
    return {
        level: (n + (have.get(level) or pilot_size(problem, progress, level))) / 2
        for level, n in counts.items()
    }


def variance_budget(tolerance: Floats, bias: Floats) -> Floats:
    """What the bias leaves of the mean square error; half, if it is unknown or takes it all."""
    return np.where(bias < 0.9 * tolerance, tolerance**2 - bias**2, tolerance**2 / 2)


def allocate(outlook: Outlook, budget: Floats) -> Floats:
    """The cheapest counts that keep the variance of each component within `budget`."""
    counts = top_up(outlook.variances, outlook.costs, budget / OVERSHOOT, outlook.floor)
    spare = outlook.with_spare(float(counts @ outlook.costs)).floor
    return np.maximum(counts, np.where(spare > 1.5 * outlook.floor, spare, 0))


@attrs.frozen
class Adaptive:
    """Adds samples and levels until the RMSE is within the target, and the samples show it."""

    STEP: ClassVar[float] = 3.5  # A round aims at no less than the standard error over this.
    ORDER: ClassVar[float] = 1.0  # The variance of a level's mean falls as samples^-ORDER.

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        survey, first = self.survey(problem, progress), opening(problem)
        pilot = self.sources({level: pilot_size(problem, progress, level) for level in first})
        if survey is None or len(survey.levels) < len(first):
            return Plan(pilot)
        counts = seek_variation(survey)
        if survey.decay is Decay.ABSENT and (counts := counts or seek_decay(survey, progress)):
            least = float((survey.variances[0] / survey.tolerance**2).max())  # All that is sure.
            return Plan(self.sources(counts), {first[0]: least ** (1 / self.ORDER)})
        # Samples that the target needs anyway come first, as they may settle the decay too.
        forecast = (
            {} if self._done(survey) else self._cheapest(survey, progress, 1.0, horizon(survey))
        )
        if forecast and not counts:
            step = self._cheapest(survey, progress, stage(survey, self.STEP), NEW_LEVELS)
            counts = approach(survey, progress, step)
        for wish in (counts, seek_decay(survey, progress)):
            samples = self.sources(wish or {})
            if any(count > progress.count(source) for source, count in samples.items()):
                return Plan(samples, forecast)
        return None

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        survey = self.survey(problem, progress)
        return survey.answer() if survey else None

    def survey(self, problem: Problem, progress: Progress) -> Survey | None:
        return Survey.of(problem, progress)

    def sources(self, counts: Mapping[Level, float]) -> dict[Source, int]:
        return {Source(level): math.ceil(count) for level, count in counts.items()}

    def _done(self, survey: Survey) -> bool:
        if survey.decay is Decay.ABSENT and survey.problem.hierarchy.ratio is not None:
            return True  # The search failed, and more samples would only polish a wrong number.
        error = np.where(survey.silent, 0.0, survey.std_error)
        reached = survey.within_target(np.hypot(error, survey.bias()) / AIM)
        return bool((reached | (survey.silent & (survey.bias() == 0))).all())

    def _cheapest(
        self, survey: Survey, progress: Progress, factor: float, new_levels: int
    ) -> Counts:
        """The depth, and with it the split into bias and variance, that costs least."""
        tolerance = AIM * factor * survey.tolerance
        stuck = survey.decay is not Decay.SEEN and exhausted(survey)
        best: tuple[float, Outlook, Floats] | None = None
        for outlook in islice(outlooks(survey, progress), 1 + new_levels):
            bias = survey.bias(outlook.levels[-1].fine, shown=True)
            if (bias > MOST_BIAS * tolerance).any() and not stuck:
                continue
            counts = allocate(outlook.with_bias_noise(survey), variance_budget(tolerance, bias))
            if best and counts @ outlook.costs > 0.99 * best[0]:
                break
            best = (float(counts @ outlook.costs), outlook, counts)
            if stuck:
                break
        if best is None:  # No depth in reach will do. If there are more, the bias is theirs to cut.
            last = len(outlook.levels) == deepest(survey.problem)
            budget = variance_budget(tolerance, bias if last else MOST_BIAS * tolerance)
            within_reach = last and (bias < 0.9 * tolerance).all()
            counts = allocate(outlook.with_bias_noise(survey) if within_reach else outlook, budget)
        else:
            _, outlook, counts = best
        if self.ORDER != 1:
            counts = outlook.floor * (counts / outlook.floor) ** (1 / self.ORDER)
        return dict(zip(outlook.levels, counts, strict=True))
