"""The statistics of consecutive levels as arrays of shape (levels, components)."""

import math
from collections.abc import Iterable, Mapping
from typing import Self

import attrs
import numpy as np

from mlmcore.interfaces.levels import Term
from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.rows import LevelSummary
from mlmcore.interfaces.sampler import Floats


@attrs.frozen(eq=False)
class LevelTable:
    """`fine`, `coarse`, `count` and `cost` have one column. `coarse` is NaN on level 0."""

    fine: Floats
    coarse: Floats
    count: Floats
    cost: Floats
    mean: Floats
    variance: Floats
    kurtosis: Floats
    fine_mean: Floats
    fine_variance: Floats

    @classmethod
    def from_rows(cls, rows: Iterable[LevelSummary]) -> Self:
        """A kurtosis that is not known is taken as that of a normal law."""
        rows = list(rows)

        def column(name: str) -> Floats:
            return np.array([getattr(row, name) for row in rows], float).reshape(len(rows), -1)

        kurtosis = column("kurtosis")
        return cls(
            column("fine"),
            column("coarse"),
            column("samples"),
            column("cost_per_sample"),
            column("mean"),
            column("variance"),
            np.where(kurtosis > 0.5, np.minimum(kurtosis, 1e30), 3.0),
            column("fine_mean"),
            column("fine_variance"),
        )

    @classmethod
    def from_tallies(cls, tallies: Mapping[Term, Accumulator]) -> Self:
        return cls.from_rows(LevelSummary.of(level, tally) for level, tally in tallies.items())

    def __len__(self) -> int:
        return len(self.fine)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(*(column[rows] for column in attrs.astuple(self, recurse=False)))

    @property
    def variance_noise(self) -> Floats:
        """The relative standard error of each sample variance."""
        return np.sqrt(np.maximum(self.kurtosis - 1, 2.0) / self.count)


def threshold(sigmas: float, tests: int) -> float:
    """Standard errors that make the worst of many tests as safe as one test at `sigmas`."""
    return math.sqrt(sigmas**2 + 2 * math.log(tests))
