"""One call of a sampler, checked and boiled down to moments."""

import math
import time
from typing import Any

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError, RefusedError, SamplerError
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Floats, Hints, Sums, Timed
from mlmcore.interfaces.tally import Moments, Tally
from mlmcore.sampling.blocks import Block
from mlmcore.sampling.process import fault_of
from mlmcore.sampling.signals import heed_interruption
from mlmcore.sampling.streams import Batch, Stretch
from mlmcore.statistics.functionals import Statistic
from mlmcore.statistics.moments import LARGEST_POWER, moments_from_powers, moments_of, pool
from mlmcore.values import NotReal, array_of, real

HEAD = 12  # Leading values that identify a batch, if they all differ.


class _BadOutput(Exception):
    """Completes the sentence "The sampler ..."."""


@attrs.frozen
class Drawer:
    """All that a worker needs to draw any batch of a run."""

    sampler: Any
    hints: Hints
    statistic: Statistic | None = None

    def draw(self, batch: Batch, seed: int) -> Block:
        """Every failure names the level and how to replay the batch."""
        try:
            try:
                return self._draw(batch, seed)
            finally:
                heed_interruption()
        except (InputError, RefusedError):
            raise
        except (Exception, SystemExit) as error:
            ours = isinstance(error, _BadOutput)
            fault = str(error) if ours else fault_of(error)
            fault = str(error) if isinstance(error, SamplerError) else f"the sampler {fault}"
            raise SamplerError(
                f"On {batch.source.level}, batch {batch.index}, {fault.rstrip('.')}. "
                f"{_out_of_levels(batch, error)}"
                f"Replay it with {batch.replay(seed)}"
            ) from (None if ours else error)

    def tally(self, stretch: Stretch, seed: int) -> Tally:
        return pool(self.draw(batch, seed).tally for batch in stretch)

    def _draw(self, batch: Batch, seed: int) -> Block:
        level, n, rng = batch.source.level, batch.size, batch.rng(seed)
        unused = rng.bit_generator.state
        started = time.perf_counter()
        with np.errstate():  # The sampler's `np.seterr` ends with its call.
            if batch.source.sobol and self.hints.dimension:
                points = batch.points(seed, self.hints.dimension(level))
                output = self.sampler.sample_points(level, points)
            else:
                output = getattr(self.sampler, "sample", self.sampler)(level, n, rng)

        cost, fingerprint, sketch, aliased = n * self.hints.cost(level), None, None, False
        with np.errstate(all="ignore"):
            if isinstance(output, Sums) and self.statistic:
                raise RefusedError(
                    f"The {self.statistic.name} needs the law of the quantity on each level, and "
                    "this sampler gives sums alone. Write it as sample(level, n, rng), which "
                    "returns the fine and the coarse values, or wrap a solver in from_solver."
                )
            if isinstance(output, Sums):
                correction, fine = _summed(output, level, n)
                cost = cost if output.cost is None else float(output.cost)
            else:
                values, coarse = _pair(output, level, n)
                fine = moments_of(values)
                aliased = coarse is not None and _are_one_array(output[0], output[1])
                correction = fine if coarse is None else moments_of(values - coarse)
                _require_finite(correction, fine, values, coarse)
                spawned = getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
                if not batch.source.sobol and rng.bit_generator.state == unused and not spawned:
                    _require_constant(fine)
                fingerprint = _fingerprint(values)
                cost = output.cost if isinstance(output, Timed) else cost
                if self.statistic:
                    columns = None if coarse is None else coarse.reshape(n, -1)
                    sketch = self.statistic.sketch(values.reshape(n, -1), columns)
        if not 0 < cost < math.inf:
            raise _BadOutput(f"reported a cost of {cost}; a cost is positive and finite")
        tally = Tally(correction, fine, cost, time.perf_counter() - started, sketch)
        return Block(batch, tally, (fingerprint,), isinstance(output, Sums), aliased)


def _out_of_levels(batch: Batch, error: BaseException) -> str:
    """Advice, if this may be how a code says that it has no such mesh."""
    missing = isinstance(error, LookupError | FileNotFoundError | NotImplementedError)
    at_once = batch.index == 0 and not isinstance(
        error, ArithmeticError | SamplerError | SystemExit
    )
    if (last := batch.source.level.coarse) is None or not (missing or at_once):
        return ""
    return (
        f"If the code has no resolution beyond {last}, list those that it has with "
        f'resolutions=[..., {last}], and pass truth="finest" if the finest is the model. '
    )


def _pair(output: Any, level: Level, n: int) -> tuple[Floats, Floats | None]:
    if not isinstance(output, tuple | list) or len(output) != 2:
        raise _BadOutput(
            f"returned {type(output).__name__}; return the pair (fine, coarse), with coarse None "
            "on level 0"
        )
    fine = _real("fine", output[0], n)
    if level.coarse is None:
        if output[1] is not None and np.any(output[1]):
            raise _BadOutput("returned coarse values; return None where level.coarse is None")
        return fine, None
    if output[1] is None:
        raise _BadOutput("returned no coarse values; they may be None on level 0 only")
    coarse = _real("coarse", output[1], n)
    if coarse.shape != fine.shape:
        raise _BadOutput(f"returned shapes {fine.shape} and {coarse.shape}, which must be equal")
    return fine, coarse


def _real(name: str, output: Any, n: int) -> Floats:
    values = array_of(output)
    if np.ma.is_masked(values):
        raise _BadOutput(f"returned masked or missing {name} values; no sample may be left out")
    if values.dtype.kind not in "biuf":
        raise _BadOutput(f"returned {name} values of type {values.dtype}; return real numbers")
    if values.ndim not in (1, 2) or len(values) != n or not values.size:
        raise _BadOutput(
            f"returned {name} values of shape {values.shape}; the shape must be ({n},) or ({n}, k)"
        )
    return values.astype(np.float64, copy=False)


def _are_one_array(fine: Any, coarse: Any) -> bool:
    if fine is coarse or isinstance(fine, list | tuple):
        return fine is coarse
    return bool(np.shares_memory(np.asarray(fine), np.asarray(coarse)))


def _require_finite(correction: Moments, fine: Moments, *outputs: Floats | None) -> None:
    if (correction.m4 + fine.m4 + np.abs(correction.mean) < LARGEST_POWER * fine.count).all():
        return
    for name, values in zip(("fine", "coarse"), outputs, strict=True):
        if values is not None and (bad := np.argwhere(~np.isfinite(values))).size:
            what = "NaN" if np.isnan(values[tuple(bad[0])]) else "infinity"
            raise _BadOutput(
                f"returned {what} in {len(bad)} {name} value(s), first in sample {bad[0, 0]}. "
                "Dropping them would bias the answer: mend the model or start from a finer level"
            )
    raise _BadOutput("returned values so large that their moments overflow; rescale the quantity")


def _require_constant(fine: Moments) -> None:
    if fine.m2.any():
        raise _BadOutput(
            "ignored `rng`, so its batches may repeat the same numbers and cannot be reproduced. "
            "Draw from `rng`, or seed the generator that it uses from `rng`"
        )


def _fingerprint(values: Floats) -> int | None:
    """Values from a small set repeat by chance, but not a dozen that all differ."""
    if len(values) < HEAD:
        return None
    head = tuple(values[:HEAD].reshape(HEAD, -1).sum(axis=1).tolist())
    return hash(head) if len(set(head)) == HEAD else None


def _summed(output: Sums, level: Level, n: int) -> tuple[Moments, Moments]:
    def moments(given: Any) -> Moments:
        try:
            sums = real(given)
        except NotReal as error:
            raise _BadOutput(f"returned sums that hold {error}") from None
        if sums.ndim not in (1, 2) or len(sums) not in (2, 4):
            raise _BadOutput(f"returned sums of shape {sums.shape}; give two or four powers")
        if not np.isfinite(sums).all():
            raise _BadOutput("returned sums that hold NaN or infinity")
        too_flat = sums[1] * n < sums[0] ** 2 * (1 - 1e-5)
        too_peaked = len(sums) == 4 and (sums[3] > sums[1] ** 2 * (1 + 1e-5) + 1e-300).any()
        if too_flat.any() or too_peaked:
            raise _BadOutput(f"returned sums that no {n} samples have; return sums, not means")
        return moments_from_powers(n, sums)

    correction = moments(output.correction)
    if output.fine is not None:
        return correction, moments(output.fine)
    unknown = correction.mean * np.nan
    return correction, correction if level.coarse is None else Moments(n, *[unknown] * 4)
