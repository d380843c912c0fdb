"""A given number of samples on each level."""

from typing import Any, ClassVar

import attrs

from mlmcore import fields
from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.interfaces.levels import Term
from mlmcore.planning import Sampling, answer, deepest

DEFAULT_DEPTH = 6


def parse_counts(name: str, value: Any) -> tuple[int, ...]:
    return fields.parse_list(name, value, fields.parse_integer, least=2, most=10**18)


@attrs.frozen
class Fixed:
    """Draws a given number of samples on each level."""

    needs_target: ClassVar[bool] = False

    samples: tuple[int, ...] = fields.custom(
        10_000, "Samples on every level, or one number for each.", parse_counts, metavar="N[,N...]"
    )

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        return self.plan_for(problem, progress, Sampling())

    def plan_for(self, problem: Problem, progress: Progress, sampling: Sampling) -> Plan | None:
        counts, most = self.samples, deepest(problem)
        if len(counts) == 1:
            counts *= min(max(DEFAULT_DEPTH, len(sampling.opening(problem, Progress())) + 2), most)
        elif len(counts) > most or (problem.hierarchy.ratio is None and len(counts) < most):
            raise InputError(
                f"There are {len(counts)} sample counts for {most} level(s). Give one for all "
                "levels or one for each."
            )
        final: dict[Term, float] = dict(
            zip(problem.hierarchy.levels(len(counts)), counts, strict=True)
        )
        samples = sampling.sources(final)
        if all(progress.count(source) >= count for source, count in samples.items()):
            return None
        # Rounds grow, so that the first ones show how wide and how slow the samples are.
        cap = max(8, 64 * (drawn := max(map(progress.count, samples))))
        cap = round(max([cap, *sampling.opening(problem, progress).values()])) if drawn else cap
        return Plan({source: min(count, cap) for source, count in samples.items()}, final)

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        model = Sampling().model(problem, progress)
        return answer(model) if model else None
