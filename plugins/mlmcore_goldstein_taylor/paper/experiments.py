"""The paper's experiments, run again."""

import json
from importlib import resources
from typing import Any

import attrs
import numpy as np

import mlmcore
from mlmcore_goldstein_taylor import closed_forms
from mlmcore_goldstein_taylor.closed_forms import Floats
from mlmcore_goldstein_taylor.model import GoldsteinTaylor
from mlmcore_kinetic import AsymptoticPreserving

PUBLISHED = json.loads((resources.files(__package__) / "published.json").read_text("utf-8"))
FIGURE_SAMPLES = 100_000


@attrs.frozen(eq=False)
class Experiment:
    """Our run and the paper's numbers. `first` is the level at which the paper's lists start."""

    title: str
    model: GoldsteinTaylor
    ours: Any
    paper: dict[str, Any]
    first: int = 0

    def column(self, name: str) -> Floats:
        """One statistic of our levels, from `first` on."""
        return np.array([getattr(row, name) for row in self.ours.levels[self.first :]], float)

    def exact_fine_means(self, count: int | None = None) -> Floats:
        """The closed form on our levels from level 0, or on `count` levels that go on halving."""
        steps = [row.fine for row in self.ours.levels]
        steps += [steps[-1] * 2**k for k in range(1, (count or 0) - len(steps) + 1)]
        scheme, epsilon, t = AsymptoticPreserving(), self.model.epsilon, self.model.t_end
        return np.array([closed_forms.mean_square(scheme.step(epsilon, t / n, n)) for n in steps])


def level_statistics(epsilon: str, samples: int, **options: Any) -> Experiment:
    """Figures 4 to 7: t = 5, and steps that halve from 2.5."""
    paper = PUBLISHED["figures"][epsilon]
    count, model = (
        len(paper["variance"]),
        GoldsteinTaylor(epsilon=float(epsilon), t_end=5, coupling="correlated"),
    )
    steps = [2 * 2**level for level in range(count + 1)]
    ours = mlmcore.diagnose(model, resolutions=steps, samples=samples, **options)
    title = f"Figure {4 + list(PUBLISHED['figures']).index(epsilon)}"
    return Experiment(title, model, ours, {**paper, "samples": [FIGURE_SAMPLES] * count}, first=1)


def adaptive_run(paper: dict[str, Any], **options: Any) -> Experiment:
    """Tables 1 to 3, and 5: epsilon = 0.1 and t = 0.5, with the paper's costs per level."""
    model = GoldsteinTaylor(costs="paper", coupling="correlated")
    ours = mlmcore.estimate(model, paper["target"], levels=paper["levels"], **options)
    return Experiment(f"Table {paper['number']}", model, ours, paper)


def single_level_cost(result: mlmcore.Result) -> float:
    """As in the paper: the same variance at the finest step, with no coarse path to pay for."""
    last = result.levels[-1]
    return float(last.fine_variance / result.std_error**2 * last.cost_per_sample * 2 / 3)
