"""The first levels of a run, and the first samples of a level."""

import math

from mlmcore.interfaces.estimator import Problem, Progress
from mlmcore.interfaces.levels import Level

FIRST = 32  # Samples on level 0. Dearer levels get fewer,
FEWEST = 8  # down to this.
PLENTY = 1000  # Levels get up to this many if that takes next to no time,
NO_TIME = 1e-3  # in declared seconds.


def deepest(problem: Problem) -> int:
    """How many levels a run may use."""
    hierarchy, exact = problem.hierarchy, problem.hints.exact_at
    if exact is None:
        return hierarchy.size
    below = sum(level.fine < exact for level in hierarchy.levels(hierarchy.size))
    return min(below + 1, hierarchy.size)


def opening(problem: Problem) -> list[Level]:
    """The fewest levels that could show decay; all of them if the hierarchy ends."""
    levels, start = problem.hierarchy.levels(deepest(problem)), problem.hints.asymptotic_from
    if problem.hierarchy.ratio is None:
        return levels
    early = sum(level.coarse is None or level.coarse < (start or 0) for level in levels)
    return levels[: max(early + (3 if start is None else 2), len(problem.hierarchy.start))]


def pilot_size(problem: Problem, progress: Progress, level: Level) -> int:
    """The first samples of `level`: many if they are cheap, few if they are dear."""
    hints = problem.hints
    cost = progress.cost_per_sample(level, hints)
    base = progress.cost_per_sample(problem.hierarchy.level(0), hints)
    size = max(FEWEST, FIRST * math.sqrt(min(base / cost, 1.0)))
    if hints.seconds_per_cost is not None:
        size = max(size, min(PLENTY, NO_TIME / (cost * hints.seconds_per_cost)))
    return math.ceil(size)
