"""Estimators that leave levels out: automatic levels, and single-level Monte Carlo."""

import math
from typing import ClassVar

import attrs
import numpy as np

from mlmcore.estimators.adaptive import AIM, Adaptive, allocate, approach, stage, variance_budget
from mlmcore.estimators.evidence import seek_variation
from mlmcore.estimators.outlook import Outlook
from mlmcore.estimators.pilot import PLENTY, pilot_size
from mlmcore.estimators.routes import Map, edges
from mlmcore.estimators.scouting import scout
from mlmcore.estimators.survey import Survey
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.tally import Source
from mlmcore.statistics.decay import Decay

LOOSEST = 32.0  # The first scouting target over the real one. It is halved while
SCOUTING = 0.025  # scouting has cost less than this share of the work ahead.
EXPLORING = 0.2  # The share after which no more pairs of resolutions are tried.
TRIAL = 0.003  # The share that the trial of one pair may cost.
RECONSIDER = 0.85  # The bias, over the target, at which a route is given up.


@attrs.frozen
class AutoLevels:
    """Scouts the hierarchy for its bias, then samples only the levels that pay."""

    SINGLE: ClassVar[bool] = False

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        looseness = progress.memory.get("looseness", LOOSEST)
        if plan := scout(problem, progress, looseness):
            return plan
        ladder = Survey.of(problem, progress)
        if ladder is None or ladder.blind or self._diverges(ladder):
            return None
        survey = self._survey(problem, progress)
        if survey is None or self._outgrown(survey, ladder):
            return self._choose(ladder, progress, looseness)
        return self._sample(survey, ladder, progress)

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        ladder, survey = Survey.of(problem, progress), self._survey(problem, progress)
        if ladder is None or survey is None:
            return ladder.answer() if ladder else None
        answer = survey.answer(ladder)
        numbered = enumerate(answer.levels.items())
        levels = {attrs.evolve(level, index=index): tally for index, (level, tally) in numbered}
        allowed = 5 * np.hypot(survey.std_error, ladder.std_error) + 3 * ladder.bias()
        if (np.abs(survey.estimate - ladder.estimate) > allowed).any():
            warning = (
                "These levels and the full hierarchy give different answers. Check that the "
                "sampler goes by `level.fine` and `level.coarse`, and its coupling with `diagnose`."
            )
            answer = attrs.evolve(answer, converged=False, warnings=(*answer.warnings, warning))
        return attrs.evolve(answer, levels=levels)

    @staticmethod
    def _diverges(ladder: Survey) -> bool:
        return ladder.decay is Decay.ABSENT and ladder.problem.hierarchy.ratio is not None

    @staticmethod
    def _survey(problem: Problem, progress: Progress) -> Survey | None:
        route = progress.memory.get("route")
        sources = [Source(level) for level in edges(problem, route)] if route else []
        if not sources or not all(source in progress.tallies for source in sources):
            return None
        return Survey(problem, {source.level: progress.tallies[source] for source in sources})

    @staticmethod
    def _outgrown(survey: Survey, ladder: Survey) -> bool:
        """Whether the route ends too early, for instance after the target was tightened."""
        problem, finest = survey.problem, survey.levels[-1].fine
        too_biased = (ladder.bias(finest) > RECONSIDER * AIM * survey.tolerance).any()
        return (
            bool(too_biased) and finest < problem.hierarchy.level(problem.hierarchy.size - 1).fine
        )

    def _choose(self, ladder: Survey, progress: Progress, looseness: float) -> Plan:
        problem, survey = ladder.problem, self._survey(ladder.problem, progress)
        chart = Map(ladder, progress, AIM * (survey or ladder).tolerance)
        route = chart.cheapest(single=self.SINGLE, hopeful=False)
        if looseness > 1 and progress.cost < SCOUTING * route.cost:
            return Plan(
                {},
                self._forecast(problem, progress, route.resolutions, route.cost),
                {"looseness": looseness / 2},
            )
        if progress.cost < EXPLORING * route.cost:
            route = chart.cheapest(single=self.SINGLE, hopeful=True)
        samples = {}
        for level in edges(problem, route.resolutions):
            affordable = TRIAL * route.cost / progress.cost_per_sample(level, problem.hints)
            least = pilot_size(problem, progress, level if level.index else ladder.levels[0])
            samples[Source(level)] = max(least, int(min(affordable, 4 * PLENTY)))
        tried = all(source in progress.tallies for source in samples)
        memory = {"looseness": looseness, "route": route.resolutions if tried else None}
        return Plan(
            samples, self._forecast(problem, progress, route.resolutions, route.cost), memory
        )

    @staticmethod
    def _forecast(
        problem: Problem, progress: Progress, resolutions: tuple[int, ...], cost: float
    ) -> dict[Level, float]:
        """Until a route is settled, its cost is taken to be spread evenly."""
        levels = edges(problem, resolutions)
        costs = (progress.cost_per_sample(level, problem.hints) for level in levels)
        return {level: cost / len(levels) / each for level, each in zip(levels, costs, strict=True)}

    @staticmethod
    def _sample(survey: Survey, ladder: Survey, progress: Progress) -> Plan | None:
        bias, outlook = ladder.bias(survey.levels[-1].fine), Outlook.of(survey)

        def counts(factor: float) -> dict[Level, float]:
            budget = variance_budget(AIM * survey.tolerance, bias) * factor**2
            return dict(zip(survey.levels, allocate(outlook, budget), strict=True))

        wanted = seek_variation(survey)
        error = np.where(survey.silent, 0.0, survey.std_error)
        if not wanted and survey.within_target(np.hypot(error, bias) / AIM).all():
            return None
        wanted = wanted or approach(survey, progress, counts(stage(survey, Adaptive.STEP)))
        samples = Adaptive().sources(wanted)
        if all(math.ceil(n) <= progress.count(source) for source, n in samples.items()):
            return None
        return Plan(samples, counts(1.0), progress.memory)


@attrs.frozen
class SingleLevel(AutoLevels):
    """Plain Monte Carlo at one resolution, which a short multilevel run chooses."""

    SINGLE: ClassVar[bool] = True
