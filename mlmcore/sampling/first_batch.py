"""What the first batch shows to be wrong with a request, before a whole run is spent on it."""

import collections
import math

import numpy as np

from mlmcore.interfaces.errors import InputError, RefusedError
from mlmcore.interfaces.hints import Hints, hints_of_output
from mlmcore.interfaces.levels import Level, Term
from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.source import Source
from mlmcore.sampling.outputs import value_columns
from mlmcore.statistics.statistic import is_mean
from mlmcore.statistics.study import Study


def require_fitting(
    tally: Accumulator, level: Term, hints: Hints, study: Study, *, saved: bool
) -> None:
    """With `saved`, the samples go into a file."""
    layout = tally.layout
    for name, shape in layout.shapes.items() if tally.full_layout else ():
        axes = hints_of_output(hints, name, shape).axes
        lengths = tuple(len(np.asarray(places)) for places in axes.values())
        flat = min(len(shape), len(lengths)) < 2 and math.prod(shape) == math.prod(lengths)
        if axes and not flat and lengths != shape[: len(lengths)]:
            raise InputError(
                f"The axes {', '.join(axes)} have the lengths {lengths}, which do not fit "
                f"the shape {shape} of {name or 'the output'}. Give one for each axis, in order."
            )
    if isinstance(level, Level) and not (level.coarse or study.of_means):
        for name, each in study.statistics(layout).items():
            if each._kept is None and not is_mean(each):  # Its `value` is the user's code.
                each._linearised(study.narrowed(name, each, {Source(level): tally}), [level])
    if saved and any("[" in name for name in layout.names):
        [(column, count)] = collections.Counter(value_columns("fine", layout)).most_common(1)
        if count > 1:
            raise InputError(f"Two outputs would share the column {column!r}. Rename one.")


def require_summable(tally: Accumulator, study: Study, *, saved: bool) -> None:
    needs = [f"The {each.name}" for each in study.sketched(tally.layout).values()]
    if needs := needs + ["save_samples"] * saved:
        raise RefusedError(
            f"{needs[0]} needs the value of each sample, and this sampler gives sums alone. Write "
            "it as sample(level, n, rng), which returns the fine and the coarse values, or wrap a "
            "solver in from_solver."
        )
