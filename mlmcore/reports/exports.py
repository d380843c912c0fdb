"""Results as CSV, npz and image files."""

import csv
import io
import math
import re
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.result import LevelSummary, Record, Result, Sweep
from mlmcore.reports.content import coordinates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def image(figure: "Figure", kind: str) -> bytes:
    output = io.BytesIO()
    figure.savefig(output, format=kind, dpi=130)
    return output.getvalue()


def _estimates(result: Result) -> dict[str, Any]:
    names = ("estimate", "std_error", "bias", "rmse")
    low, high = result.interval
    return {**{name: getattr(result, name) for name in names}, "low": low, "high": high}


def csv_text(shown: Any, *, levels: bool) -> str:
    """The estimates of a vector quantity; with `levels`, and for anything else, the level table."""
    rows: list[list[Any]]
    if isinstance(shown, Sweep):
        header = ["target", "cost", "single_level_cost"]
        costs = [result.cost for result in shown.results]
        rows = [
            list(row) for row in zip(shown.targets, costs, shown.single_level_costs, strict=True)
        ]
    elif not isinstance(shown, Record) or not np.ndim(shown.levels[0].mean):
        header = list(attrs.fields_dict(type(shown.levels[0])))
        rows = [list(attrs.astuple(row)) for row in shown.levels]
    else:
        header, places = coordinates(shown)
        if isinstance(shown, Result) and not levels:
            parts = [_estimates(shown)]
        else:
            parts = [attrs.asdict(row) for row in shown.levels]
        header += parts[0]
        rows = [
            [*place, *(value[k] if np.ndim(value) else value for value in part.values())]
            for part in parts
            for k, place in enumerate(places)
        ]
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
    arrays: dict[str, Any] = {name: np.array(values) for name, values in shown.axes.items()}
    if isinstance(shown, Result):
        shape = [len(values) for values in shown.axes.values()] or np.shape(shown.estimate)
        arrays |= {name: np.reshape(value, shape) for name, value in _estimates(shown).items()}
    for name in attrs.fields_dict(LevelSummary):
        arrays[f"level_{name}"] = np.array([getattr(row, name) for row in shown.levels], float)
    output = io.BytesIO()
    np.savez_compressed(output, **arrays)
    return output.getvalue()
