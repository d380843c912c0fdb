"""How far each well-sampled number of the paper lies from ours, in standard errors of both."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

import mlmcore
from mlmcore_goldstein_taylor.paper.experiments import FIGURE_SAMPLES, Experiment

AGREES = 3.5  # Standard errors. Of 300 sound numbers, one lies beyond this in one run of seven.
FEW_EVENTS = 30  # Samples over kurtosis, below which a variance rests on a handful of paths.


@attrs.frozen
class Comparison:
    where: str
    level: int
    statistic: str
    paper: float
    ours: float
    gap: float
    rare: bool


def compare(experiment: Experiment) -> Iterator[Comparison]:
    paper, rows = experiment.paper, experiment.ours.levels[experiment.first :]
    kurtosis = 0.0
    for i, (row, samples) in enumerate(zip(rows, paper["samples"], strict=False)):
        # Rare events halve in frequency with the step, also where our samples saw none.
        kurtosis = float(np.fmax(row.kurtosis, 2 * kurtosis if kurtosis > 100 else 0))
        if samples < FIGURE_SAMPLES:
            continue
        share = 1 / samples + 1 / row.samples
        alone = mlmcore.diagnose(
            experiment.model, resolutions=[row.fine], samples=5000, seed=0, n_jobs=1
        )
        variance = max(row.variance, paper["variance"][i])
        pairs = {
            "mean": (row.mean, variance),
            "abs_mean": (abs(row.mean), variance),
            "fine_mean": (row.fine_mean, row.fine_variance),
            "variance": (row.variance, (kurtosis - 1) * row.variance * paper["variance"][i]),
            "fine_variance": (
                row.fine_variance,
                (alone.levels[0].kurtosis - 1) * row.fine_variance**2,
            ),
        }
        for name, (ours, spread) in pairs.items():
            if name in paper:
                theirs = paper[name][i]
                # The tables have three digits.
                digit = 10 ** (math.floor(math.log10(abs(theirs))) - 2) if "target" in paper else 0
                gap = (theirs - ours) / math.sqrt(spread * share + digit**2 / 12)
                rare = not name.startswith("fine") and 1 / share < FEW_EVENTS * kurtosis
                yield Comparison(experiment.title, row.index, name, theirs, ours, gap, rare)
