"""What is said about a result, as facts and tables of text. The terminal and HTML share it."""

import itertools
import math
from typing import Any

import attrs
import numpy as np

from mlmcore.interfaces.result import ANALYSED, Diagnosis, Record, Result
from mlmcore.interfaces.rows import GroupSummary
from mlmcore.reports.groups import groups_of, index_set, text_of, weight_of
from mlmcore.reports.numbers import cell, count, number, pairs, to_digit, to_error
from mlmcore.runtime.durations import duration

MOST_ROWS = 24  # A longer vector is drawn, and left to the exports.


@attrs.frozen
class TextTable:
    caption: str
    header: list[str]
    rows: list[list[str]]
    footer: list[str] | None = None


@attrs.frozen
class Content:
    """`drawn` is a result with too many components for a table. Each output has a section."""

    title: str
    facts: dict[str, str]
    tables: list[TextTable]
    warnings: list[str]
    drawn: Result | None = None
    sections: list["Content"] = attrs.field(factory=list)


def of_record(shown: Record) -> Content:
    """Of one output, laid flat."""
    facts = setting(shown) | own_facts(shown) | run_facts(shown)
    said = f"{shown.model}: {quantity_of(shown)}"
    title = said if isinstance(shown, Result) else f"Diagnosis of {said}"
    tables = own_tables(shown) + run_tables(shown)
    return Content(title, facts, tables, shown.warnings, drawn(shown))


def own_facts(record: Record) -> dict[str, str]:
    return _answer(record) if isinstance(record, Result) else _verdict(record)  # type: ignore[arg-type]


def own_tables(shown: Record) -> list[TextTable]:
    is_result = isinstance(shown, Result)
    listed = isinstance(shown, Result) and is_vector(shown) and not is_long(shown)
    tables = [_components(shown)] if listed else []  # type: ignore[arg-type]
    if groups := groups_of(shown):
        tables.append(_index_set(groups) or _groups(shown, groups))
    elif len(shown.levels) > 1 or not is_result:
        tables.append(_levels(shown))
    return tables


def drawn(record: Record) -> Result | None:
    return record if isinstance(record, Result) and is_long(record) else None


def rates(record: Record) -> dict[str, str]:
    known = [
        f"{name} = {round(rate, 2) + 0.0:.2f}"
        for name, rate in attrs.asdict(record.rates).items()
        if rate is not None
    ]
    return {"fitted rates": ", ".join(known)} if known else {}


def run_facts(record: Record) -> dict[str, str]:
    """What all outputs of a run share, but for the rates."""
    facts = {"estimator": _effort(record)} if isinstance(record, Result) else {}
    facts |= rates(record)
    if is_analysis(record):
        return facts | {"cost": f"{record.cost:.3g}"}
    facts |= {"cost": f"{record.cost:.3g} in {duration(record.seconds)}", "seed": str(record.seed)}
    return {**facts, **record.notes}


def is_analysis(record: Record) -> bool:
    return isinstance(record, Result) and record.estimator == ANALYSED


def run_tables(record: Record) -> list[TextTable]:
    tables = []
    if record.failures:
        rows = [
            [str(entry["level"]), count(entry["count"]), _short(entry["cases"][0]["message"])]
            for entry in record.failures
        ]
        tables.append(TextTable("Failed and skipped", ["level", "attempts", "first message"], rows))
    if isinstance(record, Result) and any(record.needed):
        have = itertools.chain((row.samples for row in record.levels), itertools.repeat(0))
        rows = [[str(i), count(next(have)), count(more)] for i, more in enumerate(record.needed)]
        tables.append(TextTable("Samples that the target needs", ["level", "has", "more"], rows))
    return tables


def _short(text: str) -> str:
    return text if len(text) <= 56 else f"{text[:53]}..."


def quantity_of(record: Record) -> str:
    """Files from before the hint have only the model's parameter, at best."""
    qoi = record.parameters.get("qoi")
    return record.quantity or (qoi if isinstance(qoi, str) else "estimate")


def is_vector(record: Record) -> bool:
    return bool(np.ndim(record.levels[0].mean))


def is_long(shown: object) -> bool:
    return isinstance(shown, Result) and np.size(shown.estimate) > MOST_ROWS


def setting(record: Record) -> dict[str, str]:
    return {"parameters": pairs(record.main_parameters)} if record.main_parameters else {}


def _effort(result: Result) -> str:
    samples, levels = count(sum(row.samples for row in result.levels)), len(result.levels)
    lead = "given" if is_analysis(result) else f"{result.estimator}, with"
    term = "group" if groups_of(result) else "level"
    text = f"{lead} {samples} samples on " + (f"{levels} {term}s" if levels > 1 else f"one {term}")
    hierarchy = result.options.get("levels")
    return (
        f"{text} ({hierarchy})" if isinstance(hierarchy, str) and hierarchy != "geometric" else text
    )


def terms_of(result: Result) -> dict[str, Any]:
    """The means of the levels, if they have names."""
    return {name: row.mean for name, row in zip(result.terms, result.levels, strict=False)}


def leading_component(record: Record) -> int:
    """The component that level tables and plots show: the one that varies most."""
    return int(np.argmax(np.nan_to_num(sum(row.variance for row in record.levels))))


def coordinates(record: Record) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The names of the axes, and each component's place on them."""
    axes = record.axes or {"component": list(range(np.size(record.levels[0].mean)))}
    return list(axes), list(itertools.product(*axes.values()))


def component_label(record: Record, k: int | None = None) -> str:
    """The place of component `k`, or of the leading one. Empty for a scalar quantity."""
    if not is_vector(record):
        return ""
    axes = record.axes or {"component": list(range(np.size(record.levels[0].mean)))}
    shape = [len(values) for values in axes.values()]
    index = np.unravel_index(leading_component(record) if k is None else k, shape)
    return pairs({name: axes[name][i] for name, i in zip(axes, index, strict=True)})


def target_of(result: Result) -> str:
    """Empty if there is none."""
    targets = {"rmse": "{}", "rel_rmse": "{} of the estimate"}
    asked = [
        form.format(", ".join(f"{value:g}" for value in np.ravel(result.options[key])[:4]))
        for key, form in targets.items()
        if key in result.options
    ]
    return " or ".join(asked)


def _answer(result: Result) -> dict[str, str]:
    verdict, asked = "yes" if result.converged else "NO", target_of(result)
    facts = {"converged": f"{verdict} ({f'target {asked}' if asked else 'no target'})"}
    if is_vector(result):
        return _extremes(result) | _largest_correction(result) | facts
    parts = f"standard error {number(result.std_error, 2)}, bias"
    if math.isnan(result.bias):
        value = to_error(result.estimate, result.std_error)
        return {"estimate": value, "RMSE": f"not known ({parts} not known)", **facts}
    value, low, high = (to_error(x, result.rmse) for x in (result.estimate, *result.interval))
    return {
        **{name: to_digit(mean, result.rmse) for name, mean in terms_of(result).items()},
        "estimate": value,
        "RMSE": f"{number(result.rmse, 2)} ({parts} {number(result.bias, 2)})",
        "95% interval": f"{low} to {high}",
        **facts,
    }


def _extremes(result: Result) -> dict[str, str]:
    if np.isnan(result.rmse).any():
        error = f"not known (standard errors up to {number(np.max(result.std_error), 2)})"
    else:
        error = number(np.max(result.rmse), 2)
    if not is_long(result):
        return {"largest RMSE": error}
    k = int(np.argmax(np.nan_to_num(result.estimate)))
    largest = to_error(result.estimate[k], np.fmax(result.rmse, result.std_error)[k])
    size = " × ".join(str(len(values)) for values in result.axes.values()) or len(result.estimate)
    return {
        "values": f"{size}; a .csv or .npz file holds them all",
        "largest value": f"{largest} at {component_label(result, k)}",
        "largest RMSE": error,
    }


def _largest_correction(result: Result) -> dict[str, str]:
    if not (result.terms and is_long(result)):
        return {}
    first, last = terms_of(result).values()
    k = int(np.argmax(np.abs(last)))
    values = (to_digit(each[k], result.std_error[k]) for each in (last, first))
    text = "{} at {place}, where the {name} is {}"
    place = component_label(result, k)
    return {f"largest {result.terms[-1]}": text.format(*values, place=place, name=result.terms[0])}


def _verdict(diagnosis: Diagnosis) -> dict[str, str]:
    ratios = diagnosis.consistency[1:]
    if not np.isfinite(ratios).any():
        reason = "the samples cannot show it" if len(ratios) else "one level has no coupling"
        return {"consistency": f"not checked ({reason})"}
    worst = np.nanmax(ratios)
    word = "FAILED" if worst > 1 else "passed"
    return {"consistency": f"{word} (the largest gap is {worst:.2f} of what chance allows)"}


def _components(result: Result) -> TextTable:
    names, places = coordinates(result)
    terms, errors = terms_of(result), {"std error": result.std_error}
    if not terms or np.any(result.bias):
        errors |= {"bias": result.bias, "RMSE": result.rmse}
    rows = [
        [
            *map(cell, place),
            *(to_digit(term[i], result.std_error[i]) for term in terms.values()),
            to_error(result.estimate[i], result.std_error[i]),
            *(number(error[i], 2) for error in errors.values()),
        ]
        for i, place in enumerate(places)
    ]
    parts = (name.replace(" ", "\n", 1) for name in terms)
    return TextTable("Estimates", [*names, *parts, "estimate", *errors], rows)


def levels_title(record: Record) -> str:
    """The levels of a statistic other than a mean are those of its linear part."""
    name = str(record.options.get("statistic", "mean")).partition("(")[0]
    linearised = "quantile" in record.options or name not in ("mean", "cdf", "exceeds")
    label = component_label(record)
    terms = "Groups" if groups_of(record) else "Levels"
    return terms + " of the influence function" * linearised + f" at {label}" * bool(label)


def _levels(record: Record) -> TextTable:
    k = leading_component(record)
    columns = ("mean", "variance", "kurtosis", "fine_mean", "fine_variance")
    rows = [
        [str(row.index), record.names.get(str(row.fine), count(row.fine)), count(row.samples)]
        + [number(np.ravel(getattr(row, name))[k]) for name in columns]
        + [count(float(f"{row.cost_per_sample:.4g}"))]
        for row in record.levels
    ]
    total = number(sum(np.ravel(row.mean)[k] for row in record.levels))
    header = ["level", "fine", "samples", "mean", "variance", "kurtosis"]
    return TextTable(
        f"{levels_title(record)}: fine minus coarse, and fine alone",
        [*header, "fine\nmean", "fine\nvariance", "cost per\nsample"],
        rows,
        ["sum", "", count(sum(row.samples for row in record.levels)), total, *[""] * 5],
    )


def _groups(record: Record, groups: list[GroupSummary]) -> TextTable:
    """A line for each member."""
    k, rows = leading_component(record), []
    for row in groups:
        moments = (number(np.ravel(each)[k]) for each in (row.mean, row.variance))
        own = [count(row.samples), *moments, count(float(f"{row.cost_per_sample:.4g}"))]
        for place, member in enumerate(row.members):
            line = [_short(text_of(member)), number(weight_of(row, place, k))]
            rows.append(["", *line, *[""] * len(own)] if place else [str(row.index), *line, *own])
    total = number(sum(np.ravel(row.mean)[k] for row in groups))
    return TextTable(
        f"{levels_title(record)}: each is a weighted sum of models on shared inputs",
        ["group", "model", "weight", "samples", "mean", "variance", "cost per\nsample"],
        rows,
        ["sum", "", "", count(sum(row.samples for row in groups)), total, "", ""],
    )


def _index_set(groups: list[GroupSummary]) -> TextTable | None:
    """The direction with the fewest resolutions runs across, and all others down."""
    axes, terms = index_set(groups)
    if len(axes) < 2:
        return None
    across = min(reversed(range(len(axes))), key=lambda direction: len(axes[direction]))
    down = [direction for direction in range(len(axes)) if direction != across]
    lines: dict[tuple[int, ...], list[str]] = {}
    for index, row in sorted(terms.items()):
        line = lines.setdefault(tuple(axes[i][index[i]] for i in down), [""] * len(axes[across]))
        line[index[across]] = count(row.samples) if row.samples < 1e5 else f"{row.samples:.1e}"
    return TextTable(
        f"Samples on the index set, with direction {across + 1} across",
        [*(f"direction {i + 1}" for i in down), *map(count, axes[across])],
        [[*map(count, resolutions), *line] for resolutions, line in lines.items()],
    )
