"""A study with sensitivities, whose steps shrink until their error fits into the target.

The samples of each set of steps come from a variant of the sampler, and only the last set counts.
A step that is too long shows in the first few samples, so little is lost.
"""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from mlmcore.estimators.study import Finding, OfStudy
from mlmcore.interfaces.estimator import Plan, Problem, Progress
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.tally import Source
from mlmcore.planning.parts import Part, chain, levels_of
from mlmcore.planning.verdict import MISSED
from mlmcore.statistics.differences import STEP_ERROR, Differences, WithSensitivities
from mlmcore.statistics.influence import by_level
from mlmcore.statistics.study import Name, output_of

# Shares of the target: the step error to aim for, one that is too large if the samples are sure
# of it, and the most that more samples can make up for.
AIM, TOO_LARGE, MOST = 0.3, 0.5, 0.85
SIGMAS = 3.0
# Noise smooths a mean on the scale of its spread. A step that moves an output by more than this
# share of that may straddle a feature, which doubling it would not show.
WIDEST = 0.5
HALVINGS = (10, 16)  # The most for that reason, and in all. Beyond them rounding takes over.

Shrinking = dict[str, float]  # For each parameter, by how much its step should be divided.


@attrs.frozen
class OfSensitivities(OfStudy):
    study: WithSensitivities

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        halvings, seen = _present(progress)
        errors = self._step_errors(problem, seen, self._steering(seen))
        factors = {
            name: np.sqrt(1 - np.minimum(shares, MOST) ** 2)
            for name, (_, shares, _) in errors.items()
        }
        smaller = self._halved(halvings, self._for_spread(halvings, seen), HALVINGS[0])
        if self.needs_target:
            smaller = max(smaller, self._halved(halvings, self._for_error(errors, sure=True)))
        plan = self._plan(problem, seen, factors) if smaller == halvings else None
        if plan is None and smaller == halvings and self.needs_target:
            smaller = self._halved(halvings, self._for_error(errors, sure=False))
        if smaller != halvings:
            plan = self._plan(problem, Progress(seconds=progress.seconds), {})
        return plan and Plan(
            {attrs.evolve(source, variant=smaller): n for source, n in plan.samples.items()},
            plan.forecast,
            {"halvings": smaller, "estimator": plan.memory},
        )

    def conclude(
        self, problem: Problem, progress: Progress, *, leading: bool = False
    ) -> dict[Name, Finding]:
        halvings, seen = _present(progress)
        steps = ", ".join(map(str, self.study.differences.halved(halvings).bumps))
        hints = attrs.evolve(problem.hints, notes={**problem.hints.notes, "steps": steps})
        findings = super().conclude(attrs.evolve(problem, hints=hints), seen, leading=leading)
        for name, (error, _, _) in self._step_errors(problem, seen, [*findings]).items():
            findings[name] = _with_error(findings[name], np.abs(error.rough()[0]))
        return findings

    def sources(self, problem: Problem, progress: Progress) -> dict[Level, list[Source]]:
        halvings, seen = _present(progress)
        found = OfStudy(self.estimator, self.study).sources(problem, seen).items()
        return {level: [attrs.evolve(s, variant=halvings) for s in own] for level, own in found}

    def _names(self, progress: Progress) -> list[Name]:
        names = super()._names(progress) if chain(levels_of(progress.tallies)) else []
        return [name for name in names if not str(name).endswith(STEP_ERROR)]

    def _step_errors(
        self, problem: Problem, progress: Progress, names: list[Name]
    ) -> dict[Name, tuple[Part, Floats, Floats]]:
        """Of those that have one: the step error, and its size and noise over the target."""
        found = {}
        for name in names:
            statistics = self.study.statistics(next(iter(progress.tallies.values())).layout)
            if (own := f"{name}{STEP_ERROR}") in statistics:
                part, error = self._parts(problem, progress, [name, own]).values()
                (value, noise), target = part.rough(), part.problem.target
                tolerance = target.tolerance(np.abs(value) + noise) if target else np.inf
                size, doubt = np.abs(error.rough()) / np.maximum(tolerance, 1e-300)
                found[name] = error, size, doubt
        return found

    def _for_error(
        self, errors: Mapping[Name, tuple[Part, Floats, Floats]], *, sure: bool
    ) -> Shrinking:
        """With `sure`, for what no more samples will change. Else, for what is left at the end."""
        differences, shrinking = self.study.differences, Shrinking()
        for error, size, doubt in errors.values():
            if (share := (size - sure * SIGMAS * doubt).max()) > (TOO_LARGE if sure else MOST):
                origin = differences.origin(
                    (output_of(error.statistic) or "").removesuffix(STEP_ERROR)
                )
                every = [bump.name for bump in differences.bumps]
                for name in differences.derivatives[origin[0]] if origin else every:
                    shrinking[name] = max(shrinking.get(name, 1.0), math.sqrt(share / AIM))
        return shrinking

    def _for_spread(self, halvings: tuple[int, ...], progress: Progress) -> Shrinking:
        levels, shrinking = by_level(progress.tallies), Shrinking()
        if not (terms := [levels[level] for level in chain(levels_of(progress.tallies))]):
            return shrinking
        differences, layout = self.study.differences.halved(halvings), terms[0].layout
        mean = np.sum([tally.correction.mean for tally in terms], axis=0)
        noise = np.sum([tally.correction.variance / tally.count for tally in terms], axis=0)
        effects = np.maximum(np.abs(mean) - 2 * np.sqrt(noise), 0)
        variances = np.fmax.reduce(
            [terms[0].correction.variance, *(t.fine.variance for t in terms)]
        )
        for label in layout.names:
            if label + STEP_ERROR in layout.shapes and (origin := differences.origin(label)):
                effect = _size(layout.part(effects, label)) * _volume(differences, origin[0])
                spread = _size(np.sqrt(layout.part(variances, origin[1])))
                if effect > WIDEST * spread:
                    names = differences.derivatives[origin[0]]
                    excess = (2 * effect / max(WIDEST * spread, 1e-9 * effect)) ** (1 / len(names))
                    shrinking |= {name: max(shrinking.get(name, 1.0), excess) for name in names}
        return shrinking

    def _halved(
        self, halvings: tuple[int, ...], shrinking: Shrinking, most: int = HALVINGS[1]
    ) -> tuple[int, ...]:
        bumps = self.study.differences.bumps
        counts = [
            max(
                count,
                min(count + math.ceil(math.log2(min(shrinking.get(bump.name, 1), 1e9))), most),
            )
            for bump, count in zip(bumps, halvings or [0] * len(bumps), strict=True)
        ]
        return tuple(counts) if any(counts) else ()


def _present(progress: Progress) -> tuple[tuple[int, ...], Progress]:
    """How often each step has been halved, and the run as if it had begun with those steps."""
    halvings = tuple(progress.memory.get("halvings", ()))
    own = ((s, tally) for s, tally in progress.tallies.items() if s.variant == halvings)
    tallies = {attrs.evolve(source, variant=()): tally for source, tally in own}
    return halvings, Progress(tallies, progress.memory.get("estimator", {}), progress.seconds)


def _size(values: Floats) -> float:
    return float(np.sqrt(np.sum(values**2)))


def _volume(differences: Differences, derivative: str) -> float:
    steps = {bump.name: bump.step for bump in differences.bumps}
    return math.prod(steps[name] for name in differences.derivatives[derivative])


def _with_error(finding: Finding, error: Floats) -> Finding:
    answer, target = finding.answer, finding.part.problem.target
    answer = attrs.evolve(answer, bias=np.hypot(answer.bias, error.reshape(np.shape(answer.bias))))
    rmse = np.hypot(answer.std_error, answer.bias).ravel()
    if answer.converged and target and (rmse > target.tolerance(np.ravel(answer.estimate))).any():
        warning = (
            f"{MISSED}: the difference quotient is off by about {error.max():.2g} for its step. "
            "Give a smaller `bump`, or check that the mean is smooth in this parameter."
        )
        answer = attrs.evolve(answer, converged=False, warnings=(warning,))
    return Finding(answer, finding.part)
