"""The arguments of a call, checked and turned into a problem and an estimator."""

import inspect
import secrets
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from mlmcore import fields
from mlmcore.api.statistic import hints_for, read_statistic
from mlmcore.estimators.adaptive import Adaptive
from mlmcore.estimators.auto_levels import AutoLevels
from mlmcore.estimators.mlqmc import QuasiMonteCarlo
from mlmcore.estimators.statistic import OfStatistic
from mlmcore.estimators.unbiased import Unbiased
from mlmcore.interfaces.errors import InputError, RefusedError, match_name
from mlmcore.interfaces.estimator import MAX_HOURS, Estimator, Target
from mlmcore.interfaces.levels import FINEST, Hierarchy
from mlmcore.interfaces.sampler import Hints
from mlmcore.interfaces.storage import PathLike, plain
from mlmcore.overrides import overridden, owner
from mlmcore.registry.catalog import ESTIMATORS, MODELS
from mlmcore.registry.parameters import build, parameters
from mlmcore.sampling.checkpoint import begun_with
from mlmcore.sampling.deadline import Deadline
from mlmcore.sampling.identity import methods_of, name_of, parameters_of
from mlmcore.sampling.process import anchored, without_exit
from mlmcore.statistics.functionals import Distribution, Statistic

DEFAULT_RMSE = 0.01


@attrs.frozen(kw_only=True)
class Request:
    """`options` holds what was asked for, for the record. `seed` is None until one is drawn.

    `sampler` is the user's, and `drawn` the form of it that this run needs.
    """

    sampler: Any
    drawn: Any
    statistic: Statistic | None
    model: str
    parameters: Mapping[str, Any]
    hints: Hints
    hierarchy: Hierarchy
    target: Target | None
    estimator: Estimator
    estimator_name: str
    options: Mapping[str, Any]
    seed: int | None
    n_jobs: int | None
    checkpoint: PathLike | None
    max_hours: float
    deadline: Deadline
    progress: Callable[[float, float], None] | bool | None

    @property
    def identity(self) -> dict[str, Any]:
        """What a checkpoint must share with this request."""
        levels = "auto" if self.options.get("levels") == "auto" else plain(self.hierarchy)
        names = {"model": self.model, "estimator": self.estimator_name}
        model = {"parameters": self.parameters, "methods": methods_of(self.sampler)}
        kept = {"statistic": self.statistic.kept} if self.statistic else {}
        kept |= {"method": self.hints.method} if self.hints.method else {}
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
    seed: Any = None,
    n_jobs: Any = None,
    checkpoint: PathLike | None = None,
    max_hours: Any = MAX_HOURS,
    progress: Any = None,
    **options: Any,
) -> Request:
    """Every argument may also be text, as typed on a command line."""
    unlimited = str(max_hours).strip().lower() in ("inf", "infinity", "none")
    hours = float("inf") if unlimited else fields.parse_number("max_hours", max_hours, above=0)
    deadline, checkpoint = Deadline(hours), None if checkpoint is None else anchored(checkpoint)
    statistic, wanted = read_statistic(statistic, quantile, cdf)
    name, strategy = _estimator(estimator, options)
    with deadline.during("The model's set-up"), without_exit("The model's set-up"):
        drawn = _form(sampler, strategy, statistic, checkpoint)
        hints = hints_for(statistic, hints_of(drawn)) if statistic else hints_of(drawn)
    if rmse is None and rel_rmse is None and getattr(strategy, "needs_target", True):
        rmse = DEFAULT_RMSE
    absolute, relative = _targets("rmse", rmse), _targets("rel_rmse", rel_rmse)
    asked = {**wanted, "rmse": absolute, "rel_rmse": relative, **parameters_of(strategy)}
    hierarchy, chosen = _hierarchy(hints, levels, resolutions)
    if truth is not None and match_name("truth", truth, ["limit", "finest"]) == "finest":
        hints, chosen["truth"] = _exact_at_the_finest(hints, hierarchy), "finest"
    if chosen.get("levels") == "auto":
        if type(strategy) is not Adaptive:
            raise InputError(f"Automatic levels need the adaptive estimator, not {name!r}.")
        strategy = AutoLevels()
    if statistic:
        if isinstance(strategy, Unbiased) and not isinstance(statistic, Distribution):
            raise RefusedError(
                f"The unbiased estimator gives its finest levels one sample or none, which is too "
                f"few for a {statistic.name}. Use the adaptive estimator."
            )
        strategy = OfStatistic(strategy, statistic)
    if n_jobs is not None and not (n_jobs := fields.parse_integer("n_jobs", n_jobs, most=10**6)):
        raise InputError("n_jobs must not be 0. Give the number of workers, or -1 for all cores.")
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(
            "progress must be True, or a function of the cost done and the cost expected."
        )
    registered = attrs.has(type(sampler)) and MODELS.entries().items()
    return Request(
        sampler=sampler,
        drawn=drawn,
        statistic=statistic,
        model=next((n for n, kind in registered or () if kind is type(sampler)), name_of(sampler)),
        parameters=parameters_of(sampler),
        hints=hints,
        hierarchy=hierarchy,
        target=Target(absolute, relative) if absolute or relative else None,
        estimator=strategy,
        estimator_name=name,
        options=plain({key: value for key, value in (asked | chosen).items() if value is not None}),
        seed=None if seed is None else fields.parse_integer("seed", seed, least=0),
        n_jobs=n_jobs,
        checkpoint=checkpoint,
        max_hours=hours,
        deadline=deadline,
        progress=progress,
    )


def hints_of(sampler: Any) -> Hints:
    """What `sampler` declares, if it is a sampler at all."""
    function = getattr(sampler, "sample", sampler)
    if isinstance(sampler, type):
        raise InputError(f"{sampler.__name__} is a class. Pass an instance: {sampler.__name__}().")
    if not callable(function):
        raise InputError(
            f"{sampler!r} is no sampler. Pass a function sample(level, n, rng), an object with "
            "such a method, or the result of load_model(name)."
        )
    try:
        inspect.signature(function).bind(0, 0, 0)
    except TypeError:
        raise InputError(
            f"{name_of(sampler)} must take the arguments (level, n, rng). Wrap a function "
            "mlmc_fn(l, N) in mlmcore.from_mlmc_fn, and a solver in mlmcore.from_solver."
        ) from None
    except ValueError:
        pass  # Compiled callables may have no signature.
    declared = getattr(sampler, "hints", Hints)
    hints = declared() if callable(declared) else declared
    if not isinstance(hints, Hints) or not hints.hierarchies:
        raise InputError(f"{name_of(sampler)}.hints() must return Hints with a hierarchy in them.")
    return hints


def _form(
    sampler: Any, strategy: Estimator, statistic: Statistic | None, checkpoint: PathLike | None
) -> Any:
    """A sampler may offer other forms of itself: for points, for a checkpoint, and for its law."""

    def offered(form: Any, name: str, *arguments: object) -> Any:
        offer = None if isinstance(form, type) else getattr(form, name, None)
        return offer(*arguments) if callable(offer) else form

    if isinstance(strategy, QuasiMonteCarlo):
        if "sample" in overridden(sampler, owner(sampler, "sample_points")):
            raise InputError(
                f"{name_of(sampler)} overrides `sample`, and mlqmc calls `sample_points`, which it "
                "inherits. Override that too, or use another estimator."
            )
        sampler = offered(sampler, "with_points")
    for method in begun_with(checkpoint) if checkpoint and hasattr(sampler, "as_begun") else ():
        sampler = offered(sampler, "as_begun", method)
    return offered(sampler, "with_law") if statistic else sampler


def _targets(name: str, value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    return fields.parse_list(name, value, fields.parse_number, above=0, least=1e-100, most=1e100)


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
    name = next((n for n, entry in ESTIMATORS.entries().items() if entry is kind), kind.__name__)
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


def _hierarchy(hints: Hints, levels: Any, resolutions: Any) -> tuple[Hierarchy, dict[str, Any]]:
    if resolutions is not None:
        if levels is not None:
            raise InputError("Give either levels or resolutions, not both.")
        values = fields.parse_list(
            "resolutions", resolutions, fields.parse_integer, least=1, most=2**52
        )
        return Hierarchy(values, None), {"resolutions": values}
    if isinstance(levels, Hierarchy):
        return levels, {"levels": levels}
    default = next(iter(hints.hierarchies))
    name = match_name("levels", default if levels is None else levels, [*hints.hierarchies, "auto"])
    if name == "auto" and hints.any_pair_from is None:
        raise InputError(
            "Automatic levels need a model that couples any two resolutions, and this one does "
            f"not declare that (`any_pair_from`). Choose from: {', '.join(hints.hierarchies)}."
        )
    return hints.hierarchies[default if name == "auto" else name], {"levels": name}
