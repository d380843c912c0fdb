"""What a model gives the core: coupled samples, and optional facts about them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mlmcore.interfaces.levels import Hierarchy, Level, Rates

Floats = NDArray[np.float64]


class Samples(NamedTuple):
    """The quantity at both resolutions of a level, each of shape (n,) or (n, k)."""

    fine: ArrayLike
    coarse: ArrayLike | None = None


@attrs.frozen
class Sums:
    """In place of `Samples`, from a sampler that adds up its samples itself.

    `correction` holds the sums of the first two or four powers of fine minus coarse, and `fine`
    those of the fine value. Powers cancel badly when the mean dwarfs the spread; prefer `Samples`.
    `cost` is the total for the batch, if the sampler knows it only afterwards.
    """

    correction: ArrayLike
    fine: ArrayLike | None = None
    cost: float | None = None


@runtime_checkable
class CoupledSampler(Protocol):
    """Draws a quantity at two resolutions from the same random input.

    The coarse values must have the mean of the fine values one level below. A sampler may also
    have a method `hints()` that returns `Hints`.
    """

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples | Sums:
        """`n` independent coupled samples, with all randomness taken from `rng`."""


SampleFunction = Callable[[Level, int, np.random.Generator], Any]


def both_resolutions(level: Level) -> float:
    """The cost of a sampler that declares none."""
    return level.fine + (level.coarse or 0)


@attrs.frozen(kw_only=True)
class Hints:
    """What a sampler may declare about itself. The reference manual explains each field."""

    hierarchies: Mapping[str, Hierarchy] = attrs.field(factory=lambda: {"geometric": Hierarchy()})
    cost: Callable[[Level], float] = both_resolutions
    seconds_per_cost: float | None = None
    batch_size: int | None = None
    rates: Rates = attrs.field(factory=Rates)
    asymptotic_from: int | None = None
    exact_at: int | None = None
    any_pair_from: int | None = None
    check_level: Callable[[Level], object] | None = None
    dimension: Callable[[Level], int] | None = None
    same_law: bool = True
    rough_variance: Callable[[], ArrayLike] | None = None
    advice: str = ""
    axes: Mapping[str, ArrayLike] = attrs.field(factory=dict)
    notes: Mapping[str, str] = attrs.field(factory=dict)
