"""Multilevel quasi-Monte Carlo (Giles and Waterhouse 2009)."""

import attrs

from mlmcore import fields
from mlmcore.estimators.budget import Budget
from mlmcore.estimators.fixed import Fixed, parse_counts
from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.planning import SobolSampling, answer, next_round


@attrs.frozen
class QuasiMonteCarlo:
    """Scrambled Sobol points on every level, with errors from independent scramblings."""

    scramblings: int = fields.integer(
        16, "Independent scramblings of the Sobol points on each level.", least=8, most=4096
    )
    samples: tuple[int, ...] | None = fields.custom(
        None, "Points on every level, or one number for each.", parse_counts, metavar="N[,N...]"
    )
    budget: float | None = fields.number(None, "The cost to spend, in the model's units.", above=0)

    def __attrs_post_init__(self) -> None:
        if self.samples is not None and self.budget is not None:
            raise InputError("Give either `samples` or `budget`, not both.")

    @property
    def needs_target(self) -> bool:
        return self.samples is None and self.budget is None

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        if problem.hints.dimension is None:
            raise InputError(
                "This model does not support quasi-Monte Carlo. Use the adaptive estimator, or "
                "declare `dimension` in the model's hints and give it a method `sample_points`."
            )
        sampling = SobolSampling(self.scramblings)
        if self.samples is not None:
            return Fixed(self.samples).plan_for(problem, progress, sampling)
        if self.budget is not None:
            return Budget(self.budget).plan_for(problem, progress, sampling)
        return next_round(problem, progress, sampling)

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        model = SobolSampling(self.scramblings).model(problem, progress)
        return answer(model) if model else None
