"""The records that the compiled event loop and its parts read."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry import kernel as geometry
from mlmcore_kinetic.geometry.cells import Integers, Triple
from mlmcore_kinetic.geometry.voxels_kernel import VoxelMesh
from mlmcore_kinetic.transport.context import NOTHING
from mlmcore_kinetic.transport.draws import DrawSums
from mlmcore_kinetic.transport.leap_tables import Leaps
from mlmcore_kinetic.transport.particle_kernel import MediumArrays, Particle, enter, read_entry
from mlmcore_lanes.compiling import inline

SAVED, LIVED = range(2)  # The entries of `FlightSetting.work`.
FREE, HELD = range(2)  # The entries of `SecondaryPool.counts`.
NONE = -1
# What else a lane may want: a new velocity, to be stored, and a particle.
COLLISION, STOPPED, IDLE = range(NOTHING + 1, NOTHING + 4)


class FlyingParticle(Particle, Protocol):
    """It has the time `left` to its next `stop`. `collision` and `absorption` are its cell's rates.

    It `goes_on` if it has only crossed into another cell since its last event along the path, and
    `departs` as an event does.
    It next looks for room to leap when its `collisions` reach `next_look`. The fields from `guess`
    on are those of `draws.Recorder`, and `total` is the sum for the present step.
    A probe that is yet to be recorded lasts `stay`, has the `last` velocities, and perhaps `turns`.

    Each collision takes `leaving` off the depth `to_change`. `refraction` is the index around the
    particle, and `top` the first record of its lane's stack. The fields from `kicks` on are those
    of `forces.AcceleratedParticles`, and a kick that reads the force twice may be `halfway`.
    """

    left: float
    collision: float
    absorption: float
    to_collision: float
    to_change: float
    leaving: float
    refraction: float
    top: int
    collisions: float
    next_look: float
    stop: int
    goes_on: int
    departs: int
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
    kicks: int
    stride: float
    to_kick: float
    unkicked: float
    pull: Floats
    halfway: int


class Secondary(Protocol):
    """So many `copies` of a particle, or those born by fission in the material `parent`."""

    x: Floats
    v: Floats
    u: Floats
    t: float
    left: float
    weight: float
    refraction: float
    collisions: float
    state: int
    stop: int
    copies: int
    parent: int
    below: int


class ParticleRecords(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> Secondary: ...


class SecondaryPool(NamedTuple):
    """`counts` has the first of the records that are free again, and how many are held."""

    records: ParticleRecords
    counts: Integers


class FlightSetting(NamedTuple):
    """`leaking` marks the axes along which a particle is sure to reach an open wall.

    Flights are taken in runs where the squared rate of collisions is above `thick`: the first
    times the temperature, and the second. A flight is one event through cells if it `joins`.
    `floor` is that of the probes, or 0 if there are none. `mesh`, `targets` and `slack` are the
    windows', and `pool` is empty if there are no families. A force has a finite `leg`, and `drags`
    if it reads the velocity. `steps` has an entry for each side.
    """

    medium: MediumArrays
    leaking: NDArray[np.bool_]
    most: float
    thick: tuple[float, float]
    joins: bool
    leaps: Leaps
    record: DrawSums
    work: Floats
    floor: float
    mesh: VoxelMesh
    targets: Floats
    slack: float
    pool: SecondaryPool
    breeds: bool
    leg: float
    drags: bool
    steps: Integers
    isotropic: bool


@inline
def records(setting: FlightSetting) -> bool:
    return len(setting.record.counts) > 0


@inline
def velocity(medium: MediumArrays, p: Particle) -> Triple:
    scale = medium.pace
    return scale * p.v[0] + p.u[0], scale * p.v[1] + p.u[1], scale * p.v[2] + p.u[2]


@inline
def transitions_row(medium: MediumArrays, p: Particle) -> int:
    return p.entry if p.entry < len(medium.leaving) else p.state


@inline
def read_rates(medium: MediumArrays, p: FlyingParticle) -> None:
    enter(medium, p)
    if medium.has.states:
        p.leaving = medium.leaving[transitions_row(medium, p)]
    p.collision = read_entry(medium.materials.collision, p) * (medium.pace * medium.pace)
    p.absorption = read_entry(medium.materials.absorption, p)


@inline
def locate(medium: MediumArrays, p: FlyingParticle) -> None:
    geometry.locate(medium.shapes, p, velocity(medium, p))
    read_rates(medium, p)
