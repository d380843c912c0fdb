"""What the parts of the compiled time step all read."""

from typing import NamedTuple

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry import kernel as geometry
from mlmcore_kinetic.geometry.cells import Integers
from mlmcore_kinetic.schemes.timesteps.particle import SteppingParticle
from mlmcore_kinetic.schemes.timesteps.plain import StepPlan
from mlmcore_kinetic.schemes.timesteps.queues import DEPTH, Queues
from mlmcore_kinetic.transport import particle_kernel as particle
from mlmcore_kinetic.transport.particle_kernel import MediumArrays
from mlmcore_kinetic.transport.walls import DRAWS
from mlmcore_lanes.compiling import inline

EMPTY = -3  # The fate in a lane with no particle.


class StepSetting(NamedTuple):
    """Normals times the rows of `root` have the law's covariance. `kinds` are the walls'.

    Particles are located only if the medium has `arrays`, and events `timed` only if that matters.
    `transitions` has the rows of the fine side, and then those of the coarse one. `blocks` counts
    those that each lane's pair has done.
    """

    medium: MediumArrays
    kinds: Integers
    arrays: bool
    timed: bool
    plan: StepPlan
    root: Floats
    variances: Floats
    blocks: Integers
    queues: Queues
    transitions: Floats
    pushes: bool


@inline
def locate(setting: StepSetting, p: SteppingParticle) -> None:
    if setting.medium.has.walls and setting.arrays:
        geometry.locate(setting.medium.shapes, p, (0.0, 0.0, 0.0))
    particle.enter(setting.medium, p)


@inline
def chance(setting: StepSetting, rate: float, dt: float) -> float:
    """Of a collision."""
    square, depth = setting.medium.epsilon * setting.medium.epsilon, rate * dt
    return depth / (square + depth) if setting.plan.ap else min(depth / square, 1.0)


@inline
def share(setting: StepSetting, p: SteppingParticle, track: int) -> None:
    """`Queues.shared`, for the particle's `draws`."""
    waiting, taken = setting.queues.waiting, setting.queues.taken
    own, other = taken[p.lane, track, p.side], taken[p.lane, track, 1 - p.side]
    if own < other + DEPTH:
        for column in range(DRAWS):
            if own < other:
                p.draws[column] = waiting[p.lane, track, own % DEPTH, column]
            else:
                waiting[p.lane, track, own % DEPTH, column] = p.draws[column]
        taken[p.lane, track, p.side] = own + 1
