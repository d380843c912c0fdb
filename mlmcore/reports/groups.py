"""What is said about terms that are groups: the models and their weights, or an index set."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlmcore.interfaces.result import Record
from mlmcore.interfaces.rows import GroupSummary, Label

Index = tuple[int, ...]


def groups_of(record: Record) -> list[GroupSummary]:
    """Empty for a chain of levels."""
    return [row for row in record.levels if isinstance(row, GroupSummary)]


def text_of(member: Label, times: str = " × ") -> str:
    return times.join(map(str, member)) if isinstance(member, list) else str(member)


def weight_of(row: GroupSummary, place: int, k: int) -> float:
    """Of the member in that place, for the component `k`."""
    weights = np.ravel(row.weights[place])
    return float(weights[k if weights.size > 1 else 0])


def index_set(rows: Sequence[GroupSummary]) -> tuple[list[list[int]], dict[Index, GroupSummary]]:
    """The resolutions in each direction, and the row at each index. Empty if there is no such."""
    corners = [corner for row in rows if isinstance(corner := row.members[0], list)]
    if len({*map(tuple, corners)}) < len(rows) or len({*map(len, corners)}) > 1:
        return [], {}
    axes = [sorted({*column}) for column in zip(*corners, strict=True)]
    indices = (tuple(map(list.index, axes, corner)) for corner in corners)
    return axes, dict(zip(indices, rows, strict=True))


def member_columns(record: Record) -> list[dict[str, Any]]:
    """For each row of an export: `member_1`, `weight_1` and so on, up to the largest group."""
    width = max((len(row.members) for row in groups_of(record)), default=0)
    found: list[dict[str, Any]] = [{} for _ in record.levels]
    for columns, row in zip(found, groups_of(record), strict=False):
        for place in range(width):
            there = place < len(row.members)
            columns[f"member_{place + 1}"] = text_of(row.members[place], "x") if there else ""
            weight = row.weights[place] if there else np.nan
            columns[f"weight_{place + 1}"] = np.zeros_like(row.mean)[()] + weight
    return found
