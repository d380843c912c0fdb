"""`estimate`, `diagnose`, `forecast` and `sweep`.

The layers below load on the first call, which keeps `import mlmcore` and `--help` quick.
"""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mlmcore import fields
from mlmcore.interfaces.errors import RefusedError
from mlmcore.interfaces.estimator import MAX_HOURS, Estimator
from mlmcore.interfaces.levels import Hierarchy, Level
from mlmcore.interfaces.result import Diagnosis, Forecast, Result, Sweep
from mlmcore.interfaces.sampler import CoupledSampler, SampleFunction
from mlmcore.interfaces.storage import PathLike
from mlmcore.sampling.process import restoring

SWEEP_WORTH_KEEPING = (
    2.0  # Seconds of finished runs, which a sweep keeps if a later target is refused.
)

Sampler = CoupledSampler | SampleFunction


@restoring()
def estimate(
    sampler: Sampler,
    rmse: ArrayLike | None = None,
    *,
    rel_rmse: ArrayLike | None = None,
    estimator: Estimator | str | None = None,
    levels: Hierarchy | str | None = None,
    resolutions: Sequence[int] | None = None,
    truth: str | None = None,
    statistic: str | None = None,
    quantile: ArrayLike | None = None,
    cdf: ArrayLike | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
    checkpoint: PathLike | None = None,
    max_hours: float = MAX_HOURS,
    progress: Callable[[float, float], None] | bool | None = None,
    **options: Any,
) -> Result:
    """The mean of `sampler`'s quantity, or another statistic, in the limit of fine resolution.

    Args:
        rmse: The root mean square error to reach, bias included; one number or one per component.
            It is 0.01 if there is no other target.
        rel_rmse: The same, relative to the estimate. With both, meeting either is enough.
        estimator: A registered name or an instance. The default is "adaptive", or the estimator
            that `options` belong to, such as `samples=` or `budget=`.
        levels: The name of one of the model's hierarchies, "auto", or a `Hierarchy`.
        resolutions: Exactly these levels, in place of `levels`.
        truth: "finest" if the last of `resolutions` is the model, so that there is no bias.
        statistic: "variance" or "std", in place of the mean. The target and the error are then
            those of that statistic, as for the next two.
        quantile: One probability or several, for the quantiles there.
        cdf: One threshold or several, for the probability of a value at most so large.
        seed: Fixes the result, whatever the workers. Without it one is drawn and recorded.
        n_jobs: Workers. By default a run uses all cores once it is long enough to gain from them.
        checkpoint: A file to save progress in, and to resume from.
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
        seed=seed,
        n_jobs=n_jobs,
        checkpoint=checkpoint,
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
def forecast(sampler: Sampler, rmse: ArrayLike | None = None, **options: Any) -> Forecast:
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
    from mlmcore.api.request import draw_seed, hints_of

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
    hints, single = hints_of(sampler), []
    for result in results:
        last = result.levels[-1]
        known = [row for row in result.levels if row.samples >= min(100, result.levels[0].samples)]
        samples = np.max(known[-1].fine_variance) / np.max(result.std_error) ** 2
        share = hints.cost(Level(0, last.fine, None)) / hints.cost(
            Level(last.index, last.fine, last.coarse)
        )
        single.append(float(samples * share * last.cost_per_sample))
    return Sweep(tuple(values[: len(results)]), tuple(results), tuple(single))
