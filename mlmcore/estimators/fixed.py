"""A given number of samples on each level."""

from typing import Any, ClassVar

import attrs

from mlmcore import fields
from mlmcore.estimators.pilot import deepest, opening
from mlmcore.estimators.survey import Survey
from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.interfaces.tally import Source

DEFAULT_DEPTH = 6


def _counts(name: str, value: Any) -> tuple[int, ...]:
    return fields.parse_list(name, value, fields.parse_integer, least=2, most=10**18)


@attrs.frozen
class Fixed:
    """Draws a given number of samples on each level."""

    needs_target: ClassVar[bool] = False

    samples: tuple[int, ...] = fields.custom(
        10_000, "Samples on every level, or one number for each.", _counts, metavar="N[,N...]"
    )

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        counts, most = self.samples, deepest(problem)
        if len(counts) == 1:
            counts *= min(max(DEFAULT_DEPTH, len(opening(problem)) + 2), most)
        elif len(counts) > most or (problem.hierarchy.ratio is None and len(counts) < most):
            raise InputError(
                f"There are {len(counts)} sample counts for {most} level(s). Give one for all "
                "levels or one for each."
            )
        final = dict(zip(problem.hierarchy.levels(len(counts)), counts, strict=True))
        if all(progress.count(Source(level)) >= count for level, count in final.items()):
            return None
        # Rounds grow, so that the first ones show how wide and how slow the samples are.
        drawn = max((progress.count(Source(level)) for level in final), default=0)
        cap = max(8, 64 * drawn)
        return Plan({Source(level): min(count, cap) for level, count in final.items()}, final)

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        survey = Survey.of(problem, progress)
        return survey.answer() if survey else None
