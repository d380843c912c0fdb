"""One problem of the calibration study, and the parts that plain samplers are built from."""

import math
from collections.abc import Callable

import attrs


@attrs.frozen
class Case:
    """`sampler()` makes the sampler, and `options` go to `estimate`.

    `ideal` is the cost of the best depth and counts on the same levels, given the true variances
    and bias. `long` cases are left out of the slow test, to keep it within its time. With an
    `output`, the case is about that one of a study, and the target is its own.
    """

    name: str
    sampler: Callable
    truth: object
    target: float | None
    options: dict = attrs.field(factory=dict)
    relative: bool = False
    ideal: float | None = None
    long: bool = False
    first_seed: int = 0
    output: str | None = None

    @property
    def arguments(self):
        target = {self.output: self.target} if self.output else self.target
        return {"rel_rmse" if self.relative else "rmse": target, **self.options}


def plain(name, sampler, truth, target, *, relative=False, ideal=None, long=False, **options):
    return Case(name, lambda: sampler, truth, target, options, relative, ideal, long)


def both(level, value):
    """`value(resolution)` at the two resolutions of a level."""
    return value(level.fine), value(level.coarse) if level.coarse else None


def brownian(functional, t_end=1.0):
    """A sampler from `functional(dw, h)`, with Brownian increments dw of shape (n, steps)."""

    def sample(level, n, rng):
        dw = math.sqrt(t_end / level.fine) * rng.standard_normal((n, level.fine))
        if not level.coarse:
            return functional(dw, t_end / level.fine), None
        sums = sum(
            dw[:, k :: level.fine // level.coarse] for k in range(level.fine // level.coarse)
        )
        return functional(dw, t_end / level.fine), functional(sums, t_end / level.coarse)

    return sample
