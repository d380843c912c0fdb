"""The first levels of a run, and the first samples of a level."""

import itertools
import math
from collections.abc import Sequence

from mlmcore.interfaces.estimator import Problem, Progress
from mlmcore.interfaces.hints import batch_size_of, control_of
from mlmcore.interfaces.levels import Level, Term

FIRST = 32  # Samples on level 0. Dearer levels get fewer, as they would at equal variance.
FEW = 8  # A level gets this many if that is no dearer than the run so far, and else 2 at least.
PLENTY = 1000  # The first levels get up to this many if that takes next to no time,
NO_TIME = 1e-3  # in declared seconds.

Counts = dict[Term, float]


def deepest(problem: Problem) -> int:
    """How many levels a run may use."""
    hierarchy, exact = problem.hierarchy, problem.hints.exact_at
    if exact is None:
        return hierarchy.size
    below = sum(level.fine < exact for level in hierarchy.levels(hierarchy.size))
    return min(below + 1, hierarchy.size)


def early_levels(problem: Problem, levels: Sequence[Level]) -> int:
    """How many of `levels` are no corrections of the asymptotic regime."""
    start = problem.hints.asymptotic_from or 0
    return sum(level.coarse is None or level.coarse < start for level in levels)


def corrections_needed(problem: Problem) -> int:
    """Two corrections can bear out what is declared. It takes three to find a rate and check it."""
    hints = problem.hints
    return 3 if hints.asymptotic_from is None and hints.rates.alpha is None else 2


def opening(problem: Problem) -> list[Level]:
    """The fewest levels that could show decay; all of them if the hierarchy ends."""
    hierarchy, count = problem.hierarchy, deepest(problem)
    if hierarchy.ratio is None:
        return hierarchy.levels(count)
    every = map(hierarchy.level, range(count))
    early = itertools.takewhile(lambda level: early_levels(problem, [level]), every)
    needed = len([*early]) + corrections_needed(problem)
    return hierarchy.levels(min(max(needed, len(hierarchy.start)), count))


def whole_batches(problem: Problem) -> Counts:
    """The least samples with a control, whose every call may have a high cost of its own."""
    levels = problem.hierarchy.levels(3)
    if (control := control_of(problem.hints, levels)) is None:
        return {}
    random = levels[control.deterministic :]
    return {level: batch_size_of(problem.hints, level) or FIRST for level in random}


def pilot_size(problem: Problem, progress: Progress, level: Term) -> int:
    """The first samples of `level`: many if they are cheap, few if they are dear."""
    hints = problem.hints
    cost = progress.cost_per_sample(level, hints)
    if control_of(hints, problem.hierarchy.levels(3)):
        return FEW  # They only show the outputs. Whole batches follow.
    base = progress.cost_per_sample(problem.hierarchy.level(0), hints)
    size = max(2, FIRST * math.sqrt(min(base / cost, 1.0)), min(FEW, progress.cost // cost))
    if hints.seconds_per_cost is not None and (not progress.tallies or level in opening(problem)):
        size = max(size, min(PLENTY, NO_TIME / (cost * hints.seconds_per_cost)))
    return round(size)
