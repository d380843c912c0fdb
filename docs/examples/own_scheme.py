"""A plugin with a kinetic scheme and a coupling."""

import copy
import math

import mlmcore
from mlmcore_kinetic import Step, SteppingScheme


class Exponential(SteppingScheme):
    """The classical scheme with the exact probability of a collision, so any step is allowed."""

    def step(self, epsilon, dt, count):
        collision = -math.expm1(-dt / epsilon**2)
        return Step(count, dt, speed=1 / epsilon, collision=collision, diffusion=0.0)


class SharedSeed:
    """Two separate walks from equal generators: a weak coupling, but a sound one."""

    def couple(self, journey, fine, coarse, n, rng):
        first, second = copy.deepcopy(rng), rng
        return journey.walk(fine, None, n, first) + journey.walk(coarse, None, n, second)


@mlmcore.hookimpl
def mlmcore_kinetic_schemes():
    return {"exponential": Exponential}


@mlmcore.hookimpl
def mlmcore_kinetic_couplings():
    return {"shared-seed": SharedSeed}
