"""What a model gives the core: coupled samples."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mlmcore.interfaces.levels import Level

Floats = NDArray[np.float64]


Values = ArrayLike | Mapping[str, ArrayLike]


class Samples(NamedTuple):
    """The quantity at both resolutions of a level: arrays of shape (n, ...), or dicts of such."""

    fine: Values
    coarse: Values | None = None


class Logged(tuple[Values | None, ...]):
    """Each member's values, their `cost` if it is not the declared one, and the failed attempts.

    Each of the `failures` is JSON data, and was replaced by a new sample.
    """

    cost: float | None = None
    failures: Sequence[Mapping[str, object]] = ()


class LoggedSamples(Samples, Logged):
    """Those of a level."""


@attrs.frozen
class Sums:
    """In place of `Samples`, from a sampler that adds up its samples itself.

    `correction` holds the sums of the first two or four powers of fine minus coarse, and `fine`
    those of the fine value. Powers cancel badly when the mean dwarfs the spread; prefer `Samples`.
    `cost` is the total for the batch, if the sampler knows it only afterwards. For named outputs,
    `correction` and `fine` are dicts.
    """

    correction: Values
    fine: Values | None = None
    cost: float | None = None


@runtime_checkable
class CoupledSampler(Protocol):
    """Draws a quantity at two resolutions from the same random input.

    The coarse values must have the mean of the fine values one level below. A sampler may also
    have a method `hints()` that returns `Hints`. One that can draw any models on the same input has
    a method `sample_group(members, n, rng)`, which returns the values of each.
    """

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples | Sums:
        """`n` independent coupled samples, with all randomness taken from `rng`."""


SampleFunction = Callable[[Level, int, np.random.Generator], Any]
