"""What the output that a difference quotient comes from says about that quotient."""

import attrs
import numpy as np

from mlmcore.interfaces.errors import RefusedError
from mlmcore.interfaces.estimator import Progress
from mlmcore.interfaces.sampler import Floats
from mlmcore.planning.parts import Part
from mlmcore.statistics.differences import VALUE, Differences
from mlmcore.statistics.influence import by_level
from mlmcore.statistics.study import output_of
from mlmcore.statistics.variance import MISSED_JUMPS

ROUNDING = 2.0**-52


def as_quotient(part: Part, differences: Differences, progress: Progress) -> Part:
    """With its label. It counts as constant where no jump that matters can have gone unseen."""
    if not (origin := differences.origin(output_of(part.statistic))):
        return part
    (name, output), problem = origin, part.problem
    by, (estimate, noise) = differences.derivatives[name], part.rough()
    rounding, unseen = _floors(part, differences, progress)
    tolerance = problem.target.tolerance(np.abs(estimate) + noise) if problem.target else np.inf
    if np.any((rounding > tolerance) & (tolerance > 0)):
        steps = ", ".join(str(bump) for bump in differences.bumps if bump.name in by)
        raise RefusedError(
            f"With the step {steps}, rounding alone puts {name} off by {rounding.max():.1g}. Give "
            "a larger `bump`, on the scale on which the model changes, or loosen the target."
        )
    constant = np.flatnonzero((estimate != 0) | ((unseen > 0) & (unseen <= tolerance / 2)))
    label = "second " * (len(by) - 1) + "derivative" + f" of {output}" * (output != VALUE)
    hints = attrs.evolve(
        problem.hints,
        quantity=f"{label} by {' and '.join(dict.fromkeys(by))}",
        constant=[*problem.hints.constant, *constant[noise[constant] == 0].tolist()],
    )
    # At worst the model is off at just those points that have weights of one sign.
    error = part.model_error * sum(max(w, 0.0) for w in differences.weights(name).values())
    return attrs.evolve(part, problem=attrs.evolve(problem, hints=hints), model_error=error)


def floor_of(part: Part, differences: Differences, progress: Progress) -> Floats:
    """The error that the quotient's own samples cannot show."""
    if not differences.origin(output_of(part.statistic)):
        return np.zeros(1)
    rounding, unseen = _floors(part, differences, progress)
    return np.asarray(np.hypot(rounding, unseen * ~np.any(part.rough(), axis=0)))


def _floors(part: Part, differences: Differences, progress: Progress) -> tuple[Floats, Floats]:
    """What rounding does to it, and what jumps in the output could if no sample has had one."""
    name, output = differences.origin(output_of(part.statistic)) or ("", "")
    first = part.terms[0]
    tally = by_level({s: t for s, t in progress.tallies.items() if s.level == first})[first]
    moments, volume = tally.correction, differences.volume(name)
    size = np.hypot(moments.mean, np.sqrt(moments.variance))
    jump = np.sqrt(moments.variance * np.nan_to_num(moments.kurtosis, nan=3.0))
    size, jump = (tally.layout.part(each, output).ravel() for each in (size, jump))
    return ROUNDING * size / volume, MISSED_JUMPS * jump / (4 * volume * tally.count)
