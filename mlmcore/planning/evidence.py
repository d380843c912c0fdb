"""Samples that the model needs before it can be trusted: of variation, of events and of decay."""

from typing import TYPE_CHECKING

import numpy as np

from mlmcore.interfaces.estimator import Progress
from mlmcore.interfaces.hints import batch_size_of
from mlmcore.planning.pilot import Counts, pilot_size
from mlmcore.planning.sums import SumModel
from mlmcore.statistics.decay import Decay, mean_squares

if TYPE_CHECKING:
    from mlmcore.planning.levels import LevelModel

EVENTS = 30  # With fewer, a low estimate comes with a low variance, and the run stops too soon.
SEARCH = 2**20  # Samples in which to look for a rare event,
SEARCH_SECONDS = 60  # or for this declared time,
SEARCH_CALLS = 2**10  # or for this many calls of a sampler with a declared batch size.
DECLARED_EVENTS = 20  # Of a declared rare kind, on each of the first levels,
DECLARED_SECONDS = 20  # if that takes no longer than this on each.
SHARP = 0.15  # The error of β below which one more level tells more about decay than more samples.


def _searched(model: SumModel) -> bool:
    hints, table = model.problem.hints, model.of_the_model
    seconds = float((table.count * table.cost).sum()) * (hints.seconds_per_cost or 0.0)
    first = model.terms[model.watching.argmax()]
    most = min(SEARCH, SEARCH_CALLS * (batch_size_of(hints, first) or SEARCH))
    return bool(table.count.sum() >= most or seconds > SEARCH_SECONDS / 2)


def seek_variation(model: SumModel) -> Counts | None:
    """More samples while a component that never varied could hide an event that matters."""
    harmless = not model.blind and model.within_target(model.std_error / 0.7)[model.silent].all()
    if harmless or _searched(model):
        return None
    # Equal cost on each level, as the event may be out of reach of the coarsest.
    have, costs = model.of_the_model.count[:, 0], model.of_the_model.cost[:, 0]
    counts = model.counts.copy()
    counts[model.watching] = np.maximum(2 * have.sum() / costs / (1 / costs).sum(), have)
    return dict(zip(model.terms, counts, strict=True))


def seek_events(model: SumModel) -> Counts | None:
    """More samples while a standard error near the target rests on too few events."""
    if declared := _seek_declared_events(model):
        return declared
    needed = EVENTS * np.minimum(model.std_error / (0.7 * model.tolerance), 1.0)
    shortfall = np.where(model.silent, 0.0, needed / np.maximum(model.events, 1e-9))
    if shortfall.max() <= 1 or _searched(model):
        return None
    growth = np.where(shortfall > 1, np.clip(shortfall, 1.2, 3.0), 1.0)
    allocation = model.allocation  # Its weights may be better than the present ones.
    present = (allocation.variances / allocation.floor[:, None]).sum(axis=0)
    return allocation.by_term(
        allocation.cheapest(np.where(shortfall > 1, present / growth, np.inf))
    )


def _seek_declared_events(model: SumModel) -> Counts | None:
    """Ordinary noise hides that a rare event is missing. Finer levels inherit what these find."""
    hints, counts = model.problem.hints, model.counts.astype(float)
    wanted = DECLARED_EVENTS / np.array(hints.rare_chances, dtype=float)
    for row in np.flatnonzero(model.watching)[:3]:
        seconds = model.table.cost[row, 0] * (hints.seconds_per_cost or 0.0)
        most = DECLARED_SECONDS / seconds if seconds else SEARCH
        counts[row] = wanted[wanted <= most].max(initial=counts[row])
    return dict(zip(model.terms, counts, strict=True)) if (counts > model.counts).any() else None


def seek_decay(model: "LevelModel", progress: Progress) -> Counts | None:
    """More samples on the last levels if they cannot tell, or else one more level."""
    if model.decay in (Decay.SEEN, Decay.FLAT) and not _check_is_cheap(model, progress):
        return None
    counts: Counts = dict(zip(model.levels, model.counts, strict=True))
    last = slice(max(model.window.start, len(counts) - 3), None)
    unsure = model.rate.error > SHARP or model.exhausted
    if model.decay is Decay.UNCLEAR and unsure and model.counts[last].max() < SEARCH / 8:
        _, precision = mean_squares(model.table[last], model.tolerance)
        worth = 1 / (precision * (model.counts * model.table.cost[:, 0])[last])
        for level, own in zip(model.levels[last], worth, strict=True):
            if own >= worth.max() / 4:
                counts[level] *= 2
        return counts
    if model.exhausted:
        return None
    level = model.problem.hierarchy.level(len(model.levels))
    size: float = pilot_size(model.problem, progress, level)
    if model.decay is Decay.UNCLEAR:  # The new level gets as much work as the last has had.
        work = model.counts[-1] * model.table.cost[-1, 0]
        size = max(size, work / progress.cost_per_sample(level, model.problem.hints))
    return {**counts, level: size}


def _check_is_cheap(model: "LevelModel", progress: Progress) -> bool:
    """Whether a third correction, to check a declared rate, would at most double the cost."""
    problem = model.problem
    if problem.hints.asymptotic_from is not None or len(model.levels) > 3 or model.exhausted:
        return False
    level = problem.hierarchy.level(len(model.levels))
    return 2 * progress.cost_per_sample(level, problem.hints) <= progress.cost
