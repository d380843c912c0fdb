"""The paper's figures."""

import numpy as np
from matplotlib.figure import Figure

from mlmcore_goldstein_taylor.model import GoldsteinTaylor
from mlmcore_goldstein_taylor.paper.experiments import Experiment

FINE, COARSE = "#1f66b0", "#d1601f"
PARTS = {
    "diffusion": "Diffusion only",
    "transport": "Transport only",
    "x": "Transport and diffusion",
}


def coupled_paths(part: str, seed: int) -> Figure:
    """Figures 1 to 3: one pair of paths, or one `part` of their displacement."""
    paths = GoldsteinTaylor(epsilon=0.5, t_end=10).paths(50, 10, seed=seed)
    figure = Figure(figsize=(7.5, 3.8), layout="constrained")
    plot = figure.subplots()
    for path, name, colour in zip(
        paths, ("fine, Δt = 0.2", "coarse, Δt = 1"), (FINE, COARSE), strict=True
    ):
        x, hit = getattr(path, part)[:, 0, 0], path.collided[:, 0]
        plot.plot(path.times, x, ".-", color=colour, label=name, markersize=4, linewidth=1.2)
        if part != "diffusion":
            plot.plot(path.times[hit], x[hit], "*", color=colour, markersize=9)
    marks = "" if part == "diffusion" else "; stars mark collisions"
    plot.set(xlabel="time", ylabel="position", title=f"{PARTS[part]}, ε = 0.5{marks}")
    plot.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def level_statistics(experiment: Experiment) -> Figure:
    """Figures 4 to 7. Our error bars are two standard errors."""
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    means, variances = figure.subplots(1, 2)
    epsilon, paper, ours = experiment.model.epsilon, experiment.paper, experiment.column
    dt, exact = experiment.model.t_end / ours("fine"), experiment.exact_fine_means()
    means.plot(dt, exact[1:], color="0.35", linewidth=1, label="closed form")
    means.plot(dt, np.abs(np.diff(exact)), color="0.35", linewidth=1)
    errors = 2 * np.sqrt(ours("variance") / ours("samples"))
    means.errorbar(
        dt,
        size := np.abs(ours("mean")),
        [np.minimum(errors, 0.9 * size), errors],
        fmt="none",
        ecolor=COARSE,
        elinewidth=1,
    )
    series = [
        (means, "fine_mean", "fine_mean", FINE, "$F_\\ell$"),
        (means, "mean", "abs_mean", COARSE, "$F_\\ell - F_{\\ell-1}$"),
        (variances, "fine_variance", "fine_variance", FINE, None),
        (variances, "variance", "variance", COARSE, None),
    ]
    for plot, name, theirs, colour, label in series:
        plot.loglog(
            dt,
            np.abs(ours(name)),
            "o",
            color=colour,
            markersize=4,
            label=label and f"{label}, ours",
        )
        plot.loglog(
            dt,
            paper[theirs],
            "s",
            color=colour,
            markerfacecolor="none",
            markersize=8,
            label=label and f"{label}, paper",
        )
    for plot, title in ((means, "|Mean|"), (variances, "Variance")):
        if dt[-1] < epsilon**2 < dt[0]:
            plot.axvline(
                epsilon**2, color="0.5", linestyle=":", label="Δt = ε²" if plot is means else None
            )
        plot.set(xlabel="fine time step Δt", title=title)
        plot.invert_xaxis()
        plot.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(
        f"X² at t = 5 for ε = {epsilon:g}, {ours('samples')[0]:,.0f} samples on each level"
    )
    return figure
