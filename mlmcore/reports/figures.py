"""Whole figures. They never touch pyplot, so they need no display."""

from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.result import Record, Result, Sweep
from mlmcore.reports import content, exports, panels
from mlmcore.reports.estimates import draw_estimates, plain_text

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
        draw_estimates(top, record)
        bottom.suptitle(plain_text(f"Levels at {label}"), fontsize=11)
        grid = bottom.subplots(2, 3)
    else:
        title += f" at {label}" if label else ""
        grid = figure.subplots(2, 3)
    figure.suptitle(plain_text(title), fontsize=13)
    panels.draw_levels(list(grid.flat), record)
    return figure


def _sweep(sweep: Sweep) -> Figure:
    figure = NotebookFigure(figsize=(11.5, 4.2), layout="constrained")
    figure.suptitle(plain_text(content.content_of(sweep).title), fontsize=13)
    cost, scaled, samples = figure.subplots(1, 3)
    targets = np.array(sweep.targets)
    curves = {
        sweep.results[0].estimator: [result.cost for result in sweep.results],
        "single level (projected)": sweep.single_level_costs,
    }
    for (label, values), style in zip(curves.items(), ("o-", "s--"), strict=True):
        cost.loglog(targets, values, style, label=plain_text(label))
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
