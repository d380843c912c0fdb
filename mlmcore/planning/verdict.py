"""The answer that a model of the terms gives, and the doubts that keep it from being converged."""

import numpy as np

from mlmcore.interfaces.estimator import Answer
from mlmcore.interfaces.sampler import Floats
from mlmcore.planning.sums import SumModel
from mlmcore.statistics.decay import Decay

MISSED = "The target is not reached"
UNDERFLOW = 1e-150
FEW_EVENTS = 5
_FINEST = ' If the finest resolution is the model, pass truth="finest".'
_REMEDIES = {
    Decay.TOO_FEW: "Add finer resolutions.",
    Decay.UNCLEAR: "Take more samples there.",
    Decay.ABSENT: "Check with `diagnose` that the scheme converges, or start from finer levels.",
    Decay.FLAT: "Couple fine and coarse, or declare where the asymptotic regime starts.",
}


def answer(model: SumModel, *, margin: float = 1.0) -> Answer:
    """The conclusion, with errors raised by the factor `margin`."""
    error, bias = margin * model.std_error, margin * model.bias()
    doubts = _doubts(model, model.decay, error, bias)
    shape = model.tallies[model.terms[0]].correction.mean.shape
    estimate, error, bias = (a.reshape(shape) for a in (model.estimate, error, bias))
    return Answer(estimate, error, bias, not doubts, model.tallies, (*doubts, *_unseen(model)))


def _unseen(model: SumModel) -> list[str]:
    """It may well be harmless, so it does not keep a run from converging."""
    count, chances = model.of_the_model.count.max(), model.problem.hints.rare_chances
    if not (chance := max((p for p in chances if p * count < FEW_EVENTS), default=0.0)):
        return []
    return [
        f"The model has an event with a chance of {chance:.2g}, which {count:,.0f} samples are too "
        "few to show. If its effect is large, the estimate and its error miss that. Estimate the "
        "cases with and without it apart, or take more samples."
    ]


def _doubts(model: SumModel, decay: Decay, error: Floats, bias: Floats) -> list[str]:
    samples, finest = f"{model.of_the_model.count.sum():,.0f} samples", model.finest
    finite = _FINEST * (model.problem.hierarchy.ratio is None)
    if model.blind and 0 < np.abs(model.estimate).max() < UNDERFLOW:
        return ["The values are so small that their squares underflow: rescale the quantity."]
    if model.blind:
        return [
            f"The quantity never varied in {samples}. It may be constant, or an event too "
            "rare to have been seen, and then the error is a guess. Use importance sampling "
            "or a less extreme event, or take more samples with the fixed estimator."
        ]
    if decay is not Decay.SEEN:
        return [
            f"The bias is not under control: {decay.value} (up to resolution {finest}). "
            + _REMEDIES[decay]
            + finite
        ]
    missed = ~model.within_target(np.hypot(error, bias))
    if (hidden := np.flatnonzero(missed & model.silent)).size:
        return [
            f"{_named(hidden, model)} never varied in {samples} and may hide a rare event. "
            "Give an absolute target (rmse) that allows for one; it may stand beside rel_rmse."
        ]
    if (missed & model.near_zero).any():
        cause, remedy = "the estimate cannot be told from zero", "Give an absolute target too."
    elif not model.within_target(bias / 0.9).all():
        remedy = "Add finer resolutions or loosen the target." + finite
        cause = f"the finest resolution, {finest}, leaves a bias of about {bias.max():.2g}"
    else:
        remedy, cause = "Allow more samples or loosen the target.", "there are too few samples"
    return [f"{MISSED}: {cause}. {remedy}"] if missed.any() else []


def _named(components: np.ndarray, model: SumModel) -> str:
    """The first by its place on the sampler's axes, and the others by their count."""
    axes = {name: np.asarray(values) for name, values in model.problem.hints.axes.items()}
    shape, first = [len(values) for values in axes.values()], f"Component {components[0]}"
    if axes and np.prod(shape) == len(model.silent):
        places = zip(axes.items(), np.unravel_index(components[0], shape), strict=True)
        first += f" ({', '.join(f'{name} = {values[i]}' for (name, values), i in places)})"
    return first + f" and {components.size - 1} more" * (components.size > 1)
