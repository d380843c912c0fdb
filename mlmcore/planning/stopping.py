"""The stopping rule: from the model of the terms to more samples, finer terms, or the end."""

import math

import attrs
import numpy as np

from mlmcore.interfaces.estimator import Plan, Problem, Progress, Target
from mlmcore.interfaces.sampler import Floats
from mlmcore.planning.allocation import MOST_BIAS, Depth
from mlmcore.planning.evidence import seek_events, seek_variation
from mlmcore.planning.pilot import Counts, pilot_size
from mlmcore.planning.sampling import Sampling
from mlmcore.planning.sums import AIM, SumModel
from mlmcore.statistics.allocation import spend
from mlmcore.statistics.decay import Decay

GROWTH = 12.0  # In samples, from one round to the next: early variances are not relied on further.
NEAR = 1.25  # Times the cost so far: a step so small is not worth splitting.
DWARFS = 4.0  # Times the cost so far: before such a level, doubling the run may spare it.
NEW_LEVELS = 2  # In one round, as the fit says little about levels further on.
RANDOM = Sampling()


def next_round(problem: Problem, progress: Progress, sampling: Sampling = RANDOM) -> Plan | None:
    """What to sample next, or None once the target is reached and the samples show it."""
    first = sampling.opening(problem, progress)
    if first or (model := sampling.model(problem, progress)) is None:
        return Plan(sampling.sources(first))
    counts = seek_variation(model) or seek_events(model)
    if model.decay is Decay.ABSENT and (counts := counts or model.seek_decay(progress)):
        least = float((model.variances[0] / model.tolerance**2).max())  # All that is sure.
        return Plan(sampling.sources(counts), {model.terms[0]: least ** (1 / sampling.order)})
    # Samples that the target needs anyway come first, as they may settle the decay too.
    forecast: Counts = {}
    if not _done(model):
        forecast = _cheapest(model, progress, sampling, 1.0, _horizon(model, progress))
    if forecast and not counts:
        factor = _stage(model, sampling)
        # Corrections that have all been zero give no cause to go deeper before the last stage.
        deeper = factor == 1 or not model.vanishes
        step = _cheapest(model, progress, sampling, factor, NEW_LEVELS if deeper else 0)
        counts = _approach(model, progress, step)
    for wish in (counts, model.seek_decay(progress)):
        if wish and sampling.lacks(progress, wish := _patiently(model, progress, wish)):
            return Plan(sampling.sources(wish), forecast)
    if (model.std_error > model.tolerance)[~model.silent].any() and not model.diverges:
        # The allocation counts on weights that the samples do not bear out yet.
        return Plan(sampling.sources(dict(zip(model.terms, NEAR * model.counts, strict=True))))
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


def _stage(model: SumModel, sampling: Sampling) -> float:
    """By how much the next round may fall short of the target, as a factor on the error."""
    ahead = float((model.std_error / model.tolerance)[~model.silent].max(initial=0.0))
    return float(max(ahead / GROWTH ** (sampling.order / 2), 1.0))


def _approach(model: SumModel, progress: Progress, counts: Counts) -> Counts:
    """Half of the way to `counts`, unless they are near: samples cannot be taken back."""
    have, problem = dict(zip(model.terms, model.counts, strict=True)), model.problem
    costs = {term: progress.cost_per_sample(term, problem.hints) for term in counts}
    wanted, spent = (sum(n * costs[term] for term, n in each.items()) for each in (counts, have))
    if wanted < NEAR * spent:
        return counts
    return {
        term: (n + (have.get(term) or pilot_size(problem, progress, term))) / 2
        for term, n in counts.items()
    }


def _patiently(model: SumModel, progress: Progress, counts: Counts) -> Counts:
    """Put off a term that would dwarf the run, and first sharpen the terms that ask for it."""
    kept, hints = {}, model.problem.hints
    for term, count in counts.items():
        price = pilot_size(model.problem, progress, term) * progress.cost_per_sample(term, hints)
        if term not in model.tallies and price > DWARFS * progress.cost:
            break
        kept[term] = count
    else:
        return counts
    have = dict(zip(model.terms, model.counts, strict=True))
    if any(count > NEAR * have.get(term, 0) for term, count in kept.items()):
        return kept
    present = next(model.depths(progress)).with_doubt
    shares = (present.variances / model.tolerance**2).max(axis=1)
    total = min(2 * progress.cost, 1.05 * price / DWARFS)
    return present.by_term(spend(shares, present.costs, total, present.floor))


def _done(model: SumModel) -> bool:
    if model.diverges:
        return True
    error, bias = np.where(model.silent, 0.0, model.std_error), model.bias()
    reached = model.within_target(np.hypot(error, bias) / AIM)
    return bool((reached | (model.silent & (bias == 0))).all())


def _horizon(model: SumModel, progress: Progress) -> int:
    """How many more levels a forecast may hold. Early fits of a slow decay are not believed."""
    bias = next(model.depths(progress)).bias
    excess = np.nan_to_num(bias / (MOST_BIAS * model.tolerance)).max()
    rate = min(model.problem.hints.rates.alpha or 1.0, 1.0)
    return 1 + math.ceil(math.log(max(excess, 1), model.problem.hierarchy.ratio or 2) / rate)


def _cheapest(
    model: SumModel, progress: Progress, sampling: Sampling, factor: float, new_levels: int
) -> Counts:
    """The depth, and with it the split into bias and variance, that costs least."""
    tolerance, last = factor * model.aim, True
    stuck = model.decay is not Decay.SEEN and model.exhausted
    best: tuple[float, Depth, Floats] | None = None
    for further in model.depths(progress):
        if not (last := further.beyond <= new_levels):
            break
        depth = further
        if not (depth.suffices(tolerance) or stuck):
            continue
        counts = depth.with_doubt.cheapest(depth.budget(tolerance))
        cost = float(counts @ depth.allocation.costs)
        if best and cost > 0.99 * best[0]:
            break
        best = (cost, depth, counts)
        if stuck:
            break
    if best is None:  # No depth in reach will do. If there are more, the bias is theirs to cut.
        depth = depth if last else attrs.evolve(depth, bias=MOST_BIAS * tolerance)
        within_reach = last and (depth.bias < 0.9 * tolerance).all()
        counts = (depth.with_doubt if within_reach else depth.allocation).cheapest(
            depth.budget(tolerance)
        )
    else:
        _, depth, counts = best
    floor = depth.allocation.floor
    return depth.allocation.by_term(floor * (counts / floor) ** (1 / sampling.order))
