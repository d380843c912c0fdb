"""`estimate`, `diagnose`, `forecast`, `sweep` and `analyse`.

The layers below load on the first call, which keeps `import mlmcore` and `--help` quick.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mlmcore import fields
from mlmcore.interfaces.errors import RefusedError
from mlmcore.interfaces.estimator import MAX_HOURS, Estimator
from mlmcore.interfaces.hints import Hints, declared_cost
from mlmcore.interfaces.levels import Group, Hierarchy, Level
from mlmcore.interfaces.result import Diagnosis, Forecast, Result, Sweep
from mlmcore.interfaces.rows import GroupSummary
from mlmcore.interfaces.sampler import CoupledSampler, SampleFunction, Values
from mlmcore.interfaces.storage import PathLike
from mlmcore.runtime.restoring import restoring
from mlmcore.statistics.statistic import Statistic

SWEEP_WORTH_KEEPING = (
    2.0  # Seconds of finished runs, which a sweep keeps if a later target is refused.
)

Sampler = CoupledSampler | SampleFunction
Wanted = Statistic | str | Mapping[str, Statistic | str] | Sequence[Statistic | str]


class Columns(Protocol):
    """Such as a dict, or a data frame of pandas or Polars."""

    def __getitem__(self, name: str, /) -> Any: ...


@restoring()
def estimate(
    sampler: Sampler,
    rmse: Values | None = None,
    *,
    rel_rmse: Values | None = None,
    estimator: Estimator | str | None = None,
    levels: Hierarchy | str | None = None,
    resolutions: Sequence[int] | None = None,
    truth: str | None = None,
    statistic: Wanted | None = None,
    quantile: ArrayLike | None = None,
    cdf: ArrayLike | None = None,
    sensitivity: Mapping[str, str | Sequence[str]] | str | None = None,
    bump: Mapping[str, float] | str | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
    checkpoint: PathLike | None = None,
    save_samples: PathLike | None = None,
    max_hours: float = MAX_HOURS,
    progress: Callable[[float, float], None] | bool | None = None,
    **options: Any,
) -> Result:
    """The mean of `sampler`'s quantity, or another statistic, in the limit of fine resolution.

    Args:
        rmse: The root mean square error to reach, bias included; one number or one per component.
            It is 0.01 if there is no other target. A dict gives targets by name, and outputs that
            have none are only reported.
        rel_rmse: The same, relative to the estimate. With both, meeting either is enough.
        estimator: A registered name or an instance. The default is the model's own or "adaptive",
            or else the estimator that `options` belong to, such as `samples=` or `budget=`.
        levels: The name of one of the model's hierarchies, "auto", or a `Hierarchy`.
        resolutions: Exactly these levels, in place of `levels`.
        truth: "finest" if the last of `resolutions` is the model, so that there is no bias.
        statistic: A `Statistic` or its name, such as "std", in place of the mean. The target and
            the error are then those of that statistic, as for the next two. A dict of statistics
            gives each from the same samples, as `result[name]`.
        quantile: One probability or several, for the quantiles there.
        cdf: One threshold or several, for the probability of a value at most so large.
        sensitivity: Derivatives of the mean as further outputs, each by one parameter of the model
            or by two, as in {"delta": "spot", "gamma": ("spot", "spot")}.
        bump: The first step for each such parameter, in place of 3% of its value.
        seed: Fixes the result, whatever the workers. Without it one is drawn and recorded.
        n_jobs: Workers. By default a run uses all cores once it is long enough to gain from them.
        checkpoint: A file to save progress in, and to resume from.
        save_samples: A CSV or Parquet file to write every sample to.
        max_hours: A run that is sure to take longer is refused. One that reaches this time stops,
            and returns the estimate so far with a warning.
        progress: True for a progress bar, or a function of the cost done and the cost expected.
    """
    from mlmcore.api.records import recorded, result_of
    from mlmcore.api.request import read_request

    request = read_request(
        sampler,
        rmse,
        rel_rmse=rel_rmse,
        estimator=estimator,
        levels=levels,
        resolutions=resolutions,
        truth=truth,
        statistic=statistic,
        quantile=quantile,
        cdf=cdf,
        sensitivity=sensitivity,
        bump=bump,
        seed=seed,
        n_jobs=n_jobs,
        checkpoint=checkpoint,
        save_samples=save_samples,
        max_hours=max_hours,
        progress=progress,
        **options,
    )
    return recorded(request, result_of)


@restoring()
def diagnose(
    sampler: Sampler, *, samples: int | Sequence[int] = 10_000, **options: Any
) -> Diagnosis:
    """Statistics, rates and checks from `samples` samples on each level.

    `levels`, `resolutions`, `seed`, `n_jobs`, `checkpoint`, `max_hours` and `progress` are those
    of `estimate`.
    """
    from mlmcore.api.records import diagnosis_of, recorded
    from mlmcore.api.request import read_request

    request = read_request(sampler, estimator="fixed", samples=samples, **options)
    return recorded(request, diagnosis_of)


@restoring()
def forecast(sampler: Sampler, rmse: Values | None = None, **options: Any) -> Forecast:
    """The levels, samples and time that `estimate` would need, from about a second of sampling."""
    from mlmcore.api.driver import dry_run
    from mlmcore.api.request import read_request

    return dry_run(read_request(sampler, rmse, **options))


@restoring()
def sweep(
    sampler: Sampler, targets: Sequence[float], *, seed: int | None = None, **options: Any
) -> Sweep:
    """One `estimate` for each RMSE in `targets`, to show how the cost grows."""
    from mlmcore.api.driver import STOPPED
    from mlmcore.api.forms import hints_of
    from mlmcore.api.request import draw_seed

    values = sorted(fields.parse_list("rmse", targets, fields.parse_number, above=0), reverse=True)
    seed = draw_seed() if seed is None else seed
    results: list[Result] = []
    for rmse in values:
        try:
            results.append(estimate(sampler, rmse, seed=seed, **options))
        except RefusedError as error:
            if sum(result.seconds for result in results) < SWEEP_WORTH_KEEPING:
                raise
            warning = f"{STOPPED} The sweep lacks the targets from {rmse:g} on. {error}"
            results[-1] = attrs.evolve(results[-1], warnings=[*results[-1].warnings, warning])
            break
    hints = hints_of(sampler)
    single = [
        max(
            _single_level_cost(part, hints)
            for part in [result[name] for name in result] or [result]
        )
        for result in results
    ]
    return Sweep(tuple(values[: len(results)]), tuple(results), tuple(single))


@restoring()
def analyse(
    table: PathLike | Columns,
    rmse: Values | None = None,
    *,
    rel_rmse: Values | None = None,
    resolutions: Sequence[int] | None = None,
    truth: str | None = None,
    statistic: Wanted | None = None,
    quantile: ArrayLike | None = None,
    cdf: ArrayLike | None = None,
    failures: str = "stop",
) -> Result:
    """The estimate that a table of samples supports. `needed` lists what the target still takes.

    `table` is a file, a data frame or a dict of columns, with `level`, `fine` and `coarse`. With
    `failures="skip"`, rows that lack a value are left out. The rest is as in `estimate`.
    """
    from mlmcore.api.analysis import analysed
    from mlmcore.api.statistic import read_statistic

    wanted = read_statistic(statistic, quantile, cdf)
    return analysed(table, wanted, (rmse, rel_rmse), resolutions, truth, failures)


def _single_level_cost(result: Result, hints: Hints) -> float:
    if groups := [row for row in result.levels if isinstance(row, GroupSummary)]:
        return _single_model_cost(result, groups, hints)
    last = result.levels[-1]
    known = [row for row in result.levels if row.samples >= min(100, result.levels[0].samples)]
    samples = np.max(known[-1].fine_variance) / np.max(result.std_error) ** 2
    both = hints.cost(Level(last.index, last.fine, last.coarse))
    return float(samples * hints.cost(Level(0, last.fine, None)) / both * last.cost_per_sample)


def _single_model_cost(result: Result, rows: Sequence[GroupSummary], hints: Hints) -> float:
    """Of the finest model, or with several directions, of one that is the finest in each."""
    corners = [corner for row in rows if isinstance(corner := row.members[0], list)]
    known = [row for row in rows if not corners or row.samples >= min(100, rows[0].samples)]
    finest = max(known, key=lambda row: (row.fine, row.samples))
    member = np.max(corners, axis=0).tolist() if corners else finest.fine
    samples = np.max(finest.fine_variance) / np.max(result.std_error) ** 2
    return float(samples * declared_cost(hints, Group([member])))
