"""A few samples that tell if the limit's levels pay for a quantity, and where to start them."""

import itertools
import math

import attrs
import numpy as np

from mlmcore import Hierarchy, Hints, Level, Sums
from mlmcore.values import Layout, real_outputs
from mlmcore_functions.function import Floats
from mlmcore_kinetic.schemes import exact_in_media
from mlmcore_kinetic.schemes.simulation import Simulation

COLLISIONS = 8000  # The pilot has at most so many: what pays there pays all the more beyond.
EVENTS, SAMPLES = (3e5, 2e6), 1024  # Its size, with calls to Python and without.
WORTH = 1.5  # The least gain, as the pilot is small and each level needs samples of its own.


def with_best_levels(hints: Hints, simulation: Simulation, repeats: float) -> tuple[Hints, float]:
    """Also how many times cheaper they are. Each time has its own, at `repeats` times the cost."""
    try:
        start, gain = _cheapest_start(simulation.thinned(COLLISIONS))
    except Exception:  # A function fails on the limit's paths. Flights may never go there.
        return hints, 1.0
    gain *= max(1 - simulation.saved / simulation.events, 1e-9) / repeats
    *ladder, finest, flights = hints.hierarchies["limit"].start
    best = {"limit": Hierarchy([*(n for n in ladder if 2 * n >= start), finest, flights], None)}
    others = {name: each for name, each in hints.hierarchies.items() if name not in best}
    if gain <= WORTH:
        return attrs.evolve(hints, hierarchies=others | best), 1.0
    gain *= math.sqrt(max(simulation.events / COLLISIONS, 1))
    return attrs.evolve(hints, hierarchies=best | others), gain


def _cheapest_start(simulation: Simulation) -> tuple[int, float]:
    """The cost of a given error is the square of Σ √(variance × cost) (Giles 2015)."""
    ladder = Hierarchy(exact_in_media.limit_ladder(simulation), None)
    levels = ladder.levels(ladder.size)
    alone, corrections = [], []
    for level in levels:
        correction, fine = _variances(simulation, level)
        alone.append(math.sqrt(fine * exact_in_media.cost(simulation, Level(0, level.fine, None))))
        corrections.append(math.sqrt(correction * exact_in_media.cost(simulation, level)))
    above = [*itertools.accumulate(corrections[:0:-1])][::-1]
    effort, start = min(zip(np.add(alone[:-1], above).tolist(), ladder.start, strict=False))
    return start, min(alone[-1] / (effort or 1e-300), 1e6) ** 2


def _variances(simulation: Simulation, level: Level) -> Floats:
    """Of fine minus coarse and of fine, summed over the components."""
    cost = exact_in_media.cost(simulation, level)
    n = int(np.clip(EVENTS[simulation.compiled] / cost, 64, SAMPLES))
    fates = exact_in_media.fates(simulation, level, n, np.random.default_rng(0))
    drawn = simulation.tallies.joined(simulation.tallies.observe(fates), 1.0)
    given = (drawn.correction, drawn.fine) if isinstance(drawn, Sums) else drawn
    outputs = [real_outputs(side) for side in given if side is not None]
    sides = [Layout.of(side, 1).join(side, 1) for side in outputs]
    if isinstance(drawn, Sums):
        variances = [sums[1] / n - (sums[0] / n) ** 2 for sums in sides]
    else:
        variances = [(sides[0] - sum(sides[1:])).var(axis=0), sides[0].var(axis=0)]
    return np.array([np.sum(np.asarray_chkfinite(each)) for each in variances]).clip(0)
