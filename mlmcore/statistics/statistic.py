"""What a statistic is, and those that need only means."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mlmcore.interfaces.errors import InputError, MLMCError
from mlmcore.interfaces.layout import Layout, Outputs, Shape, by_name
from mlmcore.interfaces.levels import Level, Rates
from mlmcore.interfaces.moments import Sketch
from mlmcore.interfaces.sampler import Floats, Values
from mlmcore.statistics.folds import Folds
from mlmcore.statistics.influence import (
    Estimated,
    Tallies,
    about_an_estimate,
    of_a_function,
    sketch_of,
)
from mlmcore.statistics.moments import weighted_sum
from mlmcore.values import real, real_outputs

UNDEFINED = re.compile("math domain error|expected a .*input")  # What `math` says for NaN.
SMALL = 64  # Components of an output that `OfMeans` keeps whether or not its function reads it.


class Statistic:
    """A smooth function of means. A subclass gives `terms` and `value`, and gets its error.

    If it has an attribute `output`, `terms` gets that output alone, and otherwise all of them.
    """

    __slots__ = ()

    def terms(self, values: Any) -> Values:
        """What to average: an array of shape (n, ...) from n samples, or a dict of such."""
        return values  # type: ignore[no-any-return]

    def value(self, means: Any) -> ArrayLike:
        """The statistic, from the means of the `terms`."""
        return means  # type: ignore[no-any-return]

    @property
    def name(self) -> str:
        """As in "the variance of X"."""
        return type(self).__name__.lower()

    @property
    def bounds(self) -> tuple[float, float]:
        """The values that it can have."""
        return -math.inf, math.inf

    @property
    def needs_law(self) -> bool:
        """False if samples with only the right mean will do."""
        return True

    # What follows is for statistics with sketches of their own, and is not public.

    @property
    def _kept(self) -> object:
        """JSON data that is equal for statistics that can share a sketch; None if none can."""
        return None

    @property
    def _axes(self) -> Mapping[str, Sequence[float]]:
        """Those that it adds to the output's."""
        return {}

    def _label(self, variable: str) -> str:
        return f"{self.name} of {variable}"

    def _rates(self, of_the_mean: Rates) -> Rates:
        """Those that still hold. An order above 1 often comes of a cancellation in the mean."""
        alpha = of_the_mean.alpha
        return Rates(alpha if (alpha or 0) <= 1 else None, None, of_the_mean.gamma)

    def _sketch(self, fine: Outputs, coarse: Outputs | None) -> Sketch:
        """Of a level."""
        return (
            self._folds([fine], [1], 1)
            if coarse is None
            else self._folds([fine, coarse], [1, -1], 1)
        )

    def _folds(self, values: Sequence[Outputs], weights: Sequence[float], kept: int) -> Folds:
        """Of any term: the weighted sum of its members, and the first `kept` of them."""
        count = len(next(iter(by_name(values[0]).values())))
        members = [self._checked_terms(each, count) for each in values]
        layout = Layout.of(members[0], 1)
        flat = [layout.join(each, 1) for each in members]
        return Folds.of([weighted_sum(flat, weights), *flat[:kept]], layout)

    def _checked_terms(self, values: Outputs, count: int) -> Outputs:
        with _blamed(self):
            terms = real_outputs(self.terms(_copied(values)))
            for each in by_name(terms).values():
                if each.shape[:1] != (count,) or not each.size:
                    raise ValueError(f"its terms have shape {each.shape} for {count} samples")
                if not np.isfinite(each).all():
                    raise ValueError("its terms are NaN or infinite for a sample")
        return terms

    def _linearised(self, tallies: Tallies, terms: Sequence[Level]) -> Tallies:
        """Around the value that the telescoping sum over `terms` gives."""
        with np.errstate(all="ignore"):
            return of_a_function(self._function(tallies), tallies, terms)

    def _about(self, tallies: Tallies, estimated: Estimated) -> Tallies:
        """From `_folds`, around the means that an estimator finds."""
        with np.errstate(all="ignore"):
            return about_an_estimate(self._function(tallies), tallies, estimated)

    def _function(self, tallies: Tallies) -> Callable[[Floats], Floats]:
        """`value`, of a flat vector of means."""
        layout, shapes = sketch_of(next(iter(tallies.values())), Folds).layout, list[Shape]()

        def function(means: Floats) -> Floats:
            named = {name: each[()] for name, each in by_name(layout.split(means.copy())).items()}
            with _blamed(self):
                try:
                    value = real(self.value(named.get(None, named)))
                except (ArithmeticError, ValueError) as error:
                    if isinstance(error, ValueError) and not UNDEFINED.match(str(error)):
                        raise
                    return np.full(shapes[0] if shapes else (), np.nan)
            shapes.append(value.shape)
            return value

        return function

    def _settled(self, estimate: Floats, errors: Floats) -> Floats:
        """The nearest values that such a statistic can have."""
        return np.clip(estimate, *self.bounds)

    def _gaps(self, tallies: Tallies, terms: Sequence[Level]) -> Floats:
        """How far each component may jump on a change of the law too small to be seen yet."""
        return np.zeros(1)


def _copied(values: Outputs) -> Outputs:
    """Each call gets arrays that it may write to."""
    return (
        {k: v.copy() for k, v in values.items()} if isinstance(values, Mapping) else values.copy()
    )


@contextlib.contextmanager
def _blamed(statistic: Statistic) -> Iterator[None]:
    try:
        yield
    except MLMCError:
        raise
    except Exception as error:
        said = f"it reads {error}, which is not there" if isinstance(error, KeyError) else error
        raise InputError(
            f"The statistic {type(statistic).__name__} failed ({type(error).__name__}: {said}). "
            "It must give a real number or an array of them."
        ) from error


def output_name(name: object) -> str | None:
    if name is not None and not isinstance(name, str):
        raise InputError(
            f"A statistic's first argument is the name of an output, not {name!r}. For an "
            "unnamed output it is None, as in Quantile(None, 0.95)."
        )
    return name


@attrs.frozen
class Mean(Statistic):
    """The mean of an output."""

    output: str | None = attrs.field(default=None, converter=output_name)

    @property
    def needs_law(self) -> bool:
        return False

    def _rates(self, of_the_mean: Rates) -> Rates:
        return of_the_mean


def is_mean(statistic: Statistic) -> bool:
    """Whether the moments that every run keeps are all that it needs."""
    return type(statistic) is Mean


@attrs.frozen
class OfMeans(Statistic):
    """`f` of the dict of the outputs' means, such as a ratio. It must be smooth."""

    f: Callable[[Any], ArrayLike] = attrs.field()

    @f.validator
    def _check(self, field: object, f: object) -> None:
        if not callable(f):
            raise InputError(f"OfMeans needs a function of the dict of means, not {f!r}.")

    @property
    def name(self) -> str:
        return "function of the means"

    @property
    def needs_law(self) -> bool:
        return False

    def terms(self, values: Any) -> Values:
        """A large output is kept only if `f` reads it when all means are 1."""
        if not isinstance(values, Mapping) or all(v[0].size <= SMALL for v in values.values()):
            return values  # type: ignore[no-any-return]
        trial = _Watched({name: np.ones(each.shape[1:])[()] for name, each in values.items()})
        with contextlib.suppress(Exception):
            self.f(trial)
            return {k: v for k, v in values.items() if v[0].size <= SMALL or k in trial.read}
        return values

    def value(self, means: Any) -> ArrayLike:
        try:
            return self.f(means)
        except KeyError as error:
            raise InputError(
                f"The function of OfMeans reads {error}, and the means are {', '.join(means)}. An "
                f"output of more than {SMALL} components is kept only if the function reads it "
                "when all means are 1, so read it before any branch."
            ) from error

    def _label(self, variable: str) -> str:
        name = getattr(self.f, "__name__", "")
        return f"{name} of the means" if name.isidentifier() else self.name

    def _rates(self, of_the_mean: Rates) -> Rates:
        return of_the_mean


class _Watched(Mapping[str, Floats]):
    def __init__(self, means: Mapping[str, Floats]) -> None:
        self._means, self.read = means, set[str]()

    def __getitem__(self, name: str) -> Floats:
        self.read.add(name)
        return self._means[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._means)

    def __len__(self) -> int:
        return len(self._means)
