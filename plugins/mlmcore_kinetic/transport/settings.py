"""What a batch of exact flights needs besides the particles, in either engine."""

import math
from typing import NamedTuple

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.materials import Materials
from mlmcore_kinetic.transport.draws import DrawSums
from mlmcore_kinetic.transport.families import Windows
from mlmcore_kinetic.transport.leap_tables import Leaps
from mlmcore_kinetic.transport.probes import Probes
from mlmcore_kinetic.transport.tape import Tape

# Events with one velocity, or with no time between them, after which a particle is suspect.
PATIENCE = 10**5
# The mean free paths, by the majorants, that so many events may span. With none it is in
# a void. With fewer a run would be all crossings, and with more it has met rates that are zero.
THIN, BARREN = 0.1, 1e3
LEAP_EVENTS = 6  # What a leap costs.
THICK = 2.0  # Mean free paths across a cell, or mean free times in a bin, from which runs pay.


class LoopSettings(NamedTuple):
    """`stops` has a row of rising times for each particle, of which the last is its end.

    No particle may have more than `most` collisions. With a `record`, a candidate for absorption
    lowers the weight and does not end the particle. `runs` allows the kernel's shortcut.
    Unless something `observes` the particles at their stops, their vectors need not be stored.
    `probes` need every flight, and so neither leaps nor runs, and the same holds for `windows`.
    Under a force, a particle is followed once for each number of `steps` in a leg, and takes its
    random numbers from any `tape`. The first flight departs if the starts are `isotropic`.
    """

    stops: Floats
    most: float = math.inf
    leaps: Leaps | None = None
    record: DrawSums | None = None
    runs: bool = True
    observes: bool = True
    probes: Probes | None = None
    windows: Windows | None = None
    steps: tuple[int, ...] = (1,)
    tape: Tape | None = None
    isotropic: bool = False

    def has_families(self, materials: Materials) -> bool:
        """Then only a particle that is inside is stored at a stop, in the place of all its kin."""
        return self.windows is not None or bool(materials.yields.any())


class Work(NamedTuple):
    """The events of a batch, how many more there would have been with no leaps, and its time."""

    events: float
    saved: float
    lived: float
