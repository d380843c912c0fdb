"""A sampler from a solver that makes one sample in each call."""

import inspect
import time
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from mlmcore.adapters.arguments import called, declared, further, real, require_function
from mlmcore.adapters.edits import Edits
from mlmcore.adapters.generators import Generators
from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.levels import Hierarchy, Level
from mlmcore.interfaces.sampler import CoupledSampler, Hints, Samples, Timed, UnlessMany


def from_solver(
    solve: Callable[..., Any],
    *,
    coarsest: int = 1,
    ratio: int = 2,
    cost: Callable[[int], float] | str | None = None,
    args: Any = (),
    hints: Mapping[str, Any] | Hints | None = None,
) -> CoupledSampler:
    """A sampler from `solve(resolution, rng, *args)`, the quantity for one random input.

    The fine and the coarse call get generators in the same state, so draw the input in a way that
    does not depend on the resolution. That holds for `np.random` too, and a solver that draws from
    it may leave out `rng`. `cost(resolution)` is the cost of one call, by default the resolution.
    With `cost="measured"` it is the time taken, and results are not reproducible. A call's edits
    to the data in `args` are undone. `hints` is a mapping of `Hints` fields.
    """
    require_function("solve", solve)
    if not (cost is None or callable(cost) or cost == "measured"):
        raise InputError(f'cost must be a function of the resolution or "measured", not {cost!r}.')
    return Solver(solve, Hierarchy((coarsest,), ratio), cost, further(args), declared(hints))


@attrs.frozen
class Solver:
    solve: Callable[..., Any]
    hierarchy: Hierarchy
    cost: Callable[[int], float] | str | None
    args: tuple[object, ...] | Mapping[str, object] = ()
    declared: Mapping[str, Any] = attrs.field(factory=dict)
    _generators: Generators = attrs.field(init=False, factory=Generators, eq=False, repr=False)
    _edits: Edits = attrs.field(init=False, factory=Edits, eq=False, repr=False)
    _takes_rng: bool = attrs.field(init=False, eq=False, repr=False)

    @_takes_rng.default
    def _has_place_for_rng(self) -> bool:
        try:
            signature = inspect.signature(self.solve)
        except ValueError:  # Compiled callables may have no signature.
            return True
        for first in ((1, None), (1,)):
            try:
                called(signature.bind, self.args, *first)
            except TypeError:
                continue
            second = [*signature.parameters.values()][1:2]
            return len(first) == 2 and not any(_is_setting(each.default) for each in second)
        raise InputError(
            "solve must take the arguments (resolution, rng) or (resolution), and then `args`."
        )

    def hints(self) -> Hints:
        self._generators.forget()
        self._edits.forget()
        one = self.cost if callable(self.cost) else float
        ours: Any = {
            "hierarchies": self.hierarchy,
            "cost": lambda level: one(level.fine) + (one(level.coarse) if level.coarse else 0.0),
            "batch_size": UnlessMany(1),
        }
        if "hierarchies" not in self.declared:
            ours["any_pair_from"] = self.hierarchy.start[0]
        return Hints(**{**ours, **self.declared})

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples:
        started = time.perf_counter()
        resolutions = [level.coarse, level.fine] if level.coarse else [level.fine]
        seeds = [rng.integers(2**63, size=4) for _ in range(n)]
        generators, rows = self._generators, []
        if self._takes_rng and not generators.needed:
            with generators.watched((self.solve, self.args)):
                rows = [[self._call(each, seed) for each in resolutions] for seed in seeds]
        if not self._takes_rng or generators.needed:
            rows = [[self._borrowing_call(each, seed) for each in resolutions] for seed in seeds]
        if not all(row[-1][1] for row in rows):
            raise ValueError(
                "the solver ignored `rng` and `np.random`, so its fine and coarse calls cannot "
                "share their input. Draw the random input from `rng`"
            )
        *coarse, fine = (np.array([value for value, _ in side]) for side in zip(*rows, strict=True))
        if self.cost == "measured":
            return Timed(fine, coarse[0] if coarse else None, time.perf_counter() - started)
        return Samples(fine, *coarse)

    def _call(self, resolution: int, seed: np.ndarray) -> tuple[Any, bool]:
        """The value, and whether the solver drew from its `rng`."""
        stream = np.random.default_rng(seed)
        unused = stream.bit_generator.state
        with self._edits.undone(self.args, resolution):
            output = called(self.solve, self.args, resolution, *[stream] * self._takes_rng)
            value = real("the solver", output)
        spawned = getattr(stream.bit_generator.seed_seq, "n_children_spawned", 0)
        return value, stream.bit_generator.state != unused or spawned > 0

    def _borrowing_call(self, resolution: int, seed: np.ndarray) -> tuple[Any, bool]:
        lender = np.random.default_rng([*seed, 1])
        with self._generators.borrowed((self.solve, self.args), lender) as used:
            value, drew = self._call(resolution, seed)
            return value, drew or used()


def _is_setting(default: object) -> bool:
    """As in `solve(cells, sigma=0.5)`, where the second place is not for a generator."""
    return isinstance(default, int | float | str | tuple)
