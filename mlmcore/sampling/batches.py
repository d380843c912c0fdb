"""One call of a sampler, checked and boiled down to moments."""

import math
import time
from typing import Any

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError, RefusedError, SamplerError
from mlmcore.interfaces.hints import Hints, declared_cost
from mlmcore.interfaces.levels import Group, Level, Term, label_of
from mlmcore.interfaces.moments import KEPT_FAILURES, Accumulator, Failures, Moments
from mlmcore.interfaces.sampler import Floats, Logged, Sums
from mlmcore.interfaces.source import Source
from mlmcore.runtime.faults import fault_of
from mlmcore.runtime.signals import heed_interruption
from mlmcore.sampling.first_batch import require_fitting, require_summable
from mlmcore.sampling.merging import Block, Rows
from mlmcore.sampling.outputs import BadOutput, BatchValues, read_samples, read_sums, require_finite
from mlmcore.sampling.streams import Batch, BatchRange
from mlmcore.statistics.folds import CROSS, Folds
from mlmcore.statistics.moments import moments_of, pool, weighted_sum
from mlmcore.statistics.study import Study

HEAD = 12  # Leading values that identify a batch, if they all differ.


@attrs.frozen
class BatchSampler:
    """All that a worker needs to draw any batch of a run."""

    sampler: Any
    hints: Hints
    study: Study = attrs.field(factory=Study)
    keeps_rows: bool = False

    def draw(self, batch: Batch, seed: int) -> Block:
        """Every failure names the level and how to replay the batch."""
        try:
            try:
                block = self._draw(batch, seed)
                if batch.index == 0:
                    about = batch.source.level, self.hints, self.study
                    require_fitting(block.tally, *about, saved=self.keeps_rows)
                return block
            finally:
                heed_interruption()
        except (InputError, RefusedError):
            raise
        except (Exception, SystemExit) as error:
            ours = isinstance(error, BadOutput)
            fault = str(error) if ours else fault_of(error)
            fault = str(error) if isinstance(error, SamplerError) else f"the sampler {fault}"
            raise SamplerError(
                f"On {_named(batch.source.level, self.hints)}, batch {batch.index}, "
                f"{fault.rstrip('.')}. {_out_of_levels(batch, error)}"
                f"Replay it with {batch.replay(seed)}"
            ) from (None if ours else error)

    def accumulate(self, batches: BatchRange, seed: int) -> Accumulator:
        return pool(self.draw(batch, seed).tally for batch in batches)

    def _draw(self, batch: Batch, seed: int) -> Block:
        level, n, rng = batch.source.level, batch.size, batch.rng(seed)
        variant, unused = batch.source.variant, rng.bit_generator.state
        started = time.perf_counter()
        with np.errstate():  # The sampler's `np.seterr` ends with its call.
            sampler = self.sampler.variant(variant) if variant else self.sampler
            if isinstance(level, Group):
                output = sampler.sample_group(level.members, n, rng)
            elif batch.source.sobol and self.hints.dimension:
                output = sampler.sample_points(
                    level, batch.points(seed, self.hints.dimension(level))
                )
            else:
                output = getattr(sampler, "sample", sampler)(level, n, rng)

        cost, failures = cost_of(output, self.hints, level, n), failures_of(output)
        if not 0 < cost < math.inf:
            raise BadOutput(f"reported a cost of {cost}; a cost is positive and finite")
        with np.errstate(all="ignore"):
            if isinstance(output, Sums):
                correction, fine, full_layout = read_sums(output, level, n)
                tally = Accumulator(
                    correction, fine, cost, time.perf_counter() - started, None, full_layout
                )
                require_summable(tally, self.study, saved=self.keeps_rows)
                return Block(batch, tally, (None,), summed=True)
            drawn = read_samples(output, level, n, self.hints.names)
            tally = accumulate(drawn, batch.source, self.study, cost)
            spawned = getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
            if not batch.source.sobol and rng.bit_generator.state == unused and not spawned:
                _require_constant(tally.fine)
        seconds = time.perf_counter() - started
        kept = tally.sketch, drawn.full_layout, failures, tally.cross
        tally = Accumulator(tally.correction, tally.fine, cost, seconds, *kept)
        rows = (Rows(batch.start, cost / n, np.hstack(drawn.sides)),) if self.keeps_rows else ()
        return Block(batch, tally, (_fingerprint(drawn.values[0]),), False, drawn.aliased, rows)


def accumulate(drawn: BatchValues, source: Source, study: Study, cost: float) -> Accumulator:
    first, total = drawn.values[0], weighted_sum(drawn.values, source.level.weights)
    fine = moments_of(first)
    correction = fine if total is first else moments_of(total)
    require_finite(drawn, correction, fine)
    sketch = study.sketch(drawn.layout, drawn.sides, source)
    cross = Folds.of(drawn.sides, drawn.layout, CROSS) if source.cross_moments else None
    return Accumulator(correction, fine, cost, 0.0, sketch, drawn.full_layout, cross=cross)


def cost_of(output: object, hints: Hints, term: Term, n: int) -> float:
    """A failed attempt counts as much as a sample."""
    if isinstance(output, Sums | Logged) and output.cost is not None:
        return float(output.cost)
    return (n + failures_of(output).count) * declared_cost(hints, term)


def failures_of(output: object) -> Failures:
    cases = output.failures if isinstance(output, Logged) else ()
    return Failures(len(cases), tuple(cases[:KEPT_FAILURES]))


def _named(term: Term, hints: Hints) -> str:
    labels = (repr(label_of(hints.names, member)) for member in term.members)
    return str(term) if isinstance(term, Level) else f"the group of {', '.join(labels)}"


def _out_of_levels(batch: Batch, error: BaseException) -> str:
    """Advice, if this may be how a code says that it has no such mesh."""
    missing = isinstance(error, LookupError | FileNotFoundError | NotImplementedError)
    at_once = batch.index == 0 and not isinstance(
        error, ArithmeticError | SamplerError | SystemExit
    )
    last = level.coarse if isinstance(level := batch.source.level, Level) else None
    if last is None or not (missing or at_once):
        return ""
    return (
        f"If the code has no resolution beyond {last}, list those that it has with "
        f'resolutions=[..., {last}], and pass truth="finest" if the finest is the model. '
    )


def _require_constant(fine: Moments) -> None:
    if fine.m2.any():
        raise BadOutput(
            "ignored `rng`, so its batches may repeat the same numbers and cannot be reproduced. "
            "Draw from `rng`, or seed the generator that it uses from `rng`"
        )


def _fingerprint(values: Floats) -> int | None:
    """Values from a small set repeat by chance, but not a dozen that all differ."""
    if len(values) < HEAD:
        return None
    head = tuple(values[:HEAD].reshape(HEAD, -1).sum(axis=1).tolist())
    return hash(head) if len(set(head)) == HEAD else None
