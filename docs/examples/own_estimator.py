"""A plugin with an estimator: each level gets a fixed share of the samples of the one before."""

import attrs

import mlmcore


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
        levels = {source.level: tally for source, tally in progress.tallies.items()}
        if not levels:
            return None
        estimate = sum(tally.correction.mean for tally in levels.values())
        variance = sum(tally.correction.variance / tally.count for tally in levels.values())
        unknown = estimate * float("nan")
        return mlmcore.Answer(estimate, variance**0.5, unknown, converged=False, levels=levels)


@mlmcore.hookimpl
def mlmcore_estimators():
    return {"tapered": Tapered}
