"""Reports work on one output at a time, with its components laid flat."""

from typing import TypeVar

import numpy as np

from mlmcore.interfaces.result import Record, with_values

Kind = TypeVar("Kind", bound=Record)


def flat(record: Kind) -> Kind:
    """Of a record with one output. Its `axes` still give the shape."""
    return with_values([record], np.ravel) if np.ndim(record.levels[0].mean) > 1 else record


def parts_of(record: Kind) -> dict[str, Kind]:
    """An unnamed output has the empty name."""
    return {name: flat(record[name]) for name in record} or {"": flat(record)}
