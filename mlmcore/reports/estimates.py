"""The picture of an estimate: bands along an axis or maps, over the model's regions."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import SubFigure
from matplotlib.patches import Ellipse, Patch, Rectangle

from mlmcore.interfaces.result import Result
from mlmcore.reports import content, numbers
from mlmcore.reports.views import View, decades_of, views_of

NAMED_REGIONS = 8  # More kinds than this get neither a colour of their own nor a legend.
STEEP = 1e4  # The ratio of a field's values from which its curves get a logarithmic scale.
FEW_PLACES = 12  # Below this, values are drawn as points.

Regions = Sequence[Mapping[str, Any]]


def plain_text(value: Any) -> str:
    """Users' words, kept out of matplotlib's mathematics."""
    return "".join(filter(str.isprintable, str(value))).replace("$", r"\$")


def height_of(result: Result) -> float:
    """In inches."""
    if not content.is_vector(result):
        return 1.4
    views = views_of(result)
    if not views[0].is_map:
        return 5.4 if result.terms else 3.8
    return {1: 4.6, 2: 7.6, 3: 6.6}.get(len(views), 5.4) * (1.9 if result.terms else 1)


def draw_estimates(figure: SubFigure, result: Result) -> None:
    views, name = views_of(result), plain_text(content.quantity_of(result))
    if not content.is_vector(result):
        plot = figure.subplots()
        plot.errorbar(result.estimate, 0, xerr=views[0].reach, fmt="o", capsize=5)
        plot.set(xlabel=f"{name}, with {_interval(result)}", yticks=[])
        plot.spines["left"].set_visible(False)
        plot.margins(x=0.5)
        plot.locator_params("x", nbins=4)
    elif views[0].is_map:
        _maps(figure, views, name, result)
    elif result.terms:
        upper, lower = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        _curves(upper, views, name, result)
        _corrections(lower, views, upper.get_xlabel(), result.terms[-1])
        upper.set_xlabel("")
    else:
        _curves(figure.subplots(), views, name, result)


def _interval(result: Result) -> str:
    if np.isnan(result.rmse).any():
        return "two standard errors (the bias is not known)"
    return "95% intervals" if content.is_vector(result) else "its 95% interval"


def _curves(plot: Axes, views: list[View], name: str, result: Result) -> None:
    shared = {k: v for k, v in views[0].fixed.items() if v == views[-1].fixed[k]}
    [(axis, places)] = views[0].axes.items()
    for view in views:
        own = {k: v for k, v in view.fixed.items() if k not in shared}
        _band(plot, places, view.estimate, view.reach, numbers.pairs(own))
    for view, term in ((view, term) for view in views for term in result.terms[:1]):
        style = "_" if len(places) < FEW_PLACES else "--"
        label = plain_text(term) * (view is views[0])
        plot.plot(_ticks(places), view.terms[term], style, c="0.2", lw=0.8, ms=16, label=label)
    plot.set(xlabel=plain_text(axis), title=f"{name}{_at(shared)}, with {_interval(result)}")
    values = np.array([view.estimate for view in views])
    if result.regions and values.min() > 0 and values.max() > STEEP * values.min():
        plot.set(yscale="log", ylim=(values.min() / 3, 3 * values.max()))
    shades = _shade(plot, _cut(result.regions, shared, [axis]), axis)
    handles = [*plot.get_legend_handles_labels()[0], *shades]
    if shades:
        plot.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
    elif handles:
        plot.legend()


def _corrections(plot: Axes, views: list[View], axis: str, term: str) -> None:
    for view in views:
        (places,) = view.axes.values()
        _band(plot, places, view.terms[term], view.reach, term)
    plot.axhline(0, color="0.2", linewidth=0.8)
    plot.set(xlabel=axis, title=plain_text(term))


def _maps(figure: SubFigure, views: list[View], name: str, result: Result) -> None:
    """The estimates share one scale, and so do their errors."""
    (x, xs), (y, ys) = views[0].axes.items()
    error = "standard error" if np.isnan(result.rmse).any() else "RMSE"
    kinds = [(name, [view.estimate for view in views]), (error, [view.error for view in views])]
    kinds += [(plain_text(term), [view.terms[term] for view in views]) for term in result.terms]
    shape = (len(kinds), len(views)) if len(views) > 1 else (len(kinds) // 2, 2)
    grid = figure.subplots(*shape).reshape(len(kinds), -1)
    for index, (plots, (title, planes)) in enumerate(zip(grid, kinds, strict=True)):
        maps, signed = np.array(planes), index == 3  # A correction has 0 in the middle.
        colours = colormaps["RdBu_r" if signed else "viridis"].with_extremes(bad="0.8")
        decades = decades_of(maps) if result.regions and not signed else None
        norm = LogNorm(*decades) if decades else Normalize(np.nanmin(maps), np.nanmax(maps))
        norm = CenteredNorm(0, np.nanmax(np.abs(maps)) or 1.0) if signed else norm
        for plot, view, values in zip(plots, views, maps, strict=True):
            mesh = plot.pcolormesh(
                _ticks(xs), _ticks(ys), values.T, norm=norm, cmap=colours, rasterized=True
            )
            text = title + _at(view.fixed)
            text = textwrap.fill(text, 100 // len(views)) if len(views) > 1 else text
            plot.set(xlabel=plain_text(x), ylabel=plain_text(y), title=text)
            plot.grid(False)
            plot.set_box_aspect(1)
            _outline(plot, _cut(result.regions, view.fixed, [x, y]), [x, y])
        zeros = "grey cells are zero" if decades and not maps.all() else ""
        figure.colorbar(mesh, ax=list(plots), label=zeros)


def _at(fixed: Mapping[str, object]) -> str:
    return plain_text(f" at {numbers.pairs(fixed)}") if fixed else ""


def _ticks(places: list[Any]) -> list[Any]:
    return [plain_text(place) if isinstance(place, str) else place for place in places]


def _band(plot: Axes, places: list[Any], value: Any, width: Any, label: str) -> None:
    places = _ticks(places)
    if len(places) < FEW_PLACES:
        plot.errorbar(places, value, width, fmt="o", capsize=3, label=plain_text(label))
        plot.set_xticks(places)
        plot.margins(x=0.5 / len(places) + 0.05, y=0.15)
        for place, mean, reach in zip(places, value, width, strict=True) if not label else ():
            text = f"{numbers.to_error(mean, reach)}\n± {numbers.number(reach, 2)}"
            plot.annotate(text, (place, mean), (8, 0), textcoords="offset points", va="center")
    else:
        (line,) = plot.plot(places, value, linewidth=1.2, label=plain_text(label))
        plot.fill_between(
            places, value - width, value + width, color=line.get_color(), alpha=0.3, linewidth=0
        )


def _cut(regions: Regions, fixed: Mapping[str, Any], shown: Sequence[str]) -> Regions:
    """The regions that a picture passes through. None, if it sums over one of their axes."""
    if any(name not in (*fixed, *shown) for region in regions for name in region["box"]):
        return []
    sections = (_section(region, fixed) for region in regions)
    return [
        region
        for region in sections
        if region
        and all(name in region["box"] for name in shown)
        and all(low <= fixed.get(name, low) < high for name, (low, high) in region["box"].items())
    ]


def _section(region: Mapping[str, Any], fixed: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """One that is round on some axes is smaller away from its middle."""
    box = {name: np.array(ends) for name, ends in region["box"].items()}
    curved = [name for name in box if name in region.get("round", ())]
    away = (2 * (fixed[k] - box[k].mean()) / np.ptp(box[k]) for k in curved if k in fixed)
    if (left := 1 - sum(each**2 for each in away)) <= 0:
        return None
    for name in set(curved) - {*fixed}:
        box[name] = box[name].mean() + (box[name] - box[name].mean()) * np.sqrt(left)
    return {**region, "box": box}


def _shade(plot: Axes, regions: Regions, name: str) -> list[Patch]:
    """Later regions cover earlier ones. Returns the entries of the legend."""
    labels, limits = list(dict.fromkeys(region["label"] for region in regions)), plot.get_xlim()
    named = len(labels) <= NAMED_REGIONS
    palette = 0.5 + 0.5 * colormaps["Pastel2"](np.arange(NAMED_REGIONS))
    colours = {label: palette[i if named else 7 - 2 * (i % 2)] for i, label in enumerate(labels)}
    for region in regions:
        ends = np.clip(region["box"][name], min(limits), max(limits))
        plot.axvspan(*ends, color=colours[region["label"]], linewidth=0, zorder=0)
    plot.set_xlim(limits)
    return [Patch(color=colours[label], label=plain_text(label)) for label in labels if named]


def _outline(plot: Axes, regions: Regions, names: Sequence[str]) -> None:
    style: dict[str, Any] = {"fill": False, "color": "white", "linewidth": 0.7}
    limits = np.sort([plot.get_xlim(), plot.get_ylim()])
    for region in regions:
        ends = np.array([region["box"][name] for name in names], float)
        if {*names} <= {*region.get("round", ())}:
            x, y = ends.mean(axis=1)
            plot.add_artist(Ellipse((x, y), *np.ptp(ends, axis=1), **style))
        else:
            (left, right), (bottom, top) = ends.clip(limits[:, :1], limits[:, 1:])
            plot.add_artist(Rectangle((left, bottom), right - left, top - bottom, **style))
