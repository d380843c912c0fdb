"""What is said about a result, as facts and tables of text. The terminal and HTML share it."""

import itertools
import math
import re
import shlex
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from mlmcore.interfaces.result import Diagnosis, Forecast, Record, Result, Sweep
from mlmcore.sampling.pace import duration

MOST_ROWS = 24


@attrs.frozen
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    footer: list[str] | None = None


@attrs.frozen
class Content:
    title: str
    facts: dict[str, str]
    tables: list[Table]
    warnings: list[str]


def content_of(shown: Any) -> Content:
    if isinstance(shown, Forecast):
        return _forecast(shown)
    if isinstance(shown, Sweep):
        return _sweep(shown)
    facts = _answer(shown) if isinstance(shown, Result) else _verdict(shown)
    rates = zip("αβγ", attrs.astuple(shown.rates), strict=True)
    if known := [
        f"{name} = {round(rate, 2) + 0.0:.2f}" for name, rate in rates if rate is not None
    ]:
        facts["fitted rates"] = ", ".join(known)
    facts |= {"cost": f"{shown.cost:.3g} in {duration(shown.seconds)}", "seed": str(shown.seed)}
    vector = isinstance(shown, Result) and np.ndim(shown.estimate)
    tables = [*([_components(shown)] if vector else []), _levels(shown)]
    kind = f"{shown.estimator} estimator" if isinstance(shown, Result) else "diagnosis"
    return Content(f"{shown.model}, {kind}", {**facts, **shown.notes}, tables, shown.warnings)


def number(value: float, digits: int = 3) -> str:
    if not math.isfinite(value):
        return "-"
    text = f"{value:#.{digits}g}" if 1e-3 <= abs(value) < 10**digits else f"{value:.{digits - 1}e}"
    return "0" if value == 0 else text.rstrip(".")


def count(value: float) -> str:
    return f"{value:,.0f}" if value < 1e8 and value == int(value) else number(value)


def to_error(value: float, error: float) -> str:
    """`value` with as many digits as `error` warrants."""
    if not (error > 0 and value and math.isfinite(value + error)):
        return number(value, 6)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return number(value, min(max(digits, 1), 16))


def leading_component(record: Record) -> int:
    """The component that level tables and plots show: the one that varies most."""
    return int(np.argmax(np.nan_to_num(sum(row.variance for row in record.levels))))


def coordinates(record: Record) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The names of the axes, and each component's place on them."""
    axes = record.axes or {"component": list(range(np.size(record.levels[0].mean)))}
    return list(axes), list(itertools.product(*axes.values()))


def cell(value: Any) -> str:
    """One coordinate of a component."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def component_label(record: Record) -> str:
    """Empty for a scalar quantity."""
    if not np.ndim(record.levels[0].mean):
        return ""
    names, places = coordinates(record)
    pairs = zip(names, map(cell, places[leading_component(record)]), strict=True)
    return ", ".join(f"{name} = {value}" for name, value in pairs)


def _answer(result: Result) -> dict[str, str]:
    targets = {"rmse": "{}", "rel_rmse": "{} of the estimate"}
    asked = [
        form.format(", ".join(f"{value:g}" for value in np.ravel(result.options[key])[:4]))
        for key, form in targets.items()
        if key in result.options
    ]
    verdict = "yes" if result.converged else "NO"
    facts = {"converged": f"{verdict} (target {' or '.join(asked)})" if asked else verdict}
    if np.ndim(result.estimate):
        return {"largest RMSE": number(np.max(result.rmse), 2), **facts}
    parts = f"standard error {number(result.std_error, 2)}, bias"
    if math.isnan(result.bias):
        value = to_error(result.estimate, result.std_error)
        return {"estimate": value, "RMSE": f"not known ({parts} not known)", **facts}
    value, low, high = (to_error(x, result.rmse) for x in (result.estimate, *result.interval))
    return {
        "estimate": value,
        "RMSE": f"{number(result.rmse, 2)} ({parts} {number(result.bias, 2)})",
        "95% interval": f"{low} to {high}",
        **facts,
    }


def _verdict(diagnosis: Diagnosis) -> dict[str, str]:
    ratios = diagnosis.consistency[1:]
    if not np.isfinite(ratios).any():
        return {"consistency": "not checked"}
    worst = np.nanmax(ratios)
    word = "FAILED" if worst > 1 else "passed"
    return {"consistency": f"{word} (the largest gap is {worst:.2f} of what chance allows)"}


def _components(result: Result) -> Table:
    names, places = coordinates(result)
    stride = -(-len(places) // MOST_ROWS)
    errors = (result.std_error, result.bias, result.rmse)
    rows = [
        [
            *map(cell, places[i]),
            to_error(result.estimate[i], result.std_error[i]),
            *(number(error[i], 2) for error in errors),
        ]
        for i in range(0, len(places), stride)
    ]
    part = f" ({len(rows)} of {len(places)}; save as CSV for all)" if stride > 1 else ""
    return Table(f"Estimates{part}", [*names, "estimate", "std error", "bias", "RMSE"], rows)


def _levels(record: Record) -> Table:
    k, label = leading_component(record), component_label(record)
    columns = ("mean", "variance", "kurtosis", "fine_mean", "fine_variance")
    rows = [
        [str(row.index), count(row.fine), count(row.samples)]
        + [number(np.ravel(getattr(row, name))[k]) for name in columns]
        + [count(float(f"{row.cost_per_sample:.4g}"))]
        for row in record.levels
    ]
    total = number(sum(np.ravel(row.mean)[k] for row in record.levels))
    header = ["level", "fine", "samples", "mean", "variance", "kurtosis"]
    return Table(
        f"Levels{f' at {label}' if label else ''}: fine minus coarse, and fine alone",
        [*header, "fine\nmean", "fine\nvariance", "cost per\nsample"],
        rows,
        ["sum", "", count(sum(row.samples for row in record.levels)), total, *[""] * 5],
    )


def _forecast(forecast: Forecast) -> Content:
    rows = [
        [
            str(row.index),
            count(row.fine),
            count(row.coarse) if row.coarse else "-",
            count(row.samples),
            number(row.cost_per_sample * row.samples),
        ]
        for row in forecast.levels
    ]
    time = f"about {duration(forecast.seconds)} on {forecast.workers} worker(s)"
    table = Table("Planned levels", ["level", "fine", "coarse", "samples", "cost"], rows)
    return Content("Dry run", {"cost": f"about {forecast.cost:.2g}", "time": time}, [table], [])


def _sweep(sweep: Sweep) -> Content:
    rows = []
    for target, run, single in zip(
        sweep.targets, sweep.results, sweep.single_level_costs, strict=True
    ):
        k = leading_component(run)
        value, rmse = np.ravel(run.estimate)[k], np.ravel(run.rmse)[k]
        costs = [number(run.cost), number(single), number(single / run.cost)]
        rows.append(
            [f"{target:g}", to_error(value, rmse), number(rmse, 2), str(len(run.levels)), *costs]
        )
    header = ["target", "estimate", "RMSE", "levels", "cost", "single-level\ncost", "saving"]
    warnings = list(dict.fromkeys(text for run in sweep.results for text in run.warnings))
    first = sweep.results[0]
    table = Table("Cost against accuracy", header, rows)
    return Content(f"{first.model}, sweep", {"seed": str(first.seed)}, [table], warnings)


def command_of(shown: Record | Sweep) -> str:
    """The command that repeats a run; or the call, if a part of it exists only in Python."""
    record = shown.results[0] if isinstance(shown, Sweep) else shown
    options = dict(record.options)
    if isinstance(record, Result):
        options["estimator"] = record.estimator
    if isinstance(shown, Sweep):
        options["rmse"] = list(shown.targets)
    options["seed"] = record.seed
    verb = {Sweep: "sweep", Diagnosis: "diagnose"}.get(type(shown), "run")
    given = {name: value for name, value in record.parameters.items() if value is not None}
    if ":" in record.model:  # Functions in the file are still there.
        given = {name: value for name, value in given.items() if _typed(value) and name != "code"}
        given = given if "code" not in record.parameters else {}
    typeable = all(map(_typed, [*given.values(), *options.values()]))
    if typeable and "code" not in given and re.fullmatch(r"[a-z0-9-]+|.*:.*", record.model):
        flags = {f"model-{name}" if name in options else name: v for name, v in given.items()}
        words = [f"--{name.replace('_', '-')}={_typed(v)}" for name, v in (flags | options).items()]
        return shlex.join(["mlmcore", verb, record.model, *words])
    if verb == "sweep":
        options["targets"] = options.pop("rmse")
    arguments = ", ".join(f"{name}={_literal(value)}" for name, value in options.items())
    return f"mlmcore.{'estimate' if verb == 'run' else verb}(model, {arguments})"


def _typed(value: Any) -> str | None:
    """`value` as it is typed after a flag, if it can be."""
    if isinstance(value, Mapping):  # What was read from a file says from which.
        return value.get("path")
    if isinstance(value, list) and not any(isinstance(item, list | Mapping) for item in value):
        return ",".join(map(str, value))
    return None if isinstance(value, list) else str(value)


def _literal(value: Any) -> str:
    if isinstance(value, Mapping) and set(value) == {"start", "ratio"}:
        return f"mlmcore.Hierarchy({value['start']}, {value['ratio']})"
    return repr(value[0] if isinstance(value, list) and len(value) == 1 else value)
