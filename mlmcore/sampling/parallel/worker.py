"""The worker's side: it finds a run's payload, and unpacks a copy for each thread."""

import contextlib
import gc
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs

from mlmcore.interfaces.errors import WorkerError
from mlmcore.runtime.folders import return_to, working_folder
from mlmcore.sampling.parallel.copies import SamplerCopy
from mlmcore.sampling.parallel.pickling import unpack
from mlmcore.sampling.parallel.tasks import Task, TaskResult
from mlmcore.sampling.verification.reader import read


@attrs.define
class Copies:
    """A run's packed sampler in this process, and the copies of it that no thread is using."""

    payload: bytes
    common: Sequence[object] = ()
    idle: list[SamplerCopy] = attrs.field(factory=list)

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[SamplerCopy]:
        try:
            copy = self.idle.pop()
        except IndexError:
            copy = self._unpacked()
        yield copy
        self.idle.append(copy)

    def _unpacked(self) -> SamplerCopy:
        (batch_sampler, initializer, compared), modules = unpack(self.payload, self.common)
        copy = SamplerCopy(batch_sampler, modules)
        with copy.importable():
            copy.reads = read(batch_sampler.sampler).digests() if compared else {}
            if initializer and _PROCESS.initargs is not None:
                initializer(*_PROCESS.initargs)
        return copy


_RUNS: dict[str, Copies] = {}


def deliver(token: str, payload: bytes, common: Sequence[object] = ()) -> None:
    _RUNS.setdefault(token, Copies(payload, common))


def withdraw(token: str) -> None:
    _RUNS.pop(token, None)


@attrs.frozen
class PayloadAddress:
    """Where a run's payload is: delivered under `token`, in `file`, or right here."""

    token: str
    file: str | None = None
    payload: bytes | None = None

    def copies(self) -> Copies:
        if self.token not in _RUNS and (self.file or self.payload):
            _RUNS.clear()  # No one will withdraw the last run's.
            return_to(_PROCESS.folder)  # The last run's sampler may have left it.
            _PROCESS.file = self.file
            deliver(self.token, self.payload or Path(self.file or "").read_bytes())
        return _RUNS[self.token]


def work(address: PayloadAddress, task: Task) -> TaskResult:
    modules = len(sys.modules)
    with contextlib.ExitStack() as stack:
        try:
            copy = stack.enter_context(address.copies().borrowed())
        except (Exception, SystemExit) as error:
            failure = WorkerError(
                f"A worker cannot load the sampler ({type(error).__name__}: {error}). Install the "
                "model's plugin or module, at the same version, wherever the workers run."
            )
            return TaskResult(socket.gethostname(), [], [], failure)
        with copy.importable():
            result = copy.work(task)
    if _PROCESS.initargs is not None and len(sys.modules) > modules:
        # Without psutil, loky collects garbage every second, and the objects of a compiler or of
        # SciPy take a tenth of that to visit.
        gc.freeze()
    return result


@attrs.define
class _Process:
    """`initargs` are for the user's initializer, and None unless mlmcore started this process."""

    initargs: tuple[object, ...] | None = None
    file: str | None = None
    folder: str = ""


_PROCESS = _Process()


def start_process(parent: int, nested: object, initargs: tuple[object, ...]) -> None:
    """Leave Ctrl-C to the parent, and end when the parent does, even by SIGKILL.

    `nested` is the backend for a sampler's own use of joblib.
    """
    import joblib

    joblib.parallel_config(backend=nested)
    started_by = os.getppid() if sys.platform != "win32" and _is_alive(parent) else None

    def watch() -> None:
        while os.getppid() == started_by and _is_alive(parent):
            time.sleep(0.5)
        if _PROCESS.file:
            Path(_PROCESS.file).unlink(missing_ok=True)
        os._exit(1)

    _PROCESS.initargs, _PROCESS.folder = initargs, working_folder()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _is_alive(process: int) -> bool:
    """A fork server stands between the two, so the parent's id alone does not tell."""
    try:
        os.kill(process, 0)
    except OSError:
        return False
    return True
