"""A result from samples that were drawn elsewhere."""

import math
import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from mlmcore import fields
from mlmcore.adapters.failures import read_failures
from mlmcore.adapters.meshes import Meshes
from mlmcore.api.driver import Outcome
from mlmcore.api.records import record_of, result_of
from mlmcore.api.statistic import Wanted, read_target
from mlmcore.estimators.given import GivenSamples
from mlmcore.estimators.study import OfStudy
from mlmcore.interfaces.errors import InputError, match_name
from mlmcore.interfaces.estimator import Problem, Progress, Targets
from mlmcore.interfaces.hints import Hints, both_resolutions
from mlmcore.interfaces.levels import Hierarchy, Level, Term
from mlmcore.interfaces.moments import Accumulator, Failures
from mlmcore.interfaces.result import ANALYSED, Result
from mlmcore.interfaces.source import Source
from mlmcore.interfaces.storage import plain
from mlmcore.planning import Sampling, SobolSampling
from mlmcore.planning.parts import levels_of
from mlmcore.sampling.samples.levels import LevelReader, LevelRows
from mlmcore.sampling.samples.reading import Irregular, chunks_of
from mlmcore.statistics.influence import by_level
from mlmcore.statistics.study import Study

MOST_LEVELS = 50


def analysed(
    table: Any,
    wanted: tuple[Wanted, Mapping[str, Any]],
    asked: tuple[Any, Any],
    resolutions: Any,
    truth: Any,
    failures: Any,
) -> Result:
    started, skips = time.perf_counter(), read_failures(failures) == "skip"
    targets = Targets(read_target("rmse", asked[0]), read_target("rel_rmse", asked[1]))
    finest = truth is not None and match_name("truth", truth, ["limit", "finest"]) == "finest"
    if resolutions is not None:
        resolutions = fields.parse_list("resolutions", resolutions, fields.parse_integer, least=1)
    study = Study(wanted[0], targets)
    try:
        reader = LevelReader(study, skips).read(chunks_of(table, carefully=False))
    except Irregular:
        reader = LevelReader(study, skips).read(chunks_of(table, carefully=True))

    strata = [*reader.levels.values()]
    hierarchy = _hierarchy(strata, resolutions, ends=finest)
    tallies = _tallies(strata, hierarchy, has_costs=reader.has_costs)
    hints = Hints(cost=_cost(by_level(tallies)), exact_at=hierarchy.start[-1] if finest else None)
    estimator = OfStudy(GivenSamples(_sampling(strata)), study)
    problem, progress = Problem(hierarchy, hints, None, 0), Progress(tallies)
    findings = estimator.conclude(problem, progress)
    plan = estimator.plan(problem, progress) if targets else None
    levels: list[Term] = [*levels_of([*tallies, *(plan.samples if plan else ())])]
    needed = [0] * len(levels)
    for source, count in plan.samples.items() if plan else ():
        needed[levels.index(source.level)] += max(count - progress.count(source), 0)

    options = {**wanted[1], "rmse": targets.absolute, "rel_rmse": targets.relative}
    options |= {
        "resolutions": resolutions,
        "truth": finest and "finest",
        "failures": skips and "skip",
    }
    name = os.fspath(table) if isinstance(table, str | os.PathLike) else "table"
    setting: dict[str, Any] = {
        "model": name,
        "parameters": {},
        "estimator": ANALYSED,
        "needed": needed * bool(targets),
    }
    setting["options"] = plain(
        {k: v for k, v in options.items() if v is not None and v is not False}
    )
    progress = attrs.evolve(progress, seconds=time.perf_counter() - started)
    return record_of(Outcome(findings, 0, progress, []), result_of, setting)


def _hierarchy(strata: list[LevelRows], given: tuple[int, ...] | None, *, ends: bool) -> Hierarchy:
    """Without resolutions, each level is taken to double the one before. It goes on as it ends."""
    if len(strata) > MOST_LEVELS:
        raise InputError(f"The table has {len(strata)} levels. Check its column `level`.")
    if given is not None and len(given) < len(strata):
        raise InputError(
            f"There are {len(given)} resolutions for the table's {len(strata)} levels."
        )
    sizes = [level.resolution or 2.0**index for index, level in enumerate(strata)]
    if not given and sizes != sorted({*sizes}, reverse=True) and any(size % 1 for size in sizes):
        raise InputError(f"The resolutions {sizes} must be rising counts, or falling widths.")
    widths = sizes[-1] < sizes[0] or sizes[0] % 1
    start = given or (Meshes.listed(sizes).resolutions if widths else tuple(map(int, sizes)))
    ratio = max(round(start[-1] / start[-2]), 2) if len(start) > 1 else 2
    return Hierarchy(start, None if ends else ratio)


def _tallies(
    strata: list[LevelRows], hierarchy: Hierarchy, *, has_costs: bool
) -> dict[Source, Accumulator]:
    found = {}
    for level, stratum in zip(hierarchy.levels(len(strata)), strata, strict=True):
        failures = stratum.failures
        for label, (key, tally) in enumerate(sorted(stratum.tallies.items())):
            cost = tally.cost * (1 if has_costs else both_resolutions(level))
            found[Source(level, label, key is not None)] = attrs.evolve(
                tally, cost=cost, failures=failures
            )
            failures = Failures()
    return found


def _cost(levels: Mapping[Term, Accumulator]) -> Callable[[Level], float]:
    """Only its growth matters, which is that between the two finest levels."""
    growth = 1.0
    if len(levels) > 1:
        (low, a), (high, b) = [*levels.items()][-2:]
        rise = (b.cost / b.count) / (a.cost / a.count)
        growth = math.log(rise) / math.log(both_resolutions(high) / both_resolutions(low))
    return lambda level: float(both_resolutions(level) ** min(max(growth, 0.0), 6.0))


def _sampling(strata: list[LevelRows]) -> Sampling:
    if None in strata[0].tallies:
        return Sampling()
    if len(counts := {len(level.tallies) for level in strata}) > 1 or min(counts) < 2:
        raise InputError(
            "Each level needs the same number of scramblings, and two at least. For independent "
            "samples, leave the column `scrambling` out."
        )
    return SobolSampling(min(counts))
