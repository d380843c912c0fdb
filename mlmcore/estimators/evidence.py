"""Sampling for evidence: that the quantity varies at all, and that the corrections decay."""

import numpy as np

from mlmcore.estimators.pilot import deepest, pilot_size
from mlmcore.estimators.survey import Survey
from mlmcore.interfaces.estimator import Progress
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import batch_size_of
from mlmcore.statistics.decay import Decay

SPAN = 2**14  # The refinement after which corrections that have not decayed are given up on.
SEARCH = 2**20  # Samples in which to look for a rare event,
SEARCH_SECONDS = 60  # or for this declared time,
SEARCH_CALLS = 2**10  # or for this many calls of a sampler with a declared batch size.
DEEPER = 2**11  # Samples on the last levels after which one more level tells more about decay;
ENOUGH = 2**17  # and after which, with no level left, the question is given up.

Counts = dict[Level, float]


def seek_variation(survey: Survey) -> Counts | None:
    """More samples while a component that never varied could hide an event that matters."""
    hints, table = survey.problem.hints, survey.table
    if not survey.blind and survey.within_target(survey.std_error / 0.7)[survey.silent].all():
        return None
    seconds = float((table.count * table.cost).sum()) * (hints.seconds_per_cost or 0.0)
    most = min(SEARCH, SEARCH_CALLS * (batch_size_of(hints, survey.levels[0]) or SEARCH))
    if survey.counts.sum() >= most or seconds > SEARCH_SECONDS / 2:
        return None
    # Equal cost on each level, as the event may be out of reach of the coarsest.
    costs = table.cost[:, 0]
    counts = 2 * survey.counts.sum() / costs / (1 / costs).sum()
    return dict(zip(survey.levels, np.maximum(counts, survey.counts), strict=True))


def exhausted(survey: Survey) -> bool:
    """Whether the search for decay has gone as deep as it may."""
    problem = survey.problem
    start = max(problem.hierarchy.start[-1], problem.hints.asymptotic_from or 0)
    return len(survey.levels) == deepest(problem) or survey.levels[-1].fine >= SPAN * start


def seek_decay(survey: Survey, progress: Progress) -> Counts | None:
    """More samples on the last levels if they cannot tell, or else one more level."""
    if survey.decay in (Decay.SEEN, Decay.FLAT):
        return None
    counts: Counts = dict(zip(survey.levels, survey.counts, strict=True))
    last = slice(-3, None)
    enough = ENOUGH if exhausted(survey) else DEEPER
    if survey.decay is Decay.UNCLEAR and survey.counts[last].min() < enough:
        noise = survey.table.variance_noise[last].mean(axis=1)
        for level, own in zip(survey.levels[last], noise, strict=True):
            if own >= noise.max() / 2 or counts[level] == survey.counts[last].min():
                counts[level] *= 2
        return counts
    if exhausted(survey):
        return None
    level = survey.problem.hierarchy.level(len(survey.levels))
    return {**counts, level: pilot_size(survey.problem, progress, level)}
