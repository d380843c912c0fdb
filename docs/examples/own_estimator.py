"""A plugin with an estimator: each level gets a fixed share of the samples of the one before."""

import attrs

import mlmcore
from mlmcore import planning


@attrs.frozen
class Tapered:
    """Fewer samples on each level, by a fixed factor."""

    needs_target = False

    first: int = mlmcore.fields.integer(4096, "Samples on level 0.", least=512)

    def plan(self, problem, progress):
        levels = problem.hierarchy.levels(5)
        wanted = {mlmcore.Source(level): self.first // 4**level.index for level in levels}
        done = all(progress.count(source) >= count for source, count in wanted.items())
        return None if done else mlmcore.Plan(wanted)

    def conclude(self, problem, progress):
        model = planning.Sampling().model(problem, progress)
        return model and planning.answer(model)


@mlmcore.hookimpl
def mlmcore_estimators():
    return {"tapered": Tapered}
