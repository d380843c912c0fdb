"""From the outcome of a run to what the user gets, with the checks that every run has."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mlmcore.api.driver import STOPPED, Outcome, run
from mlmcore.api.labels import main_parameters_of, quantity_of
from mlmcore.api.request import Request
from mlmcore.interfaces.errors import Interrupted
from mlmcore.interfaces.result import Diagnosis, LevelSummary, Result
from mlmcore.interfaces.storage import plain
from mlmcore.statistics import checks
from mlmcore.statistics.rates import fitted_rates
from mlmcore.statistics.table import LevelTable

Kind = TypeVar("Kind")

Z_95 = 2.0  # A little over 1.96, since the errors are themselves estimates.


def recorded(request: Request, record: Callable[[Request, Outcome], Kind]) -> Kind:
    """Run, and make a record of the outcome, or of the part before an interruption."""
    try:
        return record(request, run(request))
    except Interrupted as stop:
        raise Interrupted(stop.result and record(request, stop.result)) from None


def result_of(request: Request, outcome: Outcome) -> Result:
    answer, shared = outcome.answer, _shared(request, outcome)
    table = checks.checkable(LevelTable.from_rows(shared["levels"]))
    rmse = np.hypot(answer.std_error, answer.bias)
    # The bias in full, and as a further error what it may be off by: half of itself.
    reach = answer.bias + Z_95 * np.hypot(answer.std_error, answer.bias / 2)
    bounds = request.statistic.bounds if request.statistic else (-math.inf, math.inf)
    return Result(
        **shared,
        warnings=[*answer.warnings, *checks.coupling_warnings(table), *outcome.warnings],
        estimator=request.estimator_name,
        estimate=answer.estimate,
        std_error=answer.std_error,
        bias=answer.bias,
        rmse=rmse,
        interval=np.clip([answer.estimate - reach, answer.estimate + reach], *bounds),
        converged=bool(answer.converged) and not checks.is_biased(table),
    )


def diagnosis_of(request: Request, outcome: Outcome) -> Diagnosis:
    shared = _shared(request, outcome)
    table = LevelTable.from_rows(shared["levels"])
    checked = checks.checkable(table)
    unchecked = [math.nan] * (len(table) - len(checked))
    found = [*checks.coupling_warnings(checked), *checks.kurtosis_warnings(table)]
    stopped = [text for text in outcome.answer.warnings if text.startswith(STOPPED)]
    return Diagnosis(
        **shared,
        warnings=[*stopped, *found, *outcome.warnings],
        consistency=[*checks.consistency(checked), *unchecked],
    )


def _shared(request: Request, outcome: Outcome) -> dict[str, Any]:
    rows = [LevelSummary.of(level, tally) for level, tally in outcome.answer.levels.items()]
    axes = {name: plain(np.asarray(values)) for name, values in request.hints.axes.items()}
    size, labelled = np.size(outcome.answer.estimate), math.prod(map(len, axes.values()))
    if request.statistic and size > labelled and axes and {*axes} == {*request.statistic.axes}:
        axes, labelled = {"component": list(range(size // labelled)), **axes}, size
    fits = labelled == size
    return {
        "model": request.model,
        "parameters": plain(request.parameters),
        "options": request.options,
        "seed": outcome.seed,
        "cost": outcome.progress.cost,
        "seconds": outcome.progress.seconds,
        "rates": fitted_rates(LevelTable.from_rows(rows)),
        "axes": axes if fits else {},
        "notes": request.hints.notes,
        "regions": plain(request.hints.regions) if fits else [],
        "quantity": quantity_of(request),
        "main_parameters": main_parameters_of(request),
        "levels": rows,
    }
