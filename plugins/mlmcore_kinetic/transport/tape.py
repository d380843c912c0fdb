"""Random numbers that belong to one particle, so that its fine and its coarse path can share them.

Each kind of number has a track, which both read in the order of their events. A collision is due
when an optical depth is used up, and a step of the integrator draws nothing. So the two paths have
the same collisions, at nearly the same times, until a number decides differently for them.
"""

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices, Integers
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.physics.medium import Medium

# Track 0 has velocities from the law, and track 1 + f those that enter by the face f.
STOCKS = 7
UNIFORMS, EXPONENTIALS, TRACKS = range(STOCKS, STOCKS + 3)
AT_WALLS = 4  # Their tracks begin so many times shorter.


class TapeEnded(Exception):
    """The batch must be followed anew once this track is longer. What it holds stays as it is."""

    def __init__(self, track: int) -> None:
        self.track = track


class Tape:
    """`numbers` has a row for each particle, in which each track begins at its entry in `first`."""

    def __init__(self, medium: Medium, n: int, length: int, rng: np.random.Generator) -> None:
        self._medium, self._n, self._rng = medium, n, rng
        self._tracks = [np.zeros((n, 0))] * TRACKS
        walls = [
            1 + f for f in medium.domain.faces(WallKind.GENERAL) if medium.domain.walls[f].diffuse
        ]
        for track in (0, UNIFORMS, EXPONENTIALS, *walls):
            self._add(track, length // AT_WALLS + 1 if track in walls else length)
        self._join()

    def lengthen(self, track: int) -> None:
        self._add(track, self._tracks[track].shape[1])
        self._join()

    def _add(self, track: int, length: int) -> None:
        count, rng, medium = self._n * length, self._rng, self._medium
        if track >= STOCKS:
            more = rng.random(count) if track == UNIFORMS else rng.standard_exponential(count)
        else:
            more = (
                medium.entering(track - 1, count, rng)
                if track
                else medium.law.velocities(rng, count)
            )
        self._tracks[track] = np.hstack([self._tracks[track], more.reshape(self._n, -1)])

    def _join(self) -> None:
        self.numbers: Floats = np.hstack(self._tracks)
        self.first: Integers = np.cumsum([0, *(each.shape[1] for each in self._tracks)])

    def read(self, track: int, rows: Indices, used: Indices, width: int) -> Floats:
        """For each of these particles, the numbers after those that it has `used`."""
        if used.max(initial=-width) + width > self._tracks[track].shape[1]:
            raise TapeEnded(track)
        return np.asarray(self._tracks[track][rows[:, None], used[:, None] + np.arange(width)])
