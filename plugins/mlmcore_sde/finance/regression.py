"""A smooth function of the state, fitted to noisy values by least squares.

Its terms are multiquadrics √(r² + c²) (Hardy 1971): rounded kinks, which grow linearly far out, as
the value of an option does. Some lie along one coordinate, and in a system more lie around states.
"""

from typing import Self

import attrs
import numpy as np

from mlmcore_functions.function import Floats

WIDTH = 1.5  # Of a term, over the distance to its neighbours.
RIDGE = 1e-13
ROWS = 2**16  # Entries of the design matrix that are held at a time.


@attrs.frozen(eq=False)
class _Terms:
    """Around `centres` (terms, dim) in the coordinates `scale @ (y − mean)`."""

    mean: Floats
    scale: Floats
    centres: Floats
    widths: Floats

    @classmethod
    def of(cls, y: Floats, count: int) -> Self:
        mean, spread = y.mean(axis=1, keepdims=True), y.std(axis=1)
        varies = spread > 1e-9 * np.abs(mean[:, 0])
        scale = np.diag(np.divide(1, spread, out=np.zeros(len(y)), where=varies))
        z = scale @ (y - mean)
        centres = _along_a_line(z[0], count) if len(z) == 1 else _clusters(z.T, count)
        centres = np.unique(centres.round(9), axis=0)
        apart = np.sort(np.linalg.norm(centres[:, None] - centres, axis=2), axis=1)
        widths = WIDTH * apart[:, 1:3].mean(axis=1) if len(centres) > 1 else np.ones(1)
        return cls(mean, scale, centres, widths)

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """The linear terms and the others, with a column for each state."""
        z = self.scale @ (y - self.mean)
        offsets = (self.centres**2).sum(axis=1) + self.widths**2
        left = np.column_stack([-2 * self.centres, offsets, np.ones(len(offsets))])
        squares = left @ np.vstack([z, np.ones(z.shape[1]), (z * z).sum(axis=0)])
        return z, np.sqrt(squares, out=squares)


def _along_a_line(z: Floats, count: int) -> Floats:
    """At quantiles, which reach far into the tails."""
    from scipy.special import ndtr

    return np.asarray(np.quantile(z, ndtr(np.linspace(-2.7, 2.7, count))))[:, None]


def _clusters(z: Floats, count: int) -> Floats:
    """A few of Lloyd's rounds spread the first states out."""
    centres = z[:count].copy()
    for _ in range(6):
        nearest = ((centres**2).sum(axis=1) - 2 * z @ centres.T).argmin(axis=1)
        sizes = np.bincount(nearest, minlength=len(centres))
        sums = np.column_stack([np.bincount(nearest, each, len(centres)) for each in z.T])
        centres[sizes > 0] = sums[sizes > 0] / sizes[sizes > 0, None]
    return centres


@attrs.frozen(eq=False)
class Regression:
    """Each group of terms has coordinates of its own."""

    groups: tuple[_Terms, ...]
    weights: tuple[tuple[Floats, Floats], ...]
    constant: float

    @classmethod
    def of(cls, coordinates: list[Floats], counts: list[int], values: Floats) -> Self:
        groups = tuple(map(_Terms.of, coordinates, counts))
        parts = [part for group, y in zip(groups, coordinates, strict=True) for part in group(y)]
        design = np.vstack(parts)
        means = design.mean(axis=1)
        design -= means[:, None]
        normal = design @ design.T
        normal += (RIDGE * np.trace(normal) / len(normal) + 1e-12) * np.eye(len(normal))
        solution = np.linalg.solve(normal, design @ (values - values.mean()))
        each = np.split(solution, np.cumsum([len(part) for part in parts])[:-1])
        weights = tuple(zip(each[::2], each[1::2], strict=True))
        return cls(groups, weights, float(values.mean() - solution @ means))

    def __call__(self, coordinates: list[Floats]) -> Floats:
        values = np.full(coordinates[0].shape[1], self.constant)
        for group, (linear, others), y in zip(self.groups, self.weights, coordinates, strict=True):
            for first in range(0, len(values), size := ROWS // len(others)):
                z, terms = group(y[:, first : first + size])
                values[first : first + size] += linear @ z + others @ terms
        return values
