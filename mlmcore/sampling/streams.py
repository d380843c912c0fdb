"""The random input of each batch, as a function of the seed alone."""

from collections.abc import Iterator

import attrs
import numpy as np

from mlmcore.interfaces.errors import RefusedError
from mlmcore.interfaces.levels import Group
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source

SOBOL_BITS = 30
SOBOL_DIMENSIONS = 1024  # SciPy has 21201, but scrambling them costs more than they give.


@attrs.frozen
class Batch:
    """The `index`th batch of a source: `size` samples, of which the first is number `start`."""

    source: Source
    index: int
    start: int
    size: int

    @property
    def key(self) -> tuple[int, ...]:
        return (*self.source.key, self.index)

    def rng(self, seed: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=self.key))

    def points(self, seed: int, dimension: int) -> Floats:
        """This batch's part of its source's scrambled Sobol sequence, inside (0, 1).

        Coordinates past `SOBOL_DIMENSIONS` are random.
        """
        from scipy.stats import qmc

        if self.start + self.size > 2**SOBOL_BITS:
            raise RefusedError(
                f"{self.source.level} needs more than the 2^{SOBOL_BITS} points that a Sobol "
                "sequence has. Loosen the target or use more scramblings."
            )
        scrambling = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=self.source.key))
        sobol = qmc.Sobol(min(dimension, SOBOL_DIMENSIONS), bits=SOBOL_BITS, rng=scrambling)
        if self.start:
            points = sobol.fast_forward(self.start).random(self.size)
        else:  # SciPy warns if the first call is not for a power of two, but batches add up to one.
            points = np.concatenate([sobol.random(1), sobol.random(self.size - 1)])
        if dimension > SOBOL_DIMENSIONS:
            # SciPy scrambles with a child of the source's stream, and that is batch 0's own.
            padding = self.rng(seed).spawn(1)[0]
            cells = padding.integers(2**SOBOL_BITS, size=(self.size, dimension - sobol.d))
            points = np.hstack([points, cells / 2**SOBOL_BITS])
        return np.asarray(points + 0.5 / 2**SOBOL_BITS)

    def replay(self, seed: int) -> str:
        """Python that draws this batch again."""
        level = f"mlmcore.{self.source.level!r}"
        if self.source.sobol:
            return f"seed={seed} and n_jobs=1 (Sobol points from {self.start} on {level})"
        rng = f"np.random.default_rng(np.random.SeedSequence({seed}, spawn_key={self.key}))"
        if isinstance(self.source.level, Group):
            return f"sample_group({self.source.level.members}, {self.size}, {rng})"
        return f"sample({level}, {self.size}, {rng})"


@attrs.frozen
class BatchRange:
    """Consecutive batches from the `index`th on, which begin at the sample numbers in `starts`."""

    source: Source
    index: int
    starts: range = attrs.field(eq=lambda starts: (starts, starts.stop))  # The stop cuts a batch.

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def samples(self) -> int:
        return self.starts.stop - self.starts.start

    def __iter__(self) -> Iterator[Batch]:
        size, stop = self.starts.step, self.starts.stop
        for index, start in enumerate(self.starts, self.index):
            yield Batch(self.source, index, start, min(size, stop - start))

    def split(self, length: int) -> tuple["BatchRange", "BatchRange"]:
        """The first `length` batches, and the rest."""
        start, stop, size = self.starts.start, self.starts.stop, self.starts.step
        cut = min(start + length * size, stop)
        return (
            BatchRange(self.source, self.index, range(start, cut, size)),
            BatchRange(self.source, self.index + length, range(cut, stop, size)),
        )
