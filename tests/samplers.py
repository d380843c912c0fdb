"""Small samplers with known answers, which declare nothing unless a test does."""

import collections
import os
import time

import attrs
import numpy as np
from scipy import stats
from scipy.special import ndtri

import mlmcore


def toy(level, n, rng):
    """Mean 1 + 1/N at resolution N, so the true value is 1; α = 1 and β = 2."""
    z, w = rng.standard_normal((2, n))
    return tuple(steps and 1 + z + (1 + w) / steps for steps in (level.fine, level.coarse))


def mapped(function, sampler=toy):
    """`sampler`, with `function` applied to its values."""

    def sample(level, n, rng):
        fine, coarse = sampler(level, n, rng)
        return function(fine), None if coarse is None else function(coarse)

    return sample


def wide(level, n, rng):
    """`toy` times 1 to 1100, which a checkpoint stores as bytes."""
    return mapped(lambda x: np.outer(x, np.arange(1, 1101)))(level, n, rng)


def logged(path, sampler=toy):
    """`sampler`, which notes in the file `path` each call's process and samples."""

    def sample(level, n, rng):
        with path.open("a") as file:
            file.write(f"{os.getpid()} {n}\n")
        return sampler(level, n, rng)

    return sample


def calls_in(path):
    """The samples that each process drew."""
    samples = collections.Counter()
    for line in path.read_text().splitlines():
        process, n = map(int, line.split())
        samples[process] += n
    return samples


def _euler(payoff):
    def value(dw):
        return np.exp(-0.05) * payoff(100 * np.cumprod(1 + 0.05 / dw.shape[1] + 0.2 * dw, axis=1))

    def sample(level, n, rng):
        dw = rng.standard_normal((n, level.fine)) / np.sqrt(level.fine)
        return value(dw), level.coarse and value(dw.reshape(n, level.coarse, -1).sum(axis=2))

    return sample


# Options of `truths.PRICES` by Euler's scheme. The lookback sees the steps only, so α = 1/2.
euler_call = _euler(lambda path: np.maximum(path[:, -1] - 100, 0))
euler_lookback = _euler(lambda path: path[:, -1] - np.minimum(path.min(axis=1), 100))


def undeclared(model):
    """`model` as a plain function, with all its hints gone."""
    return lambda level, n, rng: model.sample(level, n, rng)


def declared(function, **hints):
    """`function`, with these hints."""

    def sample(level, n, rng):
        return function(level, n, rng)

    sample.hints = lambda: mlmcore.Hints(**hints)
    return sample


@attrs.frozen
class Stable:
    """`toy` under a name and parameters that never change, with `pause` seconds for each batch."""

    pause: float = 0.0

    def sample(self, level, n, rng):
        time.sleep(self.pause)
        return toy(level, n, rng)

    def sample_points(self, level, points):
        time.sleep(self.pause)
        z, w = ndtri(points.T)
        return tuple(steps and 1 + z + (1 + w) / steps for steps in (level.fine, level.coarse))

    def hints(self):
        return mlmcore.Hints(any_pair_from=1, dimension=lambda level: 2)


@attrs.frozen
class StableGroups:
    """Its mean is 1 in the limit. It has one direction or more, and never changes either."""

    directions: int = 1

    def sample(self, level, n, rng):
        return mlmcore.Samples(*self.sample_group(level.members, n, rng))

    def sample_group(self, members, n, rng):
        z, w = rng.standard_normal((2, n))
        errors = (sum(1 / steps for steps in np.ravel(member)) for member in members)
        return [{"q": 1 + z + (1 + z + w) * error, "z": np.outer(z, [1, 2])} for error in errors]

    def hints(self):
        several = [mlmcore.Hierarchy((1,))] * self.directions if self.directions > 1 else []
        return mlmcore.Hints(directions=several, estimator="mimc" if several else "mlblue")


GROWTH = stats.lognorm(0.3)


@attrs.frozen
class Growth:
    """(1 + a/N)^N with a normal a, which tends to `GROWTH`, and two outputs that follow from it."""

    spread: float = 0.3

    def sample(self, level, n, rng):
        rate = rng.normal(0, self.spread, n)

        def outputs(steps):
            x = (1 + rate / steps) ** steps
            powers = x[:, None, None] ** np.array([[1, 2], [3, 4]])
            return {"x": x, "powers": powers, "tail": np.column_stack([x > 2, x * (x > 2)])}

        return outputs(level.fine), level.coarse and outputs(level.coarse)

    def hints(self):
        return mlmcore.Hints(hierarchies=mlmcore.Hierarchy([2]), any_pair_from=2)


@attrs.frozen
class Skewness(mlmcore.Statistic):
    """A statistic as a stranger would write it."""

    output: str | None = None

    def terms(self, x):
        return np.stack([x, x**2, x**3], axis=1)

    def value(self, means):
        m1, m2, m3 = means
        return (m3 - 3 * m1 * m2 + 2 * m1**3) / (m2 - m1**2) ** 1.5


def stop_after(batches):
    def progress(done, expected, left=iter(range(batches - 1))):  # noqa: B008
        if next(left, None) is None:
            raise KeyboardInterrupt

    return progress
