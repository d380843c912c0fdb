"""What the weights say: which models were used, what that gained, and whether the groups agree."""

import math

import attrs
import numpy as np

from mlmcore.estimators.mlblue.model import WeightedModel
from mlmcore.estimators.mlblue.weighing import Weighing
from mlmcore.interfaces.estimator import Answer, Progress
from mlmcore.interfaces.levels import Group, Member, label_of, size_of
from mlmcore.planning import deepest

MATTERS = 0.1  # The noise that a model's weights carry, over the variance, if it counts as used.
SIGMAS = 5.0


def explained(found: Answer, model: WeightedModel, progress: Progress) -> Answer:
    weighing, shape = model.weighing, np.shape(found.estimate)

    def listed(members: list[Member]) -> str:
        return ", ".join(str(label_of(model.problem.hints.names, each)) for each in members)

    hierarchy = model.problem.hierarchy
    levels = model.ladder.levels if model.ladder else hierarchy.levels(deepest(model.problem))
    every: list[Member] = [level.fine for level in reversed(levels)]
    used = [member for member in every if _is_used(member, model)]
    notes = {"models used": listed(used), "left out": listed([m for m in every if m not in used])}
    notes["gain"] = _gain(model, progress)
    weights = {term: own.weights.reshape(-1, *shape) for term, own in weighing.sums.items()}
    rows = sorted(found.levels.items(), key=lambda row: row[0].members, reverse=not model.ladder)
    found = attrs.evolve(
        found, levels=dict(rows), weights=weights, notes={k: v for k, v in notes.items() if v}
    )
    if not (odd := _inconsistent(weighing)):
        return found
    warning = (
        f"The coupling is biased: the mean of the model {listed(odd)} differs between two groups "
        "by more than chance allows, so the groups do not add up to the right answer. A model's "
        "values must not depend on the others that are drawn with it."
    )
    return attrs.evolve(found, converged=False, warnings=(*found.warnings, warning))


def _is_used(member: Member, model: WeightedModel) -> bool:
    weighing = model.weighing
    if member not in weighing.models[:-1]:
        return any(member in term.members for term in model.terms)
    carried = sum(
        own.weights[term.members.index(member)] ** 2 / own.moments.count
        for term, own in weighing.sums.items()
        if member in term.members
    )
    noise = carried * weighing.spreads[weighing.models.index(member)] ** 2
    return bool((noise > MATTERS * model.std_error**2).any())


def _gain(model: WeightedModel, progress: Progress) -> str:
    """For the same standard error, with the finest model alone and with no pilot."""
    rows = [row for row, term in enumerate(model.terms) if term.members[0] == model.true]
    variance = model.table.fine_variance[max(rows, key=model.counts.__getitem__)].sum()
    finest = Group([max(map(size_of, model.terms))])
    if not variance:
        return ""
    samples = variance / (model.std_error[~model.silent] ** 2).sum()
    gain = samples * progress.cost_per_sample(finest, model.problem.hints) / progress.cost
    return f"plain Monte Carlo would cost {float(f'{gain:.2g}'):,g} times as much"


def _inconsistent(weighing: Weighing) -> list[Member]:
    """The models whose mean in one group is far from that in their largest group."""
    odd, allowed = (
        [],
        math.sqrt(SIGMAS**2 + 2 * math.log(weighing.units.size * len(weighing.samples))),
    )
    for number, member in enumerate(weighing.models):
        own = [
            (s.count, s.mean[g.index(number)]) for g, s in weighing.samples.items() if number in g
        ]
        _, best = max(own, key=lambda each: each[0])
        spread, jump = weighing.spreads[number], np.sqrt(weighing.jumps[number])
        for count, mean in own:
            error = spread * (math.sqrt(2 / count) + jump / count) + 1e-12 * np.abs(best)
            if (np.abs(mean - best) > allowed * error).any():
                odd.append(member)
                break
    return odd
