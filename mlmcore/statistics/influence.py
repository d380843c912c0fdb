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
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.tally import Moments, Source, Tally
from mlmcore.statistics.checks import ENOUGH_EVENTS
from mlmcore.statistics.groups import Groups
from mlmcore.statistics.moments import pool
from mlmcore.statistics.variance import ORDINARY

Tallies = Mapping[Source, Tally]
Kind = TypeVar("Kind")

STEP = 1e-3  # Of a mean's error, or of this share of the mean: the step of a derivative.
TRIALS = 16  # Random errors of the means, at which the curvature is measured.


def sketch_of(tally: Tally, kind: type[Kind]) -> Kind:
    return cast("Kind", tally.sketch)


def by_level(tallies: Tallies) -> dict[Level, Tally]:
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
            correction=scaled(tally.correction, 0.0 if source.level.coarse else offset, slope),
            fine=scaled(tally.fine, offset, slope),
        )
        for source, tally in tallies.items()
    }


def of_a_function(
    function: Callable[[Floats], Floats], tallies: Tallies, terms: Sequence[Level]
) -> Tallies:
    """The delta method, for a `function` of the means in the tallies' `Groups`.

    A component is NaN where the function or its slope has no finite value.
    """
    levels = by_level(tallies)
    chain = [sketch_of(levels[level], Groups) for level in terms]
    centre = np.sum([groups.mean[0] for groups in chain], axis=0)
    errors = _random_errors(chain)
    value = function(centre)
    shape = (value.size,) if value.ndim else ()
    steps = STEP * np.maximum(np.sqrt(np.mean(errors**2, axis=0)), STEP * np.abs(centre))
    directions = 2 * sum(len(sketch_of(tally, Groups).means) for tally in tallies.values())
    slope = _slope(lambda means: function(means).ravel(), centre, steps, directions)

    linear = slope(errors)
    rest = np.array([function(centre + error).ravel() for error in errors]) - value.ravel() - linear
    # Where an error leaves the function's domain, the value is as good as unknown.
    curvature = np.mean(np.where(np.isfinite(rest), rest, value.ravel() + 10 * linear) ** 2, axis=0)
    curvature = np.where(curvature > (1e-13 * value.ravel()) ** 2, curvature, 0.0).reshape(shape)

    unseen = dict(zip(terms, _unseen_events(chain, slope), strict=True))
    found, folded = {}, Layout({None: value.shape})
    for source, tally in tallies.items():
        groups = sketch_of(tally, Groups)
        mean = groups.mean
        gaps = slope(np.array([mean[0] - (0 if source.level.coarse else centre), mean[1] - centre]))
        gaps += np.outer([source.level.coarse is None, 1], value)
        deviations = slope((groups.means - mean).reshape(-1, len(centre))).reshape(-1, 2, *shape)
        correction, fine = (
            groups.moments(gaps[i].reshape(shape), deviations[:, i]) for i in (0, 1)
        )
        if source.level in unseen:
            added = unseen[source.level].reshape(shape) * levels[source.level].count * tally.count
            correction = attrs.evolve(
                correction, m2=correction.m2 + added, m4=correction.m4 + added**2
            )
        found[source] = Tally(correction, fine, tally.cost, tally.seconds, None, folded)
    return _widened(found, terms, curvature)


def _random_errors(chain: Sequence[Groups]) -> Floats:
    """Vectors with the covariance of the estimated means, and the same ones in each call."""
    errors = np.zeros((TRIALS, chain[0].layout.size))
    for index, groups in enumerate(chain):
        weights = np.random.default_rng(index).standard_normal((len(groups.means), TRIALS))
        weights *= (groups.sizes / groups.count)[:, None]
        errors += np.einsum("gt,gk->tk", weights, groups.means[:, 0] - groups.mean[0])
    return errors


def _unseen_events(chain: Sequence[Groups], slope: Callable[[Floats], Floats]) -> list[Floats]:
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


def _widened(tallies: Tallies, terms: Sequence[Level], square: Floats) -> Tallies:
    """With a further mean `square` error, which the levels share as they do the variance."""
    levels = by_level(tallies)
    parts = [levels[level].correction for level in terms]
    variance = np.sum([part.variance / part.count for part in parts], axis=0)
    factor = np.sqrt(1 + square / np.where(variance > 0, variance, np.inf))
    return {
        source: attrs.evolve(
            tally,
            correction=attrs.evolve(
                scaled(tally.correction, 0.0, factor), mean=tally.correction.mean
            ),
        )
        for source, tally in tallies.items()
    }
