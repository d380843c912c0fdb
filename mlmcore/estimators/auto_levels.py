"""Multilevel Monte Carlo on those resolutions that pay."""

import math
from typing import ClassVar

import attrs
import numpy as np

from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.tally import Source
from mlmcore.planning.allocation import Allocation, variance_budget
from mlmcore.planning.evidence import seek_events, seek_variation
from mlmcore.planning.level_choice import Map, edges
from mlmcore.planning.model import LevelModel
from mlmcore.planning.pilot import PLENTY, pilot_size
from mlmcore.planning.points import RANDOM
from mlmcore.planning.stopping import AIM, approach, diverges, pilot_run, stage
from mlmcore.planning.verdict import answer

LOOSEST = 32.0  # The first scouting target over the real one. It is halved while
SCOUTING = 0.025  # scouting has cost less than this share of the work ahead.
EXPLORING = 0.2  # The share after which no more pairs of resolutions are tried.
WORTH_TRYING = 0.95  # The share below which the hoped-for cost of an untried route must be.
TRIAL = 0.003  # The share that the trial of one pair may cost.
RECONSIDER = 0.85  # The bias, over the target, at which a route is given up.


@attrs.frozen
class AutoLevels:
    """Scouts the hierarchy for its bias, then samples only the levels that pay."""

    SINGLE: ClassVar[bool] = False

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        looseness = progress.memory.get("looseness", LOOSEST)
        if plan := pilot_run(problem, progress, looseness):
            return plan
        ladder = RANDOM.model(problem, progress)
        if ladder is None or ladder.blind or diverges(ladder):
            return None
        model = self._route_model(problem, progress)
        if model is None or self._outgrown(model, ladder):
            return self._choose(ladder, progress, looseness)
        return self._sample(model, ladder, progress)

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        ladder, model = RANDOM.model(problem, progress), self._route_model(problem, progress)
        if ladder is None or model is None:
            return answer(ladder) if ladder else None
        found = answer(model, ladder)
        numbered = enumerate(found.levels.items())
        levels = {attrs.evolve(level, index=index): tally for index, (level, tally) in numbered}
        allowed = 5 * np.hypot(model.std_error, ladder.std_error) + 3 * ladder.bias()
        if (np.abs(model.estimate - ladder.estimate) > allowed).any():
            warning = (
                "These levels and the full hierarchy give different answers. Check that the "
                "sampler goes by `level.fine` and `level.coarse`, and its coupling with `diagnose`."
            )
            found = attrs.evolve(found, converged=False, warnings=(*found.warnings, warning))
        return attrs.evolve(found, levels=levels)

    @staticmethod
    def _route_model(problem: Problem, progress: Progress) -> LevelModel | None:
        route = progress.memory.get("route")
        sources = [Source(level) for level in edges(problem, route)] if route else []
        if not sources or not all(source in progress.tallies for source in sources):
            return None
        return LevelModel(problem, {source.level: progress.tallies[source] for source in sources})

    @staticmethod
    def _outgrown(model: LevelModel, ladder: LevelModel) -> bool:
        """Whether the route ends too early, for instance after the target was tightened."""
        problem, finest = model.problem, model.levels[-1].fine
        too_biased = (ladder.bias(finest) > RECONSIDER * AIM * model.tolerance).any()
        return (
            bool(too_biased) and finest < problem.hierarchy.level(problem.hierarchy.size - 1).fine
        )

    def _choose(self, ladder: LevelModel, progress: Progress, looseness: float) -> Plan:
        problem, model = ladder.problem, self._route_model(ladder.problem, progress)
        chart = Map(ladder, progress, AIM * (model or ladder).tolerance)
        route = chart.cheapest(single=self.SINGLE, hopeful=False)
        if looseness > 1 and progress.cost < SCOUTING * route.cost:
            return Plan(
                {},
                self._forecast(problem, progress, route.resolutions, route.cost),
                {"looseness": looseness / 2},
            )
        if progress.cost < EXPLORING * route.cost:
            hope = chart.cheapest(single=self.SINGLE, hopeful=True)
            route = hope if hope.cost < WORTH_TRYING * route.cost else route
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
    def _sample(model: LevelModel, ladder: LevelModel, progress: Progress) -> Plan | None:
        bias, depth = ladder.bias(model.levels[-1].fine), Allocation.of(model)

        def counts(factor: float) -> dict[Level, float]:
            budget = variance_budget(AIM * model.tolerance, bias) * factor**2
            return depth.by_level(depth.cheapest(budget))

        wanted = seek_variation(model) or seek_events(model)
        error = np.where(model.silent, 0.0, model.std_error)
        if not wanted and model.within_target(np.hypot(error, bias) / AIM).all():
            return None
        wanted = wanted or approach(model, progress, counts(stage(model)))
        samples = RANDOM.sources(wanted)
        if all(math.ceil(n) <= progress.count(source) for source, n in samples.items()):
            return None
        return Plan(samples, counts(1.0), progress.memory)
