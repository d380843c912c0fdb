"""From the outcome of a run to what the user gets, with the checks that every run has."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import attrs
import numpy as np

from mlmcore.api.driver import Outcome, run
from mlmcore.api.labels import main_parameters_of, quantity_of
from mlmcore.api.request import Request
from mlmcore.api.statistic import text_of
from mlmcore.estimators.study import Finding
from mlmcore.interfaces.errors import Interrupted
from mlmcore.interfaces.estimator import Answer, Target
from mlmcore.interfaces.hints import Hints, control_of
from mlmcore.interfaces.levels import Level, Rates, Term, label_of, size_of
from mlmcore.interfaces.result import (
    WITH_GROUPS,
    WITH_OUTPUTS,
    Diagnosis,
    Record,
    Result,
    with_values,
)
from mlmcore.interfaces.rows import GroupSummary, LevelSummary
from mlmcore.interfaces.storage import plain
from mlmcore.planning.parts import Part
from mlmcore.statistics import checks
from mlmcore.statistics.influence import by_level
from mlmcore.statistics.rates import fitted_rates
from mlmcore.statistics.statistic import is_mean
from mlmcore.statistics.study import Name
from mlmcore.statistics.table import LevelTable

Kind = TypeVar("Kind", bound=Record)
Maker = Callable[[Finding, Outcome, dict[str, Any]], Kind]

Z_95 = 2.0  # A little over 1.96, since the errors are themselves estimates.
OWN = ("quantity", "options", "converged", "warnings", "rates", "axes", "regions", "consistency")
ASKING = ("rmse", "rel_rmse", "statistic", "quantile", "cdf")
CONDITIONAL = (
    "{count:,} of {attempts:,} attempts at a sample failed and were skipped ({levels}), so the "
    "estimate is conditional on success. If failure depends on the input, that is a bias which the "
    "error leaves out. `failures` has the inputs and the messages, such as {message!r}."
)


def recorded(request: Request, make: Maker[Kind]) -> Kind:
    """Run, and make a record of the outcome, or of the part before an interruption."""

    def record(outcome: Outcome) -> Kind:
        setting = {"model": request.model, "parameters": plain(request.parameters)}
        outcome = attrs.evolve(outcome, warnings=[*outcome.warnings, *_unused(request, outcome)])
        setting |= {"options": request.options, "estimator": request.estimator_name}
        return record_of(outcome, make, setting | {"main_parameters": main_parameters_of(request)})

    try:
        return record(run(request))
    except Interrupted as stop:
        raise Interrupted(stop.result and record(stop.result)) from None


def _unused(request: Request, outcome: Outcome) -> list[str]:
    names = next(iter(outcome.progress.tallies.values())).layout.names
    hinted = [] if "sensitivity" in request.options else request.hints.outputs
    return [
        f"The hint `outputs` names {n!r}, which is no output." for n in hinted if n not in names
    ]


def record_of(outcome: Outcome, make: Maker[Kind], setting: Mapping[str, Any]) -> Kind:
    """`setting` has the attributes that say what was run."""
    failures, doubts = _failures(outcome)
    outcome = attrs.evolve(outcome, warnings=[*outcome.warnings, *doubts])
    records = {}
    for name, finding in outcome.findings.items():
        shared = {**setting, **_shared(finding, outcome, name), "failures": failures}
        shape = _shape(finding.part, shared["axes"], name)
        if name is not None or len(shape) > 1:
            shared["format"] = max(shared["format"], WITH_OUTPUTS)
        if name is not None:
            shared["options"] = _own_options(setting["options"], finding.part)
        record = make(finding, outcome, shared)
        records[name] = (
            with_values([record], lambda value, shape=shape: np.reshape(value, shape))
            if len(shape) > 1
            else record
        )
    return records[None] if None in records else _joined(records, outcome, setting["options"])


def result_of(finding: Finding, outcome: Outcome, shared: dict[str, Any]) -> Result:
    answer, table = finding.answer, LevelTable.from_rows(shared["levels"])
    table = checks.checkable(table, controlled=bool(shared["terms"]))
    rmse = np.hypot(answer.std_error, answer.bias)
    # The bias in full, and as a further error what it may be off by: half of itself.
    reach = answer.bias + Z_95 * np.hypot(answer.std_error, answer.bias / 2)
    ends = [answer.estimate - reach, answer.estimate + reach]
    doubts = [outcome.stopped] if outcome.stopped else answer.warnings
    return Result(
        **shared,
        warnings=[*doubts, *checks.coupling_warnings(table), *outcome.warnings],
        estimate=answer.estimate,
        std_error=answer.std_error,
        bias=answer.bias,
        rmse=rmse,
        interval=np.clip(ends, *finding.part.statistic.bounds),
        converged=bool(answer.converged) and not outcome.stopped and not checks.is_biased(table),
    )


def diagnosis_of(finding: Finding, outcome: Outcome, shared: dict[str, Any]) -> Diagnosis:
    table = LevelTable.from_rows(shared["levels"])
    checked = checks.checkable(table, controlled=bool(shared["terms"]))
    unchecked = [math.nan] * (len(table) - len(checked))
    found = [*checks.coupling_warnings(checked), *checks.kurtosis_warnings(table)]
    return Diagnosis(
        **{key: value for key, value in shared.items() if key != "estimator"},
        warnings=[*filter(None, [outcome.stopped]), *found, *outcome.warnings],
        consistency=[*checks.consistency(checked), *unchecked],
    )


def _shared(finding: Finding, outcome: Outcome, name: Name) -> dict[str, Any]:
    part, hints = finding.part, finding.part.problem.hints
    rows = _rows(finding.answer, hints)
    chain = not isinstance(rows[0], GroupSummary)
    used = {member for term in finding.answer.levels for member in term.members}
    axes = {axis: plain(np.asarray(values)) for axis, values in hints.axes.items()}
    fits = math.prod(map(len, axes.values())) == part.size and (axes or len(part.shape) < 2)
    if not fits:  # Those that the statistic adds still hold.
        added = plain(part.statistic._axes)
        own = part.shape[: len(part.shape) - len(added)]
        names = ["component"] if len(own) == 1 else [f"axis {i}" for i in range(len(own))]
        numbered = {axis: [*range(size)] for axis, size in zip(names, own, strict=True)}
        first = {axis: places for axis, places in axes.items() if axis not in added}
        if len(own) > 1 and tuple(map(len, first.values())) == own[: len(first)]:
            numbered = first | dict([*numbered.items()][len(first) :])
        axes = numbered | added if added or len(own) > 1 else {}
    control = (
        control_of(hints, [*finding.answer.levels]) if chain and is_mean(part.statistic) else None
    )
    return {
        "terms": [control.name, control.correction] if control else [],
        "format": 1 if chain else WITH_GROUPS,
        "names": {str(key): name for key, name in hints.names.items() if chain and key in used},
        "seed": outcome.seed,
        "cost": outcome.progress.cost,
        "seconds": outcome.progress.seconds,
        "rates": fitted_rates(LevelTable.from_rows(rows)) if chain else Rates(),
        "axes": axes,
        "notes": {**finding.answer.notes, **hints.notes},
        "regions": plain(hints.regions) if fits else [],
        "quantity": quantity_of(part.statistic, hints),
        "levels": rows,
    }


def _rows(answer: Answer, hints: Hints) -> list[LevelSummary]:
    """If one term is a group, or has weights of the estimator's, all are shown as groups."""
    if not answer.weights and all(isinstance(term, Level) for term in answer.levels):
        return [LevelSummary.of(level, tally) for level, tally in answer.levels.items()]
    return [
        GroupSummary.of(
            term,
            tally,
            index=index,
            coarse=None,
            members=[label_of(hints.names, member) for member in term.members],
            weights=answer.weights.get(term, term.weights),
        )
        for index, (term, tally) in enumerate(answer.levels.items())
    ]


def _shape(part: Part, axes: Mapping[str, list[object]], name: Name) -> tuple[int, ...]:
    """A vector on several axes takes their shape if it has a name, and else stays flat."""
    if len(part.shape) - len(part.statistic._axes) > 1:
        return part.shape
    return () if name is None else tuple(map(len, axes.values()))


def _own_options(options: Mapping[str, Any], part: Part) -> dict[str, Any]:
    target = part.problem.target or Target()
    own = {
        "statistic": text_of(part.statistic),
        "rmse": target.absolute,
        "rel_rmse": target.relative,
    }
    rest = {key: value for key, value in options.items() if key not in ASKING}
    return {key: plain(value) for key, value in own.items() if value} | rest


def _joined(records: Mapping[Name, Kind], outcome: Outcome, options: Mapping[str, Any]) -> Kind:
    """The outputs with a target decide whether the run has converged."""
    said: dict[str, list[str]] = {}
    for name, record in records.items():
        for text in record.warnings:
            said.setdefault(text, []).append(str(name))
    common = [outcome.stopped, *outcome.warnings]
    whole: dict[str, Any] = {"options": options, "rates": Rates()}
    first, *others = records.values()
    whole["notes"] = {
        k: v for k, v in first.notes.items() if all(r.notes.get(k) == v for r in others)
    }
    whole |= {"axes": {}, "regions": [], "quantity": "", "terms": []}
    whole["warnings"] = [
        text if text in common else f"{', '.join(names)}: {text}" for text, names in said.items()
    ]
    whole["outputs"] = {
        name: {key: plain(getattr(record, key)) for key in OWN if hasattr(record, key)}
        | ({"terms": record.terms} if record.terms else {})
        | ({"notes": record.notes} if record.notes != whole["notes"] else {})
        for name, record in records.items()
    }
    steering = [r for name, r in records.items() if outcome.findings[name].part.problem.target]
    if results := [r for r in steering or records.values() if isinstance(r, Result)]:
        whole["converged"] = all(result.converged for result in results)
    if ratios := [r.consistency for r in records.values() if isinstance(r, Diagnosis)]:
        whole["consistency"] = np.fmax.reduce(ratios)
    each = [*records.values()]
    return with_values(each, lambda *values: dict(zip(records, values, strict=True)), **whole)


def _failures(outcome: Outcome) -> tuple[list[dict[str, Any]], list[str]]:
    """An entry for each level that has any, and the warning that goes with them."""
    if not any(tally.failures.count for tally in outcome.progress.tallies.values()):
        return [], []
    tallies, rows = (
        by_level(outcome.progress.tallies),
        [*next(iter(outcome.findings.values())).answer.levels],
    )

    def number(term: Term) -> int:
        """A group has that of its row."""
        if isinstance(term, Level):
            return term.index
        return rows.index(term) if term in rows else len(rows)

    found = [
        {"level": number(level), "fine": size_of(level), **plain(tally.failures)}
        for level, tally in tallies.items()
        if tally.failures.count
    ]
    count = sum(entry["count"] for entry in found)
    return found, [
        CONDITIONAL.format(
            count=count,
            attempts=count + sum(tally.count for tally in tallies.values()),
            levels=", ".join(f"{entry['count']:,} on level {entry['level']}" for entry in found),
            message=found[0]["cases"][0]["message"][:200],
        )
    ]
