"""The picture of a vector quantity: bands along an axis or a map, over the model's regions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import SubFigure
from matplotlib.patches import Patch, Rectangle

from mlmcore.interfaces.result import Result
from mlmcore.interfaces.sampler import Floats
from mlmcore.reports import content

MOST_BANDS = 6
NAMED_REGIONS = 8  # More kinds than this get neither a colour of their own nor a legend.
DECADES = 6  # The most that a logarithmic map shows.

Regions = Sequence[Mapping[str, Any]]


def plain_text(value: Any) -> str:
    """Users' words, kept out of matplotlib's mathematics."""
    return "".join(filter(str.isprintable, str(value))).replace("$", r"\$")


def draw_estimates(figure: SubFigure, result: Result) -> None:
    """Bands along the last axis, one for each value of a short axis before it; or a map."""
    axes = dict(result.axes) or {"component": list(range(len(result.estimate)))}
    names, shape = list(axes), [len(values) for values in axes.values()]
    placed = {name for region in result.regions for name in region["box"]}
    if placed and max(shape) > 1:  # A line or a plane through a larger grid.
        names = [name for name in names if len(axes[name]) > 1]
        shape = [len(axes[name]) for name in names]
    fixed = {name: values[0] for name, values in axes.items() if name not in names}
    estimate = result.estimate.reshape(shape)
    if len(shape) == 1 or (len(shape) == 2 and shape[0] <= MOST_BANDS and names[0] not in placed):
        plot = figure.subplots()
        reach = np.fmax(result.interval[1] - result.estimate, 2 * result.std_error).reshape(shape)
        labels = [f"{names[0]} = {value}" for value in axes[names[0]]] if len(shape) > 1 else [""]
        for label, value, error in zip(labels, *np.atleast_2d(estimate, reach), strict=True):
            _band(plot, axes[names[-1]], value, error, label)
        plot.set(xlabel=plain_text(names[-1]), title=f"Estimate{_at(fixed)}, with 95% intervals")
        shades = _shade(plot, _cut(result.regions, fixed, names[-1:]), names[-1])
        handles = [*plot.get_legend_handles_labels()[0], *shades]
        if shades:
            plot.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
        elif handles:
            plot.legend()
        return
    # Of more than two axes, the plane through the largest value if there are regions to show.
    largest = np.unravel_index(np.argmax(np.nan_to_num(estimate)), shape)
    plane = tuple(largest[i] if placed else length // 2 for i, length in enumerate(shape[:-2]))
    fixed |= {name: axes[name][i] for name, i in zip(names, plane, strict=False)}
    errors = np.fmax(result.rmse, result.std_error).reshape(shape)
    for plot, title, values in zip(
        figure.subplots(1, 2), ("Estimate", "RMSE"), (estimate[plane], errors[plane]), strict=True
    ):
        norm = _logarithmic(values) if placed else None
        mesh = plot.pcolormesh(axes[names[-2]], axes[names[-1]], values.T, norm=norm)
        plot.set(
            xlabel=plain_text(names[-2]), ylabel=plain_text(names[-1]), title=title + _at(fixed)
        )
        plot.grid(False)
        plot.set_box_aspect(1)
        _outline(plot, _cut(result.regions, fixed, names[-2:]), names[-2:])
        figure.colorbar(mesh, ax=plot)


def _at(fixed: Mapping[str, Any]) -> str:
    return plain_text("".join(f", {name} = {content.cell(value)}" for name, value in fixed.items()))


def _band(plot: Axes, places: list[Any], value: Any, width: Any, label: str) -> None:
    places = [plain_text(place) if isinstance(place, str) else place for place in places]
    if len(places) < 12:
        plot.errorbar(places, value, width, fmt="o", capsize=3, label=plain_text(label))
        plot.set_xticks(places)
    else:
        (line,) = plot.plot(places, value, linewidth=1.2, label=plain_text(label))
        plot.fill_between(
            places, value - width, value + width, color=line.get_color(), alpha=0.3, linewidth=0
        )


def _logarithmic(values: Floats) -> LogNorm | None:
    """For values that are not negative, and span more than two decades."""
    seen = values[values > 0]
    if not seen.size or values.min() < 0 or seen.max() < 100 * seen.min():
        return None
    return LogNorm(max(seen.min(), seen.max() / 10**DECADES), seen.max())


def _cut(regions: Regions, fixed: Mapping[str, Any], shown: Sequence[str]) -> Regions:
    """The regions that a picture passes through. None, if it sums over one of their axes."""
    if any(name not in (*fixed, *shown) for region in regions for name in region["box"]):
        return []
    return [
        region
        for region in regions
        if all(name in region["box"] for name in shown)
        and all(low <= fixed.get(name, low) < high for name, (low, high) in region["box"].items())
    ]


def _shade(plot: Axes, regions: Regions, name: str) -> list[Patch]:
    """Later regions cover earlier ones. Returns the entries of the legend."""
    labels, limits = list(dict.fromkeys(region["label"] for region in regions)), plot.get_xlim()
    named = len(labels) <= NAMED_REGIONS
    palette = 0.5 + 0.5 * colormaps["Pastel2"](np.arange(NAMED_REGIONS))
    colours = {label: palette[i if named else 7 - 2 * (i % 2)] for i, label in enumerate(labels)}
    for region in regions:
        plot.axvspan(*region["box"][name], color=colours[region["label"]], linewidth=0, zorder=0)
    plot.set_xlim(limits)
    return [Patch(color=colours[label], label=plain_text(label)) for label in labels if named]


def _outline(plot: Axes, regions: Regions, names: Sequence[str]) -> None:
    for region in regions:
        (left, right), (bottom, top) = (region["box"][name] for name in names)
        size = right - left, top - bottom
        plot.add_artist(Rectangle((left, bottom), *size, fill=False, color="white", linewidth=0.7))
