"""How a packed sampler and its tasks reach the workers of each joblib backend."""

import contextlib
import itertools
import os
import sys
import tempfile
import uuid
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

from mlmcore.interfaces.errors import WorkerError
from mlmcore.sampling.tasks import Address, Report, Task, deposit, start_process, withdraw, work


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
    """Any joblib backend. Nothing is known of its workers, so each task takes the parcel along.

    `common` collects what threads keep in common, and is None for workers in other processes.
    """

    remote = True  # Whether a single worker is other than this process.
    initializer: Callable[..., object] | None = None

    def __init__(self, backend: Any, count: int) -> None:
        self.count, self._backend = count, backend
        self.common: list[object] | None = None

    @contextlib.contextmanager
    def sent(self, parcel: bytes, *, fresh: bool) -> Iterator[Address]:
        """Within the block, workers find `parcel`. With `fresh` they are new, if they can be."""
        yield Address(uuid.uuid4().hex, parcel=parcel)

    def run(self, address: Address, tasks: Iterator[Task]) -> Generator[Report]:
        """The reports as they come. Raises `BrokenExecutor` if a worker dies."""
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

    @contextlib.contextmanager
    def sent(self, parcel: bytes, *, fresh: bool) -> Iterator[Address]:
        deposit(token := uuid.uuid4().hex, parcel, self.common or ())
        try:
            yield Address(token)
        finally:
            withdraw(token)


class Loky(Backend):
    """Local processes, which read the parcel from a file and are kept from run to run.

    The user's initializer travels with the sampler, so that the two share their modules.
    """

    remote = False
    _renewals = 0

    def __init__(self, backend: Any, count: int) -> None:
        super().__init__(backend, count)
        self.initializer = backend.backend_kwargs.get("initializer")

    @contextlib.contextmanager
    def sent(self, parcel: bytes, *, fresh: bool) -> Iterator[Address]:
        Loky._renewals += fresh or self.initializer is not None
        # What a process inherits once, when it starts.
        inherited = hash((*os.environ.items(), Path.cwd(), *map(str, sys.path)))
        initargs = tuple(self._backend.backend_kwargs.get("initargs") or ())
        self._initargs = (os.getpid(), (Loky._renewals, inherited), initargs)
        token = uuid.uuid4().hex
        with contextlib.ExitStack() as stack:
            try:
                handle, name = tempfile.mkstemp(prefix="mlmcore-", dir=_temporary_folder())
                stack.callback(Path(name).unlink, missing_ok=True)
                with os.fdopen(handle, "wb") as file:
                    file.write(parcel)
                address = Address(token, file=name)
            except OSError:  # There is no room for it.
                address = Address(token, parcel=parcel)
            yield address

    def _options(self) -> dict[str, Any]:
        return {"initializer": start_process, "initargs": self._initargs}


class Multiprocessing(Loky):
    """The processes of joblib's multiprocessing backend, but in loky's executor.

    `multiprocessing.Pool` waits forever for the task of a worker that has died.
    """

    _executor: Any = None
    _served = 0

    @contextlib.contextmanager
    def sent(self, parcel: bytes, *, fresh: bool) -> Iterator[Address]:
        with super().sent(parcel, fresh=fresh) as address:
            try:
                yield address
            finally:
                self._dismiss(kill=False)

    def run(self, address: Address, tasks: Iterator[Task]) -> Generator[Report]:
        most = self.count * (self._backend.backend_kwargs.get("maxtasksperchild") or sys.maxsize)
        running: set[Future[Report]] = set()
        try:
            while True:
                if self._served == most and not running:
                    self._dismiss(kill=False)
                room = min(2 * self.count - len(running), most - self._served)
                for task in itertools.islice(tasks, room):
                    running.add(self._hired().submit(work, address, task))
                    self._served += 1
                if not running:
                    return
                done, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in done)
        except BaseException:
            # loky's thread fails if it is shut down with a task that it has not yet passed on.
            wait([future for future in running if not future.running()], timeout=0.1)
            self._dismiss(kill=True)
            raise

    def _hired(self) -> Any:
        import multiprocessing

        from joblib.externals.loky import ProcessPoolExecutor
        from joblib.parallel import DEFAULT_MP_CONTEXT

        if self._executor is None:
            context = DEFAULT_MP_CONTEXT or multiprocessing.get_context()
            self._executor = ProcessPoolExecutor(self.count, context=context, **self._options())
        return self._executor

    def _dismiss(self, *, kill: bool) -> None:
        executor, self._executor, self._served = self._executor, None, 0
        if executor is not None:
            executor.shutdown(kill_workers=kill)


def _temporary_folder() -> str | None:
    """The one that joblib would use. It has no public way to tell its `temp_folder`."""
    import joblib

    settings = getattr(joblib.Parallel(), "_backend_kwargs", {})
    return settings.get("temp_folder") or os.environ.get("JOBLIB_TEMP_FOLDER")


def requires_shared_memory() -> bool:
    """Whether the caller has set `require="sharedmem"`, which joblib tells only by objecting."""
    from joblib.parallel import get_active_backend

    try:
        get_active_backend(prefer="processes")
    except ValueError:
        return True
    return False
