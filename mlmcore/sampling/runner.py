"""Turns wishes for samples into a filled ledger, here or on workers."""

import contextlib
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from mlmcore.interfaces.errors import InputError, SamplerError, WorkerError
from mlmcore.interfaces.estimator import Progress
from mlmcore.interfaces.hints import declared_cost
from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.source import Source
from mlmcore.sampling.batch_sizes import Round
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.checkpoint.witness_log import WitnessLog
from mlmcore.sampling.ledger import Ledger
from mlmcore.sampling.merging import Block
from mlmcore.sampling.parallel.backends import backend_is_chosen, count_workers
from mlmcore.sampling.parallel.pool import WorkerDied, WorkerPool, backend_for
from mlmcore.sampling.parallel.tasks import Task, shared_out
from mlmcore.sampling.profiling import CallProfile, Profiler
from mlmcore.sampling.samples.spool import Spool
from mlmcore.sampling.samples.writing import SampleFile
from mlmcore.sampling.streams import Batch, BatchRange
from mlmcore.sampling.throughput import Throughput
from mlmcore.sampling.verification.repeats import Fingerprints, why_unrepeatable
from mlmcore.sampling.verification.witness import Witness
from mlmcore.sampling.verification.workers import WorkerMismatch
from mlmcore.statistics.moments import pool

WORTH_WORKERS = 2.5  # Seconds of work that repay starting them.
RETRIES = 3  # Of one batch whose worker dies.
PATIENCE = 30.0  # Seconds on one core, after which the user hears why the workers stand idle.
WORTH_PROFILING = 64  # Samples on a level.


class Runner:
    """Owns the ledger of one run. `report` hears the cost done and the cost expected.

    For a checkpoint it is given a `witness_log` to extend.
    If the batch_sampler keeps rows they go to the `spool`, and from there to a `sample_file`.
    """

    def __init__(
        self,
        batch_sampler: BatchSampler,
        seed: int,
        n_jobs: int | None,
        ledger: Ledger | None = None,
        seconds: float = 0.0,
    ) -> None:
        self.ledger = ledger or Ledger()
        self.throughput = Throughput(batch_sampler.hints.seconds_per_cost)
        self.report: Callable[[float, float], None] | None = None
        self.witness_log: WitnessLog | None = None
        self.spool: Spool | None = None
        self.sample_file: SampleFile | None = None
        self.warnings: list[str] = []
        self._profiler = Profiler(batch_sampler)
        self._batch_sampler, self._seed, self._n_jobs = batch_sampler, seed, n_jobs
        self._started = time.perf_counter() - seconds
        self._workers: WorkerPool | None = None
        self._before_workers: tuple[Ledger, WitnessLog | None] = (self.ledger, None)
        self._first_batches: dict[BatchRange, Witness] = {}
        self._warn_at = math.inf
        self._forced = n_jobs is not None or backend_is_chosen()
        self._one_core = n_jobs == 1
        self._fingerprints = Fingerprints()
        self._done = self._round_end = self._expected = self.progress.cost
        self._layout = next((t.layout for t in self.ledger.finished.values()), None)

    @property
    def seconds(self) -> float:
        """Wall time, that of earlier runs on the same checkpoint included."""
        return time.perf_counter() - self._started

    @property
    def progress(self) -> Progress:
        return Progress(self.ledger.finished, self.ledger.memory, self.seconds)

    @property
    def worker_count(self) -> int:
        """How many the rest of the run can have."""
        return 1 if self._one_core else count_workers(self._n_jobs)

    @property
    def asks_for_workers(self) -> bool:
        return self._forced and not self._one_core

    def close(self) -> None:
        if self._workers:
            self.warnings += self._workers.check.warnings
            self._workers.close()
            self._workers = None

    def order(
        self, samples: Mapping[Source, int], memory: Mapping[str, Any], run_cost: float
    ) -> None:
        """Enter a round in the ledger: each source is to have this many samples in all."""
        progress, hints = self.progress, self._batch_sampler.hints
        extra = {s: int(n) - progress.count(s) for s, n in samples.items() if n > progress.count(s)}
        costs = {source: progress.cost_per_sample(source.level, hints) for source in extra}
        total = sum(extra[source] * costs[source] for source in extra)
        width = None if self._layout is None else 0 if self.ledger.summed else self._layout.size
        whole = Round(
            total, min(costs.values(), default=1.0), run_cost, width, self._profile(samples)
        )
        orders = {
            s: (int(samples[s]), whole.batch_size(s, n, costs[s], hints)) for s, n in extra.items()
        }
        self.ledger = self.ledger.order(orders, memory)

    def _profile(self, samples: Mapping[Source, int]) -> CallProfile | None:
        """Only levels that have been drawn are profiled, and only if that adds little to them."""
        hints, accounts = self._batch_sampler.hints, self.ledger.accounts
        if hints.seconds_per_cost is not None or isinstance(hints.batch_size, int):
            return None
        return self._profiler.profile(
            [
                source.level
                for source, entry in accounts.items()
                if entry.count and max(entry.count, samples.get(source, 0)) >= WORTH_PROFILING
            ]
        )

    def check_repeatable(self) -> None:
        """Solvers and level functions are often older than `rng`, and may not run on the seed."""
        finished, hints = self.ledger.finished, self._batch_sampler.hints
        foreign = self.ledger.summed or hints.batch_size == 1
        if finished and foreign and hints.seconds_per_cost is None and self._warn_at == math.inf:
            source = min(finished, key=lambda source: declared_cost(hints, source.level))
            drawn = (self._batch_sampler, self._seed, source.level, finished[source])
            self.warnings += why_unrepeatable(*drawn, vouched=self._workers is not None)

    def fill(self, expected_cost: float = 0.0) -> None:
        """Draw all that the ledger owes. `expected_cost` is that of the whole run."""
        deaths, last_owed = 0, None
        while owed := self.ledger.owed:
            try:
                self._attempt(expected_cost)
            except WorkerMismatch as mismatch:
                self._recover(mismatch)
            except WorkerDied:
                deaths, last_owed = deaths + 1 if owed == last_owed else 1, self.ledger.owed
                if deaths == RETRIES and self._workers and not self._workers.check.counted:
                    self._workers.resend()  # It may be the copy that crashes.
                if deaths > RETRIES:
                    batch = next(self._pending())
                    raise WorkerError(
                        f"Workers died {deaths} times in a row, with {batch.source.level} "
                        "unfinished. The sampler may crash or run out of memory; use fewer "
                        "workers, or replay the first missing batch with "
                        f"{batch.replay(self._seed)}"
                    ) from None

    def redraw(self, batches: BatchRange) -> Accumulator:
        """Samples that do not enter the ledger: from here, unless only workers can draw them."""
        if not (self.asks_for_workers and backend_for(self._n_jobs).initializer):
            try:
                return self._batch_sampler.accumulate(batches, self._seed)
            except SamplerError:
                if not self.asks_for_workers:
                    raise
        while self._start_workers_if_worthwhile() and self._workers:
            try:
                blocks = self._workers.draw([self._task(batches, batches.source)])
                return pool(block.tally for block in blocks)
            except WorkerMismatch as mismatch:
                self._recover(mismatch)
            except WorkerDied:
                raise WorkerError("A worker died on the checkpoint's samples. Run again.") from None
        return self._batch_sampler.accumulate(batches, self._seed)

    def _attempt(self, expected_cost: float) -> None:
        progress, hints = self.progress, self._batch_sampler.hints
        costs = {s: progress.cost_per_sample(s.level, hints) for s in self.ledger.accounts}
        self._done = progress.cost
        self._round_end = self._done + sum(n * costs[s] for s, n in self.ledger.owed.items())
        self._expected = max(expected_cost, self._round_end)
        for batch in self._pending():
            if self._start_workers_if_worthwhile():
                break
            block = self._batch_sampler.draw(batch, self._seed)
            self._credit(block)
            if batch.index == 0 and not self._one_core:  # It may serve as a witness, at no cost.
                self._first_batches[block.batches] = Witness.of(block.batches, block.tally)
            if time.perf_counter() > self._warn_at:
                self._warn_at = math.inf
                warnings.warn(self.warnings[-1], stacklevel=1)
        if self._workers and self.ledger.owed:
            cheapest = min(costs, key=costs.__getitem__)
            width = self._layout.size if self.spool and self._layout else 0
            ranges = shared_out(
                self.ledger, costs, self.throughput, self._workers.backend.count, width
            )
            tasks = (self._task(batches, cheapest) for batches in ranges)
            with contextlib.closing(self._workers.draw(tasks)) as finished:
                for block in finished:
                    self._credit(block)

    def _task(self, batches: BatchRange, cheapest: Source) -> Task:
        """Witnesses are plain random samples of a level, whichever of its sources is drawn."""
        accounts, sources = self.ledger.accounts, (cheapest, batches.source)
        goals = {Source(s.level): accounts[s].goal if s in accounts else 0 for s in sources}
        return Task(batches, self._seed, Source(cheapest.level), goals)

    def _recover(self, mismatch: WorkerMismatch) -> None:
        """Take back what is in doubt. Then try the workers another way, or do without them."""
        if mismatch.voids_samples:
            self.ledger, log = self._before_workers
            self.witness_log = log or self.witness_log  # Workers may start before there is one.
            self._fingerprints = Fingerprints()
        if not (mismatch.resendable and self._workers and self._workers.resend()):
            if mismatch.error:
                raise mismatch.error from None
            self.close()
            self._use_one_core(mismatch.reason)

    def _use_one_core(self, reason: str) -> None:
        self.warnings.append(f"The run used one core. {reason}")
        self._one_core, self._warn_at = True, time.perf_counter() + PATIENCE

    def _pending(self) -> Iterator[Batch]:
        for source, entry in self.ledger.accounts.items():
            for batches in entry.pending(source):
                yield from batches

    def _start_workers_if_worthwhile(self) -> bool:
        if self._workers or self._one_core:
            return not self._one_core
        ahead = (self._expected if self.throughput.reliable else self._round_end) - self._done
        long = (
            self.throughput.at_least(ahead) > WORTH_WORKERS
            or self.throughput.measured > 4 * WORTH_WORKERS
        )
        if self._forced or long:
            backend = backend_for(self._n_jobs)
            self._one_core = backend.count == 1 and not backend.remote
            self._before_workers = self.ledger, self.witness_log
            try:
                if not self._one_core:
                    self._workers = WorkerPool(
                        backend, self._batch_sampler, self._seed, self._first_batches
                    )
            except InputError as error:
                if self._forced and backend.common is None:
                    raise
                self._use_one_core(str(error))
        return self._workers is not None

    def _credit(self, block: Block) -> None:
        batch, layout = block.first, block.tally.layout
        self._layout = self._layout or layout
        if layout != self._layout:
            raise SamplerError(
                f"On {batch.source.level} each sample has {layout}, but elsewhere "
                f"{self._layout}. Return one shape on all levels, as by interpolating a field "
                f"onto fixed points. Replay it with {batch.replay(self._seed)}"
            )
        self._fingerprints.require_fresh(block, self._seed)
        spooled = self.spool.append(block, self.ledger.spooled) if self.spool else None
        self.ledger = self.ledger.credit(block, spooled)
        self.witness_log = self.witness_log and self.witness_log.extended(block)
        self.throughput.record(batch.source.level, block.tally)
        self._done += block.tally.cost
        if self.sample_file:
            self.sample_file.refresh(self.ledger)
        self.tell()

    def tell(self) -> None:
        """The function that hears of progress is the program's own, and may end it."""
        if self.report:
            self.report(self._done, max(self._done, self._expected))
