"""Models with several resolutions and a closed form in normal inputs, and their ideal costs."""

import itertools
import math

import attrs
import numpy as np

import mlmcore

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
WEIGHTS /= WEIGHTS.sum()
DEEPEST = 16


@attrs.frozen
class Closed:
    """`value(resolution, z)`, as a sampler that works on whole batches. Its cost is the product."""

    value: object
    coarsest: tuple
    truth: float

    def hints(self):
        directions = [mlmcore.Hierarchy((first,)) for first in self.coarsest]
        return mlmcore.Hints(
            hierarchies=directions[0],
            directions=directions,
            estimator="mimc",
            cost=lambda term: sum(math.prod(self._resolution(each)) for each in term.members),
        )

    def _resolution(self, member):
        if isinstance(member, tuple):
            return member
        return tuple(first * member // self.coarsest[0] for first in self.coarsest)

    def sample_group(self, members, n, rng):
        z = rng.standard_normal(n)
        return [self.value(self._resolution(member), z) for member in members]

    def sample(self, level, n, rng):
        return mlmcore.Samples(*self.sample_group(level.members, n, rng))

    def solve(self, resolution, rng):
        return self.value(resolution, rng.standard_normal())

    def solver(self, **options):
        return mlmcore.from_solver(self.solve, coarsest=self.coarsest, **options)

    def _term(self, index):
        """Its |mean|, the root of its variance times its cost, and its cost."""
        values, cost = 0, 0
        for steps in itertools.product(*((0, 1) if i else (0,) for i in index)):
            mesh = tuple(c << i - s for c, i, s in zip(self.coarsest, index, steps, strict=True))
            values, cost = (
                values + (-1) ** sum(steps) * self.value(mesh, NODES),
                cost + math.prod(mesh),
            )
        mean = WEIGHTS @ values
        return abs(mean), math.sqrt(WEIGHTS @ (values - mean) ** 2 * cost), cost

    def ideal(self, target):
        """Over the sets that grow by |mean| over root cost, with a sample at least of each term."""
        terms = map(self._term, itertools.product(range(DEEPEST), repeat=len(self.coarsest)))
        means, work, cost = np.array(sorted(terms, key=lambda t: -t[0] / math.sqrt(t[2]))).T
        biases = np.cumsum(means[::-1])[::-1][1:]
        return min(
            np.maximum(work[:n] * work[:n].sum() / (target**2 - bias**2), cost[:n]).sum()
            for n, bias in enumerate(biases, 1)
            if bias < target
        )


def heat(resolution, z):
    """The first mode of u_t = a u_xx at t = 0.1, by central differences and implicit Euler."""
    cells, steps = resolution
    rate = 0.1 * np.exp(0.5 * z) * (2 * cells * math.sin(math.pi / 2 / cells)) ** 2
    return (1 + rate / steps) ** -steps


def upwind(resolution, z):
    """What passes through three absorbing layers, each on an upwind mesh of its own."""
    layers = zip((0.8, 0.4, 0.1), resolution, strict=True)
    return math.prod((1 + depth * np.exp(0.4 * z) / n) ** -n for depth, n in layers)


def with_error(error, noise=lambda n, m: 0):
    """1 + Z, with an `error` of the two resolutions and a `noise` whose mean is 0."""
    return Closed(
        lambda r, z: 1 + z + error(*r) * (1 + z / 2) + noise(*r) * (z * z - 1), (1, 1), 1.0
    )


HEAT = Closed(heat, (2, 2), WEIGHTS @ np.exp(-0.1 * math.pi**2 * np.exp(0.5 * NODES)))
UPWIND = Closed(upwind, (1, 1, 1), WEIGHTS @ np.exp(-1.3 * np.exp(0.4 * NODES)))
TRAPS = {
    "no mixed terms": with_error(lambda n, m: 1 / n + 2 / m**2),
    "opposite signs": with_error(lambda n, m: 1 / n - 1 / m),
    "axes with no mean": with_error(
        lambda n, m: 3 * (1 - 1 / n) * (1 - 1 / m) - 3, lambda n, m: 1 / n + 1 / m
    ),
    "a zero by chance": with_error(lambda n, m: (3 / n - 2 / n**2) * (1 + 1 / m) + 1 / m),
    "a late onset": with_error(lambda n, m: 4 * (1 - 1 / max(n, 2)) * (1 - 1 / max(m, 2)) - 4),
    "the coarser direction decides": with_error(lambda n, m: 1 / min(n, m)),
    "a ridge": with_error(lambda n, m: math.hypot(1 / n, 1 / m)),
    "noisy means": with_error(
        lambda n, m: (1 / n + 1 / m + 2 / n / m) / 2,
        lambda n, m: n**-0.5 + m**-0.5 + (n * m) ** -0.5,
    ),
    "an idle direction": with_error(lambda n, m: 1 / n),
}
