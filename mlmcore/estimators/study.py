"""Any estimator of one mean, applied to all the statistics of a study."""

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence

import attrs
import numpy as np

from mlmcore.interfaces.estimator import Answer, Estimator, Plan, Problem, Progress, Target
from mlmcore.interfaces.levels import Rates, Term
from mlmcore.interfaces.moments import Accumulator, Moments
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.planning.parts import Part, chain, hints_for, levels_of
from mlmcore.statistics.folds import Folds
from mlmcore.statistics.influence import cross_of, mapped
from mlmcore.statistics.statistic import is_mean
from mlmcore.statistics.study import Name, Study


@attrs.frozen
class Finding:
    """The answer for one statistic."""

    answer: Answer
    part: Part


@attrs.frozen
class _Lent:
    """A plugin's estimator gets copies, so that arithmetic in place cannot reach the ledger."""

    estimator: Estimator

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        return self.estimator.plan(problem, copy.deepcopy(progress))

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        return self.estimator.conclude(problem, copy.deepcopy(progress))


@attrs.frozen
class OfStudy:
    """The statistics with a target steer the run, or all of them if none has one."""

    estimator: Estimator
    study: Study

    @property
    def needs_target(self) -> bool:
        return bool(getattr(self.estimator, "needs_target", True))

    @property
    def _lent(self) -> Estimator:
        ours = type(self.estimator).__module__.startswith("mlmcore.")
        return self.estimator if ours else _Lent(self.estimator)

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        return self._plan(problem, progress, {})

    def conclude(
        self, problem: Problem, progress: Progress, *, leading: bool = False
    ) -> dict[Name, Finding]:
        """Empty if the samples give no answer yet. With `leading`, of one statistic that steers."""
        names = self._steering(progress)[:1] if leading else self._names(progress)
        found = {}
        for name, part in self._parts(problem, progress, names).items():
            if (answer := self._answer(part, shared=len(self._names(progress)) > 1)) is None:
                return {}
            found[name] = Finding(part.settled(answer), part)
        return found

    def sources(self, problem: Problem, progress: Progress) -> dict[Term, list[Source]]:
        """Those that the answer rests on, under the levels as it numbers them."""
        found, tallies = {}, progress.tallies
        for finding in self.conclude(problem, progress, leading=True).values():
            for level, used in finding.answer.levels.items():
                own = [s for s in tallies if s.level.members == level.members]
                totals = used.count, used.seconds
                alone = [s for s in own if (tallies[s].count, tallies[s].seconds) == totals]
                found[level] = sorted(alone[:1] or own, key=lambda source: source.key)
        return found

    def _names(self, progress: Progress) -> list[Name]:
        if not (first := next(iter(progress.tallies.values()), None)):
            return []
        statistics = self.study.statistics(first.layout)
        needs_chain = not (self.study.of_means or all(map(is_mean, statistics.values())))
        return [] if needs_chain and not chain(levels_of(progress.tallies)) else [*statistics]

    def _steering(self, progress: Progress) -> list[Name]:
        names = self._names(progress)
        return [name for name in names if self.study.target(name)] or names

    def _parts(
        self, problem: Problem, progress: Progress, names: Iterable[Name]
    ) -> dict[Name, Part]:
        return {name: Part.of(self.study, name, self._lent, problem, progress) for name in names}

    def _plan(
        self, problem: Problem, progress: Progress, factors: Mapping[Name, Floats]
    ) -> Plan | None:
        """Each statistic plans as it would alone, with its own rates, and the largest wish wins.

        A budget, a choice of groups, or a choice that the estimator keeps in its memory, must serve
        them all. For those it sees them as one vector. `factors` tighten the targets.
        """
        parts = self._parts(problem, progress, self._steering(progress))
        if not parts:
            return self._lent.plan(self._opening(problem), attrs.evolve(progress, tallies={}))
        problems = [part.to_plan(factors.get(name, 1.0)) for name, part in parts.items()]
        pairs = [*zip(problems, parts.values(), strict=True)]
        if len(pairs) == 1:
            own, part = pairs[0]
            plain = is_mean(part.statistic) or not self.needs_target
            return self._lent.plan(own, part.progress) if plain else self._wish(own, part)
        if not self.needs_target:
            return self._lent.plan(*_as_one(pairs, progress, rescaled=True))
        if (progress.memory or self.study.of_means) and (
            plan := self._lent.plan(*_as_one(pairs, progress))
        ):
            return plan
        wishes = [plan for own, part in pairs if (plan := self._wish(own, part))]
        if agreed := [plan for plan in wishes if plan.memory == progress.memory]:
            return attrs.evolve(largest(agreed), memory=progress.memory)
        return (
            self._lent.plan(*_as_one(pairs, progress)) if wishes and not progress.memory else None
        )

    def _wish(self, problem: Problem, part: Part) -> Plan | None:
        """At the least depth at which it asks for no level that it has been spared."""
        *shallow, _ = [part] if part.progress.memory else part.depths()
        for view in shallow:
            plan = self._lent.plan(problem, view.progress)
            spared = part.progress.tallies.keys() - view.progress.tallies.keys()
            if plan is None or not (plan.memory or spared & plan.samples.keys()):
                return plan
        return self._lent.plan(problem, part.progress)

    def _answer(self, part: Part, *, shared: bool) -> Answer | None:
        """At the depth with the least error. A mean that `shared` no levels has chosen its own."""
        whole_only = part.progress.memory or (is_mean(part.statistic) and not shared)
        views = [part] if whole_only else part.depths()
        *shallow, whole = (self._lent.conclude(part.problem, view.progress) for view in views)
        if whole is None or not shallow:
            return whole
        best = min(
            [whole, *filter(None, shallow)],
            key=lambda each: (not each.converged, np.sum(each.std_error**2 + each.bias**2)),
        )
        return attrs.evolve(best, levels=whole.levels)

    def _opening(self, problem: Problem) -> Problem:
        """Before any sample, it is not known which outputs there are."""
        asked = self.study.asked
        steering = [each for name, each in asked.items() if self.study.target(name)]
        each = [hints_for(statistic, problem.hints) for statistic in steering or asked.values()]
        hints = attrs.evolve(each[0], rates=_common([hints.rates for hints in each]))
        return attrs.evolve(problem, hints=hints)


def largest(plans: Sequence[Plan]) -> Plan:
    sources = dict.fromkeys(source for plan in plans for source in plan.samples)
    levels = dict.fromkeys(level for plan in plans for level in plan.forecast)
    return Plan(
        {source: max(plan.samples.get(source, 0) for plan in plans) for source in sources},
        {level: max(plan.forecast.get(level, 0.0) for plan in plans) for level in levels},
    )


def _common(rates: Collection[Rates]) -> Rates:
    """The slowest, where all are declared."""
    columns = zip(*map(attrs.astuple, rates), strict=True)
    return Rates(*(None if None in column else min(column) for column in columns))


def _as_one(
    pairs: Sequence[tuple[Problem, Part]], progress: Progress, *, rescaled: bool = False
) -> tuple[Problem, Progress]:
    """With `rescaled` each statistic is in units of its target or its spread, so errors can add."""
    absolute, relative = list[float](), list[float]()
    constant, columns = [], []
    for problem, part in pairs:
        target, unit = problem.target or Target(), 1.0
        if rescaled:
            estimate, error = part.rough()
            sizes = target.tolerance(estimate) if problem.target else error
            unit = float(np.sqrt(np.sum(np.broadcast_to(sizes, part.size) ** 2))) or 1.0
        constant += [len(absolute) + index for index in problem.hints.constant]
        absolute += np.broadcast_to(np.divide(target.absolute or 0.0, unit), part.size).tolist()
        relative += np.broadcast_to(target.relative or 0.0, part.size).tolist()
        columns.append(mapped(part.progress.tallies, 0.0, np.array(1 / unit)))

    def joined(parts: Sequence[Moments]) -> Moments:
        rows = zip(*((each.mean, each.m2, each.m3, each.m4) for each in parts), strict=True)
        return Moments(parts[0].count, *map(np.hstack, rows))

    def crossed(parts: Sequence[Accumulator]) -> Folds | None:
        found = [*filter(None, map(cross_of, parts))]
        return found[0].joined(found[1:]) if found else None

    tallies = {
        source: Accumulator(
            joined([column[source].correction for column in columns]),
            joined([column[source].fine for column in columns]),
            tally.cost,
            tally.seconds,
            cross=crossed([column[source] for column in columns]),
        )
        for source, tally in progress.tallies.items()
    }
    first, rates = pairs[0][0], _common([problem.hints.rates for problem, _ in pairs])
    starts = [problem.hints.asymptotic_from or 0 for problem, _ in pairs]
    hints = attrs.evolve(first.hints, asymptotic_from=max(starts) if all(starts) else None)
    hints = attrs.evolve(hints, rates=rates, constant=constant, hit_size=None, axes={}, regions=[])
    whole = first.target and Target(tuple(absolute), tuple(relative))
    return attrs.evolve(first, hints=hints, target=whole), attrs.evolve(progress, tallies=tallies)
