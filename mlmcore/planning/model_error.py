"""A bias that the model declares and no level removes, in a target and in an answer."""

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.estimator import Answer, Target
from mlmcore.interfaces.hints import Hints, hints_of_output
from mlmcore.interfaces.layout import by_name
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Floats
from mlmcore.planning.verdict import MISSED
from mlmcore.statistics.influence import Tallies, by_level
from mlmcore.statistics.statistic import OfMeans, Statistic, is_mean
from mlmcore.statistics.study import output_of

BIAS = 0.8  # The most of its own target that an estimator leaves to the bias of the levels.
MOST = 0.9  # Of the target. A model error beyond this is not worth making up for.


def model_error_of(
    statistic: Statistic, hints: Hints, tallies: Tallies, terms: list[Level]
) -> Floats:
    """Flat. It is one of the means, so a statistic of the law has none."""
    if hints.model_error is None and all(
        own.get("model_error") is None for own in hints.outputs.values()
    ):
        return np.zeros(1)
    layout = next(iter(tallies.values())).layout
    errors = {name: _declared(hints, name, shape) for name, shape in layout.shapes.items()}
    if is_mean(statistic):
        return errors[output_of(statistic)].ravel()
    if not isinstance(statistic, OfMeans):
        return np.zeros(1)
    levels = by_level(tallies)
    parts = [levels[level].correction for level in terms] or [next(iter(tallies.values())).fine]
    means = np.sum([part.mean for part in parts], axis=0).ravel()
    sizes = np.concatenate([errors[name].ravel() for name in layout.places])

    def value(shift: Floats) -> Floats:
        named = {name: each[()] for name, each in by_name(layout.split(means + shift)).items()}
        with np.errstate(all="ignore"):
            return np.ravel(statistic.value(named.get(None, named)))

    shifts = (sizes * (np.arange(len(sizes)) == i) for i in np.flatnonzero(sizes))
    return np.nan_to_num(sum(np.abs(value(shift) - value(0 * shift)) for shift in shifts))


def _declared(hints: Hints, name: str | None, shape: tuple[int, ...]) -> Floats:
    given = hints_of_output(hints, name, shape).model_error
    sizes = np.asarray(0.0 if given is None else given, dtype=float)
    if sizes.size not in (1, np.prod(shape)):
        raise InputError(
            f"The hint `model_error` must have one number, or one for each of {np.prod(shape)} "
            f"components, and has {sizes.size}."
        )
    return np.resize(sizes, shape)


def room_left(error: Floats, tolerance: Floats) -> Floats:
    """The share of the target that is left to the estimator. The two biases may add up."""
    share = error / np.maximum(tolerance, 1e-300)
    share = np.where(share < MOST, share, 0.0)
    return np.asarray(np.sqrt(1 - (1 - BIAS**2) * share**2) - BIAS * share)


def with_model_error(answer: Answer, error: Floats, target: Target | None) -> Answer:
    if not error.any():
        return answer
    answer = attrs.evolve(answer, bias=answer.bias + np.resize(error, np.shape(answer.bias)))
    rmse = np.hypot(answer.std_error, answer.bias).ravel()
    if not (
        answer.converged and target and (rmse > target.tolerance(answer.estimate.ravel())).any()
    ):
        return answer
    warning = (
        f"{MISSED}: the model itself may be off by {error.max():.2g}, which no level removes. "
        "Loosen the target, or see the notes for how to improve the model."
    )
    return attrs.evolve(answer, converged=False, warnings=(warning,))
