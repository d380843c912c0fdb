"""Local worker processes, in an executor that is ours alone.

joblib has one loky executor for the whole program. Whoever asks for it with other settings waits
until its present users have finished, which may be never. And `multiprocessing.Pool` waits forever
for the task of a worker that has died.
"""

import contextlib
import itertools
import multiprocessing
import os
import sys
import tempfile
import uuid
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

import joblib
from joblib.externals.loky import ProcessPoolExecutor

from mlmcore.runtime.folders import working_folder
from mlmcore.sampling.parallel.backends import Backend
from mlmcore.sampling.parallel.tasks import Task, TaskResult
from mlmcore.sampling.parallel.worker import PayloadAddress, start_process, work

IDLE_SECONDS = 300  # After which a worker ends, as joblib's do.
WAKE_SECONDS = 0.2  # A thread that waits cannot be interrupted, unless it is the main one.

# The executor of the last run, under all that its processes inherited when they started.
_IDLE: dict[object, ProcessPoolExecutor] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_IDLE.clear)


class Loky(Backend):
    """Processes that read the payload from a file, and are kept from run to run.

    The user's initializer travels with the sampler, so that the two share their modules.
    """

    remote = False
    _keeps = True

    def __init__(self, backend: Any, count: int) -> None:
        super().__init__(backend, count)
        self._settings = backend.backend_kwargs
        self.initializer = self._settings.get("initializer")
        self._executor: ProcessPoolExecutor | None = None
        self._served = 0

    @contextlib.contextmanager
    def sent(self, payload: bytes, *, fresh: bool) -> Iterator[PayloadAddress]:
        kept = self._keeps and not fresh and self.initializer is None
        inherited = (*os.environ.items(), working_folder(), *map(str, sys.path))
        key = (self.count, repr(self._executor_options()), inherited)
        self._executor = _IDLE.pop(key, None) if kept else None
        dismiss_idle()
        try:
            with _stored(payload) as address:
                yield address
        finally:
            if kept and self._executor is not None:
                dismiss_idle()
                _IDLE[key], self._executor = self._executor, None
            self._dismiss(kill=False)

    def run(self, address: PayloadAddress, tasks: Iterator[Task]) -> Generator[TaskResult]:
        most = self.count * (self._settings.get("maxtasksperchild") or sys.maxsize)
        running: set[Future[TaskResult]] = set()
        try:
            while True:
                if self._served == most and not running:
                    self._dismiss(kill=False)
                room = min(2 * self.count - len(running), most - self._served)
                for task in itertools.islice(tasks, room):
                    running.add(self._started().submit(work, address, task))
                    self._served += 1
                if not running:
                    return
                done, running = wait(running, WAKE_SECONDS, FIRST_COMPLETED)
                yield from (future.result() for future in done)
        except BaseException:
            # loky's thread fails if it is shut down with a task that it has not yet passed on.
            wait([future for future in running if not future.running()], timeout=0.1)
            self._dismiss(kill=True)
            raise

    def _executor_options(self) -> dict[str, Any]:
        """joblib's own limits on the threads of numerical libraries come with `env`."""
        idle = self._settings.get("idle_worker_timeout") or IDLE_SECONDS
        return {"timeout": idle, "env": self._backend._prepare_worker_env(self.count)}

    def _started(self) -> ProcessPoolExecutor:
        if self._executor is None:
            nested, _ = self._backend.get_nested_backend()
            initargs = (os.getpid(), nested, tuple(self._settings.get("initargs") or ()))
            self._executor = ProcessPoolExecutor(
                self.count, initializer=start_process, initargs=initargs, **self._executor_options()
            )
        return self._executor

    def _dismiss(self, *, kill: bool) -> None:
        executor, self._executor, self._served = self._executor, None, 0
        if executor is not None:
            executor.shutdown(kill_workers=kill)


class Multiprocessing(Loky):
    """Processes that start as those of joblib's multiprocessing backend do, and serve one run."""

    _keeps = False

    def _executor_options(self) -> dict[str, Any]:
        return {"context": joblib.parallel.DEFAULT_MP_CONTEXT or multiprocessing.get_context()}


def dismiss_idle() -> None:
    with contextlib.suppress(KeyError):
        while True:
            _IDLE.popitem()[1].shutdown()


@contextlib.contextmanager
def _stored(payload: bytes) -> Iterator[PayloadAddress]:
    token = uuid.uuid4().hex
    with contextlib.ExitStack() as stack:
        try:
            handle, name = tempfile.mkstemp(prefix="mlmcore-", dir=_temporary_folder())
            stack.callback(Path(name).unlink, missing_ok=True)
            with os.fdopen(handle, "wb") as file:
                file.write(payload)
            address = PayloadAddress(token, file=name)
        except OSError:  # There is no room for it.
            address = PayloadAddress(token, payload=payload)
        yield address


def _temporary_folder() -> str | None:
    """The one that joblib would use. It has no public way to tell its `temp_folder`."""
    settings = getattr(joblib.Parallel(), "_backend_kwargs", {})
    return settings.get("temp_folder") or os.environ.get("JOBLIB_TEMP_FOLDER")
