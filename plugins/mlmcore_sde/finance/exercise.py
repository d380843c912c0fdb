"""Early exercise: a rule that is fitted on paths of its own, and a bound on what it loses.

Any rule's mean payoff is at most the true price. For any martingale M from zero, the mean of the
largest payoff less M along a path is at least that price (Rogers 2002; Haugh and Kogan 2004). The
fitted values give an M for which the two nearly meet.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore_functions.examples import drawing_nothing, examined, quietly
from mlmcore_functions.function import Floats, Function, FunctionError
from mlmcore_sde.finance.regression import Regression
from mlmcore_sde.functionals.fixings import Fixings, fixings_field
from mlmcore_sde.functionals.functional import (
    PathFunctional,
    Roughness,
    Transitions,
    count_of,
    function_field,
)
from mlmcore_sde.functionals.ownership import is_bundled

TRAINING = 4096
SUCCESSORS = 16, 128  # Of each state, for each noise up to four: in the fit, and in the bound.
TERMS = 28, 100  # Along the payoff, and around the states of a system.
BOUNDING = 1 / 8  # The paths of the bound, over those of the fit.
MOST_TRIED = 256  # Paths, for each that the bound needs.
SIGMAS, MISSED = 2.0, 3.0  # The gap counts with so many standard errors, and missed events.
MOST_STATES = 2**17  # Successors that are held at a time.


@attrs.frozen(eq=False)
class _Rule:
    """`waiting` has, for each date, the value of going on, as fitted from the last date back.

    If no payoff is negative, `floor` is 0, and a payoff of 0 is never taken early.
    """

    payoff: Function
    along: Function
    dates: tuple[float, ...]
    floor: float
    waiting: dict[int, Regression] = attrs.field(factory=dict)

    def paid(self, i: int, x: Floats) -> Floats:
        return self.payoff(self.dates[i], x)

    def coordinates(self, i: int, x: Floats) -> list[Floats]:
        return [x] if len(x) == 1 else [self.along(self.dates[i], x)[None], x]

    def value(self, i: int, x: Floats) -> Floats:
        paid = self.paid(i, x)
        return (
            np.maximum(paid, self.waiting[i](self.coordinates(i, x))) if i in self.waiting else paid
        )

    def takes(self, i: int, x: Floats, paid: Floats) -> np.ndarray:
        if i not in self.waiting:
            return np.ones(len(paid), bool)
        if (takes := paid > self.floor).any():
            takes[takes] = paid[takes] >= self.waiting[i](self.coordinates(i, x[:, takes]))
        return takes


@attrs.frozen
class Bermudan(PathFunctional):
    """The mean of `payoff(t, x)` on the best of the `dates` to stop at. Discount it to time 0.

    The rule is fitted on so many `training` paths. In a system it looks most closely `along` a
    function of (t, x), which by default is the payoff.
    """

    dates: Fixings = fixings_field(attrs.NOTHING)
    payoff: Callable[..., Any] = function_field()
    training: int = fields.integer(TRAINING, "", least=256)
    along: Callable[..., Any] | None = attrs.field(default=None, kw_only=True)
    _rule: _Rule | None = attrs.field(default=None, init=False, eq=False, repr=False)
    _gap: float = attrs.field(default=0.0, init=False, eq=False, repr=False)

    @property
    def roughness(self) -> Roughness:
        return Roughness.JUMP

    @property
    def model_error(self) -> float:
        return self._gap

    def label(self, x: str) -> str:
        return f"value of stopping on the best of {count_of(self.dates)} dates"

    def initial(self, x0: Any) -> tuple[float, float]:
        """What has been paid, and whether the path goes on."""
        return 0.0, 1.0

    def observe(self, state: Floats, i: int, t: float, x: Any) -> Floats:
        if self._rule is None:  # It is only being tried.
            _function("payoff(t, x)", self.payoff, np.atleast_1d(x), scalar=not np.ndim(x))
            return state
        rows = state.reshape(2, -1)
        if (paths := np.flatnonzero(rows[1])).size:
            x = np.reshape(x, (-1, rows.shape[1])).take(paths, axis=1)
            takes = self._rule.takes(i, x, paid := self._rule.paid(i, x))
            rows[0, paths[takes]], rows[1, paths[takes]] = paid[takes], 0.0
        return state

    def result(self, state: Floats, t: float, x: Any) -> Any:
        return state[0]

    def fitted(self, transitions: Transitions) -> Self:
        twin, rng = attrs.evolve(self), np.random.default_rng(0)
        try:
            with np.errstate(all="ignore"):
                object.__setattr__(twin, "_rule", rule := self._fit(transitions, rng))
                object.__setattr__(twin, "_gap", self._dual_gap(rule, transitions, rng))
        except (FunctionError, FloatingPointError) as error:
            raise InputError(f"The exercise rule cannot be fitted: {error}.") from error
        return twin

    def _fit(self, law: Transitions, rng: np.random.Generator) -> _Rule:
        """By value iteration, in which each state's target is a mean over many successors."""
        states, x = [], law.x0[:, None].repeat(self.training, axis=1)
        for i in range(len(law.dates)):
            states.append(x := law.successors(i, x, 1, rng)[:, 0])
        payoff = _examined("payoff(t, x)", self.payoff, law, states)
        along = _examined("along(t, x)", self.along, law, states) if self.along else payoff
        paid = np.array([payoff(t, x) for t, x in zip(law.dates, states, strict=True)])
        if not np.isfinite(paid).all():
            raise FunctionError("payoff(t, x) is NaN or infinite on some paths")
        rule = _Rule(payoff, along, law.dates, 0.0 if paid.min() >= 0 else -math.inf)
        growth = self.training / TRAINING
        counts = [int(TERMS[0] * growth**0.25), int(TERMS[1] * growth**0.5)]
        for i in reversed(range(len(law.dates) - 1)):
            values = _expected(rule, law, i + 1, states[i], SUCCESSORS[0], rng, finer=False)
            rule.waiting[i] = Regression.of(rule.coordinates(i, states[i]), counts, values)
        return rule

    def _dual_gap(self, rule: _Rule, law: Transitions, rng: np.random.Generator) -> float:
        """On fresh paths, whose shorter steps also show what the rule loses by its own."""
        growth = max(self.training / TRAINING, 1)
        states, share = _paths_with_a_choice(rule, law, int(BOUNDING * growth * TRAINING), rng)
        if not (n := states.shape[2]):
            return 0.0
        count = int(SUCCESSORS[1] * 2 ** math.ceil(math.log2(growth) / 2))
        martingale, best, taken = np.zeros(n), np.full(n, -np.inf), np.full(n, np.nan)
        for i, (before, x) in enumerate(itertools.pairwise(states)):
            martingale += rule.value(i, x) - _expected(rule, law, i, before, count, rng, finer=True)
            paid = rule.paid(i, x)
            counts = (paid > rule.floor) | (i not in rule.waiting)
            best = np.where(counts, np.maximum(best, paid - martingale), best)
            taken = np.where(np.isnan(taken) & rule.takes(i, x, paid), paid - martingale, taken)
        # Most gaps are zero. What is taken would be constant for a perfect fit, so its spread is
        # the size of a gap that these paths have missed.
        gaps = best - taken
        doubt = SIGMAS * gaps.std() / math.sqrt(n) + MISSED * taken.std() / n
        return float(f"{share * (gaps.mean() + doubt):.2g}")


def _paths_with_a_choice(
    rule: _Rule, law: Transitions, n: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Up to `n` that could stop early, as (1 + dates, dim, n), and their share of all paths.

    On the others the rule loses nothing.
    """
    found, tried = list[Floats](), 0
    while sum(each.shape[2] for each in found) < n and tried < MOST_TRIED * n:
        states, chooses = [law.x0[:, None].repeat(2 * n, axis=1)], np.zeros(2 * n, bool)
        for i in range(len(law.dates)):
            states.append(law.successors(i, states[-1], 1, rng, finer=True)[:, 0])
            chooses |= (rule.paid(i, states[-1]) > rule.floor) & (i in rule.waiting)
        found.append(np.array(states)[..., chooses])
        tried += 2 * n
    paths = np.concatenate(found, axis=2)
    return paths[..., :n], paths.shape[2] / tried


def _expected(
    rule: _Rule,
    law: Transitions,
    i: int,
    x: Floats,
    count: int,
    rng: np.random.Generator,
    *,
    finer: bool,
) -> Floats:
    """The mean of the fitted value on date `i`, from each of `x` on the date before."""
    count *= min(len(x), 4)
    means, size = [], max(MOST_STATES // count, 1)
    for first in range(0, x.shape[1], size):
        after = law.successors(i, x[:, first : first + size], count, rng, finer=finer)
        means.append(rule.value(i, after.reshape(len(x), -1)).reshape(count, -1).mean(axis=0))
    return np.concatenate(means)


def _function(name: str, call: Callable[..., Any], x0: Floats, *, scalar: bool) -> Function:
    function = Function(name, call, scalar=scalar, trusted=is_bundled(call)).started(0.0, x0)
    if function.shape:
        raise InputError(
            f"{name} must return one number, and gave the shape {function.shape}. Each payoff "
            "needs a rule of its own, so give several as a dict of Bermudan."
        )
    return function


def _examined(
    name: str, call: Callable[..., Any], law: Transitions, states: list[Floats]
) -> Function:
    function = _function(name, call, law.x0, scalar=law.scalar)
    if function.trusted:
        return function
    with quietly(), drawing_nothing(name, call):
        return examined(function, [(t, x[:, :23]) for t, x in zip(law.dates, states, strict=True)])[
            0
        ]
