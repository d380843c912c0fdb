"""The caller's side of parallel sampling: a worker's samples count once it matches the caller."""

import contextlib
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor

import attrs

from mlmcore.interfaces.errors import InputError, MLMCError
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.merging import Block
from mlmcore.sampling.parallel import backends
from mlmcore.sampling.parallel.backends import Backend
from mlmcore.sampling.parallel.pickling import pack
from mlmcore.sampling.parallel.worker import PayloadAddress, Task, TaskResult
from mlmcore.sampling.streams import BatchRange
from mlmcore.sampling.verification.reader import VARIABLE, reads_of
from mlmcore.sampling.verification.witness import Witness

# Times rounding, for a sampler that repeats itself no better, as a solver with a warm start.
LOOSE = 300.0


class WorkerDied(Exception):
    """A worker ended without an answer. Its batches can be drawn again."""


@attrs.define(auto_exc=True)
class WorkerMismatch(Exception):
    """The workers do not draw what the caller draws, for this `reason`.

    `error` ends the run if that cannot be mended. With `taints`, what they drew before is in doubt.
    """

    reason: str
    error: MLMCError | None = None
    taints: bool = False
    mendable: bool = True


def backend_for(n_jobs: int | None) -> Backend:
    backend, count = backends.active_backend(), backends.count_workers(n_jobs)
    kinds = {kind.__name__ for kind in type(backend).__mro__}
    if "DaskDistributedBackend" in kinds:
        from mlmcore.sampling.parallel.dask import Dask

        return Dask(backend, count)
    if getattr(backend, "supports_sharedmem", False):
        return backends.Threads(backend, count)
    from joblib.parallel import LokyBackend, MultiprocessingBackend

    from mlmcore.sampling.parallel.processes import Loky, Multiprocessing

    ours = {LokyBackend: Loky, MultiprocessingBackend: Multiprocessing}  # Not their subclasses.
    return ours.get(type(backend), Backend)(backend, count)


class WorkerPool:
    """The workers of one run. `drawn` has what the caller has drawn itself, and grows.

    They first get the user's modules by value. If that fails, new ones import those modules.
    """

    def __init__(
        self,
        backend: Backend,
        batch_sampler: BatchSampler,
        seed: int,
        drawn: dict[BatchRange, Witness],
    ) -> None:
        self.backend = backend
        self.warnings: list[str] = []
        self.counted: set[str] = set()
        self.files: set[str] = set()
        self._batch_sampler, self._seed, self._drawn = batch_sampler, seed, drawn
        self._agreed: dict[BatchRange, Witness] = {}
        self._reads: Mapping[str, object] = {}
        self._leeway = 1.0
        self._sent = contextlib.ExitStack()
        self._ways = iter((True, False))
        self._address = self._send()

    def close(self) -> None:
        self._sent.close()

    def mend(self) -> bool:
        """Send the sampler in the next way. False if none is left."""
        try:
            self._address = self._send()
        except InputError:
            return False
        return True

    def _send(self) -> PayloadAddress:
        backend, fault = self.backend, None
        if backend.common is not None and backends.requires_shared_memory():
            backend.common.append(self._batch_sampler)
        for by_value in self._ways:
            try:
                contents = (self._batch_sampler, backend.initializer, not by_value)
                ahead = backend.initializer is None  # It may have to run before an import.
                payload = pack(contents, by_value=by_value, common=backend.common, ahead=ahead)
            except Exception as error:
                fault = error
                continue
            self.close()
            self._reads = {} if by_value else reads_of(self._batch_sampler.sampler).values
            self._agreed.clear()
            self.counted.clear()
            return self._sent.enter_context(backend.sent(payload, fresh=not by_value))
        raise InputError(
            f"The sampler cannot be sent to workers ({fault}). Open files, locks and "
            "connections inside it, or use n_jobs=1."
        ) from fault

    def draw(self, tasks: Iterable[Task]) -> Generator[Block]:
        """The batches as they finish. Raises `WorkerDied` and `WorkerMismatch`."""
        reports = self.backend.run(self._address, iter(tasks))
        try:
            for report in reports:
                yield from self._vetted(report)
        except BrokenExecutor as error:
            raise WorkerDied from error
        finally:
            with warnings.catch_warnings():  # joblib regrets the tasks that it cancels.
                warnings.simplefilter("ignore")
                reports.close()

    def _vetted(self, report: TaskResult) -> Iterator[Block]:
        for witness in report.witnesses:
            self._require_match(witness, report.worker)
        if report.witnesses:
            self._require_same_reads(report.reads, report.witnesses[0])
            self.counted.add(report.worker)
            self.files |= report.files or set()
            yield from report.blocks
        if failure := report.failure:
            indispensable = self.backend.remote or self.backend.initializer
            if report.failed is None:
                raise WorkerMismatch(str(failure), failure if indispensable else None)
            here = self._here(report.failed)
            if str(here) == str(failure):
                raise failure
            reason = f"A worker failed where this process does not. {failure}"
            raise WorkerMismatch(
                reason, failure if indispensable or isinstance(here, MLMCError) else None
            )

    def _require_match(self, witness: Witness, worker: str) -> None:
        batches = witness.batches
        agreed = self._agreed.get(batches)
        if agreed is not None and agreed.is_like(witness, self._leeway):
            return
        here = self._here(batches)
        if agreed is None and isinstance(here, MLMCError):
            self._trust(witness, f"This process cannot run the sampler. {here}")
            return
        if agreed is None and isinstance(here, Witness) and here.is_like(witness, self._leeway):
            self._agreed[batches] = here
            return
        if self.backend.initializer:  # It may set each worker up in its own way, as with a seed.
            self._trust(witness, "With the initializer they draw other samples than this process.")
        elif not (isinstance(here, Witness) and self._is_within_own_noise(here, witness)):
            raise WorkerMismatch(
                f"On {batches.source.level} a worker on {worker} draws other samples than this "
                "process. The sampler reads something that workers lack, such as a setting of an "
                "installed package, a local file or an environment variable. Make that an "
                "argument or an attribute of the sampler.",
                taints=agreed is None or worker in self.counted,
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
                taints=True,
                mendable=False,
            )
        self._leeway, self._agreed[here.batches] = LOOSE, here
        return True

    def _require_same_reads(self, theirs: Mapping[str, object], witness: Witness) -> None:
        """An imported module lacks what was changed here, which may matter in rare samples only."""
        names = [name for name, value in theirs.items() if self._reads.get(name, value) != value]
        names = [name for name in names if not name.startswith(VARIABLE)]  # Hosts have their own.
        if not names or isinstance(self._here(witness.batches), MLMCError):
            return
        self._redrawn(witness.batches)  # What changes on the way is a work array or a counter.
        now = reads_of(self._batch_sampler.sampler).values
        if stale := [name for name in names if now.get(name) == self._reads[name]]:
            raise WorkerMismatch(
                f"The sampler's modules cannot be copied, and {stale[0]} is not as workers import "
                "it. Make it an argument or an attribute of the sampler.",
                taints=True,
            )

    def _trust(self, witness: Witness, cause: str) -> None:
        """Let the worker stand in for the caller."""
        self._agreed[witness.batches] = witness
        self.warnings[:] = [f"The workers' samples could not be checked. {cause}"]

    def _here(self, batches: BatchRange) -> Witness | MLMCError:
        try:
            if batches not in self._drawn:
                self._drawn[batches] = self._redrawn(batches)
        except MLMCError as error:
            return error
        return self._drawn[batches]

    def _redrawn(self, batches: BatchRange, *, after_others: bool = False) -> Witness:
        if after_others:  # So that what the sampler remembers is not these very samples.
            self._batch_sampler.accumulate(batches.split(1)[0], self._seed + 1)
        return Witness.of(batches, self._batch_sampler.accumulate(batches, self._seed))
