"""A curve or a map in characters, for a vector that is too long for a table."""

import itertools

import numpy as np

from mlmcore.interfaces.sampler import Floats
from mlmcore.reports.numbers import cell, number
from mlmcore.reports.views import View, decades_of

COLUMNS, CURVE_ROWS, MAP_ROWS = 64, 10, 20
SHADES = " .:-=+*#%@"
MARGIN = 10


def sketch(view: View) -> list[str]:
    values = np.nan_to_num(view.estimate)
    return _map(view, values) if view.is_map else _curve(view, values)


def _curve(view: View, values: Floats) -> list[str]:
    """A column that covers several components shows their whole range."""
    low, high = (
        min(values.min(), 0.0) if np.ptp(values) > values.min() else values.min(),
        values.max(),
    )
    heights = np.round((values - low) / (high - low or 1) * (CURVE_ROWS - 1))
    spans = [(heights[part].min(), heights[part].max()) for part in _parts(len(values), COLUMNS)]
    rows = [
        "".join("*" if bottom <= row <= top else " " for bottom, top in spans)
        for row in range(CURVE_ROWS)
    ]
    [(name, places)] = view.axes.items()
    return _framed(rows, [number(low), "", number(high)], name, places)


def _map(view: View, values: Floats) -> list[str]:
    """Characters are twice as high as wide, so the map has two columns for each row."""
    across, up = _parts(values.shape[0], 2 * MAP_ROWS), _parts(values.shape[1], MAP_ROWS)
    means = np.array([[values[x, y].mean() for x in across] for y in up])
    decades = decades_of(means) if values.min() >= 0 else None
    low, high = decades or (means.min(), means.max())
    scale = np.log if decades else np.positive
    shares = (scale(means.clip(low)) - scale(low)) / (scale(high) - scale(low) or 1)
    shades = np.minimum(shares * len(SHADES), len(SHADES) - 1).astype(int)
    rows = ["".join(SHADES[i] for i in row) for row in shades]
    (x, xs), (y, ys) = view.axes.items()
    key = f"[{SHADES}] runs from {number(low, 2)} to {number(high, 2)}"
    key += " on a logarithmic scale" * bool(decades)
    return [*_framed(rows, [cell(ys[0]), y, cell(ys[-1])], x, xs), " " * (MARGIN + 1) + key]


def _parts(length: int, count: int) -> list[slice]:
    """`count` stretches that cover `length` items, and repeat them if they are too few."""
    starts = np.arange(count + 1) * length // count
    return [slice(a, max(b, a + 1)) for a, b in itertools.pairwise(starts)]


def _framed(rows: list[str], ticks: list[str], name: str, places: list[object]) -> list[str]:
    """`rows` and their three `ticks` go from the bottom to the top."""
    labels = dict(zip((0, len(rows) // 2, len(rows) - 1), ticks, strict=True))
    lines = [f"{labels.get(i, '')[:MARGIN]:>{MARGIN}} |{row}" for i, row in enumerate(rows)]
    first, last, width = cell(places[0]), cell(places[-1]), len(rows[0])
    ends = first + name.center(width - len(first) - len(last)) + last
    return [*lines[::-1], f"{'':{MARGIN}} +{'-' * width}", f"{'':{MARGIN}}  {ends}"]
