"""The caller's side of parallel sampling: it sends the sampler, and takes in what is drawn."""

import contextlib
import warnings
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor

from mlmcore.interfaces.errors import InputError, MLMCError
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.merging import Block
from mlmcore.sampling.parallel import backends
from mlmcore.sampling.parallel.backends import Backend
from mlmcore.sampling.parallel.pickling import pack
from mlmcore.sampling.parallel.tasks import Task, TaskResult
from mlmcore.sampling.parallel.worker import PayloadAddress
from mlmcore.sampling.streams import BatchRange
from mlmcore.sampling.verification.witness import Witness
from mlmcore.sampling.verification.workers import WorkerCheck, WorkerMismatch


class WorkerDied(Exception):
    """A worker ended without an answer. Its batches can be drawn again."""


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
        self.backend, self._batch_sampler = backend, batch_sampler
        backend.adapt_to(batch_sampler.sampler)
        initialized = backend.initializer is not None
        self.check = WorkerCheck(batch_sampler, seed, drawn, initialized, backend.turn)
        self._sent = contextlib.ExitStack()
        self._ways = iter((True, False))
        self._address = self._send()

    def close(self) -> None:
        self._sent.close()

    def resend(self) -> bool:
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
            self.check.restart(compares_reads=not by_value)
            return self._sent.enter_context(backend.sent(payload, fresh=not by_value))
        raise InputError(
            f"The sampler cannot be sent to workers ({fault}). Open files, locks and "
            "connections inside it, or use n_jobs=1."
        ) from fault

    def draw(self, tasks: Iterable[Task]) -> Generator[Block]:
        """The batches as they finish. Raises `WorkerDied` and `WorkerMismatch`."""
        results = self.backend.run(self._address, iter(tasks))
        try:
            for result in results:
                yield from self._vetted(result)
        except BrokenExecutor as error:
            raise WorkerDied from error
        finally:
            with warnings.catch_warnings():  # joblib regrets the tasks that it cancels.
                warnings.simplefilter("ignore")
                results.close()

    def _vetted(self, result: TaskResult) -> Iterator[Block]:
        if result.witnesses:
            self.check.admit(result.worker, result.witnesses, result.reads)
            yield from result.blocks
        if failure := result.failure:
            indispensable = self.backend.remote or self.backend.initializer
            if result.failed is None:
                raise WorkerMismatch(str(failure), failure if indispensable else None)
            here = self.check.here(result.failed)
            if str(here) == str(failure):
                raise failure
            reason = f"A worker failed where this process does not. {failure}"
            is_fatal = indispensable or isinstance(here, MLMCError)
            raise WorkerMismatch(reason, failure if is_fatal else None)
