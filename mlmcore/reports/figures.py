"""Whole figures. They never touch pyplot, so they need no display."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure, SubFigure

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.result import Record, Result, Sweep
from mlmcore.reports import content, exports, group_panels, panels
from mlmcore.reports.estimates import draw_estimates, height_of, plain_text
from mlmcore.reports.groups import groups_of
from mlmcore.reports.parts import flat, parts_of
from mlmcore.reports.summary import content_of

WIDTH, ROW_HEIGHT = 11.5, 3.1  # In inches.
ACROSS, MOST_ROWS = 3, 12  # Scalar outputs in a row, and rows of outputs.
TITLE_WIDTH = 110  # In characters.
STYLE: Any = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "figure.constrained_layout.h_pad": 0.08,
    "grid.alpha": 0.25,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.markersize": 4.5,
}


class NotebookFigure(Figure):
    """Shows itself in a notebook even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return exports.image(self, "png")


def draw(shown: Any, *, estimate: bool = True, levels: bool = True, titled: bool = True) -> Figure:
    """A page has a title of its own, and shows the `estimate` and the `levels` apart."""
    if not isinstance(shown, Record | Sweep):
        raise InputError("A forecast has no plot. Print it, or save it as JSON or CSV.")
    with rc_context(STYLE):
        if isinstance(shown, Sweep):
            figure = _sweep(shown)
        elif shown.outputs:
            figure = _study(shown)
        else:
            figure = _record(shown := flat(shown), estimate, levels)
        if titled:
            lines = _heading(shown)
            figure.set_figheight(figure.get_figheight() + 0.25 * len(lines))
            figure.suptitle("\n".join(map(plain_text, lines)), fontsize=12)
    return figure


def _heading(shown: Record | Sweep) -> list[str]:
    said = content_of(shown)
    title = said.title
    if isinstance(shown, Result):
        if not shown.outputs and not content.is_vector(shown):
            title += f" = {said.facts['estimate']}, RMSE {said.facts['RMSE'].partition(' (')[0]}"
        title += "" if shown.converged else " (not converged)"
    lines = (title, said.facts.get("parameters", ""))
    return [part for line in lines for part in textwrap.wrap(line, TITLE_WIDTH)]


def _record(record: Record, estimate: bool, levels: bool) -> Figure:
    """A scalar's title gives its value, so only one with no levels to show is drawn itself."""
    single = len(record.levels) == 1
    chosen = _chosen(record) if levels and not (single and isinstance(record, Result)) else []
    rows = math.ceil(len(chosen) / 3)
    figure = NotebookFigure(figsize=(WIDTH, ROW_HEIGHT * rows or 1), layout="constrained")
    below: Figure | SubFigure = figure
    if isinstance(record, Result) and estimate and (single or content.is_vector(record)):
        heights = [height_of(record), *[ROW_HEIGHT * rows] * bool(rows)]
        figure.set_figheight(sum(heights))
        top, *rest = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        draw_estimates(top, record)
        if not rest:
            return figure
        below = rest[0]
    elif content.is_vector(record):
        below = figure.subfigures(1, squeeze=False)[0, 0]
    if below is not figure:
        below.suptitle(plain_text(content.levels_title(record)), fontsize=11)
    _draw_levels(below, record, chosen)
    return figure


def _chosen(record: Record) -> list[str]:
    return [*group_panels.panels_of(record)] if groups_of(record) else panels.chosen(record)


def _draw_levels(figure: Figure | SubFigure, record: Record, chosen: list[str]) -> None:
    rows = math.ceil(len(chosen) / 3)
    columns = math.ceil(len(chosen) / rows)
    plots = {name: figure.add_subplot(rows, columns, i) for i, name in enumerate(chosen, 1)}
    if not groups_of(record):
        panels.draw_levels(plots, record)
        return
    for title, draw_panel in group_panels.panels_of(record).items():
        draw_panel(plots[title])
        plots[title].set_title(title)


def _study(record: Record) -> Figure:
    """A panel for each estimate, the scalars side by side. A diagnosis shows levels instead."""
    parts = [*parts_of(record).items()]
    scalars: list[tuple[str, Record]] = [
        (n, p) for n, p in parts if isinstance(p, Result) and not content.is_vector(p)
    ]
    others = [(name, part) for name, part in parts if name not in dict(scalars)]
    rows = [scalars[at : at + ACROSS] for at in range(0, len(scalars), ACROSS)]
    rows = [*rows, *([each] for each in others)]

    def height(part: Record) -> float:
        levels = ROW_HEIGHT * math.ceil(len(_chosen(part)) / 3)
        return 0.3 + (height_of(part) if isinstance(part, Result) else levels)

    heights = [height(row[0][1]) for row in rows[:MOST_ROWS]]
    figure = NotebookFigure(figsize=(WIDTH, sum(heights)), layout="constrained")
    strips = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for strip, row in zip(strips, rows, strict=False):
        for panel, (name, part) in zip(
            strip.subfigures(1, len(row), squeeze=False)[0], row, strict=True
        ):
            panel.suptitle(plain_text(name + _outcome(part)), fontsize=11, fontweight="bold")
            if isinstance(part, Result):
                draw_estimates(panel, part)
            else:
                _draw_levels(panel, part, _chosen(part))
    if left := sum(map(len, rows[MOST_ROWS:])):
        figure.supxlabel(f"{left} more outputs are left out; result[name].plot() draws each.")
    return figure


def _outcome(part: Record) -> str:
    if not isinstance(part, Result):
        return f" at {content.component_label(part)}" * content.is_vector(part)
    value = "" if content.is_vector(part) else f" = {content.own_facts(part)['estimate']}"
    return value + ("" if part.converged else " (not converged)")


def _sweep(sweep: Sweep) -> Figure:
    figure = NotebookFigure(figsize=(WIDTH, 4), layout="constrained")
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
        rows, style = result.levels, "o" if groups_of(result) else "o-"
        samples.loglog(
            [r.fine for r in rows], [r.samples for r in rows], style, label=f"{target:g}"
        )
    cost.set(xlabel="target RMSE", title="Cost")
    scaled.set(xlabel="target RMSE", title="Cost × target²")
    samples.set(xlabel="resolution", title="Samples per level")
    cost.legend()
    samples.legend(title="target")
    return figure
