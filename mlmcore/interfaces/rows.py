"""The rows of the table of levels, in a result and in a forecast."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from mlmcore.interfaces.levels import Level, Term, size_of
from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.storage import plain

if TYPE_CHECKING:
    pass

OF_A_LEVEL = ("mean", "variance", "fine_mean", "fine_variance", "kurtosis")
# A float for a scalar quantity, a read-only array for any other, and for named outputs a dict.
Value = Any
Label = str | int | list[int]  # Of a model: its name, or else its resolution.


def as_value(data: Any) -> Value:
    if isinstance(data, Mapping):
        return {name: as_value(each) for name, each in data.items()}
    array = np.array(data, dtype=float)
    if array.ndim == 0:
        return float(array)
    array.flags.writeable = False
    return array


def per_component() -> Any:
    return attrs.field(converter=as_value, eq=plain)


@attrs.frozen(kw_only=True)
class LevelSummary:
    """One row of the level table. `mean`, `variance` and `kurtosis` are of fine minus coarse."""

    index: int = attrs.field(converter=int)
    fine: int = attrs.field(converter=int)
    coarse: int | None = attrs.field(converter=attrs.converters.optional(int))
    samples: int = attrs.field(converter=int)
    mean: Value = per_component()
    variance: Value = per_component()
    fine_mean: Value = per_component()
    fine_variance: Value = per_component()
    kurtosis: Value = per_component()
    cost_per_sample: float = attrs.field(converter=float)

    @classmethod
    def of(cls, level: Term, tally: Accumulator, **own: Any) -> Self:
        """The row for these samples."""
        index, coarse = (level.index, level.coarse) if isinstance(level, Level) else (0, None)
        own = {"index": index, "coarse": coarse, **own}
        return cls(
            **own,
            fine=size_of(level),
            samples=tally.count,
            mean=tally.correction.mean,
            variance=tally.correction.variance,
            fine_mean=tally.fine.mean,
            fine_variance=tally.fine.variance,
            kurtosis=tally.correction.kurtosis,
            cost_per_sample=tally.cost / tally.count,
        )


def as_labels(given: Iterable[Any]) -> list[Label]:
    return [
        each if isinstance(each, str) else [*map(int, each)] if np.ndim(each) else int(each)
        for each in given
    ]


def _values(given: Iterable[Any]) -> list[Value]:
    return [*map(as_value, given)]


@attrs.frozen(kw_only=True)
class GroupSummary(LevelSummary):
    """The row of a group. `mean`, `variance` and `kurtosis` are of its weighted sum.

    `fine_mean` and `fine_variance` are of the first member. A weight that is a plain number holds
    for all outputs and components.
    """

    members: list[Label] = attrs.field(converter=as_labels)
    weights: list[Value] = attrs.field(converter=_values, eq=plain)


@attrs.frozen
class PlannedLevel:
    """One row of a forecast."""

    index: int
    fine: int
    coarse: int | None
    samples: int
    cost_per_sample: float


@attrs.frozen
class PlannedGroup(PlannedLevel):
    """That of a group, or of a level whose resolutions have names."""

    members: list[Label] = attrs.field(converter=as_labels)
