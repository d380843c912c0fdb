"""Multilevel Monte Carlo on those resolutions that pay."""

import functools
from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from mlmcore.estimators.routes import PairVariances, edges
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.interfaces.levels import Term
from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.planning import (
    Decay,
    Depth,
    LevelModel,
    Sampling,
    answer,
    next_round,
    pilot_run,
    pilot_size,
)

LOOSEST = 32.0  # The first scouting target over the real one. It is halved while
SCOUTING = 0.025  # scouting has cost less than this share of the work ahead.
EXPLORING = 0.2  # The share after which no more pairs of resolutions are tried.
WORTH_TRYING = 0.95  # The share below which the hoped-for cost of an untried route must be.
TRIAL = 0.003  # The share that the trial of one pair may cost.
TRIAL_SAMPLES = 4000  # The most in such a trial.
RECONSIDER = 0.85  # The bias, over the target, at which a route is given up.


@attrs.frozen(eq=False, slots=False)
class _RouteModel(LevelModel):
    """Of a route's levels, which cannot show the bias and the decay. The `ladder` does."""

    ladder: LevelModel = attrs.field(kw_only=True)

    def bias(self, resolution: int | None = None) -> Floats:
        return self.ladder.bias(resolution or self.levels[-1].fine)

    @functools.cached_property
    def decay(self) -> Decay:
        return self.ladder.decay

    def depths(self, progress: Progress) -> Iterator[Depth]:
        yield Depth(self.allocation, self.bias())

    def seek_decay(self, progress: Progress) -> None:
        return None


class _OnTheRoute(Sampling):
    """Which is in the estimator's memory."""

    def opening(self, problem: Problem, progress: Progress) -> dict[Term, float]:
        return {}

    def model(self, problem: Problem, progress: Progress) -> _RouteModel | None:
        route, ladder = progress.memory.get("route"), self.levels(problem, progress)
        sources = [Source(level) for level in edges(problem, route)] if route else []
        if not (ladder and sources and all(source in progress.tallies for source in sources)):
            return None
        tallies = {source.level: progress.tallies[source] for source in sources}
        return _RouteModel(problem, tallies, ladder=ladder)


_ROUTE = _OnTheRoute()


@attrs.frozen
class AutoLevels:
    """Scouts the hierarchy for its bias, then samples only the levels that pay."""

    SINGLE: ClassVar[bool] = False

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        looseness = progress.memory.get("looseness", LOOSEST)
        if plan := pilot_run(problem, progress, looseness):
            return plan
        ladder = _ROUTE.levels(problem, progress)
        if ladder is None or ladder.blind or ladder.diverges:
            return None
        model = _ROUTE.model(problem, progress)
        if model is None or self._outgrown(model, ladder):
            return self._choose(ladder, progress, looseness)
        plan = next_round(problem, progress, _ROUTE)
        return plan and attrs.evolve(plan, memory=progress.memory)

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        ladder, model = _ROUTE.levels(problem, progress), _ROUTE.model(problem, progress)
        if ladder is None or model is None:
            return answer(ladder) if ladder else None
        found = answer(model)
        levels: dict[Term, Accumulator] = {
            attrs.evolve(level, index=index): model.tallies[level]
            for index, level in enumerate(model.levels)
        }
        allowed = 5 * np.hypot(model.std_error, ladder.std_error) + 3 * ladder.bias()
        if (np.abs(model.estimate - ladder.estimate) > allowed).any():
            warning = (
                "These levels and the full hierarchy give different answers. Check that the "
                "sampler goes by `level.fine` and `level.coarse`, and its coupling with `diagnose`."
            )
            found = attrs.evolve(found, converged=False, warnings=(*found.warnings, warning))
        return attrs.evolve(found, levels=levels)

    @staticmethod
    def _outgrown(model: LevelModel, ladder: LevelModel) -> bool:
        """Whether the route ends too early, for instance after the target was tightened."""
        problem, finest = model.problem, model.levels[-1].fine
        too_biased = (ladder.bias(finest) > RECONSIDER * model.aim).any()
        return (
            bool(too_biased) and finest < problem.hierarchy.level(problem.hierarchy.size - 1).fine
        )

    def _choose(self, ladder: LevelModel, progress: Progress, looseness: float) -> Plan:
        problem, model = ladder.problem, _ROUTE.model(ladder.problem, progress)
        chart = PairVariances(ladder, progress, (model or ladder).aim)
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
            samples[Source(level)] = max(least, int(min(affordable, TRIAL_SAMPLES)))
        tried = all(source in progress.tallies for source in samples)
        memory = {"looseness": looseness, "route": route.resolutions if tried else None}
        return Plan(
            samples, self._forecast(problem, progress, route.resolutions, route.cost), memory
        )

    @staticmethod
    def _forecast(
        problem: Problem, progress: Progress, resolutions: tuple[int, ...], cost: float
    ) -> dict[Term, float]:
        """Until a route is settled, its cost is taken to be spread evenly."""
        levels = edges(problem, resolutions)
        costs = (progress.cost_per_sample(level, problem.hints) for level in levels)
        return {level: cost / len(levels) / each for level, each in zip(levels, costs, strict=True)}
