"""A sampler of a model's outputs and their difference quotients, on common random numbers."""

import contextlib
import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np

from mlmcore.adapters.bumps import Prepare
from mlmcore.adapters.varying import Path, replaced
from mlmcore.interfaces.errors import InputError, MLMCError, RefusedError, SamplerError
from mlmcore.interfaces.hints import Hints, batch_size_of
from mlmcore.interfaces.layout import Layout, Outputs
from mlmcore.interfaces.levels import Hierarchy, Level, Rates
from mlmcore.interfaces.sampler import Floats, Logged, LoggedSamples, Samples, Sums
from mlmcore.runtime.faults import fault_of
from mlmcore.sampling.batches import cost_of
from mlmcore.sampling.outputs import BadOutput, read_samples, read_sums
from mlmcore.statistics.differences import VALUE, Differences, Point, derived

GROUP = (256, 16)  # Summed samples in one of ours, if the model declares its speed, and if not.


@attrs.frozen(eq=False)
class Bumped:
    """`prepare` turns a copy of `model` into its form for this run, and gives its hints."""

    model: Any
    prepare: Prepare
    paths: tuple[Path, ...]
    differences: Differences
    _copies: dict[Point, tuple[Any, Hints]] = attrs.field(factory=dict)
    _seen: set[type] = attrs.field(factory=set)

    def variant(self, halvings: tuple[int, ...]) -> Self:
        return attrs.evolve(self, differences=self.differences.halved(halvings))

    def _at(self, point: Point, level: Level | None = None) -> tuple[Any, Hints]:
        if point not in self._copies:
            places = zip(self.paths, point, self.differences.centre, strict=True)
            changes = {path: value for path, value, own in places if value != own}
            self._copies[point] = self.prepare(
                replaced(self.model, changes) if changes else self.model
            )
        sampler, hints = self._copies[point]
        if level and hints.check_level:  # A step that has grown leads to copies that are new.
            hints.check_level(level)
        return sampler, hints

    def hints(self) -> Hints:
        """A quotient may converge more slowly than its output, so only a low order is kept."""
        own, *_ = each = [self._at(point)[1] for point in self.differences.points]

        def check(level: Level) -> None:
            for hints in each:
                if hints.check_level:
                    hints.check_level(level)

        def largest(name: str) -> int | None:
            values = [getattr(hints, name) for hints in each]
            return None if None in values else max(values)

        def for_levels(hints: Hints, hierarchy: Hierarchy) -> Hints:
            fitted = own.for_levels(own, hierarchy) if own.for_levels else own
            return attrs.evolve(hints, outputs=self._of_outputs(fitted), notes=fitted.notes)

        alpha = own.rates.alpha if (own.rates.alpha or 0) <= 1 else None
        return attrs.evolve(
            own,
            hierarchies=next((h.hierarchies for h in each if _passes(check, h)), own.hierarchies),
            cost=lambda level: len(each) * own.cost(level),
            rates=Rates(alpha, 0 if own.rates.beta == 0 else None),
            asymptotic_from=largest("asymptotic_from"),
            exact_at=largest("exact_at"),
            any_pair_from=largest("any_pair_from"),
            check_level=check,
            same_law=all(hints.same_law for hints in each),
            rough_variance=None,
            for_demand=None,
            for_levels=for_levels,
            estimator=None,
            outputs=self._of_outputs(own),
        )

    def _of_outputs(self, hints: Hints) -> dict[str, Mapping[str, Any]]:
        """A quotient lies on the axes of its output, and is constant where that is."""
        found: dict[str, Mapping[str, Any]] = {
            VALUE: {
                key: getattr(hints, key)
                for key in ("quantity", "constant", "hit_size", "model_error")
            },
            **hints.outputs,
        }
        for name in self.differences.derivatives:
            found[name] = {"constant": hints.constant, "model_error": hints.model_error}
            found |= {
                derived(name, k): {**own, "rates": Rates(), "hit_size": None}
                for k, own in hints.outputs.items()
            }
        return found

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples | Sums:
        start = _twin(rng)

        def draw(sampler: Any, point: Point) -> Any:
            own = rng if point == self.differences.centre else _twin(start)
            return getattr(sampler, "sample", sampler)(level, n, own)

        if Sums not in self._seen and (samples := self._paired(level, n, draw)):
            return samples
        self._seen.add(Sums)
        return self._summed(level, n, start)

    def sample_points(self, level: Level, points: Floats) -> Samples:
        found = self._paired(
            level, len(points), lambda each, _: each.sample_points(level, points.copy())
        )
        if found is None:
            raise RefusedError("Sensitivities with mlqmc need the value at each point, not sums.")
        return found

    def _paired(self, level: Level, n: int, draw: Callable[[Any, Point], Any]) -> Samples | None:
        """None if the model gives sums."""
        values, cost, failures = {}, 0.0, list[Mapping[str, object]]()
        for point in self.differences.points:
            sampler, hints = self._at(point, level)
            with self._blamed(point):
                if isinstance(output := draw(sampler, point), Sums):
                    return None
                pair, cost = read_samples(output, level, n), cost + cost_of(output, hints, level, n)
                if point != self.differences.centre and not all(
                    np.isfinite(s).all() for s in pair.sides
                ):
                    raise BadOutput("returned NaN or infinity")
            values[point] = [pair.layout.split(side.copy()) for side in pair.sides]
            failures += output.failures if isinstance(output, Logged) else ()
        with np.errstate(all="ignore"):
            fine, *coarse = self._quotients(values)
        samples = LoggedSamples(fine, *coarse)
        samples.cost, samples.failures = cost, failures
        return samples

    def _summed(self, level: Level, n: int, rng: np.random.Generator) -> Sums:
        """Sums do not tell a quotient's variance, so one sample is the mean of a small call."""
        hints, cost = self._at(self.differences.centre)[1], 0.0
        size = GROUP[hints.seconds_per_cost is None]
        size, seeds, values = min(size, batch_size_of(hints, level) or size), rng.spawn(n), {}
        for point in self.differences.points:
            (sampler, hints), means = self._at(point, level), []
            for seed in seeds:
                with self._blamed(point):
                    output = getattr(sampler, "sample", sampler)(level, size, _twin(seed))
                    correction, fine, full_layout = read_sums(output, level, size)
                means.append([correction.mean.ravel(), fine.mean.ravel()])
                cost += cost_of(output, hints, level, size)
            layout = full_layout or Layout({None: fine.mean.shape})
            values[point] = [layout.split(side) for side in np.swapaxes(means, 0, 1)]
        sums = [
            {name: [(each**k).sum(axis=0) for k in (1, 2, 3, 4)] for name, each in side.items()}
            for side in self._quotients(values)
        ]
        return Sums(sums[0], None if np.isnan(fine.mean).any() else sums[1], cost)

    @contextlib.contextmanager
    def _blamed(self, point: Point) -> Iterator[None]:
        """A failure away from the model's own values names those that it had."""
        try:
            yield
        except Exception as error:
            pairs = zip(self.differences.bumps, point, strict=True)
            if not (moved := [f"{b.name} = {value:g}" for b, value in pairs if value != b.value]):
                raise
            said = str(error) if isinstance(error, BadOutput | MLMCError) else fault_of(error)
            said = said if isinstance(error, MLMCError) else f"the sampler {said}"
            raise SamplerError(
                f"with {' and '.join(moved)} for a sensitivity, {said.rstrip('.')}. If that is "
                "beyond its limits, give a smaller `bump`"
            ) from error

    def _quotients(self, values: Mapping[Point, Sequence[Outputs]]) -> list[dict[str, Any]]:
        """For each of the sides that `values` has."""
        if len({str(Layout.of(sides[0])) for sides in values.values()}) > 1:
            raise InputError(
                "The outputs change their shape with a parameter, so they have no derivative."
            )
        sides = zip(*values.values(), strict=True)
        return [self.differences.outputs(dict(zip(values, side, strict=True))) for side in sides]


def _twin(rng: np.random.Generator) -> np.random.Generator:
    """In the same state, and with the same children. A deep copy takes ten times as long."""
    bits = type(rng.bit_generator)(copy.copy(rng.bit_generator.seed_seq))  # type: ignore[arg-type]
    bits.state = rng.bit_generator.state
    return np.random.Generator(bits)


def _passes(check: Callable[[Level], None], hints: Hints) -> bool:
    """Whether the first levels of the default hierarchy do."""
    with contextlib.suppress(InputError):
        for level in next(iter(hints.hierarchies.values())).levels(3):
            check(level)
        return True
    return False
