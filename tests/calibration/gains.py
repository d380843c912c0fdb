"""What weights and groups gain: `python -m tests.calibration.gains`.

On the paper's problem, costs are counted as there, with one path of 50 steps as the unit.
"""

import itertools

import attrs
import joblib
import numpy as np

import mlmcore
from tests import ensembles

EPSILON, T_END, FINEST, UNIT = 0.1, 0.5, 6400, 50
STEPS = (25, 50, 100, 200, 400, 800, 1600, 3200, FINEST)
SEEDS = 10


@attrs.frozen
class Paths:
    """X² by the `ap` scheme for each pair of steps and ε in `models`, of which the last is true.

    The random numbers of each step come from those of two finer steps by the paper's coupling.
    """

    models: tuple

    def hints(self):
        return mlmcore.Hints(
            hierarchies=mlmcore.Hierarchy(range(1, len(self.models) + 1), None),
            exact_at=len(self.models),
            names={i: f"{steps} at {e}" for i, (steps, e) in enumerate(self.models, 1)},
            cost=lambda term: sum(self.models[m - 1][0] for m in term.members) / UNIT,
            batch_size=lambda term: 2**19 // self.models[term.fine - 1][0],
        )

    def sample(self, level, n, rng):
        return mlmcore.Samples(*self.sample_group(level.members, n, rng))

    def sample_group(self, members, n, rng):
        models = [self.models[member - 1] for member in members]
        steps, first = max(models)[0], rng.choice([-1.0, 1.0], n)
        uniforms, normals = rng.random((steps, n)), rng.standard_normal((steps, n))
        signs, values = rng.choice([-1.0, 1.0], (steps, n)), {}
        while steps >= min(models)[0]:
            for model in (model for model in models if model[0] == steps):
                values[model] = _squares(model[1], first, uniforms, normals, signs)
            if steps % 2:
                break
            collides = uniforms[1::2] > EPSILON**2 / (EPSILON**2 + T_END / steps)
            signs = np.where(collides, signs[1::2], signs[::2])
            uniforms = np.maximum(uniforms[::2], uniforms[1::2]) ** 2
            normals, steps = (normals[::2] + normals[1::2]) / np.sqrt(2), steps // 2
        return [values[model] for model in models]


def _squares(epsilon, first, uniforms, normals, signs):
    step = T_END / len(normals)
    chance, direction, travelled = step / (epsilon**2 + step), first, 0
    for uniform, sign in zip(uniforms, signs, strict=True):
        travelled = travelled + direction
        direction = np.where(uniform > 1 - chance, sign, direction)
    return (epsilon * chance * travelled + np.sqrt(2 * step * chance) * normals.sum(axis=0)) ** 2


def _runs(sampler, target, **options):
    run = joblib.delayed(mlmcore.estimate)
    return joblib.Parallel(-1)(
        run(sampler, target, seed=seed, n_jobs=1, **options) for seed in range(SEEDS)
    )


def on_ensembles():
    print("| ensemble | true model alone | adaptive | mlblue |\n|---|--:|--:|--:|")
    for name in ("monomials", "tunable", "meshes", "scaled", "halves"):
        each = getattr(ensembles, name.upper())
        ways = [{"estimator": "adaptive", "resolutions": [len(each.priced)]}]
        ways += [{"estimator": estimator} for estimator in ("adaptive", "mlblue")]
        runs = (_runs(each(), each.target(3000), **way) for way in ways)
        costs = (np.mean([run.cost for run in own]) for own in runs)
        print(f"| {name} | {' | '.join(f'{cost:.2g}' for cost in costs)} |")


def on_the_papers_problem():
    print("\n| levels | target | adaptive | mlblue | gain |\n|---|--:|--:|--:|--:|")
    model = mlmcore.load_model("goldstein-taylor", costs="paper", coupling="correlated")
    for levels, target in itertools.product(("geometric", "coarse-first"), (0.01, 0.003)):
        plain, weighted = (
            np.mean([run.cost for run in _runs(model, target, levels=levels, estimator=name)])
            for name in ("adaptive", "mlblue")
        )
        print(f"| {levels} | {target} | {plain:.2g} | {weighted:.2g} | {plain / weighted:.2f} |")

    chain = [(steps, EPSILON) for steps in STEPS]
    others = [(steps, epsilon) for steps in STEPS[:4] for epsilon in (0.07, 0.09, 0.14)]
    print("\n| models | estimator | cost × variance | used in the first run |\n|---|---|--:|---|")
    for name, models, estimator in (
        ("6,400 steps alone", chain[-1:], "adaptive"),
        ("other Δt", chain[1:], "adaptive"),
        ("other Δt", chain, "mlblue"),
        ("other Δt and ε", sorted(chain + others), "mlblue"),
    ):
        runs = _runs(Paths(tuple(models)), 0.015, estimator=estimator)
        work = np.mean([run.cost * run.std_error**2 for run in runs])
        print(f"| {name} | {estimator} | {work:.1f} | {runs[0].notes.get('models used', '')} |")


if __name__ == "__main__":
    on_ensembles()
    on_the_papers_problem()
