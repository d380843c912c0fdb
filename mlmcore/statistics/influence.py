"""To first order, the error of a statistic is the error of a mean: that of its influence function.

It is (X − μ)² for the variance, and −1[X ≤ q] over the density for a quantile q. A statistic's
`linearised` gives the tallies that those values would have, shifted so that the levels add up to
the statistic. Estimators, the stopping rule and reports then work as they do for any mean.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar, cast

import attrs
import numpy as np

from mlmcore.interfaces.layout import Layout
from mlmcore.interfaces.levels import Level, Term
from mlmcore.interfaces.moments import Accumulator, Moments
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.statistics.checks import ENOUGH_EVENTS
from mlmcore.statistics.folds import Folds
from mlmcore.statistics.moments import pool
from mlmcore.statistics.variance import ORDINARY

Tallies = Mapping[Source, Accumulator]
Estimated = Callable[[Tallies], tuple[Floats, Floats]]  # An estimate and its standard error.
Kind = TypeVar("Kind")

STEP = 1e-3  # Of a mean's error, or of this share of the mean: the step of a derivative.
TRIALS = 16  # Random errors of the means, at which the curvature is measured.


def sketch_of(tally: Accumulator, kind: type[Kind]) -> Kind:
    return cast("Kind", tally.sketch)


def cross_of(tally: Accumulator) -> Folds | None:
    return cast("Folds | None", tally.cross)


def by_level(tallies: Tallies) -> dict[Term, Accumulator]:
    ordered = sorted(tallies, key=lambda source: source.key)
    return {
        level: pool(tallies[source] for source in ordered if source.level == level)
        for level in dict.fromkeys(source.level for source in ordered)
    }


def scaled(moments: Moments, offset: Floats | float, slope: Floats) -> Moments:
    powers = (moments.m2 * slope**2, moments.m3 * slope**3, moments.m4 * slope**4)
    return Moments(moments.count, offset + slope * moments.mean, *powers)


def mapped(tallies: Tallies, offset: Floats | float, slope: Floats) -> Tallies:
    """The tallies of `offset` plus `slope` times the values."""
    return {
        source: attrs.evolve(
            tally,
            correction=scaled(tally.correction, sum(source.level.weights) * offset, slope),
            fine=scaled(tally.fine, offset, slope),
            cross=cross and attrs.evolve(cross, means=offset + slope * cross.means),
        )
        for source, tally in tallies.items()
        for cross in [cross_of(tally)]
    }


def of_a_function(
    function: Callable[[Floats], Floats], tallies: Tallies, terms: Sequence[Level]
) -> Tallies:
    """The delta method, for a `function` of the means in the tallies' `Folds`.

    A component is NaN where the function or its slope has no finite value.
    """
    levels = by_level(tallies)
    chain = [sketch_of(levels[level], Folds) for level in terms]
    centre = np.sum([folds.mean[0] for folds in chain], axis=0)
    found, slope, curvature = _linear(function, tallies, centre, _random_errors(chain))
    unseen = dict(zip(list[Term](terms), _unseen_events(chain, slope), strict=True))
    for source, tally in found.items():
        if source.level in unseen:
            own, count = tally.correction, levels[source.level].count
            added = unseen[source.level].reshape(curvature.shape) * count * tally.count
            own = attrs.evolve(own, m2=own.m2 + added, m4=own.m4 + added**2)
            found[source] = attrs.evolve(tally, correction=own)
    parts = [tally.correction for tally in map(by_level(found).__getitem__, terms)]
    variance = np.sum([part.variance / part.count for part in parts], axis=0)
    return _widened(found, variance, curvature)


def about_an_estimate(
    function: Callable[[Floats], Floats], tallies: Tallies, estimated: Estimated
) -> Tallies:
    """The same for terms that only an estimator knows how to add up."""
    sketches = {source: sketch_of(tally, Folds) for source, tally in tallies.items()}
    centre, noise = estimated(
        {
            source: _of_folds(tallies[source], source, folds, folds.mean, folds.deviations)
            for source, folds in sketches.items()
        }
    )
    errors = noise * np.random.default_rng(0).standard_normal((TRIALS, len(noise)))
    found, _, curvature = _linear(function, tallies, centre, errors)
    if not (curvature.any() and np.isfinite(curvature).all()):
        return found
    return _widened(found, estimated(found)[1] ** 2, curvature)


def _linear(
    function: Callable[[Floats], Floats], tallies: Tallies, centre: Floats, errors: Floats
) -> tuple[dict[Source, Accumulator], Callable[[Floats], Floats], Floats]:
    """The tallies of its tangent at `centre`, its slope, and the mean square of what is left."""
    value = function(centre)
    shape = (value.size,) if value.ndim else ()
    steps = STEP * np.maximum(np.sqrt(np.mean(errors**2, axis=0)), STEP * np.abs(centre))
    directions = 2 * sum(len(sketch_of(tally, Folds).means) for tally in tallies.values())
    slope = _slope(lambda means: function(means).ravel(), centre, steps, directions)

    linear = slope(errors)
    rest = np.array([function(centre + error).ravel() for error in errors]) - value.ravel() - linear
    # Where an error leaves the function's domain, the value is as good as unknown.
    curvature = np.mean(np.where(np.isfinite(rest), rest, value.ravel() + 10 * linear) ** 2, axis=0)
    curvature = np.where(curvature > (1e-13 * value.ravel()) ** 2, curvature, 0.0).reshape(shape)

    found, full_layout = {}, Layout({None: value.shape})
    for source, tally in tallies.items():
        folds = sketch_of(tally, Folds)
        sides = len(mean := folds.mean)
        weights = np.append(sum(source.level.weights), np.ones(sides - 1))
        gaps = slope(mean - np.outer(weights, centre)) + np.outer(weights, value)
        deviations = slope(folds.deviations.reshape(-1, len(centre))).reshape(-1, sides, *shape)
        own = _of_folds(tally, source, folds, gaps.reshape(sides, *shape), deviations)
        found[source] = attrs.evolve(own, full_layout=full_layout)
    return found, slope, curvature


def _of_folds(
    tally: Accumulator, source: Source, folds: Folds, means: Floats, deviations: Floats
) -> Accumulator:
    """Of values that have these `means` on each side, and these `deviations` in the folds."""
    correction, fine = (folds.moments(np.asarray(means[i]), deviations[:, i]) for i in (0, 1))
    rows = (means + deviations)[:, 1:].reshape(len(deviations), len(means) - 1, -1)
    cross = attrs.evolve(folds, means=rows) if source.cross_moments else None
    return Accumulator(correction, fine, tally.cost, tally.seconds, cross=cross)


def _random_errors(chain: Sequence[Folds]) -> Floats:
    """Vectors with the covariance of the estimated means, and the same ones in each call."""
    errors = np.zeros((TRIALS, chain[0].layout.size))
    for index, folds in enumerate(chain):
        weights = np.random.default_rng(index).standard_normal((len(folds.means), TRIALS))
        weights *= (folds.sizes / folds.count)[:, None]
        errors += np.einsum("gt,gk->tk", weights, folds.means[:, 0] - folds.mean[0])
    return errors


def _unseen_events(chain: Sequence[Folds], slope: Callable[[Floats], Floats]) -> list[Floats]:
    """For each level, the squared effect of one more event in each mean that rests on few.

    Those seen may cancel by accident: a mean over the one event that there was has no spread.
    """
    parts = [each.moments(each.mean[0], each.means[:, 0] - each.mean[0]) for each in chain]
    kurtoses = [np.nan_to_num(part.kurtosis) for part in parts]
    events = sum(
        (k > 0) * part.count / np.maximum(k, 3) for part, k in zip(parts, kurtoses, strict=True)
    )
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (TRIALS, chain[0].layout.size))
    jumps = (
        (events < ENOUGH_EVENTS) * np.sqrt(part.variance * np.maximum(k - ORDINARY, 0)) / part.count
        for part, k in zip(parts, kurtoses, strict=True)
    )
    return [np.mean(slope(signs * jump) ** 2, axis=0) for jump in jumps]


def _slope(
    function: Callable[[Floats], Floats], centre: Floats, steps: Floats, directions: int
) -> Callable[[Floats], Floats]:
    """The derivative along each row, from a Jacobian if that takes fewer calls."""
    units = np.where(steps > 0, steps, np.inf)

    def along(rows: Floats) -> Floats:
        lengths = np.abs(rows / units).max(axis=1, keepdims=True)
        moves = rows / np.where(lengths > 0, lengths, np.inf)
        changes = np.array([function(centre + move) - function(centre - move) for move in moves])
        return np.asarray(changes * lengths / 2)

    if len(centre) > directions:
        return along
    jacobian = along(np.diag(steps))
    return lambda rows: np.asarray(np.einsum("rk,kp->rp", rows / units, jacobian))


def _widened(tallies: Tallies, variance: Floats, square: Floats) -> Tallies:
    """With a further mean `square` error, which the terms share as they do the `variance`."""
    factor = np.sqrt(1 + square / np.where(variance > 0, variance, np.inf))
    return {
        source: attrs.evolve(
            tally,
            correction=attrs.evolve(
                scaled(tally.correction, 0.0, factor), mean=tally.correction.mean
            ),
            cross=cross and attrs.evolve(cross, means=cross.mean + factor * cross.deviations),
        )
        for source, tally in tallies.items()
        for cross in [cross_of(tally)]
    }
