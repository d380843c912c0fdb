"""The records that the compiled event loop and its parts read."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry import kernel as geometry
from mlmcore_kinetic.geometry.cells import Triple
from mlmcore_kinetic.transport.draws import Record
from mlmcore_kinetic.transport.leap_tables import Leaps
from mlmcore_kinetic.transport.particle_kernel import MediumArrays, Particle, read
from mlmcore_lanes.compiling import bare_inline

SAVED, LIVED = range(2)  # The entries of `Setting.work`.


class FlyingParticle(Particle, Protocol):
    """It has the time `left` to its next `stop`. `collision` and `absorption` are its cell's rates.

    It `goes_on` if it has only crossed into another cell since its last event along the path.
    It next looks for room to leap when its `collisions` reach `next_look`. The fields from `guess`
    on are those of `draws.Recorder`, and `total` is the sum for the present step.
    A probe that is yet to be recorded lasts `stay`, has the `last` velocities, and perhaps `turns`.
    """

    left: float
    collision: float
    absorption: float
    collisions: float
    next_look: float
    stop: int
    goes_on: int
    stalls: int
    matter: float
    instants: int
    guess: float
    rate: float
    depth: float
    step: int
    owed: int
    drawn: Floats
    total: Floats
    stay: float
    turns: int
    last_v: Floats
    last_u: Floats


class Setting(NamedTuple):
    """`leaking` marks the axes along which a particle is sure to reach an open wall.

    Flights are taken in runs where the squared rate of collisions is above `thick`: the first
    times the temperature, and the second. A flight is one event through cells if it `joins`.
    `floor` is that of the probes, or 0 if there are none.
    """

    medium: MediumArrays
    leaking: NDArray[np.bool_]
    most: float
    thick: tuple[float, float]
    joins: bool
    leaps: Leaps
    record: Record
    work: Floats
    floor: float


@bare_inline
def velocity(medium: MediumArrays, p: Particle) -> Triple:
    scale = 1 / medium.epsilon
    return scale * p.v[0] + p.u[0], scale * p.v[1] + p.u[1], scale * p.v[2] + p.u[2]


@bare_inline
def read_rates(medium: MediumArrays, p: FlyingParticle) -> None:
    p.collision = read(medium.materials.collision, p) * (1 / (medium.epsilon * medium.epsilon))
    p.absorption = read(medium.materials.absorption, p)


@bare_inline
def locate(medium: MediumArrays, p: FlyingParticle) -> None:
    geometry.locate(medium.shapes, p, velocity(medium, p))
    read_rates(medium, p)
