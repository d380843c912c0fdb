"""For plugin authors: one call that checks a sampler's contract."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlmcore.api.calls import Sampler, diagnose
from mlmcore.api.request import read_request
from mlmcore.interfaces.errors import MLMCError, SamplerError
from mlmcore.interfaces.hints import control_of
from mlmcore.interfaces.levels import Hierarchy, Level
from mlmcore.interfaces.sampler import Floats, Sums
from mlmcore.interfaces.source import Source
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.outputs import read_samples
from mlmcore.sampling.parallel.pickling import pack, unpack
from mlmcore.sampling.streams import Batch

__all__ = ["ContractError", "check_sampler"]

DEPTH = 4
FALSE_ALARM = 1e-5  # The chance that the comparison of laws fails a sound sampler.
CHUNK = 4096


class ContractError(MLMCError, AssertionError):
    """A sampler breaks its contract."""


def check_sampler(
    sampler: Sampler,
    *,
    levels: Hierarchy | str | None = None,
    resolutions: Sequence[int] | None = None,
    samples: int = 20_000,
    seed: int = 0,
) -> None:
    """Raise `ContractError` unless `sampler` keeps its contract on its first four levels.

    Checked are shapes, that `rng` alone decides the samples, pickling, and that the coarse values
    of each level have the mean and the law of the fine values below. More `samples` find smaller
    faults.
    """
    request = read_request(sampler, levels=levels, resolutions=resolutions)
    hierarchy, hints = request.hierarchy, request.hints
    used = hierarchy.levels(DEPTH if hierarchy.ratio else hierarchy.size)
    try:
        twin = _copy(sampler)
    except Exception as error:
        raise ContractError(f"The sampler cannot be pickled for workers: {error}") from error
    try:
        for level in used:
            _check_repeatable(BatchSampler(sampler, hints), BatchSampler(twin, hints), level, seed)
        fine = [level.fine for level in used]
        diagnosis = diagnose(sampler, resolutions=fine, samples=samples, seed=seed, n_jobs=1)
    except SamplerError as error:
        raise ContractError(str(error)) from error
    if (diagnosis.consistency > 1).any():
        raise ContractError(diagnosis.warnings[0])
    if hints.same_law and not control_of(hints, used):
        _check_laws(sampler, used, samples, np.random.default_rng(seed))


def _copy(sampler: Sampler) -> Any:
    """In either way that workers may get it."""
    try:
        return unpack(pack(sampler, by_value=True))[0]
    except Exception:
        return unpack(pack(sampler, by_value=False))[0]


def _check_repeatable(original: BatchSampler, twin: BatchSampler, level: Level, seed: int) -> None:
    for size in (1, 2, 37):
        batch = Batch(Source(level), 0, 0, size)
        first, again, copied = (d.draw(batch, seed).tally for d in (original, original, twin))
        for other, cause in (
            (again, "called twice. Take all randomness from `rng`, and keep no state"),
            (copied, "pickled. Keep all its state in its attributes"),
        ):
            if not np.array_equal(first.correction.mean, other.correction.mean):
                raise ContractError(
                    f"On {level} the same `rng` gives other samples when the sampler is {cause}."
                )


def _check_laws(sampler: Any, levels: list[Level], samples: int, rng: np.random.Generator) -> None:
    draw = getattr(sampler, "sample", sampler)
    if isinstance(draw(levels[0], 1, rng), Sums):
        return

    def values(level: Level, side: int) -> Floats:
        sizes = np.diff([*range(0, samples, CHUNK), samples])
        pairs = (read_samples(draw(level, size, rng), level, size) for size in sizes.tolist())
        return np.sort(np.concatenate([pair.sides[side].copy() for pair in pairs]), axis=0)

    for below, level in itertools.pairwise(levels):
        fine, coarse = values(below, 0), values(level, 1)
        # The two-sample Kolmogorov-Smirnov bound, shared among all comparisons.
        allowed = math.sqrt(math.log(2 * len(levels) * fine.shape[1] / FALSE_ALARM) / samples)
        gap = max(
            _excess(*pair)
            for a, b in zip(fine.T, coarse.T, strict=True)
            for pair in ((a, b), (b, a))
        )
        if gap > allowed:
            raise ContractError(
                f"The coupling is biased on {level}: the law of the coarse values differs from "
                f"that of the fine values below by {gap:.3f} in probability, and chance allows "
                f"{allowed:.3f}. If only their means are meant to agree, declare same_law=False."
            )


def _excess(a: Floats, b: Floats) -> float:
    """The most by which the distribution function of sorted `a` exceeds that of `b`.

    Atoms that differ by rounding count as one.
    """
    slack = 1e-9 * (a[-1] - a[0]) + 1e-13 * np.abs(a)
    return float((np.arange(1, len(a) + 1) - np.searchsorted(b, a + slack, "right")).max() / len(a))
