"""The worker's side: it unpacks the sampler once, draws its tasks, and gives witnesses."""

import contextlib
import gc
import os
import signal
import socket
import sys
import threading
import time
import traceback
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType

import attrs

from mlmcore.interfaces.errors import MLMCError, SamplerError, WorkerError
from mlmcore.interfaces.levels import Term
from mlmcore.interfaces.sampler import batch_size_of, declared_cost
from mlmcore.interfaces.source import Source
from mlmcore.runtime.process import return_to, working_folder
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.merging import Block, stack
from mlmcore.sampling.parallel.pickling import unpack
from mlmcore.sampling.streams import BatchRange
from mlmcore.sampling.verification.opened import noting
from mlmcore.sampling.verification.reader import reads_of
from mlmcore.sampling.verification.witness import Witness, witness_size

WITNESS_SECONDS = 0.02  # On each level, but for the one sample that every worker must show.
GROWTH = 8  # Witnesses come in few sizes, as the caller draws each size again.


@attrs.frozen
class Task:
    """`goals` has the sources to give witnesses of, each with the samples that it is to have.

    Of `base` one sample must be shown, however dear. With `notes_files` there is a checkpoint.
    """

    batches: BatchRange
    seed: int
    base: Source
    goals: dict[Source, int]
    notes_files: bool


@attrs.frozen
class TaskResult:
    """The batches that finished, the error that stopped the rest, and all witnesses so far.

    A worker's first report has what its sampler `reads`, if it may import the user's modules.
    """

    worker: str
    blocks: list[Block]
    witnesses: list[Witness]
    failure: MLMCError | None = None
    failed: BatchRange | None = None
    reads: Mapping[str, object] = attrs.field(factory=dict)
    files: set[str] | None = None


@attrs.define
class SamplerCopy:
    """A sampler that one thread uses at a time. `_pace` has the seconds per sample."""

    batch_sampler: BatchSampler
    reads: Mapping[str, object]
    name: str = attrs.field(factory=lambda: f"{socket.gethostname()} ({uuid.uuid4().hex[:8]})")
    _pace: dict[Term, float] = attrs.field(factory=dict)
    _shown: dict[Source, Witness] = attrs.field(factory=dict)

    def work(self, task: Task) -> TaskResult:
        blocks: list[Block] = []
        rest, reads, self.reads = task.batches, self.reads, {}
        try:
            while rest:
                attempt, rest = rest.split(1)
                stack(blocks, self.batch_sampler.draw(next(iter(attempt)), task.seed))
            for block in blocks:
                self._time(block.first.source.level, block.tally.seconds / block.tally.count)
            for source, goal in task.goals.items():
                most = witness_size(self.batch_sampler.hints, goal, blocks[0].tally)
                while size := self._next_size(source, most, required=source == task.base):
                    attempt = self._opening(source, size)
                    if not self._show(attempt, task, blocks[0]):
                        break
        except MLMCError as error:
            if error.__cause__:  # A cause does not survive the trip; a note does.
                error.add_note("".join(traceback.format_exception(error.__cause__)))
            return TaskResult(self.name, blocks, [*self._shown.values()], error, attempt, reads)
        return TaskResult(self.name, blocks, [*self._shown.values()], reads=reads)

    def _time(self, level: Term, seconds: float) -> None:
        self._pace[level] = min(seconds, self._pace.get(level, seconds))

    def _next_size(self, source: Source, most: int, *, required: bool) -> int:
        """Of the largest witness that takes no time, if it is larger than the last; else 0."""
        hints, level = self.batch_sampler.hints, source.level
        per_cost = min(
            seconds / declared_cost(hints, known) for known, seconds in self._pace.items()
        )
        per_cost = max(per_cost, hints.seconds_per_cost or 0.0)
        seconds = max(self._pace.get(level, 0.0), per_cost * declared_cost(hints, level))
        size, larger = int(required), 1
        while larger <= most and larger * seconds <= WITNESS_SECONDS:
            size, larger = larger, larger * GROWTH
        shown = self._shown[source].batches.samples if source in self._shown else 0
        return size if size > shown else 0

    def _opening(self, source: Source, size: int) -> BatchRange:
        most = batch_size_of(self.batch_sampler.hints, source.level) or size
        return BatchRange(source, 0, range(0, size, min(size, most)))

    def _show(self, batches: BatchRange, task: Task, drawn: Block) -> bool:
        """False if the sampler does not take so small a batch; one of the task's then serves."""
        try:
            known = drawn.batches == batches
            tally = drawn.tally if known else self.batch_sampler.accumulate(batches, task.seed)
        except SamplerError:
            self._shown.setdefault(drawn.first.source, Witness.of(drawn.batches, drawn.tally))
            return False
        self._shown[batches.source] = Witness.of(batches, tally)
        self._time(batches.source.level, tally.seconds / tally.count)
        return True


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
        copy = SamplerCopy(
            batch_sampler, reads_of(batch_sampler.sampler).values if compared else {}
        )
        if _PROCESS.initargs is not None:
            _PROCESS.install(modules)
            if initializer:
                initializer(*_PROCESS.initargs)
        return copy


_DEPOTS: dict[str, Copies] = {}


def deposit(token: str, payload: bytes, common: Sequence[object] = ()) -> None:
    _DEPOTS.setdefault(token, Copies(payload, common))


def withdraw(token: str) -> None:
    _DEPOTS.pop(token, None)


@attrs.frozen
class PayloadAddress:
    """Where a run's payload is: deposited under `token`, in `file`, or right here."""

    token: str
    file: str | None = None
    payload: bytes | None = None

    def depot(self) -> Copies:
        if self.token not in _DEPOTS and (self.file or self.payload):
            _DEPOTS.clear()  # No one will withdraw the last run's.
            _PROCESS.install({})
            return_to(_PROCESS.folder)  # The last run's sampler may have left it.
            _PROCESS.file = self.file
            deposit(self.token, self.payload or Path(self.file or "").read_bytes())
        return _DEPOTS[self.token]


def work(address: PayloadAddress, task: Task) -> TaskResult:
    modules = len(sys.modules)
    with contextlib.ExitStack() as stack:
        try:
            copy = stack.enter_context(address.depot().borrowed())
        except (Exception, SystemExit) as error:
            failure = WorkerError(
                f"A worker cannot load the sampler ({type(error).__name__}: {error}). Install the "
                "model's plugin or module, at the same version, wherever the workers run."
            )
            return TaskResult(socket.gethostname(), [], [], failure)
        with noting(files := set[str]() if task.notes_files else None):
            report = attrs.evolve(copy.work(task), files=files)
    if _PROCESS.initargs is not None and len(sys.modules) > modules:
        # Without psutil, loky collects garbage every second, and the objects of a compiler or of
        # SciPy take a tenth of that to visit.
        gc.freeze()
    return report


@attrs.define
class _Process:
    """`initargs` are for the user's initializer, and None unless mlmcore started this process."""

    initargs: tuple[object, ...] | None = None
    file: str | None = None
    folder: str = ""
    _installed: list[str] = attrs.field(factory=list)

    def install(self, modules: dict[str, ModuleType]) -> None:
        """Let `import` find these copies, in place of those of the last run."""
        for name in self._installed:
            sys.modules.pop(name, None)
        sys.modules.update(modules)
        self._installed = [*modules]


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
