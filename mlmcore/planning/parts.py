"""One statistic of a study, as a problem that any estimator of a mean can solve."""

import functools
import math
from collections.abc import Iterable

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError, RefusedError
from mlmcore.interfaces.estimator import Answer, Estimator, Problem, Progress, Target
from mlmcore.interfaces.hints import Hints, batch_size_of, hints_of_output
from mlmcore.interfaces.layout import Shape
from mlmcore.interfaces.levels import Level, Rates, Term, size_of
from mlmcore.interfaces.moments import Accumulator, Moments
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.planning.levels import LevelModel
from mlmcore.planning.model_error import model_error_of, room_left, with_model_error
from mlmcore.planning.pilot import corrections_needed, early_levels
from mlmcore.planning.verdict import MISSED
from mlmcore.statistics.decay import Decay
from mlmcore.statistics.distribution import Cdf, Quantile
from mlmcore.statistics.influence import Tallies, by_level, cross_of
from mlmcore.statistics.statistic import Statistic, is_mean
from mlmcore.statistics.study import Name, Study, output_of

SEARCH = 2**22  # Samples of level 0, whose cost may go to finding the side of a step,
SEARCH_CALLS = 2**15  # or so many calls of a sampler with a declared batch size,
SEARCH_SECONDS = 30  # or this declared time.
SURE = 4.0  # Standard errors by which an output must show its decay to vouch for a statistic.
FASTEST = 2.0  # The highest order that is taken over from it.
RARER = 32  # Times as long, the search for a chance under a relative target.
NEVER = 1e-100  # A target that no error meets.
ON_A_STEP = (
    "The quantile lies on a step of the distribution function, as far as the samples can tell: the "
    "law has a gap of {:.3g} there, and either side of it may be the quantile. Ask for a slightly "
    "different probability, or for the cdf at a point in the gap."
)
UNDEFINED = (
    "The statistic has no finite value or slope at the estimated means, as when it divides by a "
    "mean of zero. Check its function, or take more samples if that mean comes of rare events."
)


def hints_for(statistic: Statistic, hints: Hints) -> Hints:
    """From those of the statistic's output."""
    if is_mean(statistic):
        return hints
    if statistic.needs_law and not hints.same_law:
        raise RefusedError(
            f"The {statistic.name} needs the law of the quantity on each level, and this sampler "
            "declares that its values have only the right mean (same_law=False), as with weights, "
            "antithetic averages or a smoothed payoff. Use a form with plain values."
        )
    reshaped = statistic._axes or statistic._kept is None
    return attrs.evolve(
        hints,
        rates=statistic._rates(hints.rates),
        axes={**hints.axes, **statistic._axes},
        regions=[] if statistic._axes else hints.regions,
        constant=() if reshaped else hints.constant,
        hit_size=None,
        rough_variance=None,
    )


@attrs.frozen(eq=False)
class Part:
    """`progress` has the tallies of the influence function, and `sketched` those it came from.

    `terms` are the levels that telescope, unless only the estimator knows how its terms add up.
    Components that are `undefined` show as never varying.
    """

    statistic: Statistic
    problem: Problem
    progress: Progress
    sketched: Tallies
    terms: list[Level]
    shape: Shape
    undefined: np.ndarray
    model_error: Floats

    @classmethod
    def of(
        cls, study: Study, name: Name, estimator: Estimator, problem: Problem, progress: Progress
    ) -> "Part":
        """Of several ways through the levels, the estimator's answer says which are the terms."""
        layout = next(iter(progress.tallies.values())).layout
        statistic = study.statistics(layout)[name]
        output, own = output_of(statistic), study.narrowed(name, statistic, progress.tallies)
        shape, declared = layout.shapes.get(output, ()), problem.hints
        if output is None and layout.names:  # It reads several, and what one lacks all lack.
            each = [hints_of_output(problem.hints, n) for n in layout.names]
            rates = {hints.rates for hints in each}
            hints = attrs.evolve(problem.hints, same_law=all(hints.same_law for hints in each))
            hints = attrs.evolve(hints, rates=rates.pop() if len(rates) == 1 else None)
        else:
            hints = hints_of_output(problem.hints, output, shape)
        own_problem = attrs.evolve(problem, hints=hints, target=None)
        hints = hints_for(statistic, hints)
        if hasattr(statistic, "output") and not is_mean(statistic) and not _may_leap(statistic):
            hints = _with_evidence(hints, own_problem, own)
        problem = attrs.evolve(problem, hints=hints, target=study.target(name))

        def around(terms: list[Level]) -> Part:
            tallies, undefined = own, np.zeros(1, bool)
            if not is_mean(statistic) and study.of_means:
                estimated = functools.partial(_estimated, estimator, problem, progress)
                tallies, undefined = _defined(statistic._about(own, estimated))
            elif not is_mean(statistic):
                tallies, undefined = _defined(statistic._linearised(own, terms))
            first = next(iter(tallies.values()))
            whole = (*shape, *map(len, statistic._axes.values()))
            whole = first.layout.shapes[None] if first.full_layout else whole
            seen = attrs.evolve(progress, tallies=tallies)
            error = model_error_of(statistic, declared, progress.tallies, terms)
            return cls(statistic, problem, seen, own, terms, whole, undefined, error)

        drawn = [] if study.of_means else levels_of(own)
        part = around(terms := chain(drawn))
        part._require_fitting_target(name)
        if is_mean(statistic) or terms == drawn:
            return part
        answer = estimator.conclude(problem, part.progress)
        used = {level.members for level in (answer.levels if answer else ())}
        return around(chain([lv for lv in drawn if lv.members in used]) or terms)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def _require_fitting_target(self, name: Name) -> None:
        try:
            if target := self.problem.target:
                target.tolerance(np.zeros(self.size))
                for given in (
                    getattr(each, "shape", ()) for each in (target.absolute, target.relative)
                ):
                    if len(given) > 1 and len(self.shape) > 1 and given != self.shape:
                        raise InputError(
                            f"The targets must have the shape {self.shape}, not {given}."
                        )
        except InputError as error:
            raise error if name is None else InputError(f"{name}: {error}") from None

    def depths(self) -> list["Part"]:
        """Itself, and before that without those of its finest levels whose corrections are all 0.

        The pilot or another output may have drawn such a level, with too few samples to rule out a
        rare event. The estimate is the same without it, and the bias then covers what it may hide.
        """
        problem, levels, found = self.problem, by_level(self.progress.tallies), [self]
        fewest = early_levels(problem, self.terms) + corrections_needed(problem)
        spares = problem.hierarchy.ratio and not _may_leap(self.statistic)
        for level in reversed(self.terms[fewest:]) if spares else ():
            if levels[level].correction.m2.any() or levels[level].correction.mean.any():
                break
            kept = {s: t for s, t in self.progress.tallies.items() if size_of(s.level) < level.fine}
            found.insert(0, attrs.evolve(self, progress=attrs.evolve(self.progress, tallies=kept)))
        return found

    def rough(self) -> tuple[Floats, Floats]:
        """The sum of the terms and its plain standard error, as flat arrays; or one model's."""
        levels = by_level(self.progress.tallies)
        parts = [levels[level].correction for level in self.terms]
        parts = parts or [next(iter(self.progress.tallies.values())).fine]
        variance = np.sum([part.variance / part.count for part in parts], axis=0)
        return np.sum([part.mean for part in parts], axis=0).ravel(), np.sqrt(variance).ravel()

    def to_plan(self, factor: Floats | float = 1.0) -> Problem:
        """With `factor` times the target. That gives way at a step, and insists on a value."""
        problem, target, gaps = self.problem, self.problem.target, self._lasting_gaps()
        size = batch_size_of(problem.hints, self.terms[0]) if self.terms else None
        if size and isinstance(self.statistic, Cdf) and target and not target.absolute:
            # The search for rare events is bounded in batches. A chance that has not shown by then
            # would take far more samples for its relative target anyway.
            problem = attrs.evolve(
                problem, hints=attrs.evolve(problem.hints, batch_size=RARER * size)
            )
        if target and self.model_error.any():
            estimate, noise = self.rough()
            factor = factor * room_left(self.model_error, target.tolerance(abs(estimate) + noise))
        if target is None or not (gaps.any() or self.undefined.any() or np.any(factor != 1)):
            return problem
        absolute, relative = (
            np.broadcast_to(np.multiply(asked or 0.0, factor), self.size)
            for asked in (target.absolute, target.relative)
        )
        absolute = np.where(self.undefined, NEVER, np.maximum(absolute, gaps))
        target = Target(tuple(absolute.tolist()), tuple(relative.tolist()))
        return attrs.evolve(problem, target=target)

    def settled(self, answer: Answer) -> Answer:
        """What the estimator's `answer` says of the statistic."""
        answer = with_model_error(answer, self.model_error, self.problem.target)
        if is_mean(self.statistic):
            return answer
        estimate = self.statistic._settled(answer.estimate, answer.std_error)
        answer = attrs.evolve(answer, estimate=estimate)
        if self.undefined.any():
            unknown = np.where(self.undefined, np.nan, 0.0).reshape(np.shape(estimate))
            values = (unknown + each for each in (estimate, answer.std_error, answer.bias))
            named = dict(zip(("estimate", "std_error", "bias"), values, strict=True))
            return attrs.evolve(answer, **named, converged=False, warnings=(UNDEFINED,))  # type: ignore[arg-type]
        if answer.converged or not (gap := self._lasting_gaps().max()):
            return answer
        others = [text for text in answer.warnings if not text.startswith(MISSED)]
        return attrs.evolve(answer, warnings=(ON_A_STEP.format(gap), *others))

    def _lasting_gaps(self) -> Floats:
        """Those that are given up on. Exactly on a step, no number of samples tells the side."""
        if is_mean(self.statistic) or not self.terms:
            return np.zeros(1)
        hints, progress, first = self.problem.hints, self.progress, self.terms[0]
        most = min(SEARCH, SEARCH_CALLS * (batch_size_of(hints, first) or SEARCH))
        searched = progress.cost >= most * progress.cost_per_sample(first, hints)
        if not searched and progress.cost * (hints.seconds_per_cost or 0.0) < SEARCH_SECONDS:
            return np.zeros(1)
        return self.statistic._gaps(self.sketched, self.terms)


def _estimated(
    estimator: Estimator, problem: Problem, progress: Progress, tallies: Tallies
) -> tuple[Floats, Floats]:
    """The estimator's mean of these `tallies` and its standard error, or else one model's."""
    hints = attrs.evolve(problem.hints, constant=(), axes={})
    problem, (tallies, _) = attrs.evolve(problem, target=None, hints=hints), _defined(tallies)
    if answer := estimator.conclude(problem, attrs.evolve(progress, tallies=tallies)):
        return answer.estimate, answer.std_error
    first = next(iter(tallies.values())).fine
    return first.mean, np.sqrt(first.variance / first.count)


def _may_leap(statistic: Statistic) -> bool:
    """A quantile can cross a gap in the law on the least change, so it must show its own decay."""
    return isinstance(statistic, Quantile)


def _with_evidence(hints: Hints, of_the_output: Problem, tallies: Tallies) -> Hints:
    """The `hints` of a statistic, with what its output's own corrections show counted as declared.

    An indicator's corrections are rare events, which take far more samples to show their decay.
    But a law with a density converges as fast as the root mean square of the values' corrections.
    """
    levels = by_level({s: attrs.evolve(tally, sketch=None) for s, tally in tallies.items()})
    terms: dict[Term, Accumulator] = {level: levels[level] for level in chain(levels_of(tallies))}
    if len(terms) <= 3 or (model := LevelModel(of_the_output, terms)).decay is not Decay.SEEN:
        return hints
    if (rate := model.rate).value < SURE * rate.error:
        return hints
    order, rates = min((rate.value - rate.error) / 2, FASTEST), hints.rates
    if order > 1:
        rates = Rates(order, rates.beta or order, rates.gamma)
    start = hints.asymptotic_from or model.levels[0].fine
    return attrs.evolve(hints, asymptotic_from=start, rates=rates)


def _defined(tallies: Tallies) -> tuple[Tallies, np.ndarray]:
    """The tallies with zeros for the components that have no value, and which those are."""
    sums = [tally.correction.mean + tally.correction.m2 for tally in tallies.values()]
    undefined = ~np.isfinite(sums).all(axis=0)

    def zeroed(moments: Moments) -> Moments:
        arrays = (moments.mean, moments.m2, moments.m3, moments.m4)
        return Moments(moments.count, *(np.where(undefined, 0.0, array) for array in arrays))

    if undefined.any():
        tallies = {
            source: attrs.evolve(
                tally,
                correction=zeroed(tally.correction),
                fine=zeroed(tally.fine),
                cross=cross and attrs.evolve(cross, means=np.where(undefined, 0.0, cross.means)),
            )
            for source, tally in tallies.items()
            for cross in [cross_of(tally)]
        }
    return tallies, np.ravel(undefined)


def levels_of(sources: Iterable[Source]) -> list[Level]:
    levels = {source.level for source in sources if isinstance(source.level, Level)}
    return sorted(levels, key=lambda level: level.members)


def chain(levels: list[Level]) -> list[Level]:
    """Terms that telescope, from the coarsest start by the shortest steps."""
    terms: list[Level] = []
    for level in levels:
        if level.coarse == (terms[-1].fine if terms else None):
            terms.append(level)
    return terms
