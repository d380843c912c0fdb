"""Results as CSV, npz and image files."""

import csv
import io
import math
import re
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.result import OF_AN_ANSWER, Record, Result, Sweep
from mlmcore.interfaces.rows import LevelSummary
from mlmcore.interfaces.storage import PathLike
from mlmcore.reports.content import coordinates, is_vector
from mlmcore.reports.groups import member_columns, text_of
from mlmcore.reports.parts import parts_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def image(figure: "Figure", kind: str) -> bytes:
    output = io.BytesIO()
    figure.savefig(output, format=kind, dpi=130)
    return output.getvalue()


def estimates_of(result: Result) -> dict[str, Any]:
    low, high = result.interval
    return {**{name: getattr(result, name) for name in OF_AN_ANSWER}, "low": low, "high": high}


def _level_entries(record: Record) -> list[dict[str, Any]]:
    return [
        {name: getattr(row, name) for name in attrs.fields_dict(LevelSummary)} | members
        for row, members in zip(record.levels, member_columns(record), strict=True)
    ]


def table_of(shown: Any, *, levels: bool) -> tuple[list[str], list[list[Any]]]:
    """A header and rows: the estimates of a result; with `levels`, and else, the level table."""
    if isinstance(shown, Sweep):
        costs = [result.cost for result in shown.results]
        rows = zip(shown.targets, costs, shown.single_level_costs, strict=True)
        return ["target", "cost", "single_level_cost"], [*map(list, rows)]
    if not isinstance(shown, Record):
        planned = [attrs.asdict(row) for row in shown.levels]
        for row in planned if "members" in planned[0] else ():
            row["members"] = ", ".join(text_of(member, "x") for member in row["members"])
        return [*planned[0]], [[*row.values()] for row in planned]
    parts = parts_of(shown)
    grids = {name: coordinates(p) if is_vector(p) else ([], [()]) for name, p in parts.items()}
    axes = [*dict.fromkeys(axis for own, _ in grids.values() for axis in own)]
    found: list[list[Any]] = []
    for name, part in parts.items():
        own, places = grids[name]
        entries = _level_entries(part)
        for entry in [estimates_of(part)] if isinstance(part, Result) and not levels else entries:
            columns = [v.tolist() if np.ndim(v) else [v] * len(places) for v in entry.values()]
            found += (
                [
                    *[name] * bool(name),
                    *(place[own.index(a)] if a in own else None for a in axes),
                    *rest,
                ]
                for place, *rest in zip(places, *columns, strict=True)
            )
    return [*["output"] * bool(shown.outputs), *axes, *entry], found


def file_table(shown: Any, path: PathLike) -> tuple[list[str], list[list[Any]]]:
    """One number alone would make no table, so its file has the levels."""
    scalar = isinstance(shown, Record) and not shown.outputs and not is_vector(shown)
    return table_of(shown, levels=scalar or Path(path).stem.lower().endswith("levels"))


def csv_text(header: list[str], rows: list[list[Any]]) -> str:
    lines: list[str] = []
    # The writer quotes only those line breaks that its own line end holds, so it is given both.
    sink = SimpleNamespace(write=lambda line: lines.append(line[:-2] + "\n"))
    csv.writer(sink, lineterminator="\r\n").writerows(map(_cell, row) for row in [header, *rows])
    return "".join(lines)


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # A spreadsheet would run text that starts like a formula.
        risky = re.match(r"[\t\r\n]|[\s\x00-\x1f\ufeff]*[-=+@＝＋－＠]", value)
        return f"'{value}" if risky else value
    return None if isinstance(value, float) and math.isnan(value) else value


def npz_bytes(shown: Any) -> bytes:
    """The estimates in the shape of their grid, the grid's axes, and the level table."""
    if not isinstance(shown, Record):
        raise InputError("Only a result or a diagnosis can be saved as npz. Use CSV or JSON.")
    arrays: dict[str, Any] = {}
    for output, part in parts_of(shown).items():
        own = {name: np.array(values) for name, values in part.axes.items()}
        if isinstance(part, Result):
            shape = [len(values) for values in part.axes.values()] or np.shape(part.estimate)
            own |= {name: np.reshape(value, shape) for name, value in estimates_of(part).items()}
        for name, first in (entries := _level_entries(part))[0].items():
            kind = str if isinstance(first, str) else float
            own[f"level_{name}"] = np.array([entry[name] for entry in entries], kind)
        # The keys are names of files in an archive.
        lead = re.sub(r"[%/\\:]", lambda sign: f"%{ord(sign[0]):02X}", output) + "." * bool(output)
        arrays |= {lead + name: value for name, value in own.items()}
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()
