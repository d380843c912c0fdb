"""A sampler from a solver that makes one sample in each call."""

import inspect
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from mlmcore import fields
from mlmcore.adapters.arguments import (
    aliases,
    called,
    declared,
    further,
    optional,
    real_outputs,
    require_function,
)
from mlmcore.adapters.edits import Edits
from mlmcore.adapters.failures import (
    MOST_FAILURES,
    Failed,
    is_failure,
    read_failures,
    require_finite,
)
from mlmcore.adapters.generators import Generators
from mlmcore.adapters.inputs import Draws, Inputs
from mlmcore.adapters.meshes import Directions, Meshes, is_width
from mlmcore.interfaces.errors import InputError, SamplerError
from mlmcore.interfaces.hints import Hints, UnlessMany
from mlmcore.interfaces.layout import Layout, Outputs, by_name
from mlmcore.interfaces.levels import Hierarchy, Level, Member
from mlmcore.interfaces.sampler import CoupledSampler, Floats, Logged, LoggedSamples, Samples


def from_solver(
    solve: Callable[..., Any],
    *,
    coarsest: float | Sequence[float] = 1,
    ratio: int | Sequence[int] = 2,
    levels: Sequence[object] | None = None,
    cost: Callable[[Any], float] | Sequence[float] | str | None = None,
    inputs: Mapping[str, object] | None = None,
    failures: str = "stop",
    args: Any = (),
    hints: Mapping[str, Any] | Hints | None = None,
) -> CoupledSampler:
    """A sampler from `solve(resolution, rng, *args)`: a number, an array or a dict of outputs.

    The fine and the coarse call get generators in the same state, so draw the input in a way that
    does not depend on the resolution. That holds for `np.random` too, and a solver that draws from
    it may leave out `rng`. A call's edits to the data in `args` are undone.

    Args:
        coarsest: The first resolution. A fraction is a mesh width, which `ratio` then divides. A
            tuple has one for each direction, and `ratio` may be a tuple too. It then uses `mimc`.
        levels: The solver's meshes from coarse to fine, as widths, counts or labels.
        cost: Of one call: a function of the resolution, or a list for `levels`. By default it is
            the resolution, or their product. With "measured" it is the time taken, and results
            are not reproducible.
        inputs: SciPy's distributions by name. The solver gets a dict of draws in place of `rng`.
        failures: With "skip", a sample whose solve raises or gives no finite value is drawn anew.
        hints: A mapping of `Hints` fields.
    """
    require_function("solve", solve)
    meshes: Meshes | Directions | None = None
    if levels is not None:
        if np.ndim(coarsest) or np.ndim(ratio) or (coarsest, ratio) != (1, 2):
            raise InputError("Give either levels, or coarsest and ratio.")
        meshes = Meshes.listed(levels)
    elif isinstance(coarsest, tuple | list) or np.ndim(coarsest):
        meshes = Directions.of([*coarsest], ratio)  # type: ignore[misc]
    elif is_width(coarsest):
        meshes = Meshes.from_width(float(coarsest), ratio)  # type: ignore[arg-type]
    if levels is not None and not (cost is None or callable(cost) or isinstance(cost, str)):
        cost = fields.parse_list("cost", cost, fields.parse_number, above=0)
        if len(cost) != len(levels):
            raise InputError(f"There are {len(cost)} costs for {len(levels)} levels.")
    elif not (cost is None or callable(cost) or (isinstance(cost, str) and cost == "measured")):
        raise InputError(
            f'cost must be a function of the resolution, a list for `levels`, or "measured", not '
            f"{cost!r}."
        )
    hierarchy = meshes.hierarchy if meshes else Hierarchy((coarsest,), ratio)  # type: ignore[arg-type]
    rest = further(args), declared(hints), inputs, meshes, read_failures(failures)
    return Solver(solve, hierarchy, cost, *rest)


class _Case(NamedTuple):
    """The random input of one sample: the seed of its generators, and any draws of `inputs`."""

    seed: np.ndarray
    draws: Draws | None


@attrs.frozen
class Solver:
    solve: Callable[..., Any]
    hierarchy: Hierarchy
    cost: Callable[[Any], float] | Sequence[float] | str | None
    args: tuple[object, ...] | Mapping[str, object] = ()
    declared: Mapping[str, Any] = attrs.field(factory=dict)
    inputs: Mapping[str, object] | None = optional(None)
    meshes: Meshes | Directions | None = optional(None)
    failures: str = optional("stop")
    _generators: Generators = attrs.field(init=False, factory=Generators, eq=False, repr=False)
    _edits: Edits = attrs.field(init=False, factory=Edits, eq=False, repr=False)
    _inputs: Inputs | None = attrs.field(init=False, eq=False, repr=False)
    _takes_input: bool = attrs.field(init=False, eq=False, repr=False)

    @_inputs.default
    def _read_inputs(self) -> Inputs | None:
        return None if self.inputs is None else Inputs(self.inputs)

    @_takes_input.default
    def _has_place_for_input(self) -> bool:
        try:
            signature = inspect.signature(self.solve)
        except ValueError:  # Compiled callables may have no signature.
            return True
        for first in ((1, None), (1,))[: 1 if self.inputs else 2]:
            try:
                called(signature.bind, self.args, *first)
            except TypeError:
                continue
            second = [*signature.parameters.values()][1:2]
            return len(first) == 2 and not any(_is_setting(each.default) for each in second)
        taken = "(resolution, inputs)" if self.inputs else "(resolution, rng) or (resolution)"
        raise InputError(f"solve must take the arguments {taken}, and then `args`.")

    def aliases(self) -> dict[str, str]:
        return aliases(self.solve, 1 + self._takes_input, self.args)

    def hints(self) -> Hints:
        self._generators.forget()
        self._edits.forget()
        ours: Any = {
            "hierarchies": self.hierarchy,
            "cost": lambda level: sum(map(self._cost, _resolutions(level))),
            "batch_size": UnlessMany(1),
        }
        if "hierarchies" not in self.declared and self.hierarchy.ratio:
            ours["any_pair_from"] = self.hierarchy.start[0]
        if inputs := self._inputs:
            ours["dimension"] = lambda level: inputs.dimension()
        if meshes := self.meshes:
            ours["check_level"] = lambda level: [*map(meshes.name, _resolutions(level))]
        if isinstance(meshes, Directions):
            ours |= {"directions": meshes.hierarchies, "estimator": "mimc", "any_pair_from": None}
        elif meshes:
            ours["names"] = meshes.labels
        hints, said = Hints(**{**ours, **self.declared}), str(meshes or "")
        return attrs.evolve(hints, notes={"meshes": said, **hints.notes}) if said else hints

    def _name(self, resolution: Member) -> Any:
        return self.meshes.name(resolution) if self.meshes else resolution

    def _cost(self, resolution: Member) -> float:
        name = self._name(resolution)
        if isinstance(self.cost, tuple):
            return float(self.cost[self.hierarchy.start.index(resolution)])
        if callable(self.cost):
            try:
                return self.cost(name)
            except TypeError as error:
                raise InputError(
                    f"cost must take one argument, the resolution {name!r}. It raised: {error}."
                ) from error
        sizes = (
            self.meshes.resolutions(resolution)
            if isinstance(self.meshes, Directions)
            else resolution
        )
        return float(math.prod(sizes) if isinstance(sizes, tuple) else sizes)

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples:
        return _as_pair(self._samples(level.members, self._cases(n, rng)))

    def sample_group(self, members: Sequence[Member], n: int, rng: np.random.Generator) -> Logged:
        return self._samples(members, self._cases(n, rng))

    def sample_points(self, level: Level, points: Floats) -> Samples:
        assert self._inputs, "Only a solver with inputs declares a dimension."
        seeds = np.ascontiguousarray(points[:, :4]).view(np.int64)
        return _as_pair(self._samples(level.members, [*map(_Case, seeds, self._inputs.at(points))]))

    def _cases(self, n: int, rng: np.random.Generator) -> list[_Case]:
        seeds = [rng.integers(2**63, size=4) for _ in range(n)]
        return [*map(_Case, seeds, self._inputs.drawn(n, rng) if self._inputs else [None] * n)]

    def _samples(self, members: Sequence[Member], cases: list[_Case]) -> Logged:
        started, generators = time.perf_counter(), self._generators
        if self._takes_input and not generators.needed:
            with generators.watched((self.solve, self.args)):
                rows = [self._row(self._call, members, case) for case in cases]
        if not self._takes_input or generators.needed:
            rows = [self._row(self._borrowing_call, members, case) for case in cases]
        if not all(row[-1][1] for row, _ in rows):
            raise ValueError(
                "the solver ignored `rng` and `np.random`, so its fine and coarse calls cannot "
                "share their input. Draw the random input from `rng`"
            )
        sides = zip(*(row for row, _ in rows), strict=True)
        samples = Logged([_stacked([value for value, _ in side]) for side in sides][::-1])
        samples.failures = [failure for _, failures in rows for failure in failures]
        samples.cost = time.perf_counter() - started if self.cost == "measured" else None
        return samples

    def _row(
        self,
        call: Callable[[Member, _Case], tuple[Outputs, bool]],
        members: Sequence[Member],
        case: _Case,
    ) -> tuple[list[tuple[Outputs, bool]], list[Mapping[str, object]]]:
        """The calls, from the last member to the first, and the failures before them.

        A new case follows from the one that failed, so no other sample changes.
        """
        failures: list[Mapping[str, object]] = []
        while len(failures) < MOST_FAILURES:
            try:
                return [call(resolution, case) for resolution in reversed(members)], failures
            except Failed as failed:
                failures.append(failed.case)
                [case] = self._cases(1, np.random.default_rng([*case.seed, 2]))
        raise SamplerError(
            f"the solver failed {MOST_FAILURES} times in a row, so it may be broken on this level. "
            f"Last it {failures[-1]['message']}"
        )

    def _call(self, resolution: Member, case: _Case) -> tuple[Outputs, bool]:
        """The value, and whether the solver drew from its `rng` or needs none."""
        stream, name = np.random.default_rng(case.seed), self._name(resolution)
        unused = stream.bit_generator.state
        given = stream if case.draws is None else _own(case.draws)
        with self._edits.undone(self.args, resolution):
            try:
                output = called(self.solve, self.args, name, *[given] * self._takes_input)
                value = real_outputs("the solver", output)
                if self.failures == "skip":
                    require_finite(value)
            except (Exception, SystemExit) as error:
                if self.failures != "skip" or not is_failure(error):
                    raise
                # As text, since other readers of JSON would round numbers so large.
                seed = {"seed": [*map(str, case.seed)]}
                raise Failed(error, name, {"inputs": case.draws} if case.draws else seed) from None
        spawned = getattr(stream.bit_generator.seed_seq, "n_children_spawned", 0)
        return value, case.draws is not None or stream.bit_generator.state != unused or spawned > 0

    def _borrowing_call(self, resolution: Member, case: _Case) -> tuple[Outputs, bool]:
        lender = np.random.default_rng([*case.seed, 1])
        with self._generators.borrowed((self.solve, self.args), lender) as used:
            value, drew = self._call(resolution, case)
            return value, drew or used()


def _resolutions(level: Level) -> list[int]:
    return [*reversed(level.members)]


def _as_pair(logged: Logged) -> Samples:
    samples = LoggedSamples(*logged)
    samples.cost, samples.failures = logged.cost, logged.failures
    return samples


def _own(draws: Draws) -> Draws:
    return {name: each.copy() if np.ndim(each) else each for name, each in draws.items()}


def _stacked(values: Sequence[Outputs]) -> Any:
    first = values[0]
    for other in values[1:]:
        if getattr(other, "shape", 0) != getattr(first, "shape", 1) and Layout.of(
            other
        ) != Layout.of(first):
            raise SamplerError(
                f"the solver returned {Layout.of(first)} for one input, "
                f"and {Layout.of(other)} for another"
            )
    if isinstance(first, Mapping):
        return {name: _stacked([by_name(each)[name] for each in values]) for name in first}
    return np.array(values) if len(values) > 1 else first[None]


def _is_setting(default: object) -> bool:
    """As in `solve(cells, sigma=0.5)`, where the second place is not for a generator."""
    return isinstance(default, int | float | str | tuple)
