"""The list of tallies that one set of particles serves, and the samples that it gives."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError, Samples, Sums
from mlmcore.values import NotReal, each_output, real
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Geometry
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.tallies.events import TIME, events_of
from mlmcore_kinetic.tallies.filters import POWERS, ParticleBatch
from mlmcore_kinetic.tallies.instants import DensityObserver, FinalState, Observed
from mlmcore_kinetic.tallies.output import Output
from mlmcore_kinetic.tallies.quantities import Smoothness
from mlmcore_kinetic.tallies.scoring import BoundScore, Scoring
from mlmcore_kinetic.tallies.snapshot import INSIDE, Snapshot

Key = tuple[str | None, float | None]  # An output and a time, or None for time bins.
Observations = dict[Key, Sequence[Observed]]  # The entries of `Samples` or of `Sums`.
Totals = dict[Key, Observed]  # With a row for each group of particles.


class Stop(NamedTuple):
    """With `lasting`, a particle has started at a uniform time before `t`, and so is younger."""

    t: float
    lasting: bool


@attrs.frozen(eq=False, slots=False)
class Tallies:
    """With `summed`, they are too large to keep for each particle. `geometry` has any regions."""

    outputs: Sequence[Output]
    summed: bool
    geometry: Geometry | None = None

    @property
    def texture(self) -> Smoothness:
        return max((each.texture for each in self.outputs), key=lambda texture: texture.value)

    @functools.cached_property
    def reads_velocity(self) -> bool:
        """Whether any may depend on a particle's velocity or state at an instant."""
        return any(each.is_instant and each.reads_velocity for each in self.outputs)

    @property
    def reads_survivors(self) -> bool:
        """Whether they see only the particles that are inside at the times of observation."""
        return all(each.is_instant for each in self.outputs)

    @functools.cached_property
    def times(self) -> list[float]:
        """Those that a scheme must reach. Time bins are filled on the way to the last."""
        last = max(t for each in self.outputs for t in each.times)
        return sorted({last, *(t for e in self.outputs if not e.is_binned for t in e.times)})

    def until(self, t: float) -> Self:
        """For a scheme that has particles of its own for each time: the part that ends at `t`."""
        own = [
            each if each.is_binned else attrs.evolve(each, times=(t,))
            for each in self.outputs
            if (t == self.times[-1] if each.is_binned else t in each.times)
        ]
        return attrs.evolve(self, outputs=own)

    def by_source(self) -> list[Self]:
        """Those of a pulse, and those of a source that lasts for each time."""
        pulse, lasting = (
            attrs.evolve(self, outputs=[e for e in self.outputs if e.filter.lasting == lasts])
            for lasts in (False, True)
        )
        parts = [*map(lasting.until, lasting.times)] if lasting.outputs else []
        return [pulse] * bool(pulse.outputs) + parts

    @functools.cached_property
    def stops(self) -> list[Stop]:
        """The instants, and the end. Particles are followed up to the last."""
        ends = [Stop(max(each.times), each.filter.lasting) for each in self.outputs]
        found = {Stop(t, e.filter.lasting) for e in self.outputs if e.is_instant for t in e.times}
        for lasting in (False, True):
            found.update(sorted(end for end in ends if end.lasting == lasting)[-1:])
        return sorted(found, key=lambda stop: (stop.t, not stop.lasting))

    @functools.cached_property
    def scored(self) -> list[BoundScore]:
        """Those that take events on the way."""
        last, found = self.stops[-1], []
        for each in (each for each in self.outputs if not each.is_instant):
            alone = all(stop.lasting for stop in self.stops) if last.lasting else True
            end = last.t if alone and last.lasting == each.filter.lasting else None
            found.append(
                BoundScore(each.filter_until(end), each.score, each.compiled, each.factors)
            )
        return found

    def hints(
        self,
        domain: Domain,
        strength: float,
        pace: tuple[float, float] = (1.0, 1.0),
        *,
        absorbs: bool = True,
        conserved: bool = True,
    ) -> dict[str | None, dict[str, Any]]:
        """Of each output, for particles that have this speed and lifetime as their `pace`."""
        return {
            each.name: {
                "axes": each.axes,
                "quantity": each.quantity,
                "constant": each.constant(domain, absorbs, conserved),
                "hit_size": None if (size := each.hit_size(*pace)) is None else strength * size,
            }
            for each in self.outputs
        }

    def observe(self, sides: Sequence[Snapshot]) -> Observations:
        found: Observations = {}
        stops = dict(
            zip(self.stops, zip(*(side.stops for side in sides), strict=True), strict=True)
        )
        for each in (each for each in self.outputs if each.is_instant):
            for t in each.times:
                found[each.name, t] = self._at(each, stops[Stop(t, each.filter.lasting)])
        scores = zip(*sides[0].scores, strict=True) if self.summed else (s.scores for s in sides)
        own = [*map(self.on_the_way, scores)]
        return found | {key: [side[key] for side in own] for key in (own[0] if own else ())}

    def on_the_way(self, scores: Sequence[Floats]) -> Totals:
        """From one side's results of the `scored` tallies."""
        found, outputs = Totals(), (each for each in self.outputs if not each.is_instant)
        for each, own in zip(outputs, scores, strict=True):
            if each.is_binned:
                found[each.name, None] = own
            for period, t in enumerate(() if each.is_binned else sorted({*each.times})):
                found[each.name, t] = own[:, period]
        return found

    def at_instants(self, snapshots: Mapping[float, Snapshot], groups: Sequence[slice]) -> Totals:
        """Summed over each of these groups of particles."""
        found, summing = Totals(), attrs.evolve(self, summed=True)
        for each in (each for each in self.outputs if each.is_instant):
            for t in each.times:
                parts = [snapshots[t].part(rows) for rows in groups]
                sums = [summing._at(each, [part])[0] for part in parts if len(part.x)]
                padding = [0.0] * (len(groups) - len(sums))
                found[each.name, t] = each_output(functools.partial(_firsts, padding), *sums)
        return found

    def _at(self, output: Output, sides: Sequence[Snapshot]) -> Sequence[Observed]:
        observer, kin = output.observer, sides[0].family is not None
        if observer and not (kin and observer.texture is Smoothness.CELLS):
            found = observer.observe(sides)
            found = [each_output(sides[0].by_family, found[0])] if kin else found
            if observer.texture is Smoothness.CELLS:
                shape = () if output.flat else output.filter.shape
                return [np.reshape(each, (-1, *shape)) if shape else each for each in found]  # type: ignore[arg-type]
            sums = functools.partial(_power_sums, output.name, sides[0].started)
            return [each_output(sums, *found[:k]) for k in (2, 1)] if self.summed else found
        batch, tally = ParticleBatch(sides[0].started, len(sides), self.summed), output.filter
        scored = BoundScore(attrs.evolve(tally, lasting=False), output.score)
        scoring = Scoring([scored], batch, np.random.default_rng(0), compiles=False)
        for index, side in enumerate(sides):
            rows = np.arange(batch.n) if side.family is None else side.family
            events = events_of(side.x, side.v, side.u, weight=side.weight, row=rows, side=index)  # type: ignore[arg-type]
            events["state"] = side.state
            if self.geometry and tally.regions:
                events["material"] = self.geometry.materials_of(side.x, side.v)
            scoring.take(TIME, events if side.fate is None else events[side.fate == INSIDE])
        return [*scoring.results()[0][:, :, 0]]

    def joined(self, found: Observations, strength: float) -> Samples | Sums:
        """Each particle stands for `strength` of them."""

        def scaled(values: NDArray[np.generic]) -> NDArray[np.generic]:
            factor = strength ** POWERS[: len(values)] if self.summed else strength
            return values if strength == 1 else np.multiply(values.T, factor).T

        sides = []
        for side in (0, -1)[: 2 if self.summed else len(next(iter(found.values())))]:
            values: dict[str | None, Any] = {}
            for each in self.outputs:
                times = [None] if each.is_binned else each.times
                own = each_output(
                    scaled, _by_time(each, [found[each.name, t][side] for t in times])
                )
                if each.name and isinstance(own, Mapping):
                    values.update((f"{each.name}.{key}", value) for key, value in own.items())
                else:
                    values[each.name] = own
            sides.append(values.get(None, values))
        return Sums(*sides) if self.summed else Samples(*sides)

    @property
    def is_of_final_states(self) -> bool:
        """Whether displacements from the start tell all that they need."""
        return all(
            isinstance(each.observer, FinalState | DensityObserver)
            and all(0 < t < math.inf for t in each.times)
            for each in self.outputs
        )


def _by_time(output: Output, parts: Sequence[Observed]) -> Observed:
    """The time is the first axis. Masks stay, so that the core can refuse what is missing."""

    def joined(*arrays: NDArray[np.generic]) -> NDArray[np.generic]:
        whole, stacks = arrays[0], output.has_time_axis and not output.is_binned
        if stacks:
            whole = (np.ma if any(map(np.ma.is_masked, arrays)) else np).stack(arrays, axis=1)
        own_shape = isinstance(output.observer, FinalState) and arrays[0].ndim > 2
        flat = output.flat and whole.ndim > 2 and not (own_shape or isinstance(parts[0], Mapping))
        return whole.reshape(len(whole), -1) if flat else whole

    found: Observed = each_output(joined, *parts)
    return found


def _firsts(padding: list[float], *sums: Floats) -> Floats:
    return np.array(np.broadcast_arrays(*(each[0] for each in sums), *padding))


def _power_sums(name: str | None, n: int, *sides: NDArray[np.generic]) -> Floats:
    """Of fine minus any coarse."""
    said = "The quantity" if name is None else f"The quantity {name!r}"
    try:
        fine, *coarse = map(real, sides)
    except NotReal as error:
        raise InputError(f"{said} returned {error}.") from None
    values = fine - sum(coarse)
    if values.shape[:1] != (n,) or not np.isfinite(values).all():
        raise InputError(
            f"{said} must return finite numbers with a row for each of the {n} "
            f"particles; it gave {'NaN or infinity' if values.shape[:1] == (n,) else values.shape}."
        )
    squares = values * values
    return np.array(
        [(each).sum(axis=0) for each in (values, squares, squares * values, squares**2)]
    )
