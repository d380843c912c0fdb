"""How a packed sampler and its tasks reach the workers of each joblib backend."""

import contextlib
import itertools
import logging
import sys
import uuid
from collections.abc import Callable, Generator, Iterator
from typing import Any

from mlmcore.interfaces.errors import WorkerError
from mlmcore.sampling.parallel.copies import IMPORTING
from mlmcore.sampling.parallel.tasks import Task, TaskResult
from mlmcore.sampling.parallel.worker import PayloadAddress, deliver, withdraw, work
from mlmcore.sampling.verification.reader import read


def active_backend() -> Any:
    from joblib.parallel import get_active_backend

    return get_active_backend()[0]


def backend_is_chosen() -> bool:
    """Whether the caller has asked for workers with `joblib.parallel_config`."""
    if "joblib" not in sys.modules:
        return False
    from joblib.parallel import LokyBackend, get_active_backend

    backend, n_jobs = get_active_backend()
    default = type(backend) is LokyBackend and not backend.backend_kwargs.get("initializer")
    return n_jobs is not None or not default


def count_workers(n_jobs: int | None) -> int:
    """How many workers `n_jobs` means. None takes joblib's setting, or else all cores."""
    if n_jobs == 1:
        return 1
    import joblib

    n_jobs = n_jobs or joblib.parallel.get_active_backend()[1] or -1
    try:
        return int(joblib.effective_n_jobs(n_jobs))
    except OSError as error:
        raise WorkerError(
            "No worker has joined the Dask scheduler. Start workers with `dask worker ADDRESS`."
        ) from error


class Backend:
    """Any joblib backend. Nothing is known of its workers, so each task takes the payload along.

    `common` collects what threads keep in common, and is None for workers in other processes.
    """

    remote = True  # Whether a single worker is other than this process.
    initializer: Callable[..., object] | None = None

    def __init__(self, backend: Any, count: int) -> None:
        self.count, self._backend = count, backend
        self.common: list[object] | None = None
        self.turn: contextlib.AbstractContextManager[object] = contextlib.nullcontext()

    def adapt_to(self, sampler: object) -> None:
        """Workers may be threads of this process, and lend their modules to `sys.modules`."""
        if self.remote and read(sampler).imported:
            self.turn = IMPORTING

    @contextlib.contextmanager
    def sent(self, payload: bytes, *, fresh: bool) -> Iterator[PayloadAddress]:
        """Within the block, workers find `payload`. With `fresh` they are new, if they can be."""
        yield PayloadAddress(uuid.uuid4().hex, payload=payload)

    def run(self, address: PayloadAddress, tasks: Iterator[Task]) -> Generator[TaskResult]:
        """The results as they come. Raises `BrokenExecutor` if a worker dies."""
        import joblib

        calls = (joblib.delayed(work)(address, task) for task in tasks)
        options = {"n_jobs": self.count, "batch_size": 1} | self._options()
        if self._backend.supports_return_generator:
            yield from joblib.Parallel(return_as="generator_unordered", **options)(calls)
        else:
            with joblib.Parallel(**options) as parallel:
                while chunk := list(itertools.islice(calls, 8 * self.count)):
                    yield from parallel(chunk)

    def _options(self) -> dict[str, Any]:
        return {}


class Threads(Backend):
    remote = False

    def __init__(self, backend: Any, count: int) -> None:
        super().__init__(backend, count)
        self.common = []

    def adapt_to(self, sampler: object) -> None:
        """An import gives every thread the caller's own module, with the same work arrays."""
        reads = read(sampler)
        if self.count > 1 and read(tuple(reads.imported.values()), reads.names).has_state:
            self.count = 1
            logging.getLogger("mlmcore").warning(
                "Threads take turns, as the sampler imports %s inside a function and they would "
                "share its data. Import it at the top of the file.",
                min(reads.imported),
            )

    @contextlib.contextmanager
    def sent(self, payload: bytes, *, fresh: bool) -> Iterator[PayloadAddress]:
        deliver(token := uuid.uuid4().hex, payload, self.common or ())
        try:
            yield PayloadAddress(token)
        finally:
            withdraw(token)


def requires_shared_memory() -> bool:
    """Whether the caller has set `require="sharedmem"`, which joblib tells only by objecting."""
    from joblib.parallel import get_active_backend

    try:
        get_active_backend(prefer="processes")
    except ValueError:
        return True
    return False
