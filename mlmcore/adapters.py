"""Samplers made from code that already exists."""

import contextlib
import copy
import math
import random
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mlmcore import fields
from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.levels import Hierarchy, Level
from mlmcore.interfaces.sampler import CoupledSampler, Floats, Hints, Samples, Sums

_GLOBAL_GENERATORS = threading.Lock()


def from_mlmc_fn(mlmc_fn: Callable[[int, int], Any], *, ratio: int = 2) -> CoupledSampler:
    """A sampler from a level function `mlmc_fn(l, N)` in the style of Giles's codes.

    It returns `(sums, cost)` or `sums` alone, with two, four or six sums, and draws from the
    global generator of `np.random` or `random`. Level l counts as resolution `ratio**l`.
    """
    return LevelFunction(mlmc_fn, fields.parse_integer("ratio", ratio, least=2))


def from_solver(
    solve: Callable[[int, np.random.Generator], Any],
    *,
    coarsest: int = 1,
    ratio: int = 2,
    cost: Callable[[int], float] | str | None = None,
) -> CoupledSampler:
    """A sampler from `solve(resolution, rng)`, which returns the quantity for one random input.

    The fine and the coarse call get generators in the same state, so draw the input in a way that
    does not depend on the resolution. `cost(resolution)` is the cost of one call, by default the
    resolution. With `cost="measured"` it is the time taken, and results are not reproducible.
    """
    if not (cost is None or callable(cost) or cost == "measured"):
        raise InputError(f'cost must be a function of the resolution or "measured", not {cost!r}.')
    return Solver(solve, Hierarchy((coarsest,), ratio), cost)


@attrs.frozen
class LevelFunction:
    mlmc_fn: Callable[[int, int], Any]
    ratio: int

    def hints(self) -> Hints:
        ladder = {"geometric": Hierarchy((1,), self.ratio)}
        return Hints(hierarchies=ladder, cost=lambda level: level.fine, check_level=self._number)

    def _number(self, level: Level) -> int:
        number = round(math.log(level.fine, self.ratio))
        if self.ratio**number != level.fine or level.coarse not in (None, level.fine // self.ratio):
            raise InputError(
                f"A level function has the resolutions 1, {self.ratio}, {self.ratio**2}, … with "
                f"none left out, so it cannot draw {level}."
            )
        return number

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Sums:
        number = self._number(level)
        with _as_global(rng) as untouched:
            output = self.mlmc_fn(number, n)
            idle = untouched()
        with_cost = isinstance(output, tuple | list) and len(output) == 2 and np.ndim(output[0])
        sums, cost = output if with_cost else (output, None)
        sums = _real("mlmc_fn", sums)
        if sums.ndim == 0 or len(sums) not in (2, 4, 6):
            raise ValueError(f"mlmc_fn gave sums of shape {sums.shape}; give 2, 4 or 6 sums")
        if idle and (sums[1] * n > sums[0] ** 2 * (1 + 1e-9)).any():
            raise ValueError(
                "mlmc_fn draws from a generator of its own, so workers would repeat its numbers. "
                "Draw from np.random, or write it as sample(level, n, rng)"
            )
        fine = sums[4:] if len(sums) == 6 else None
        if level.coarse is None and number > 0:
            if fine is None:
                raise InputError("A single fine level needs all six sums from the level function.")
            return Sums(fine, fine, cost)
        return Sums(sums[:4], fine, cost)


def _real(name: str, values: ArrayLike) -> Floats:
    if np.iscomplexobj(values) and np.imag(values).any():
        raise TypeError(f"{name} gave complex numbers; give real and imaginary parts apart")
    return np.asarray(np.real(values), dtype=float)


@contextlib.contextmanager
def _as_global(rng: np.random.Generator) -> Iterator[Callable[[], bool]]:
    """Let the global generators run on `rng`. Yields a test of whether they went unused."""
    bits = np.random.PCG64(rng.integers(2**63, size=4))
    legacy: Any = np.random  # Its type stubs lack the functions that swap the bit generator.
    with _GLOBAL_GENERATORS:
        numpy_bits, numpy_state = legacy.get_bit_generator(), np.random.get_state(legacy=False)
        python_state = random.getstate()
        legacy.set_bit_generator(bits)
        random.seed(rng.bytes(32))
        start: Any = (bits.state, random.getstate())
        try:
            yield lambda: bool((bits.state, random.getstate()) == start)
            if bits.state["state"]["inc"] != start[0]["state"]["inc"]:
                raise ValueError(
                    "mlmc_fn calls np.random.seed, so its batches would repeat the same numbers. "
                    "Remove that call and pass `seed` to the run"
                )
        finally:
            legacy.set_bit_generator(numpy_bits)
            np.random.set_state(numpy_state)
            random.setstate(python_state)


@attrs.frozen
class Solver:
    solve: Callable[[int, np.random.Generator], Any]
    hierarchy: Hierarchy
    cost: Callable[[int], float] | str | None

    def hints(self) -> Hints:
        one = self.cost if callable(self.cost) else float
        return Hints(
            hierarchies={"geometric": self.hierarchy},
            cost=lambda level: one(level.fine) + (one(level.coarse) if level.coarse else 0.0),
            batch_size=1,
            any_pair_from=self.hierarchy.start[0],
        )

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples | Sums:
        started, fine, coarse = time.perf_counter(), [], []
        for _ in range(n):
            stream = np.random.default_rng(rng.integers(2**63, size=4))
            unused = stream.bit_generator.state
            if level.coarse is not None:
                coarse.append(self.solve(level.coarse, copy.deepcopy(stream)))
            fine.append(self.solve(level.fine, stream))
            spawned = getattr(stream.bit_generator.seed_seq, "n_children_spawned", 0)
            if stream.bit_generator.state == unused and not spawned:
                raise ValueError("the solver ignored `rng`. Draw its random input from `rng`")
        if self.cost != "measured":
            return Samples(np.array(fine), np.array(coarse) if coarse else None)
        values = _real("the solver", fine)
        parts = (values - _real("the solver", coarse or 0.0), values)
        correction, whole = ([(x**power).sum(axis=0) for power in (1, 2, 3, 4)] for x in parts)
        return Sums(correction, whole, time.perf_counter() - started)
