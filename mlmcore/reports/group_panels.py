"""Panels for terms that are groups: a picture of the index set, or of the models' weights."""

import itertools
from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from mlmcore.interfaces.result import Record
from mlmcore.interfaces.rows import GroupSummary
from mlmcore.reports.content import leading_component
from mlmcore.reports.estimates import plain_text
from mlmcore.reports.groups import Index, groups_of, index_set, text_of, weight_of
from mlmcore.reports.numbers import number
from mlmcore.reports.panels import CORRECTION, FINE

MOST_PLANES = 6
DECADES = 12  # On a colour scale. Smaller values are rounding, or as good as.
LONGEST = 18  # Characters of a model's name.


def panels_of(record: Record) -> dict[str, Callable[[Axes], None]]:
    """A function that draws each, by its title."""
    rows, k = groups_of(record), leading_component(record)
    axes, terms = index_set(rows)
    if len(axes) < 2:
        return {
            "Weights": lambda plot: _weights(plot, rows, k),
            "Samples": lambda plot: _samples(plot, rows),
            "Shares": lambda plot: _shares(plot, rows, k),
        }

    def plane(pair: tuple[int, int], name: str) -> Callable[[Axes], None]:
        values = {
            i: abs(np.ravel(getattr(row, name))[k * (name != "samples")])
            for i, row in terms.items()
        }
        return lambda plot: _plane(plot, axes, pair, values)

    if len(axes) == 2:
        names = {"Samples on the index set": "samples", "|Mean|": "mean", "Variance": "variance"}
        return {title: plane((0, 1), name) for title, name in names.items()}
    pairs = itertools.islice(itertools.combinations(range(len(axes)), 2), MOST_PLANES)
    return {
        f"Most samples, directions {i + 1} and {j + 1}": plane((i, j), "samples") for i, j in pairs
    }


def _plane(
    plot: Axes, axes: list[list[int]], pair: tuple[int, int], values: Mapping[Index, float]
) -> None:
    """The index set as seen along all other directions."""
    across, up = (axes[direction] for direction in pair)
    cells = np.full((len(up), len(across)), np.nan)
    for index, value in values.items():
        place = index[pair[1]], index[pair[0]]
        cells[place] = np.fmax(cells[place], value)
    top = float(np.nanmax(cells)) or 1.0
    bottom = min(max(float(np.nanmin(cells)), top / 10**DECADES), top / 10)
    image = plot.imshow(
        np.maximum(cells, bottom), norm=LogNorm(bottom, top), origin="lower", aspect="auto"
    )
    plot.figure.colorbar(image, ax=plot)
    for axis, resolutions, direction in zip(
        (plot.xaxis, plot.yaxis), (across, up), pair, strict=True
    ):
        step = -(-len(resolutions) // 6)
        axis.set_ticks(range(0, len(resolutions), step), [*map(str, resolutions[::step])])
        axis.set_label_text(f"resolution in direction {direction + 1}")
    plot.grid(visible=False)


def _weights(plot: Axes, rows: list[GroupSummary], k: int) -> None:
    models = [*dict.fromkeys(text_of(member) for row in rows for member in row.members)]
    cells = np.full((len(rows), len(models)), np.nan)
    for y, row in enumerate(rows):
        for place, member in enumerate(row.members):
            cells[y, models.index(text_of(member))] = weight_of(row, place, k)
    # Models may differ in scale, so each column has colours of its own.
    shades = cells / np.maximum(np.nanmax(np.abs(cells), axis=0), 1e-300)
    plot.imshow(shades, cmap="coolwarm", vmin=-1.6, vmax=1.6, aspect="auto")
    for y, x in np.argwhere(np.isfinite(cells)) if len(models) <= 6 else ():
        text = (
            "0"
            if abs(cells[y, x]) < 1e-9 * np.nanmax(np.abs(cells[:, x]))
            else number(cells[y, x], 2)
        )
        plot.text(x, y, text, ha="center", va="center", fontsize=8)
    labels = [plain_text(name if len(name) <= LONGEST else f"{name[:LONGEST]}…") for name in models]
    plot.set_xticks(range(len(models)), labels, rotation=30, ha="right")
    _by_group(plot, rows)
    plot.grid(visible=False)


def _samples(plot: Axes, rows: list[GroupSummary]) -> None:
    plot.barh(range(len(rows)), [row.samples for row in rows], 0.6, color=CORRECTION, log=True)
    plot.set_xlim(left=1)
    _by_group(plot, rows)


def _shares(plot: Axes, rows: list[GroupSummary], k: int) -> None:
    costs = [row.samples * row.cost_per_sample for row in rows]
    variances = [np.ravel(row.variance)[k] / row.samples for row in rows]
    bars = ((costs, -0.18, FINE, "of the cost"), (variances, 0.18, CORRECTION, "of the variance"))
    for values, shift, colour, label in bars:
        shares = np.divide(values, sum(values) or 1.0)
        plot.barh(np.arange(len(rows)) + shift, shares, 0.36, color=colour, label=label)
    plot.legend()
    _by_group(plot, rows)


def _by_group(plot: Axes, rows: list[GroupSummary]) -> None:
    plot.set_yticks(range(0, len(rows), -(-len(rows) // 12)))
    plot.set(ylabel="group", ylim=(len(rows) - 0.5, -0.5))
