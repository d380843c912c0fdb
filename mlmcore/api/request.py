"""The arguments of a call, checked and turned into a problem and an estimator."""

import inspect
import secrets
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from mlmcore import fields
from mlmcore.api.forms import bumped, for_demand, for_levels, forms_for, prepared, require_sampler
from mlmcore.api.levels import begun_levels, chosen_levels
from mlmcore.api.statistic import Wanted, kept_by, read_statistic, read_target
from mlmcore.estimators.adaptive import Adaptive
from mlmcore.estimators.auto_levels import AutoLevels
from mlmcore.estimators.mlqmc import QuasiMonteCarlo
from mlmcore.estimators.sensitivities import OfSensitivities
from mlmcore.estimators.study import OfStudy
from mlmcore.estimators.unbiased import Unbiased
from mlmcore.interfaces.errors import InputError, RefusedError, match_name
from mlmcore.interfaces.estimator import MAX_HOURS, Estimator, Target, Targets
from mlmcore.interfaces.hints import Hints, hints_of_output
from mlmcore.interfaces.levels import FINEST, Hierarchy
from mlmcore.interfaces.storage import PathLike, plain
from mlmcore.planning.parts import hints_for
from mlmcore.registry.catalog import ESTIMATORS, MODELS
from mlmcore.registry.parameters import build, parameters
from mlmcore.runtime.deadline import Deadline
from mlmcore.runtime.faults import without_exit
from mlmcore.runtime.folders import anchored
from mlmcore.sampling.samples.writing import read_destination
from mlmcore.sampling.verification.parameters import methods_of, name_of, parameters_of
from mlmcore.statistics.differences import Differences, WithSensitivities
from mlmcore.statistics.distribution import Cdf, Quantile
from mlmcore.statistics.statistic import Mean, Statistic, is_mean
from mlmcore.statistics.study import Study, output_of

DEFAULT_RMSE = 0.01


@attrs.frozen(kw_only=True)
class Request:
    """`options` holds what was asked for, for the record. `seed` is None until one is drawn.

    `sampler` is the user's, and `drawn` the form of it that this run needs.
    """

    sampler: Any
    drawn: Any
    model: str
    parameters: Mapping[str, Any]
    hints: Hints
    hierarchy: Hierarchy
    estimator: OfStudy
    estimator_name: str
    options: Mapping[str, Any]
    seed: int | None
    n_jobs: int | None
    checkpoint: PathLike | None
    save_samples: PathLike | None
    max_hours: float
    deadline: Deadline
    progress: Callable[[float, float], None] | bool | None

    @property
    def study(self) -> Study:
        return self.estimator.study

    @property
    def target(self) -> Target | None:
        """The one for all outputs, or else one of those that are given by name."""
        targets = self.study.targets
        names = (
            n
            for asked in attrs.astuple(targets, recurse=False)
            if isinstance(asked, Mapping)
            for n in asked
        )
        return targets.of(next(names, None))

    @property
    def identity(self) -> dict[str, Any]:
        """What a checkpoint must share with this request."""
        levels = "auto" if self.options.get("levels") == "auto" else plain(self.hierarchy)
        names = {"model": self.model, "estimator": self.estimator_name}
        model = {"parameters": self.parameters, "methods": methods_of(self.sampler)}
        kept = {"statistic": own} if (own := kept_by(self.study)) else {}
        kept |= {"method": self.hints.method} if self.hints.method else {}
        kept |= (
            {"directions": plain(own)}
            if self.study.of_means and (own := self.hints.directions)
            else {}
        )
        if isinstance(study := self.study, WithSensitivities):
            kept["sensitivity"] = plain(study.differences)
        return {**names, **kept, **model, "levels": levels}


def draw_seed() -> int:
    """Below 2^53, so that every reader of JSON keeps it whole."""
    return secrets.randbits(53)


def read_request(
    sampler: Any,
    rmse: Any = None,
    *,
    rel_rmse: Any = None,
    estimator: Any = None,
    levels: Any = None,
    resolutions: Any = None,
    truth: Any = None,
    statistic: Any = None,
    quantile: Any = None,
    cdf: Any = None,
    sensitivity: Any = None,
    bump: Any = None,
    seed: Any = None,
    n_jobs: Any = None,
    checkpoint: PathLike | None = None,
    save_samples: PathLike | None = None,
    max_hours: Any = MAX_HOURS,
    progress: Any = None,
    **options: Any,
) -> Request:
    """Every argument may also be text, as typed on a command line."""
    unlimited = str(max_hours).strip().lower() in ("inf", "infinity", "none")
    hours = float("inf") if unlimited else fields.parse_number("max_hours", max_hours, above=0)
    deadline, checkpoint = Deadline(hours), None if checkpoint is None else anchored(checkpoint)
    wanted, recorded = read_statistic(statistic, quantile, cdf)
    name, strategy = _estimator(estimator, options)
    study = _study(wanted, rmse, rel_rmse, strategy)
    require_sampler(sampler)
    law = any(each.needs_law for each in study.asked.values())
    with deadline.during("The model's set-up"), without_exit("The model's set-up"):
        forms = forms_for(
            sampler,
            checkpoint,
            points=isinstance(strategy, QuasiMonteCarlo),
            law=law,
            sensitivities=sensitivity is not None,
        )
        if sensitivity is None:
            drawn, hints = prepared(forms, sampler)
        else:
            drawn = bumped(sampler, forms, sensitivity, bump)
            hints, study = drawn.hints(), _with_sensitivities(study, drawn.differences)
            recorded["sensitivity"] = {
                k: ":".join(by) for k, by in drawn.differences.derivatives.items()
            }
            recorded["bump"] = bump and {each.name: each.step for each in drawn.differences.bumps}
    if estimator is None and (own := _models_own(hints, options, levels, resolutions)):
        name, strategy = _estimator(own, options)
        study = _study(wanted, rmse, rel_rmse, strategy)
    if study.of_means:
        _require_groups_serve(name, study, sensitivity, save_samples)
    if sensitivity is None and bump is not None:
        raise InputError("`bump` is the step of a sensitivity. Give `sensitivity` too.")
    if sensitivity is None and isinstance(wanted, Mapping):
        study.targets.require_among(wanted)
    for each in study.asked.values():
        hints_for(each, hints_of_output(hints, output_of(each)))
        if isinstance(strategy, Unbiased) and not (is_mean(each) or isinstance(each, Cdf)):
            raise RefusedError(
                f"The unbiased estimator gives its finest levels one sample or none, which is too "
                f"few for a {each.name}. Use the adaptive estimator."
            )
    asked = {**recorded, "rmse": study.targets.absolute, "rel_rmse": study.targets.relative}
    asked |= parameters_of(strategy)
    with deadline.during("The model's set-up"), without_exit("The model's set-up"):
        begun = checkpoint and resolutions is None and begun_levels(checkpoint, hints, levels)
        hierarchy, chosen = begun or chosen_levels(hints, levels, resolutions)
        named = isinstance(own := chosen.get("levels"), str) and own in hints.hierarchies
        if named and not begun and save_samples is None:
            hints = for_demand(sampler, hints, study, strategy, None if levels is None else own)
            hierarchy, chosen = chosen_levels(hints, levels, None)
        hints = for_levels(sampler, hints, hierarchy)
    if truth is not None and match_name("truth", truth, ["limit", "finest"]) == "finest":
        hints, chosen["truth"] = _exact_at_the_finest(hints, hierarchy), "finest"
    if chosen.get("levels") == "auto":
        if type(strategy) is not Adaptive:
            raise InputError(f"Automatic levels need the adaptive estimator, not {name!r}.")
        strategy = AutoLevels()
    if n_jobs is not None and not (n_jobs := fields.parse_integer("n_jobs", n_jobs, most=10**6)):
        raise InputError("n_jobs must not be 0. Give the number of workers, or -1 for all cores.")
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(
            "progress must be True, or a function of the cost done and the cost expected."
        )
    registered = attrs.has(type(sampler)) and MODELS.name_of(type(sampler))
    return Request(
        sampler=sampler,
        drawn=drawn,
        model=registered or name_of(sampler),
        parameters=parameters_of(sampler),
        hints=hints,
        hierarchy=hierarchy,
        estimator=OfSensitivities(strategy, study)
        if isinstance(study, WithSensitivities)
        else OfStudy(strategy, study),
        estimator_name=name,
        options=plain({key: value for key, value in (asked | chosen).items() if value is not None}),
        seed=None if seed is None else fields.parse_integer("seed", seed, least=0),
        n_jobs=n_jobs,
        checkpoint=checkpoint,
        save_samples=None if save_samples is None else read_destination(save_samples, checkpoint),
        max_hours=hours,
        deadline=deadline,
        progress=progress,
    )


def _study(wanted: Wanted, rmse: Any, rel_rmse: Any, estimator: Estimator) -> Study:
    needs_target = getattr(estimator, "needs_target", True)
    if rmse is None and rel_rmse is None and needs_target:
        rmse = DEFAULT_RMSE
    targets = Targets(read_target("rmse", rmse), read_target("rel_rmse", rel_rmse))
    if not targets and needs_target:
        raise InputError('No output has a target. Give one at least, as in rmse={"flow": 0.01}.')
    return Study(wanted, targets, getattr(estimator, "uses_groups", False))


def _models_own(
    hints: Hints, options: Mapping[str, Any], levels: Any, resolutions: Any
) -> str | None:
    """The hinted estimator, unless the call has its options for another, or asks for a chain."""
    if (
        not hints.estimator
        or levels == "auto"
        or (hints.directions and not (levels is None and resolutions is None))
    ):
        return None
    return (
        hints.estimator
        if options.keys() <= parameters(ESTIMATORS.find(hints.estimator)).keys()
        else None
    )


def _require_groups_serve(name: str, study: Study, sensitivity: Any, save_samples: Any) -> None:
    quantile = any(isinstance(each, Quantile) for each in study.asked.values())
    asked = {"A quantile": quantile, "A sensitivity": sensitivity, "save_samples": save_samples}
    if what := next((what for what, given in asked.items() if given), None):
        raise RefusedError(
            f"{what} needs a chain of levels, and the {name} estimator draws groups. Pass "
            f'estimator="adaptive"{", or ask for the cdf at some thresholds" * quantile}.'
        )


def _with_sensitivities(study: Study, differences: Differences) -> Study:
    if isinstance(study.wanted, Statistic) and study.wanted != Mean():
        raise InputError(
            "Sensitivities are derivatives of the mean. To get another statistic beside them, name "
            'it, as in statistic={"spread": Std()}.'
        )
    return WithSensitivities(study.wanted, study.targets, study.of_means, differences=differences)


def _estimator(given: Any, options: Mapping[str, Any]) -> tuple[str, Estimator]:
    """Without a name, options choose the first estimator that takes the most of them."""
    if given is None:
        owners = {} if not options else ESTIMATORS.entries()
        takes = {name: {*parameters(kind)} for name, kind in owners.items()}
        known = [key for keys in takes.values() for key in sorted(keys)]
        ours = [*inspect.signature(read_request).parameters][1:-1]
        keys = {match_name("option", key, [*dict.fromkeys(known), *ours]) for key in options}
        if keys.intersection(known):
            given = max(takes, key=lambda name: len(takes[name] & keys))
    if given is None and not options:
        return "adaptive", Adaptive()
    if given is None or isinstance(given, str):
        given = ESTIMATORS.find(given or "adaptive")
    kind = given if isinstance(given, type) else type(given)
    name = ESTIMATORS.name_of(kind) or kind.__name__
    strategy = build(given, options, f"option of the {name} estimator")
    if not isinstance(strategy, Estimator):
        raise InputError(f"{given!r} is no estimator: it needs the methods plan and conclude.")
    return name, strategy


def _exact_at_the_finest(hints: Hints, hierarchy: Hierarchy) -> Hints:
    if hierarchy.ratio is not None:
        raise InputError(
            'truth="finest" needs levels that end. List them with resolutions=[4, 8, 16] '
            "(--resolutions 4,8,16)."
        )
    return attrs.evolve(hints, exact_at=min(hints.exact_at or FINEST, hierarchy.start[-1]))
