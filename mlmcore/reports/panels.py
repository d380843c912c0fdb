"""The field's six standard panels of statistics per level."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mlmcore.interfaces.result import Record
from mlmcore.interfaces.sampler import Floats
from mlmcore.reports.content import leading_component
from mlmcore.statistics import checks
from mlmcore.statistics.rates import FITTED_LEVELS
from mlmcore.statistics.table import LevelTable

FINE, CORRECTION, GUIDE = "#8a94a3", "#1f66b0", "#d1601f"


def chosen(record: Record) -> list[str]:
    """The titles of the panels that have something to show."""
    table, k = LevelTable.from_rows(record.levels), leading_component(record)
    kurtoses = np.array([np.ravel(row.kurtosis)[k] for row in record.levels])
    shows = {
        "|Mean|": np.any(table.mean[:, k]),
        "Variance": np.any(table.variance[:, k] > 0),
        "Kurtosis": np.count_nonzero(kurtoses > 0) > 1,
        "Consistency": np.any(_consistency(record) > 0),
        "Samples": np.ptp(table.count) > 0,
        "Cost per sample": np.ptp(table.cost) > 0,
    }
    return [title for title, shown in shows.items() if shown] or ["Samples"]


def _consistency(record: Record) -> Floats:
    table = LevelTable.from_rows(record.levels)
    return checks.consistency(checks.checkable(table, controlled=bool(record.terms)))[1:]


def draw_levels(plots: Mapping[str, Axes], record: Record) -> None:
    """`plots` has the chosen panels by their titles. Error bars are two standard errors."""
    table, k = LevelTable.from_rows(record.levels), leading_component(record)
    index = np.array([row.index for row in record.levels])
    coarse, count, rates = table.coarse[1:, 0], table.count[:, 0], record.rates
    spreads = table.variance[1:, k]

    if plot := plots.get("|Mean|"):
        sizes, errors = np.abs(table.mean[1:, k]), 2 * np.sqrt(spreads / count[1:])
        fine_errors = 2 * np.sqrt(table.fine_variance[:, k] / count)
        _series(plot, index, np.abs(table.fine_mean[:, k]), fine_errors, FINE, "fine")
        _series(plot, index[1:], sizes, errors, CORRECTION, "fine − coarse")
        _slope(plot, index[1:], coarse, np.where(sizes > errors, sizes, 0), "α", rates.alpha, -1)
    if plot := plots.get("Variance"):
        noise = table.variance_noise[1:, k]
        _series(plot, index, table.fine_variance[:, k], None, FINE, "fine")
        _series(plot, index[1:], spreads, 2 * spreads * noise, CORRECTION, "fine − coarse")
        _slope(plot, index[1:], coarse, np.where(noise < 0.5, spreads, 0), "β", rates.beta, -1)
    if plot := plots.get("Kurtosis"):
        _series(plot, index, np.array([np.ravel(row.kurtosis)[k] for row in record.levels]))
    if plot := plots.get("Consistency"):
        ratios = _consistency(record)
        plot.bar(index[1 : len(ratios) + 1], ratios, width=0.6, color=CORRECTION)
        plot.axhline(1, color=GUIDE, linestyle="--", label="biased above this line")
        plot.set_ylim(0, 1.25 * np.nanmax([1.0, *ratios]))
    if plot := plots.get("Samples"):
        _series(plot, index, count)
    if plot := plots.get("Cost per sample"):
        _series(plot, index, table.cost[:, 0])
        _slope(plot, index[1:], table.fine[1:, 0], table.cost[1:, 0], "γ", rates.gamma, 1)

    for title, plot in plots.items():
        plot.set(title=title, xlabel="level", xlim=(-0.5, index[-1] + 0.5))
        plot.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if plot.get_legend_handles_labels()[0]:
            plot.legend()
        low, high = plot.get_ylim()
        if plot.get_yscale() == "log" and high < 100 * low:  # So that two ticks have labels.
            plot.set_ylim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)))
            plot.tick_params(axis="y", which="minor", labelleft=False)


def _series(
    plot: Axes,
    index: Floats,
    values: Floats,
    errors: Floats | None = None,
    colour: str = CORRECTION,
    label: str | None = None,
) -> None:
    """On a logarithmic axis: zeros are left out, and error bars end at a tenth of the value."""
    if not (shown := values > 0).any():
        return
    values = values[shown]
    bars = None if errors is None else [np.minimum(errors[shown], 0.9 * values), errors[shown]]
    plot.errorbar(index[shown], values, bars, fmt="o-", color=colour, label=label, elinewidth=1)
    plot.set_yscale("log")


def _slope(
    plot: Axes,
    index: Floats,
    resolutions: Floats,
    values: Floats,
    name: str,
    rate: float | None,
    sign: int,
) -> None:
    """The fitted power law, through the levels that it was fitted to."""
    rows = np.flatnonzero(values > 0)[-FITTED_LEVELS:]
    if rate is not None and len(rows) > 1:
        line = sign * rate * np.log(resolutions[rows])
        line += np.mean(np.log(values[rows]) - line)
        label = f"{name} = {round(rate, 2) + 0.0:.2f}"
        plot.plot(index[rows], np.exp(line), "--", color=GUIDE, label=label, zorder=3)
