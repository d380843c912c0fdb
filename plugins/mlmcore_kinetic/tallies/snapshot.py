"""Particles at a time of observation, and what they have scored on their way."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmcore import RefusedError
from mlmcore_functions.function import Floats

# Any other fate is the face by which the particle left. One that is dropped counts for nothing.
INSIDE, ABSORBED, DROPPED = -1, -2, -4


class Snapshot(NamedTuple):
    """Positions, unscaled velocities and drifts `u`, each of shape (n, dim), and the weights.

    With no `fate`, all particles are inside. A scheme returns the snapshot at its last stop, with
    the `earlier` ones. `scores` has this side's totals for each scored tally. If those are summed,
    the fine side has the sums for fine minus coarse and for fine.

    Where particles split or multiply, it holds those that are inside, and `family` says from which
    of the `families` that were started each descends.
    """

    x: Floats
    v: Floats
    weight: float | Floats = 1.0
    fate: NDArray[np.int64] | None = None
    u: Floats | float = 0.0
    scores: Sequence[Floats] = ()
    earlier: Sequence["Snapshot"] = ()
    state: NDArray[np.int64] | int = 0
    family: NDArray[np.int64] | None = None
    families: int = 0

    @property
    def started(self) -> int:
        return self.families or len(self.x)

    def by_family(self, values: NDArray[np.generic]) -> NDArray[np.generic]:
        """From a row for each particle to one for each that was started."""
        if self.family is None or values.dtype.kind not in "biuf" or len(values) != len(self.x):
            return values
        totals = np.zeros((self.families, *values.shape[1:]))
        np.add.at(totals, self.family, values)
        return totals

    @property
    def stops(self) -> list["Snapshot"]:
        return [*self.earlier, self]

    def part(self, rows: slice) -> "Snapshot":
        """Some of its particles, without their scores."""
        return Snapshot(*(each[rows] if np.ndim(each) else each for each in self[:5]))  # type: ignore[arg-type, index]

    def weigh(self, values: NDArray[np.generic]) -> Floats:
        """`values` has a row for each particle."""
        return np.asarray(values.astype(float).T * self.weight).T


def roulette(sides: list[Snapshot], rng: np.random.Generator) -> list[Snapshot]:
    """Particles survive with the probability of their weight, and then have none.

    All sides and stops share the number that decides, so fine and coarse mostly share their fate.
    """
    weights = [stop.weight for side in sides for stop in side.stops]
    if all(np.all((weight == 1) | (weight == 0)) for weight in weights):
        return sides
    if any(np.min(weight) < 0 or np.max(weight) > 1 for weight in weights):
        raise RefusedError(
            "Particles have weights that are no probabilities, as a rate has exceeded its bound or "
            "absorption is negative, so the quantity has only a mean. Estimate that."
        )
    chance = rng.random(len(sides[0].x))

    def played(stop: Snapshot) -> Snapshot:
        fate = np.where(chance < stop.weight, INSIDE if stop.fate is None else stop.fate, ABSORBED)
        return stop._replace(weight=1.0, fate=fate, earlier=[*map(played, stop.earlier)])

    return [*map(played, sides)]
