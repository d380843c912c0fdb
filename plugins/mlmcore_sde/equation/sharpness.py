"""The steps from which noise blurs a jump in the quantity.

If a scheme's error is larger than the noise, all paths of the coarse levels may pass on the wrong
side of a barrier. Those levels then agree with each other and not with the truth. With so little
noise a few paths tell all, so they are followed to much finer levels before the run.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import Level
from mlmcore_functions.function import Floats, FunctionError
from mlmcore_sde.functionals.fixings import TimeGrid
from mlmcore_sde.functionals.functional import Roughness
from mlmcore_sde.paths.coupling import CoupledPaths, Paths
from mlmcore_sde.paths.noise import RandomNoise

PATHS = 64
BLURRED = 0.25  # Of the spread of the states: a change from level to level that hides nothing.
EARLIER = (0.1, 0.3)  # Of the final time. An error may have died away by the end.
SECONDS = 0.2  # By declared times, for the finest level that is tried.
CALL_SECONDS, SLOW_SECONDS = 1e-4, 2e-5  # Of a step in NumPy, and of one path's by plain calls.
MANY_JUMPS = 10
ROUNDING = 1e-10


class _Change(NamedTuple):
    """Of each component of the quantity, from `steps` to twice as many."""

    steps: int
    largest: Floats
    stands_out: NDArray[np.bool_]


def blurred_from(
    coupling: CoupledPaths, step_seconds: float, jumps: float, *, compiled: bool, slow: bool
) -> int | None:
    """None if the first levels will do, or if the quantity shows no jump.

    A path has so many `jumps`.
    """
    seconds = PATHS * (SLOW_SECONDS if slow and not compiled else step_seconds)
    in_python = not compiled or coupling.has_clocks
    most = SECONDS / (seconds + CALL_SECONDS * in_python)
    # Jumps spread the states, and yet leave those paths together that have none.
    calm = coupling.jumps and jumps < MANY_JUMPS
    forms = [coupling, attrs.evolve(coupling, jumps=())] if calm else [coupling]
    return max(_last_jump(form, most, compiled) for form in forms) or None


def _last_jump(coupling: CoupledPaths, most: float, compiled: bool) -> int:
    changes: list[_Change] = []
    # The run itself will report a path that fails.
    with np.errstate(all="ignore"), contextlib.suppress(FunctionError, FloatingPointError):
        changes.extend(_changes(coupling, most, compiled))
    observers = coupling.stepper.observers.each
    rough = [
        (observer.functional.roughness or 0) >= Roughness.SMOOTHED_JUMP for observer in observers
    ]
    jumps = np.repeat(rough, [observer.layout.size for observer in observers])
    found = 0
    for before, change in itertools.pairwise(changes):
        jumps = jumps | (change.largest > 2 * before.largest)
        if np.any(jumps & change.stands_out):
            found = 2 * change.steps
    return found


def _changes(coupling: CoupledPaths, most: float, compiled: bool) -> Iterator[_Change]:
    """Level by level, for as long as the states change by more than their noise."""
    stepper, steps = coupling.stepper, coupling.grid.steps
    shape, rng = (stepper.system.noises, stepper.observers.laws), np.random.default_rng(0)

    def paths(own: CoupledPaths, coarse: int) -> list[Paths]:
        paces = own.paces(Level(1, 2 * coarse, coarse))
        return own.paths(2 * coarse, paces, PATHS, RandomNoise(rng, *shape, compiled=compiled))

    def until(share: float) -> list[Paths]:
        coarse = math.ceil(share * steps)
        return paths(
            attrs.evolve(coupling, grid=TimeGrid.of(None, coupling.t_end * coarse / steps, 1)),
            coarse,
        )

    while 2 * steps <= most:
        sides = paths(coupling, steps)
        fine, coarse, *twin = (
            np.concatenate([side.results[k] for k in sorted(side.results)]).T for side in sides
        )
        fine = np.mean([fine, *twin], axis=0)
        gaps = np.abs(fine - coarse)
        gaps *= gaps > ROUNDING * np.abs(fine)
        typical = np.sqrt((gaps * gaps).mean(axis=0))
        # Beside the quantity's own spread, or else in all paths at once.
        shared = np.abs((fine - coarse).mean(axis=0)) > typical * 0.7
        stands_out = (typical > coarse.std(axis=0) / 2) | (shared & (typical > 0))
        yield _Change(steps, gaps.max(axis=0), stands_out)
        tried = itertools.chain([sides], map(until, EARLIER))
        if not any(_is_sharp(each, stepper.system.dim) for each in tried):
            return
        steps *= 2


def _is_sharp(sides: list[Paths], dim: int) -> bool:
    fine, coarse = sides[0].state[:dim], sides[1].state[:dim]
    noise = BLURRED * fine.std(axis=1) + ROUNDING * np.abs(fine).max(axis=1)
    return bool((np.abs((fine - coarse).mean(axis=1)) > noise).any())
