"""What is said about anything that a call returns: one output or several, a forecast or a sweep."""

import math
from typing import Any

import numpy as np

from mlmcore.interfaces.result import Forecast, Record, Result, Sweep
from mlmcore.interfaces.rows import PlannedGroup, PlannedLevel
from mlmcore.reports import content
from mlmcore.reports.content import Content, TextTable
from mlmcore.reports.groups import text_of
from mlmcore.reports.numbers import count, number, to_error
from mlmcore.reports.parts import flat, parts_of
from mlmcore.runtime.durations import duration


def content_of(shown: Any) -> Content:
    if isinstance(shown, Forecast):
        return _forecast(shown)
    if isinstance(shown, Sweep):
        return _sweep(shown)
    return _study(shown) if shown.outputs else content.of_record(flat(shown))


def _title(record: Record) -> str:
    names = [*record]
    listed = ", ".join(names) if len(names) <= 6 else f"{len(names)} outputs"
    return f"{record.model}: {listed or content.quantity_of(record)}"


def _study(record: Record) -> Content:
    parts, facts, tables = parts_of(record), content.setting(record), content.run_tables(record)
    title = f"Diagnosis of {_title(record)}"
    if isinstance(record, Result):
        rows = [_overview(name, part) for name, part in parts_of(record).items()]
        header = ["output", "estimate", "RMSE", "95% interval", "target"]
        title, tables = _title(record), [TextTable("Estimates", header, rows), *tables]
        facts["converged"] = "yes" if record.converged else "NO"
    sections = [
        Content(
            f"{name}: {content.quantity_of(part)}",
            content.own_facts(part)
            | content.rates(part)
            | {key: note for key, note in part.notes.items() if key not in record.notes},
            content.own_tables(part),
            [],
            content.drawn(part),
        )
        for name, part in parts.items()
    ]
    return Content(
        title, facts | content.run_facts(record), tables, record.warnings, None, sections
    )


def _overview(name: str, result: Result) -> list[str]:
    target = content.target_of(result).replace(" of the estimate", " rel.") or "none"
    target += "" if result.converged or target == "none" else ", MISSED"
    if content.is_vector(result):
        size = " × ".join(str(len(each)) for each in result.axes.values()) or len(result.estimate)
        error = np.max(result.rmse)
        return [
            name,
            f"{size} values",
            "-" if np.isnan(error) else f"<= {number(error, 2)}",
            "",
            target,
        ]
    error = result.std_error if math.isnan(result.rmse) else result.rmse
    value, low, high = (to_error(x, error) for x in (result.estimate, *result.interval))
    interval = "not known" if math.isnan(result.rmse) else f"{low} to {high}"
    return [name, value, number(result.rmse, 2), interval, target]


def _forecast(forecast: Forecast) -> Content:
    def models(row: PlannedLevel) -> list[str]:
        if isinstance(row, PlannedGroup):  # The finest corner stands for a mixed difference.
            members = row.members[:1] if isinstance(row.members[0], list) else row.members
            return [", ".join(map(text_of, members))]
        return [count(row.fine), count(row.coarse) if row.coarse else "-"]

    rows = [
        [
            str(row.index),
            *models(row),
            count(row.samples),
            number(row.cost_per_sample * row.samples),
        ]
        for row in forecast.levels
    ]
    time = f"about {duration(forecast.seconds)} on {forecast.workers} worker(s)"
    listed = any(isinstance(row, PlannedGroup) for row in forecast.levels)
    header = ["level", *(["models"] if listed else ["fine", "coarse"]), "samples", "cost"]
    table = TextTable("Planned levels", header, rows)
    return Content("Dry run", {"cost": f"about {forecast.cost:.2g}", "time": time}, [table], [])


def _sweep(sweep: Sweep) -> Content:
    rows: dict[str, list[list[str]]] = {}
    for target, run, single in zip(
        sweep.targets, sweep.results, sweep.single_level_costs, strict=True
    ):
        costs = [number(run.cost), number(single), number(single / run.cost)]
        for name, part in parts_of(run).items():
            k = content.leading_component(part)
            value, rmse = np.ravel(part.estimate)[k], np.ravel(part.rmse)[k]
            rows.setdefault(name, []).append(
                [
                    f"{target:g}",
                    to_error(value, rmse),
                    number(rmse, 2),
                    str(len(run.levels)),
                    *costs,
                ]
            )
    header = ["target", "estimate", "RMSE", "levels", "cost", "single-level\ncost", "saving"]
    warnings = list(dict.fromkeys(text for run in sweep.results for text in run.warnings))
    first = sweep.results[0]
    tables = [
        TextTable("Cost against accuracy" + f" of {name}" * bool(name), header, own)
        for name, own in rows.items()
    ]
    facts = content.setting(first) | {"seed": str(first.seed)}
    return Content(f"Sweep of {_title(first)}", facts, tables, warnings)
