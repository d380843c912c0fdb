"""A study with sensitivities, whose steps change until their error fits into the target.

The samples of each set of steps come from a variant of the sampler, and only the last set counts.
A step that is too long shows in the first few samples, so little is lost.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

import attrs
import numpy as np

from mlmcore.estimators.study import Finding, OfStudy
from mlmcore.interfaces.estimator import Plan, Problem, Progress
from mlmcore.interfaces.levels import Term
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.planning.parts import Part, chain, levels_of
from mlmcore.planning.quotients import as_quotient, floor_of
from mlmcore.planning.verdict import MISSED
from mlmcore.statistics.differences import (
    DOUBLINGS,
    STEP_CHANGE,
    STEP_ERROR,
    WithSensitivities,
)
from mlmcore.statistics.influence import by_level
from mlmcore.statistics.study import Name, output_of

# Shares of the target: the step error to aim for, one that is too large if the samples are sure
# of it, and the most that more samples can make up for.
AIM, TOO_LARGE, MOST = 0.3, 0.5, 0.85
SIGMAS = 3.0
# Noise smooths a mean on the scale of its spread. A step that moves an output by more than this
# share of that may straddle a feature, which doubling it would not show.
WIDEST = 0.5
# The noise of a step error over that of its quotient: 0.35 at a jump, and 0.56 with nothing shared.
UNSHARED = 0.45
FAR = 4.0  # Times the target: with more noise than this, most of the work still lies ahead.
HALVINGS = (10, 16)  # The most for that reason, and in all. Beyond them rounding takes over.

UNMOVED = (
    "No sample changed with the parameter. If this output does not depend on it, its derivative is "
    "exactly 0, and needs no target. If it jumps in rare samples, give a larger `bump`."
)

Shrinking = dict[str, float]  # For each parameter, by how much its step should be divided.


class _StepError(NamedTuple):
    """Over the target: `share` is its size, `doubt` its noise, and `noise` the estimate's.

    `floor` is what a smaller step would only make worse: rounding, and jumps not yet seen.
    """

    parameters: tuple[str, ...]
    value: Floats
    floor: Floats
    share: Floats
    doubt: Floats
    noise: Floats


@attrs.frozen
class OfSensitivities(OfStudy):
    study: WithSensitivities

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        halvings, seen = _present(progress)
        errors = self._at(halvings)._step_errors(problem, seen, self._steering(seen))
        factors = {
            name: np.sqrt(1 - np.minimum(error.share, MOST) ** 2) for name, error in errors.items()
        }
        chosen = self._halved(halvings, self._for_spread(halvings, seen), HALVINGS[0])
        if chosen == halvings and self.needs_target:
            chosen = self._halved(halvings, self._for_error(errors, sure=True))
        if chosen == halvings and self.needs_target:
            chosen = self._doubled(halvings, errors, progress)
        plan = self._at(halvings)._plan(problem, seen, factors) if chosen == halvings else None
        if plan is None and chosen == halvings and self.needs_target:
            chosen = self._halved(halvings, self._for_error(errors, sure=False))
        if chosen != halvings:  # A step that was tried before still has its samples.
            return self.plan(problem, attrs.evolve(progress, memory={"halvings": chosen}))
        return plan and Plan(
            {attrs.evolve(source, variant=chosen): n for source, n in plan.samples.items()},
            plan.forecast,
            {"halvings": chosen, "estimator": plan.memory},
        )

    def conclude(
        self, problem: Problem, progress: Progress, *, leading: bool = False
    ) -> dict[Name, Finding]:
        halvings, seen = _present(progress)
        steps = ", ".join(map(str, self.study.differences.halved(halvings).bumps))
        hints = attrs.evolve(problem.hints, notes={**problem.hints.notes, "steps": steps})
        here = self._at(halvings)
        findings = OfStudy.conclude(here, attrs.evolve(problem, hints=hints), seen, leading=leading)
        for name, error in here._step_errors(problem, seen, [*findings]).items():
            findings[name] = _with_error(findings[name], np.hypot(error.value, error.floor))
        return findings

    def sources(self, problem: Problem, progress: Progress) -> dict[Term, list[Source]]:
        halvings, seen = _present(progress)
        found = OfStudy(self.estimator, self.study).sources(problem, seen).items()
        return {level: [attrs.evolve(s, variant=halvings) for s in own] for level, own in found}

    def _at(self, halvings: tuple[int, ...]) -> Self:
        """With the steps of that variant."""
        differences = self.study.differences.halved(halvings)
        return attrs.evolve(self, study=attrs.evolve(self.study, differences=differences))

    def _parts(
        self, problem: Problem, progress: Progress, names: Iterable[Name]
    ) -> dict[Name, Part]:
        parts = super()._parts(problem, progress, names).items()
        return {name: as_quotient(part, self.study.differences, progress) for name, part in parts}

    def _names(self, progress: Progress) -> list[Name]:
        names = super()._names(progress) if chain(levels_of(progress.tallies)) else []
        return [name for name in names if not str(name).endswith(STEP_ERROR)]

    def _step_errors(
        self, problem: Problem, progress: Progress, names: list[Name]
    ) -> dict[Name, _StepError]:
        """Of those statistics that have one."""
        found, differences = {}, self.study.differences
        for name in names:
            statistics = self.study.statistics(next(iter(progress.tallies.values())).layout)
            if (own := f"{name}{STEP_ERROR}") in statistics:
                part, error = self._parts(problem, progress, [name, own]).values()
                (estimate, noise), (value, doubt) = part.rough(), np.abs(error.rough())
                target, origin = part.problem.target, differences.origin(output_of(part.statistic))
                tolerance = target.tolerance(np.abs(estimate) + noise) if target else np.inf
                shares = np.array([value, doubt, noise]) / np.maximum(tolerance, 1e-300)
                floor = floor_of(part, differences, progress)
                every = tuple(bump.name for bump in differences.bumps)
                found[name] = _StepError(
                    differences.derivatives[origin[0]] if origin else every, value, floor, *shares
                )
        return found

    def _for_error(self, errors: Mapping[Name, _StepError], *, sure: bool) -> Shrinking:
        """With `sure`, for what no more samples will change. Else, for what is left at the end."""
        shrinking = Shrinking()
        for error in errors.values():
            share = (error.share - sure * SIGMAS * error.doubt).max()
            for name in error.parameters if share > (TOO_LARGE if sure else MOST) else ():
                shrinking[name] = max(shrinking.get(name, 1.0), math.sqrt(share / AIM))
        return shrinking

    def _doubled(
        self, halvings: tuple[int, ...], errors: Mapping[Name, _StepError], progress: Progress
    ) -> tuple[int, ...]:
        """A parameter that changes how many numbers a model draws undoes their sharing.

        The quotient is then mostly noise, which a longer step cuts. Each parameter has one try.
        """
        noisy = {
            name
            for error in errors.values()
            if error.noise.max() > FAR and _size(error.doubt) > UNSHARED * _size(error.noise)
            for name in error.parameters
        }
        bumps = self.study.differences.bumps
        counts = [*halvings] or [0] * len(bumps)
        for i, bump in enumerate(bumps):
            tried = counts[i] or any(s.variant[i] for s in progress.tallies if s.variant)
            counts[i] = -DOUBLINGS if bump.grows and bump.name in noisy and not tried else counts[i]
        return tuple(counts) if any(counts) else ()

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
                effect = _size(layout.part(effects, label)) * differences.volume(origin[0])
                effect = max(effect, _size(layout.part(effects, label + STEP_CHANGE)))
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


def _with_error(finding: Finding, error: Floats) -> Finding:
    answer, target = finding.answer, finding.part.problem.target
    answer = attrs.evolve(answer, bias=np.hypot(answer.bias, error.reshape(np.shape(answer.bias))))
    rmse = np.hypot(answer.std_error, answer.bias).ravel()
    if not answer.converged and error.all() and not np.any(finding.part.rough()):
        return Finding(attrs.evolve(answer, warnings=(UNMOVED,)), finding.part)
    if answer.converged and target and (rmse > target.tolerance(np.ravel(answer.estimate))).any():
        warning = (
            f"{MISSED}: the difference quotient is off by about {error.max():.2g} for its step. "
            "Give a smaller `bump`, or check that the mean is smooth in this parameter."
        )
        answer = attrs.evolve(answer, converged=False, warnings=(warning,))
    return Finding(answer, finding.part)
