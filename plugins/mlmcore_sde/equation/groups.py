"""Samples that are means over groups of paths, for a quantity with many components.

Keeping the moments of each component takes far longer than a path does, so it is done once for each
group. On level 0, which has nearly all the variance, the paths of a group also lie evenly: they are
Sobol's points, with the bits shifted at random. Groups are independent, so their error is as plain
to find as that of single paths.
"""

import attrs
import numpy as np

from mlmcore import Level
from mlmcore.values import Outputs
from mlmcore_sde.equation.preparation import PreparedEquation
from mlmcore_sde.paths.coupling import CoupledPaths
from mlmcore_sde.paths.noise import Noise, PointNoise, shifted_nets

EVEN, PLAIN = 512, 8  # The paths of a group.
GROUPED_PATHS = 2**13  # That are followed at a time, so that all their values fit into the cache.


def group_size(coupling: CoupledPaths, level: Level) -> int:
    return EVEN if level.coarse is None and not coupling.jumps else PLAIN


def group_means(
    ready: PreparedEquation, level: Level, n: int, rng: np.random.Generator
) -> list[Outputs]:
    coupling, size = ready.coupling, group_size(ready.coupling, level)
    noise: Noise = ready.noise(rng)
    if size == EVEN:
        points = shifted_nets(coupling.dimension(level), size, n, rng).reshape(n * size, -1)
        stepper = coupling.stepper
        noise = PointNoise(points, level.fine, stepper.system.noises, stepper.observers.laws)
    return attrs.evolve(coupling, group=size).values(level, n * size, noise)
