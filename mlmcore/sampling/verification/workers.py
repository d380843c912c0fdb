"""A worker's samples count once its witnesses match what the calling process draws."""

from collections.abc import Mapping
from contextlib import AbstractContextManager

import attrs

from mlmcore.interfaces.errors import MLMCError
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.streams import BatchRange
from mlmcore.sampling.verification.reader import VARIABLE, read
from mlmcore.sampling.verification.witness import LOOSE, Witness


@attrs.define(auto_exc=True)
class WorkerMismatch(Exception):
    """The workers do not draw what the caller draws, for this `reason`.

    `error` ends the run if that cannot be mended. With `voids_samples`, what they drew before is
    in doubt.
    """

    reason: str
    error: MLMCError | None = None
    voids_samples: bool = False
    resendable: bool = True


@attrs.define
class WorkerCheck:
    """`drawn` has what the caller has drawn itself, and grows. Methods raise `WorkerMismatch`.

    Workers that are `initialized` by the user's own function may differ from the caller. The
    caller draws only in its `turn`.
    """

    batch_sampler: BatchSampler
    seed: int
    drawn: dict[BatchRange, Witness]
    initialized: bool
    turn: AbstractContextManager[object]
    warnings: list[str] = attrs.field(factory=list)
    counted: set[str] = attrs.field(factory=set)
    _agreed: dict[BatchRange, Witness] = attrs.field(factory=dict)
    _reads: Mapping[str, object] = attrs.field(factory=dict)
    _leeway: float = 1.0

    def restart(self, *, compares_reads: bool) -> None:
        """For workers with a new copy of the sampler."""
        self._reads = read(self.batch_sampler.sampler).digests() if compares_reads else {}
        self._agreed.clear()
        self.counted.clear()

    def admit(self, worker: str, witnesses: list[Witness], reads: Mapping[str, object]) -> None:
        for witness in witnesses:
            self._require_match(witness, worker)
        self._require_same_reads(reads, witnesses[0])
        self.counted.add(worker)

    def _require_match(self, witness: Witness, worker: str) -> None:
        batches = witness.batches
        agreed = self._agreed.get(batches)
        if agreed is not None and agreed.is_like(witness, self._leeway):
            return
        here = self.here(batches)
        if agreed is None and isinstance(here, MLMCError):
            self._trust(witness, f"This process cannot run the sampler. {here}")
            return
        if agreed is None and isinstance(here, Witness) and here.is_like(witness, self._leeway):
            self._agreed[batches] = here
            return
        if self.initialized:  # It may set each worker up in its own way, as with a seed.
            self._trust(witness, "With the initializer they draw other samples than this process.")
        elif not (isinstance(here, Witness) and self._is_within_own_noise(here, witness)):
            raise WorkerMismatch(
                f"On {batches.source.level} a worker on {worker} draws other samples than this "
                "process. The sampler reads something that workers lack, such as a setting of an "
                "installed package, a local file or an environment variable. Make that an "
                "argument or an attribute of the sampler.",
                voids_samples=agreed is None or worker in self.counted,
            )

    def _is_within_own_noise(self, here: Witness, witness: Witness) -> bool:
        """Whether the caller differs from itself as the worker does, and only by a little."""
        again = self._redrawn(here.batches, after_others=True)
        if here.is_like(again):
            return False
        if not (here.is_like(again, LOOSE) and here.is_like(witness, LOOSE)):
            raise WorkerMismatch(
                "The sampler gives other samples each time for the same `rng`, so workers cannot "
                "be checked and the seed does not repeat the run. Take all randomness from "
                "`rng`, and keep no state from one call to the next.",
                voids_samples=True,
                resendable=False,
            )
        self._leeway, self._agreed[here.batches] = LOOSE, here
        return True

    def _require_same_reads(self, theirs: Mapping[str, object], witness: Witness) -> None:
        """An imported module lacks what was changed here, which may matter in rare samples only."""
        names = [name for name, value in theirs.items() if self._reads.get(name, value) != value]
        names = [name for name in names if not name.startswith(VARIABLE)]  # Hosts have their own.
        if not names or isinstance(self.here(witness.batches), MLMCError):
            return
        self._redrawn(witness.batches)  # What changes on the way is a work array or a counter.
        now = read(self.batch_sampler.sampler).digests()
        if stale := [name for name in names if now.get(name) == self._reads[name]]:
            raise WorkerMismatch(
                f"The sampler's modules cannot be copied, and {stale[0]} is not as workers import "
                "it. Make it an argument or an attribute of the sampler.",
                voids_samples=True,
            )

    def _trust(self, witness: Witness, cause: str) -> None:
        """Let the worker stand in for the caller."""
        self._agreed[witness.batches] = witness
        self.warnings[:] = [f"The workers' samples could not be checked. {cause}"]

    def here(self, batches: BatchRange) -> Witness | MLMCError:
        try:
            if batches not in self.drawn:
                self.drawn[batches] = self._redrawn(batches)
        except MLMCError as error:
            return error
        return self.drawn[batches]

    def _redrawn(self, batches: BatchRange, *, after_others: bool = False) -> Witness:
        with self.turn:
            if after_others:  # So that what the sampler remembers is not these very samples.
                self.batch_sampler.accumulate(batches.split(1)[0], self.seed + 1)
            return Witness.of(batches, self.batch_sampler.accumulate(batches, self.seed))
