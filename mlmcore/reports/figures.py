"""Whole figures. They never touch pyplot, so they need no display."""

from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.result import Record, Result, Sweep
from mlmcore.reports import content, exports, panels

STYLE: Any = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "grid.alpha": 0.25,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.markersize": 4.5,
}


class NotebookFigure(Figure):
    """Shows itself in a notebook even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return exports.image(self, "png")


def draw(shown: Any) -> Figure:
    if not isinstance(shown, Record | Sweep):
        raise InputError("A forecast has no plot. Print it, or save it as JSON or CSV.")
    with rc_context(STYLE):
        return _sweep(shown) if isinstance(shown, Sweep) else _record(shown)


def _text(value: Any) -> str:
    """Users' words, kept out of matplotlib's mathematics."""
    return "".join(filter(str.isprintable, str(value))).replace("$", r"\$")


def _record(record: Record) -> Figure:
    said, label = content.content_of(record), content.component_label(record)
    vector = isinstance(record, Result) and np.ndim(record.estimate) > 0
    figure = NotebookFigure(figsize=(11.5, 10.2 if vector else 6.6), layout="constrained")
    title = said.title
    if isinstance(record, Result):
        if not vector:
            title += f": {said.facts['estimate']}, RMSE {content.number(record.rmse, 2)}"
        title += "" if record.converged else " (not converged)"
    if isinstance(record, Result) and vector:
        top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(3.6, 6.6))[:, 0]
        _estimates(top, record)
        bottom.suptitle(_text(f"Levels at {label}"), fontsize=11)
        grid = bottom.subplots(2, 3)
    else:
        title += f" at {label}" if label else ""
        grid = figure.subplots(2, 3)
    figure.suptitle(_text(title), fontsize=13)
    panels.draw_levels(list(grid.flat), record)
    return figure


def _estimates(figure: SubFigure, result: Result) -> None:
    """Bands along the last axis, one for each value of a short axis before it; or a map."""
    axes = dict(result.axes) or {"component": list(range(len(result.estimate)))}
    names, shape = list(axes), [len(values) for values in axes.values()]
    estimate = result.estimate.reshape(shape)
    errors = np.fmax(result.rmse, result.std_error).reshape(shape)
    reach = np.fmax(result.interval[1] - result.estimate, 2 * result.std_error).reshape(shape)
    if len(shape) == 1 or (len(shape) == 2 and shape[0] <= 6):
        plot = figure.subplots()
        labels = [f"{names[0]} = {value}" for value in axes[names[0]]] if len(shape) > 1 else [""]
        for label, value, error in zip(labels, *np.atleast_2d(estimate, reach), strict=True):
            _band(plot, axes[names[-1]], value, error, label)
        plot.set(xlabel=_text(names[-1]), title="Estimate, with 95% intervals")
        if len(shape) > 1:
            plot.legend()
        return
    middle = tuple(length // 2 for length in shape[:-2])
    at = "".join(f", {n} = {content.cell(axes[n][i])}" for n, i in zip(names, middle, strict=False))
    for plot, title, values in zip(
        figure.subplots(1, 2), ("Estimate", "RMSE"), (estimate, errors), strict=True
    ):
        mesh = plot.pcolormesh(axes[names[-2]], axes[names[-1]], values[middle].T)
        plot.set(xlabel=_text(names[-2]), ylabel=_text(names[-1]), title=_text(title + at))
        plot.grid(False)
        plot.set_box_aspect(1)
        figure.colorbar(mesh, ax=plot)


def _band(plot: Axes, places: list[Any], value: Any, width: Any, label: str) -> None:
    places = [_text(place) if isinstance(place, str) else place for place in places]
    if len(places) < 12:
        plot.errorbar(places, value, width, fmt="o", capsize=3, label=_text(label))
        plot.set_xticks(places)
    else:
        (line,) = plot.plot(places, value, linewidth=1.2, label=_text(label))
        plot.fill_between(
            places, value - width, value + width, color=line.get_color(), alpha=0.3, linewidth=0
        )


def _sweep(sweep: Sweep) -> Figure:
    figure = NotebookFigure(figsize=(11.5, 4.2), layout="constrained")
    figure.suptitle(_text(content.content_of(sweep).title), fontsize=13)
    cost, scaled, samples = figure.subplots(1, 3)
    targets = np.array(sweep.targets)
    curves = {
        sweep.results[0].estimator: [result.cost for result in sweep.results],
        "single level (projected)": sweep.single_level_costs,
    }
    for (label, values), style in zip(curves.items(), ("o-", "s--"), strict=True):
        cost.loglog(targets, values, style, label=_text(label))
        scaled.loglog(targets, targets**2 * values, style)
    for target, result in zip(targets, sweep.results, strict=True):
        rows = result.levels
        samples.loglog([r.fine for r in rows], [r.samples for r in rows], "o-", label=f"{target:g}")
    cost.set(xlabel="target RMSE", title="Cost")
    scaled.set(xlabel="target RMSE", title="Cost × target²")
    samples.set(xlabel="resolution", title="Samples per level")
    cost.legend()
    samples.legend(title="target")
    return figure
