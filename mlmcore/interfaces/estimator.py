"""What an estimator sees, and what it answers."""

import functools
import math
from collections.abc import Collection, Mapping
from typing import Any, Protocol, runtime_checkable

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError, unknown_output
from mlmcore.interfaces.hints import Hints, declared_cost
from mlmcore.interfaces.levels import Hierarchy, Term, size_of
from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source

MAX_HOURS = 24.0  # By default, plans that would take longer are refused.


@attrs.frozen
class Target:
    """The RMSE asked for: one number, or one per component. Meeting either kind is enough."""

    absolute: tuple[float, ...] | None = None
    relative: tuple[float, ...] | None = None

    def tolerance(self, estimate: Floats) -> Floats:
        """The absolute RMSE that each component of `estimate` needs."""
        for values in (self.absolute, self.relative):
            if values is not None and len(values) not in (1, estimate.size):
                raise InputError(
                    f"There are {len(values)} targets for a quantity with {estimate.size} "
                    "component(s). Give one for all or one for each, with a point for decimals."
                )
        relative = np.array(self.relative or 0.0) * np.abs(estimate)
        return np.asarray(np.maximum(relative, np.array(self.absolute or 0.0)))


Asked = tuple[float, ...] | Mapping[str, tuple[float, ...]] | None


@attrs.frozen
class Targets:
    """Each kind holds for all outputs, or is given by name. `delta` also covers `delta.q`."""

    absolute: Asked = None
    relative: Asked = None

    def __bool__(self) -> bool:
        return bool(self.absolute or self.relative)

    def of(self, name: str | None) -> Target | None:
        """None for an output that is only reported."""
        absolute, relative = (
            asked.get(name or "", asked.get((name or "").partition(".")[0]))
            if isinstance(asked, Mapping)
            else asked
            for asked in (self.absolute, self.relative)
        )
        return Target(absolute, relative) if absolute or relative else None

    def require_among(self, names: Collection[str]) -> None:
        known = {*names, *(name.partition(".")[0] for name in names)}
        for asked in (self.absolute, self.relative):
            if isinstance(asked, Mapping) and (unknown := [n for n in asked if n not in known]):
                if not names:
                    raise InputError(
                        f"There is a target for {unknown[0]!r}, and the quantity has no name. "
                        "Give one number."
                    )
                raise unknown_output(unknown[0], names)


@attrs.frozen
class Problem:
    """What stays fixed during a run. It holds no sampler and no reference value.

    `any_group` says that the sampler has a method `sample_group`.
    """

    hierarchy: Hierarchy
    hints: Hints
    target: Target | None
    seed: int
    any_group: bool = False

    def rng(self, label: int) -> np.random.Generator:
        """Random numbers for an estimator's own use, independent of every sample."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(label,)))


@attrs.frozen
class Progress:
    """The run so far. `memory` is that of the last plan; `seconds` is wall time."""

    tallies: Mapping[Source, Accumulator] = attrs.field(factory=dict)
    memory: Mapping[str, Any] = attrs.field(factory=dict)
    seconds: float = 0.0

    @property
    def cost(self) -> float:
        return float(sum(tally.cost for tally in self.tallies.values()))

    def count(self, source: Source) -> int:
        """How many samples `source` has given."""
        return self.tallies[source].count if source in self.tallies else 0

    def cost_per_sample(self, level: Term, hints: Hints) -> float:
        """The declared cost, rescaled by what the sampler reported on the nearest term drawn."""
        cost, known = self._costs.get(level, (0.0, None))
        if known is not hints.cost:
            cost, _ = self._costs[level] = self._rescaled_cost(level, hints), hints.cost
        return cost

    @functools.cached_property
    def _costs(self) -> dict[Term, tuple[float, object]]:
        """Each with the function that declared it. A plan asks for one many times."""
        return {}

    def _rescaled_cost(self, level: Term, hints: Hints) -> float:
        if not self.tallies:
            return declared_cost(hints, level)
        sources, logs = self._drawn
        if (nearest := sources.get(level)) is None:
            gaps = np.abs(logs - math.log(size_of(level))).round(9)
            nearest = [*sources.values()][gaps.argmin()]
        tally, there = self.tallies[nearest], declared_cost(hints, nearest.level)
        return declared_cost(hints, level) * (tally.cost / (tally.count * there))

    @functools.cached_property
    def _drawn(self) -> tuple[dict[Term, Source], Floats]:
        """The first source of each term in a fixed order, and the logarithms of their sizes."""
        sources: dict[Term, Source] = {}
        for source in sorted(self.tallies, key=lambda source: source.key):
            sources.setdefault(source.level, source)
        return sources, np.log([float(size_of(term)) for term in sources])


@attrs.frozen
class Plan:
    """The next round: the number of samples that each source should have in all after it.

    `forecast` is the best guess of the samples per level at the end of the run, for the progress
    bar, dry runs and the time limit. `memory` comes back in `Progress`, through checkpoints too,
    so it must be JSON data.
    """

    samples: Mapping[Source, int]
    forecast: Mapping[Term, float] = attrs.field(factory=dict)
    memory: Mapping[str, Any] = attrs.field(factory=dict)


@attrs.frozen(eq=False)
class Answer:
    """An estimator's conclusion. `bias` is NaN when nothing is known of it.

    `weights` has those of the terms that the estimator has weighted itself, with a row for each
    member. `notes` are printed with the result.
    """

    estimate: Floats
    std_error: Floats
    bias: Floats
    converged: bool
    levels: Mapping[Term, Accumulator]
    warnings: tuple[str, ...] = ()
    weights: Mapping[Term, Floats] = attrs.field(factory=dict)
    notes: Mapping[str, str] = attrs.field(factory=dict)


@runtime_checkable
class Estimator(Protocol):
    """A sampling strategy, as two pure functions of the statistics so far.

    One that can run without a target says so with a class attribute `needs_target = False`, and
    one that asks for groups or cross-moments with `uses_groups = True`.
    """

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        """What to sample next, or None to stop."""

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        """The answer from these samples, or None if they give none yet.

        After an interruption this is called with the last round unfinished.
        """
