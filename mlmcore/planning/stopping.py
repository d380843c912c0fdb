"""The stopping rule: from the model of the levels to more samples, a deeper level, or the end."""

import math
from itertools import islice

import attrs
import numpy as np

from mlmcore.interfaces.estimator import Plan, Problem, Progress, Target
from mlmcore.interfaces.sampler import Floats
from mlmcore.planning.allocation import Allocation, depths, variance_budget
from mlmcore.planning.evidence import exhausted, seek_decay, seek_events, seek_variation
from mlmcore.planning.model import LevelModel
from mlmcore.planning.pilot import Counts, deepest, opening, pilot_size, whole_batches
from mlmcore.planning.points import RANDOM, Points
from mlmcore.statistics.allocation import spend
from mlmcore.statistics.decay import Decay

AIM = 0.95  # Of the target: stopping on estimated errors favours runs that underestimate them.
MOST_BIAS = 0.7  # Of the target. The bias is known less well than the variance.
GROWTH = 12.0  # In samples, from one round to the next: early variances are not relied on further.
NEAR = 1.25  # Times the cost so far: a step so small is not worth splitting.
DWARFS = 4.0  # Times the cost so far: before such a level, doubling the run may spare it.
NEW_LEVELS = 2  # In one round, as the fit says little about levels further on.


def next_round(problem: Problem, progress: Progress, points: Points = RANDOM) -> Plan | None:
    """What to sample next, or None once the target is reached and the samples show it."""
    model, first = points.model(problem, progress), opening(problem)
    if model is None or len(model.levels) < len(first):
        return Plan(points.sources({lv: pilot_size(problem, progress, lv) for lv in first}))
    if any(model.tallies[level].count < n for level, n in whole_batches(problem).items()):
        return Plan(points.sources(whole_batches(problem)))
    counts = seek_variation(model) or seek_events(model)
    if model.decay is Decay.ABSENT and (counts := counts or seek_decay(model, progress)):
        least = float((model.variances[0] / model.tolerance**2).max())  # All that is sure.
        return Plan(points.sources(counts), {first[0]: least ** (1 / points.ORDER)})
    # Samples that the target needs anyway come first, as they may settle the decay too.
    forecast = {} if _done(model) else _cheapest(model, progress, points, 1.0, _horizon(model))
    if forecast and not counts:
        factor = stage(model, points)
        # Corrections that have all been zero give no cause to go deeper before the last stage.
        deeper = factor == 1 or model.table.mean[-1].any() or model.table.variance[-1].any()
        step = _cheapest(model, progress, points, factor, NEW_LEVELS if deeper else 0)
        counts = approach(model, progress, step)
    for wish in (counts, seek_decay(model, progress)):
        samples = points.sources(_patiently(model, progress, wish) if wish else {})
        if any(count > progress.count(source) for source, count in samples.items()):
            return Plan(samples, forecast)
    return None


def pilot_run(problem: Problem, progress: Progress, looseness: float) -> Plan | None:
    """The next round of a run whose target is `looseness` times that of `problem`."""
    target = problem.target or Target()
    absolute, relative = (
        values and tuple(looseness * value for value in values)
        for values in (target.absolute, target.relative)
    )
    plan = next_round(attrs.evolve(problem, target=Target(absolute, relative)), progress)
    if plan is None:
        return None
    # The real work costs at least about this; the pilot's own forecast would hide a hopeless job.
    forecast = {level: count * looseness for level, count in plan.forecast.items()}
    return Plan(plan.samples, forecast, progress.memory)


def stage(model: LevelModel, points: Points = RANDOM) -> float:
    """By how much the next round may fall short of the target, as a factor on the error."""
    ahead = float((model.std_error / model.tolerance)[~model.silent].max(initial=0.0))
    return float(max(ahead / GROWTH ** (points.ORDER / 2), 1.0))


def approach(model: LevelModel, progress: Progress, counts: Counts) -> Counts:
    """Half of the way to `counts`, unless they are near: samples cannot be taken back."""
    have, problem = dict(zip(model.levels, model.counts, strict=True)), model.problem
    costs = {level: progress.cost_per_sample(level, problem.hints) for level in counts}
    wanted, spent = (sum(n * costs[level] for level, n in each.items()) for each in (counts, have))
    if wanted < NEAR * spent:
        return counts
    return {
        level: (n + (have.get(level) or pilot_size(problem, progress, level))) / 2
        for level, n in counts.items()
    }


def _patiently(model: LevelModel, progress: Progress, counts: Counts) -> Counts:
    """Put off a level that would dwarf the run, and first sharpen the levels that ask for it."""
    kept, hints = {}, model.problem.hints
    for level, count in counts.items():
        price = pilot_size(model.problem, progress, level) * progress.cost_per_sample(level, hints)
        if level not in model.tallies and price > DWARFS * progress.cost:
            break
        kept[level] = count
    else:
        return counts
    have = dict(zip(model.levels, model.counts, strict=True))
    if any(count > NEAR * have.get(level, 0) for level, count in kept.items()):
        return kept
    present = Allocation.of(model).with_bias_noise(model)
    shares = (present.variances / model.tolerance**2).max(axis=1)
    total = min(2 * progress.cost, 1.05 * price / DWARFS)
    return present.by_level(spend(shares, present.costs, total, present.floor))


def diverges(model: LevelModel) -> bool:
    """Whether the search for decay has failed, so that samples would polish a wrong number."""
    return model.decay is Decay.ABSENT and model.problem.hierarchy.ratio is not None


def _done(model: LevelModel) -> bool:
    if diverges(model):
        return True
    error, bias = np.where(model.silent, 0.0, model.std_error), model.bias()
    reached = model.within_target(np.hypot(error, bias) / AIM)
    return bool((reached | (model.silent & (bias == 0))).all())


def _horizon(model: LevelModel) -> int:
    """How many more levels a forecast may hold. Early fits of a slow decay are not believed."""
    excess = np.nan_to_num(model.lasting_bias() / (MOST_BIAS * model.tolerance)).max()
    rate = min(model.problem.hints.rates.alpha or 1.0, 1.0)
    return 1 + math.ceil(math.log(max(excess, 1), model.problem.hierarchy.ratio or 2) / rate)


def _cheapest(
    model: LevelModel, progress: Progress, points: Points, factor: float, new_levels: int
) -> Counts:
    """The depth, and with it the split into bias and variance, that costs least."""
    tolerance = AIM * factor * model.tolerance
    stuck = model.decay is not Decay.SEEN and exhausted(model)
    best: tuple[float, Allocation, Floats] | None = None
    for depth in islice(depths(model, progress), 1 + new_levels):
        bias = model.lasting_bias(depth.levels[-1].fine)
        if (bias > MOST_BIAS * tolerance).any() and not stuck:
            continue
        counts = depth.with_bias_noise(model).cheapest(variance_budget(tolerance, bias))
        if best and counts @ depth.costs > 0.99 * best[0]:
            break
        best = (float(counts @ depth.costs), depth, counts)
        if stuck:
            break
    if best is None:  # No depth in reach will do. If there are more, the bias is theirs to cut.
        last = len(depth.levels) == deepest(model.problem)
        budget = variance_budget(tolerance, bias if last else MOST_BIAS * tolerance)
        within_reach = last and (bias < 0.9 * tolerance).all()
        counts = (depth.with_bias_noise(model) if within_reach else depth).cheapest(budget)
    else:
        _, depth, counts = best
    return depth.by_level(depth.floor * (counts / depth.floor) ** (1 / points.ORDER))
