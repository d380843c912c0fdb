"""A few samples that tell whether diffusion levels pay for a quantity, and where to start them."""

import itertools
import math

import attrs
import numpy as np

from mlmcore import Hierarchy, Hints, Level
from mlmcore_functions.function import Floats
from mlmcore_kinetic.schemes import exact_in_media
from mlmcore_kinetic.schemes.passage import Passage
from mlmcore_kinetic.tallies.kinds import Tally
from mlmcore_kinetic.tallies.quantities import Texture

COLLISIONS = 8000  # The pilot has at most so many: what pays there pays all the more beyond.
EVENTS, SAMPLES = (3e5, 2e6), 1024  # Its size, with calls to Python and without.
WORTH = 1.5  # The least gain, as the pilot is small and each level needs samples of its own.


def with_best_levels(hints: Hints, passage: Passage, tally: Tally) -> Hints:
    try:
        start, pays = _cheapest_start(passage.thinned(COLLISIONS), tally)
    except Exception:  # A function fails on the limit's paths. Flights may never go there.
        return hints
    *ladder, finest, flights = hints.hierarchies["diffusion"].start
    best = {"diffusion": Hierarchy([*(n for n in ladder if 2 * n >= start), finest, flights], None)}
    others = {name: each for name, each in hints.hierarchies.items() if name not in best}
    return attrs.evolve(hints, hierarchies=best | others if pays else others | best)


def _cheapest_start(passage: Passage, tally: Tally) -> tuple[int, bool]:
    """The cost of a given error is the square of Σ √(variance × cost) (Giles 2015)."""
    ladder = Hierarchy(exact_in_media.diffusion_ladder(passage), None)
    levels = ladder.levels(ladder.size)
    alone, corrections = [], []
    for level in levels:
        correction, fine = _variances(passage, tally, level)
        alone.append(math.sqrt(fine * exact_in_media.cost(passage, Level(0, level.fine, None))))
        corrections.append(math.sqrt(correction * exact_in_media.cost(passage, level)))
    above = [*itertools.accumulate(corrections[:0:-1])][::-1]
    effort, start = min(zip(np.add(alone[:-1], above).tolist(), ladder.start, strict=False))
    return start, WORTH * effort**2 < alone[-1] ** 2


def _variances(passage: Passage, tally: Tally, level: Level) -> Floats:
    """Of fine minus coarse and of fine, summed over the components."""
    cost = exact_in_media.cost(passage, level)
    n = int(np.clip(EVENTS[passage.compiled] / cost, 64, SAMPLES))
    fates = exact_in_media.fates(passage, level, n, np.random.default_rng(0))
    sides = [np.asarray(side, float) for side in tally.observe(fates)]
    if tally.texture is Texture.CELLS:
        variances = [sums[1] / n - (sums[0] / n) ** 2 for sums in sides]
    else:
        variances = [(sides[0] - sum(sides[1:])).var(axis=0), sides[0].var(axis=0)]
    return np.array([np.sum(np.asarray_chkfinite(each)) for each in variances]).clip(0)
