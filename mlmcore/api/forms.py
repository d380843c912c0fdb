"""The form of a sampler that a run needs, and what it declares."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any

from mlmcore import fields
from mlmcore.adapters.bumped import Bumped
from mlmcore.adapters.bumps import differences_for
from mlmcore.api.statistic import read_name, require_distinct
from mlmcore.estimators.auto_levels import AutoLevels
from mlmcore.estimators.fixed import Fixed
from mlmcore.interfaces.errors import InputError, match_name
from mlmcore.interfaces.estimator import Estimator
from mlmcore.interfaces.hints import Demand, Hints
from mlmcore.interfaces.levels import Hierarchy
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.storage import PathLike
from mlmcore.overrides import overridden, owner
from mlmcore.sampling.checkpoint.file import begun_with
from mlmcore.sampling.verification.parameters import name_of
from mlmcore.statistics.differences import VALUE
from mlmcore.statistics.statistic import is_mean
from mlmcore.statistics.study import Study, output_of

Forms = list[tuple[str, tuple[object, ...]]]  # Methods that a sampler may have, and arguments.


def require_sampler(sampler: Any) -> None:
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


def hints_of(sampler: Any) -> Hints:
    declared = getattr(sampler, "hints", Hints)
    hints = declared() if callable(declared) else declared
    if not isinstance(hints, Hints) or not hints.hierarchies:
        raise InputError(f"{name_of(sampler)}.hints() must return Hints with a hierarchy in them.")
    return hints


def for_levels(sampler: Any, hints: Hints, hierarchy: Hierarchy) -> Hints:
    """The hints on the levels that a run has taken."""
    fitted = hints.for_levels(hints, hierarchy) if hints.for_levels else hints
    if not isinstance(fitted, Hints):
        raise InputError(f"The hint `for_levels` of {name_of(sampler)} must return Hints.")
    return fitted


def for_demand(
    sampler: Any, hints: Hints, study: Study, estimator: Estimator, levels: str | None
) -> Hints:
    """The hints for this run. An output gets a tolerance from the target on its mean."""

    def tolerance(output: str | None, estimate: Floats) -> Floats | None:
        means = [
            n for n, each in study.asked.items() if is_mean(each) and output_of(each) == output
        ]
        target = study.targets.of(means[0] if means else output)
        return target.tolerance(estimate) if target else None

    if hints.for_demand is None or isinstance(estimator, Fixed | AutoLevels):
        return hints  # Given counts and routes rest on the levels as they are.
    fitted = hints.for_demand(hints, Demand(tolerance, levels))
    if not isinstance(fitted, Hints) or not fitted.hierarchies:
        raise InputError(f"The hint `for_demand` of {name_of(sampler)} must return Hints.")
    return fitted


def forms_for(
    sampler: Any, checkpoint: PathLike | None, *, points: bool, law: bool, sensitivities: bool
) -> Forms:
    """A sampler may offer other forms: for derivatives, points, a checkpoint and its law."""
    if points and "sample" in overridden(sampler, owner(sampler, "sample_points")):
        raise InputError(
            f"{name_of(sampler)} overrides `sample`, and mlqmc calls `sample_points`, which it "
            "inherits. Override that too, or use another estimator."
        )
    methods = begun_with(checkpoint) if checkpoint and hasattr(sampler, "as_begun") else []
    begun: Forms = [("as_begun", (method,)) for method in methods]
    smooth: Forms = [("with_sensitivities", ())] * (sensitivities and not law)
    return [*smooth, *[("with_points", ())] * points, *begun, *[("with_law", ())] * law]


def prepared(forms: Forms, sampler: Any) -> tuple[Any, Hints]:
    for name, arguments in forms:
        offer = None if isinstance(sampler, type) else getattr(sampler, name, None)
        sampler = offer(*arguments) if callable(offer) else sampler
    return sampler, hints_of(sampler)


def bumped(sampler: Any, forms: Forms, sensitivity: Any, bump: Any) -> Bumped:
    derivatives = {}
    for name, by in _entries("sensitivity", sensitivity).items():
        names = by.split(":") if isinstance(by, str) else by
        listed = isinstance(names, list | tuple) and all(isinstance(each, str) for each in names)
        if not listed or len(names) not in (1, 2) or not all(map(str.strip, names)):
            raise InputError(
                f'The sensitivity {name!r} must name one parameter or two, as in {{"delta": '
                f'"spot", "gamma": ("spot", "spot")}} or gamma=spot:spot, not {by!r}.'
            )
        if name == VALUE or "." in name:
            raise InputError(f"A sensitivity may not be named {name!r}: no point, and not 'value'.")
        derivatives[name] = tuple(map(str.strip, names))
    used = [name for names in derivatives.values() for name in names]
    steps = {
        match_name("parameter in bump", name, used): fields.parse_number("bump", step, above=0)
        for name, step in (_entries("bump", bump) if bump is not None else {}).items()
    }
    prepare = functools.partial(prepared, forms)
    return Bumped(sampler, prepare, *differences_for(sampler, prepare, derivatives, steps))


def _entries(kind: str, given: Any) -> dict[str, Any]:
    """A mapping, or entries `name=value` in a list or with commas. `spot` alone is `d/d spot`."""
    items = given.split(",") if isinstance(given, str) else given
    if isinstance(items, list | tuple) and all(isinstance(item, str) for item in items):
        pairs = [item.rpartition("=")[::2] for item in items]
        names = [name.strip() or f"d/d {value.strip().replace('.', ' ')}" for name, value in pairs]
        require_distinct(kind, names)
        given = dict(zip(names, (value for _, value in pairs), strict=True))
    if not isinstance(given, Mapping) or not given:
        example = '{"spot": 0.5}' if kind == "bump" else '{"delta": "spot"}'
        raise InputError(f"{kind} must be a dict such as {example}, not {given!r}.")
    return {read_name(kind, name): value for name, value in given.items()}
