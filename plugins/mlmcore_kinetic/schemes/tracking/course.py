"""What a batch of exact flights needs besides the particles, in either engine."""

from typing import NamedTuple

from mlmcore_kinetic.physics.cells import Cells
from mlmcore_kinetic.schemes.diffusion.plain import Record
from mlmcore_kinetic.schemes.leaps.tables import Leaps
from mlmcore_kinetic.tallies.grids import Grid

# Events with one velocity, or with no time between them, after which a particle is suspect.
PATIENCE = 10**5
# The mean free paths, by the bounds on the rates, that so many events may span. With none it is in
# a void. With fewer a run would be all crossings, and with more it has met rates that are zero.
THIN, BARREN = 0.1, 1e3
LEAP_EVENTS = 6  # What a leap costs.


class Course(NamedTuple):
    """No particle may have more than `most` collisions.

    With a `record`, a candidate for absorption lowers the weight and does not end the particle.
    """

    cells: Cells
    grid: Grid | None
    most: float
    leaps: Leaps | None = None
    record: Record | None = None


class Work(NamedTuple):
    """The events of a batch, and how many more there would have been with no leaps."""

    events: float
    saved: float
