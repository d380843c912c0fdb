"""A plugin with a tally, a wall and a source, which every kinetic model can then name."""

import numpy as np

import mlmcore
from mlmcore_kinetic import Tally, Wall


def kinetic_energy(x, v):
    return 0.5 * (v * v).sum(axis=1)


def bounce(x, v, normal, random):
    """Nine in ten particles come back, with half of their normal speed. The others stay."""
    inward = (v * normal).sum(axis=1).reshape(-1, 1) * normal
    return np.where(random[:, :1] < 0.9, v - 1.5 * inward, v)


class Nozzle:
    """Particles that come in through the face x-, at twice the law's speed."""

    def emit(self, medium, n, rng):
        x = np.zeros((n, medium.law.dim))
        x[:, 0] = medium.domain.low[0]
        return x, 2 * medium.entering("x-", n, rng)


@mlmcore.hookimpl
def mlmcore_kinetic_tallies():
    return {"heat-load": Tally(kinetic_energy, on="wall")}


@mlmcore.hookimpl
def mlmcore_kinetic_walls():
    return {"inelastic": Wall(reflect=bounce)}


@mlmcore.hookimpl
def mlmcore_kinetic_sources():
    return {"nozzle": Nozzle()}
