"""Drawing batches with joblib, on whichever backend is configured."""

import functools
import gc
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Generator, Iterable
from concurrent.futures import BrokenExecutor
from itertools import islice
from typing import Any

from mlmcore.interfaces.errors import InputError, MLMCError, WorkerError
from mlmcore.sampling.batch import Drawer
from mlmcore.sampling.blocks import Block, stack
from mlmcore.sampling.streams import Stretch

# The batches of a task that finished, and the error that stopped the rest.
Finished = tuple[list[Block], MLMCError | None]


class WorkerDied(Exception):
    """A worker ended without an answer. Its batches can be drawn again."""


def backend_is_chosen() -> bool:
    """Whether the caller is inside `joblib.parallel_config`."""
    if "joblib" not in sys.modules:
        return False
    from joblib.parallel import get_active_backend

    backend, n_jobs = get_active_backend()
    return n_jobs is not None or type(backend).__name__ != "LokyBackend"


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


class Workers:
    """A joblib backend, and the sampler packed for it."""

    def __init__(self, drawer: Drawer, n_jobs: int | None) -> None:
        import cloudpickle
        from joblib.parallel import get_active_backend

        self.count = count_workers(n_jobs)
        self._backend = get_active_backend()[0]
        self._payload: Drawer | bytes = drawer
        if not getattr(self._backend, "supports_sharedmem", False):
            try:
                self._payload = cloudpickle.dumps(drawer)
            except Exception as error:
                raise InputError(
                    f"The sampler cannot be sent to workers ({error}). Open files, locks and "
                    "connections inside it, or use n_jobs=1."
                ) from error
        self._loky = type(self._backend).__name__ == "LokyBackend"
        self._dask = type(self._backend).__name__ == "DaskDistributedBackend"
        if self._dask:
            from mlmcore.sampling.cluster import require_mlmcore

            require_mlmcore(self._backend.client)

    def draw(self, stretches: Iterable[Stretch], seed: int) -> Generator[Block]:
        """The batches as they finish. Each stretch is one task."""
        import joblib

        work = joblib.delayed(_work_and_settle if self._loky else _work)
        tasks = (work(self._payload, stretch, seed) for stretch in stretches)
        answers = self._answers(tasks)
        try:
            for finished, failure in answers:
                yield from finished
                if failure:
                    raise failure
        except BrokenExecutor as error:
            raise WorkerDied from error
        finally:
            with warnings.catch_warnings():  # joblib regrets the tasks that it cancels.
                warnings.simplefilter("ignore")
                answers.close()

    def _answers(self, tasks: Any) -> Generator[Finished]:
        import joblib

        options: dict[str, Any] = {"n_jobs": self.count, "batch_size": 1}
        if self._dask:
            from mlmcore.sampling.cluster import watchful

            # Workers may join later, so far more is in flight than those present can take.
            options |= {"backend": watchful(self._backend), "n_jobs": -1, "pre_dispatch": 2048}
        elif self._loky:
            options |= {"initializer": _follow_parent, "initargs": (os.getpid(),)}
        if self._backend.supports_return_generator:
            yield from joblib.Parallel(return_as="generator_unordered", **options)(tasks)
        else:
            with joblib.Parallel(**options) as parallel:
                while chunk := list(islice(tasks, 8 * self.count)):
                    yield from parallel(chunk)


def _follow_parent(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when the parent does, even by SIGKILL."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@functools.lru_cache(maxsize=2)
def _unpack(payload: bytes) -> Drawer:
    import cloudpickle

    try:
        drawer: Drawer = cloudpickle.loads(payload)
    except Exception as error:
        raise WorkerError(
            f"A worker cannot load the sampler ({type(error).__name__}: {error}). Install the "
            "model's plugin or module, at the same version, wherever the workers run."
        ) from error
    return drawer


def _work(payload: Drawer | bytes, stretch: Stretch, seed: int) -> Finished:
    finished: list[Block] = []
    try:
        drawer = _unpack(payload) if isinstance(payload, bytes) else payload
        for batch in stretch:
            stack(finished, drawer.draw(batch, seed))
    except MLMCError as error:
        if error.__cause__:  # A cause does not survive the trip; a note does.
            error.add_note("".join(traceback.format_exception(error.__cause__)))
        return finished, error
    return finished, None


def _work_and_settle(payload: bytes, stretch: Stretch, seed: int) -> Finished:
    """Puts newly imported modules out of the garbage collector's sight.

    Without psutil, loky collects every second, and the objects of a compiler or of SciPy take a
    tenth of that to visit.
    """
    modules = len(sys.modules)
    finished = _work(payload, stretch, seed)
    if len(sys.modules) > modules:
        gc.freeze()
    return finished
