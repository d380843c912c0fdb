"""Randomised levels with no bias: the independent sum of Rhee and Glynn (2015), stratified.

Level l is to have λ_l samples on average. Where λ_l is 1 or more it is a whole number. Finer
levels get one sample with probability λ_l, and the weight 1/λ_l.
"""

import math
from typing import Self

import attrs
import numpy as np

from mlmcore.interfaces.errors import RefusedError
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.interfaces.levels import Level, Term
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.planning import (
    Decay,
    LevelModel,
    Sampling,
    answer,
    deepest,
    optimal_samples,
    pilot_run,
    pool,
)

LOOSENESS = 4.0  # The pilot's target over the real one.
AIM = 0.9  # Of the target, so that one round nearly always suffices.
MARGIN = 0.2  # By which the rate of decay must beat that of the cost.
SETTLED = 9  # Levels before which slow decay may still be the start, and refutes nothing.
DEEPER = 2**11  # Samples on a level that are enough to judge its variance by.
FIRST = 32  # The fewest samples on level 0.
MAIN = 1  # The label of the samples that count. They are independent of the pilot's.


def _cost_rate(problem: Problem, progress: Progress) -> float:
    """γ on fine levels, where it matters."""
    last = problem.hierarchy.size - 1
    near, far = (problem.hierarchy.level(max(last // share, 1)) for share in (4, 2))
    costs = [progress.cost_per_sample(level, problem.hints) for level in (near, far)]
    return math.log(costs[1] / costs[0]) / math.log(max(far.fine / near.fine, 2))


def _rate_is_unclear(model: LevelModel, progress: Progress) -> bool:
    """Whether more samples could still move an undeclared β across the line that it must pass."""
    if model.problem.hints.rates.beta is not None or model.decay is not Decay.SEEN or model.exact:
        return False
    slope, line = model.variance_slope, _cost_rate(model.problem, progress) + MARGIN
    unclear = slope is None or abs(-slope[0] - line) < 3 * slope[1]
    return unclear and bool(model.counts[-1] < DEEPER)


def _is_refuted(model: LevelModel, progress: Progress) -> bool:
    """Whether the variances fall clearly too slowly, although a faster rate was declared."""
    declared, slope = model.problem.hints.rates.beta, model.variance_slope
    if declared is None or slope is None or model.exact:
        return False
    line = _cost_rate(model.problem, progress) + MARGIN / 2
    # The slope leaves out levels with too few events, so the finest ones must bear it out.
    scaled = model.table.variance[1:].sum(axis=1) * model.table.fine[1:, 0] ** line
    borne_out = len(scaled) < 6 or scaled[-3:].min() > scaled[-6:-3].min()
    return bool(borne_out and -slope[0] + 3 * slope[1] < min(declared - 0.5, line))


def _decay_rate(model: LevelModel, progress: Progress) -> float:
    """The rate at which the corrections' mean square falls, if it is fast enough."""
    problem, rates = model.problem, model.problem.hints.rates
    if model.exact:
        return 1.0
    if problem.hierarchy.ratio is None:
        raise RefusedError(
            "The unbiased estimator needs levels without end, or an exact one. Drop `resolutions`."
        )
    if model.decay is not Decay.SEEN:
        raise RefusedError(
            f"The unbiased estimator would have infinite variance: {model.decay.value}. "
            "Check the coupling with `diagnose`."
        )
    gamma = _cost_rate(problem, progress)
    variance, mean = model.variance_slope, model.mean_slope
    fitted = -variance[0] - variance[1] if variance else math.inf
    beta = rates.beta if rates.beta is not None else min(fitted, 2.0)
    if variance and _is_refuted(model, progress):
        beta = -variance[0]
    alpha = rates.alpha or max(-mean[0] + 2 * mean[1] if mean else math.inf, beta / 2)
    if min(beta, 2 * alpha) < gamma + MARGIN:
        raise RefusedError(
            f"The unbiased estimator would have infinite variance or infinite expected cost: it "
            f"needs beta and 2 alpha clearly above gamma, and here alpha = {alpha:.2g}, "
            f"beta = {beta:.2g}, gamma = {gamma:.2g}. Use a scheme of higher strong order, or the "
            "adaptive estimator."
        )
    return min(beta, 2 * alpha, max(fitted, gamma + 2 * MARGIN))


@attrs.frozen(eq=False)
class _Terms:
    """Every level there is, with the mean square that its term adds to the variance."""

    levels: list[Level]
    squares: Floats
    costs: Floats

    @classmethod
    def of(cls, model: LevelModel, progress: Progress, rate: float) -> Self:
        *_, depth = (each.allocation for each in model.depths(progress))
        levels = model.problem.hierarchy.levels(len(depth.terms))
        known, last = len(model.levels), model.levels[-1]
        onward = np.array([last.fine / level.fine for level in levels[known:]]) ** rate
        start = model.variances[-1] + (model.table.mean[-1] ** 2 if known > 1 else 0)
        squares = np.vstack([model.variances, onward[:, None] * start])
        for row, level in enumerate(levels[known:], known):  # A rare jump refutes the prediction.
            if tally := progress.tallies.get(Source(level, MAIN)):
                seen = tally.correction.m2 / tally.count + tally.correction.mean**2
                squares[row] = np.maximum(squares[row], np.ravel(seen))
        return cls(levels, squares, depth.costs)

    def std_error(self, expected: Floats) -> Floats:
        return np.asarray(np.sqrt((self.squares / expected[:, None]).sum(axis=0)))


@attrs.frozen
class Unbiased:
    """Randomised levels: no bias at all, for models whose variance decays fast enough."""

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        memory = progress.memory
        if not memory and (plan := self._pilot(problem, progress)):
            return plan
        model = self._pooled(problem, progress)
        if model is None or model.blind:
            return None
        rate = memory.get("rate") or _decay_rate(model, progress)
        terms = _Terms.of(model, progress, rate)
        before = np.array(memory.get("expected", np.zeros(len(terms.levels))))
        if memory and (terms.std_error(before) <= 0.99 * model.tolerance).all():
            return None
        shares = (terms.squares / (AIM * model.tolerance) ** 2).max(axis=1)
        expected = np.maximum(optimal_samples(shares + 1e-200, terms.costs, 1.0), before)
        known = len(model.levels)
        expected[:known] = np.maximum(expected[:known], [FIRST] + [2] * (known - 1))
        expected = np.where(expected < 1, expected, np.ceil(expected))
        drawn = np.where(expected < 1, problem.rng(0).random(deepest(problem)) < expected, expected)
        pairs = zip(terms.levels, drawn, strict=True)
        counts: dict[Term, int] = {level: int(n) for level, n in pairs if n}
        samples = {Source(level, MAIN): count for level, count in counts.items()}
        return Plan(samples, counts, {"rate": rate, "expected": expected.tolist()})

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        model, memory = self._pooled(problem, progress), progress.memory
        if model is None:
            return None
        main = {s.level: tally for s, tally in progress.tallies.items() if s.label == MAIN}
        expected = np.array(memory.get("expected", []))
        levels = problem.hierarchy.levels(len(expected))
        counts = [progress.count(Source(level, MAIN)) for level in levels]
        if not memory or (counts < np.floor(expected)).any():  # Stopped early, so there is a bias.
            return answer(model)
        shape = main[levels[0]].correction.mean.shape
        used = {term: main[term] for term in list[Term](levels) if term in main}
        estimate = sum(
            tally.correction.mean * (tally.count / max(each, tally.count - 1))
            for level, each in zip(levels, expected, strict=True)
            if (tally := main.get(level))
        )
        error = _Terms.of(model, progress, memory["rate"]).std_error(expected)
        error = np.where(model.silent, model.std_error, error)
        reached = bool(model.within_target(error).all())
        warnings = () if reached else ("The target is not reached: there are too few samples.",)
        zero = np.zeros(shape)
        return Answer(np.asarray(estimate), error.reshape(shape), zero, reached, used, warnings)

    @staticmethod
    def _pilot(problem: Problem, progress: Progress) -> Plan | None:
        model = Sampling().levels(problem, progress)
        if model and _rate_is_unclear(model, progress):
            counts = zip(model.levels[-4:], model.counts[-4:], strict=True)
            return Plan({Source(level): 2 * int(count) for level, count in counts})
        if (
            model
            and _is_refuted(model, progress)
            and len(model.levels) < min(SETTLED, deepest(problem))
        ):
            following = problem.hierarchy.level(len(model.levels))
            return Plan({Source(following): DEEPER})
        if model and model.decay is Decay.SEEN and problem.hints.rates.beta is not None:
            _decay_rate(model, progress)  # A declared rate can refuse before the pilot is paid for.
        return pilot_run(problem, progress, LOOSENESS)

    @staticmethod
    def _pooled(problem: Problem, progress: Progress) -> LevelModel | None:
        """The pilot's levels, with the main samples added for better variances."""
        pilot = Sampling().levels(problem, progress)
        if pilot is None:
            return None
        tallies = {
            level: pool(filter(None, [tally, progress.tallies.get(Source(level, MAIN))]))
            for level, tally in pilot.tallies.items()
        }
        return LevelModel(problem, tallies)
