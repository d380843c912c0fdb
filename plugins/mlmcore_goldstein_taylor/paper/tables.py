"""The paper's tables and ours, side by side in Markdown."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mlmcore_goldstein_taylor.paper.comparison import AGREES, Comparison
from mlmcore_goldstein_taylor.paper.experiments import Experiment, single_level_cost


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.3g}"
        return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)

    lines = [header, ["--:"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)


def levels(run: Experiment) -> str:
    """One of Tables 1 to 3, and 5."""
    paper, ours = run.paper, run.ours
    count = max(len(paper["samples"]), len(ours.levels))
    exact, rows = np.diff(run.exact_fine_means(count), prepend=0), []
    for level in range(count):
        own = ours.levels[min(level, len(ours.levels) - 1)]
        finer = 2 ** (level - own.index)
        row: list[Any] = [level, run.model.t_end / own.fine / finer, own.cost_per_sample * finer]
        for name in ("samples", "fine_variance", "variance", "mean"):
            row.append(paper[name][level] if level < len(paper[name]) else None)
            row.append(getattr(own, name) if finer == 1 else None)
        rows.append([*row, float(exact[level])])
    names = ("samples", "V[F]", "V[ΔF]", "E[ΔF]")
    header = ["level", "Δt", "cost", *(f"{n} {who}" for n in names for who in ("paper", "ours"))]
    return _table([*header, "E[ΔF] exact"], rows)


def totals(runs: Sequence[Experiment]) -> str:
    rows = [
        [
            run.title,
            run.paper["target"],
            f"{sum(run.paper['mean']):.4f}",
            f"{run.ours.estimate:.4f}",
            run.paper["total_variance"] ** 0.5,
            run.ours.std_error,
            run.ours.rmse,
            float(run.paper["cost"]),
            run.ours.cost,
        ]
        for run in runs
    ]
    header = ["estimate paper", "estimate ours", "std error paper", "std error ours", "RMSE ours"]
    return _table(["", "target", *header, "cost paper", "cost ours"], rows)


def speedups(runs: Sequence[Experiment]) -> str:
    """Table 4."""
    rows = []
    for run in runs:
        if theirs := run.paper.get("single_level_cost"):
            ours = single_level_cost(run.ours)
            gains = [theirs / run.paper["cost"], ours / run.ours.cost]
            rows.append([run.paper["target"], float(theirs), ours, *gains])
    header = [
        "single-level cost paper",
        "single-level cost ours",
        "speed-up paper",
        "speed-up ours",
    ]
    return _table(["target", *header], rows)


def agreement(comparisons: Sequence[Comparison]) -> str:
    apart = [each for each in comparisons if abs(each.gap) > AGREES]
    typical = np.sqrt(np.mean([each.gap**2 for each in comparisons]))
    text = (
        f"{len(comparisons) - len(apart)} of the {len(comparisons)} means and variances that the "
        f"paper measured with 100,000 samples or more lie within {AGREES} standard errors of "
        f"ours. The root mean square gap is {typical:.2f} standard errors; chance alone gives 1."
    )
    rows = [
        [
            c.where,
            c.level,
            c.statistic,
            c.paper,
            c.ours,
            f"{c.gap:+.1f}",
            "few rare events" * c.rare,
        ]
        for c in apart
    ]
    header = ["", "level", "statistic", "paper", "ours", "gap", "note"]
    return f"{text}\n\n{_table(header, rows)}" if apart else text
