"""The statistics that one run estimates, and what each of them sees of the samples."""

import copy
import json
from collections.abc import Mapping, Sequence

import attrs

from mlmcore.interfaces.errors import InputError, unknown_output
from mlmcore.interfaces.estimator import Target, Targets
from mlmcore.interfaces.layout import Layout, Outputs
from mlmcore.interfaces.moments import Accumulator, Moments, Sketch
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.statistics.influence import Tallies, cross_of, sketch_of
from mlmcore.statistics.sketches import Bundle
from mlmcore.statistics.statistic import Mean, Statistic, is_mean

Name = str | None  # None is that of a run's only statistic, whose result is a plain one.


def output_of(statistic: Statistic) -> str | None:
    name: str | None = getattr(statistic, "output", None)
    return name


def sketch_key(name: Name, statistic: Statistic) -> str:
    """Equal for statistics that share a sketch."""
    kept = statistic._kept
    return json.dumps([name] if kept is None else [output_of(statistic), kept])


@attrs.frozen
class Study:
    """`wanted` maps names to statistics. A single one that names no output is taken of each.

    Which outputs there are shows only in the first samples, so all else follows from a `Layout`.
    With `of_means`, each is taken as a function of means, which serves terms of any kind.
    """

    wanted: Statistic | Mapping[str, Statistic] = attrs.field(factory=Mean)
    targets: Targets = attrs.field(factory=Targets)
    of_means: bool = False

    @property
    def asked(self) -> dict[Name, Statistic]:
        wanted = self.wanted
        return {None: wanted} if isinstance(wanted, Statistic) else {**wanted}  # type: ignore[dict-item]

    def statistics(self, layout: Layout) -> dict[Name, Statistic]:
        """Raises `InputError` if a statistic or a target names what is not there."""
        found = self._of_outputs(layout)
        self.targets.require_among([name for name in found if name is not None])
        return found

    def _of_outputs(self, layout: Layout) -> dict[Name, Statistic]:
        wanted, names = self.wanted, layout.names
        if names and getattr(wanted, "output", "") is None and isinstance(wanted, Statistic):
            return {name: _of(wanted, name) for name in names}
        found = self.asked
        for name, statistic in found.items():
            if not hasattr(statistic, "output") or (output := statistic.output) in layout.shapes:
                continue
            if output is not None:
                raise unknown_output(output, names)
            if len(names) > 1:
                raise InputError(
                    f"The statistic {name!r} names no output. Give it one of: {', '.join(names)}."
                )
            found[name] = _of(statistic, names[0])
        return found

    def target(self, name: Name) -> Target | None:
        return self.targets.of(name)

    def sketched(self, layout: Layout) -> dict[str, Statistic]:
        """One statistic for each sketch, in the order of a `Bundle`."""
        statistics = self.statistics(layout).items()
        found = {sketch_key(name, each): each for name, each in statistics if not is_mean(each)}
        return {key: found[key] for key in sorted(found)}

    def sketch(self, layout: Layout, sides: Sequence[Floats], source: Source) -> Bundle | None:
        """Of the members' values, each of shape (n, k)."""

        def seen(statistic: Statistic, side: Floats) -> Outputs:
            one = hasattr(statistic, "output")
            return layout.part(side, output_of(statistic)) if one else layout.split(side)

        def sketch(statistic: Statistic) -> Sketch:
            values = [seen(statistic, side) for side in sides]
            if self.of_means:
                kept = len(values) if source.cross_moments else 1
                return statistic._folds(values, source.level.weights, kept)
            return statistic._sketch(values[0], values[1] if values[1:] else None)

        each = [*map(sketch, self.sketched(layout).values())]
        return Bundle(tuple(each)) if each else None

    def narrowed(self, name: Name, statistic: Statistic, tallies: Tallies) -> Tallies:
        """The tallies of the statistic's output, with its own sketch."""
        first = next(iter(tallies.values()))
        layout, output = first.layout, output_of(statistic)
        if not first.full_layout and not first.sketch:
            return tallies
        keys, key = [*self.sketched(layout)], sketch_key(name, statistic)

        def moments(whole: Moments) -> Moments:
            if output is None:
                return whole
            arrays = (whole.mean, whole.m2, whole.m3, whole.m4)
            shape = (-1,) if layout.shapes[output] else ()
            return Moments(whole.count, *(a[layout.places[output]].reshape(shape) for a in arrays))

        def own(tally: Accumulator) -> Accumulator:
            sketch = None if is_mean(statistic) else sketch_of(tally, Bundle).each[keys.index(key)]
            if (cross := cross_of(tally)) and output is not None:
                cross = attrs.evolve(cross, means=cross.means[..., layout.places[output]])
            sides = moments(tally.correction), moments(tally.fine)
            return Accumulator(*sides, tally.cost, tally.seconds, sketch, cross=cross)

        return {source: own(tally) for source, tally in tallies.items()}


def _of(statistic: Statistic, output: str) -> Statistic:
    twin = copy.copy(statistic)
    object.__setattr__(twin, "output", output)
    return twin
