"""Multilevel quasi-Monte Carlo (Giles and Waterhouse 2009), under the adaptive stopping rule."""

import math
from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from mlmcore import fields
from mlmcore.estimators.adaptive import Adaptive
from mlmcore.estimators.pilot import deepest
from mlmcore.estimators.survey import Survey
from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.estimator import Plan, Problem, Progress
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.tally import Source
from mlmcore.statistics.moments import pool


@attrs.frozen
class QuasiMonteCarlo(Adaptive):
    """Scrambled Sobol points on every level, with errors from independent scramblings."""

    STEP: ClassVar[float] = 5.0
    ORDER: ClassVar[float] = 1.6

    scramblings: int = fields.integer(
        16, "Independent scramblings of the Sobol points on each level.", least=8, most=4096
    )

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        if problem.hints.dimension is None:
            raise InputError(
                "This model does not support quasi-Monte Carlo. Use the adaptive estimator, or "
                "declare `dimension` in the model's hints and give it a method `sample_points`."
            )
        return super().plan(problem, progress)

    def survey(self, problem: Problem, progress: Progress) -> Survey | None:
        # A variance from few scramblings is raised by one standard error of its own.
        caution = 1 + math.sqrt(2 / (self.scramblings - 1))
        tallies, effective = {}, []
        for level in problem.hierarchy.levels(deepest(problem)):
            sources = self._scramblings(level)
            if not all(source in progress.tallies for source in sources):
                break
            parts = [progress.tallies[source] for source in sources]
            tallies[level] = pool(parts)
            means = np.array([part.correction.mean for part in parts]).reshape(len(parts), -1)
            spread = (means - means[0]).var(axis=0, ddof=1)
            effective.append(caution * spread * tallies[level].count / len(parts))
        return Survey(problem, tallies, np.array(effective)) if tallies else None

    def sources(self, counts: Mapping[Level, float]) -> dict[Source, int]:
        """Sobol points are balanced in powers of two."""
        return {
            source: 2 ** max(1, math.ceil(math.log2(count / self.scramblings) - 1e-9))
            for level, count in counts.items()
            for source in self._scramblings(level)
        }

    def _scramblings(self, level: Level) -> list[Source]:
        return [Source(level, label, sobol=True) for label in range(self.scramblings)]
