"""All the quantities of a run, on one set of paths."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import attrs
import numpy as np

from mlmcore import InputError
from mlmcore.values import NotReal, Outputs, each_output, names_of
from mlmcore_functions.function import Floats
from mlmcore_sde.functionals.fixings import distinct
from mlmcore_sde.functionals.functional import PathFunctional, Until
from mlmcore_sde.functionals.observer import LAWS, PathObserver
from mlmcore_sde.functionals.quantities import Final
from mlmcore_sde.functionals.step import Box, PathStep

Tree = int | list["Tree"] | dict[str, "Tree"]  # Numbers of observers: stacked, or under names.


def parse_quantities(name: str, value: Any) -> Any:
    """A function of the final state or a functional, or a dict or a list of such."""
    if isinstance(value, Mapping):
        try:
            return {
                key: parse_quantities(f"{name}[{key!r}]", value[key]) for key in names_of(value)
            }
        except NotReal as error:
            raise InputError(f"{name} is {error}.") from None
    if isinstance(value, list | tuple) and value:
        return tuple(parse_quantities(f"{name}[{i}]", each) for i, each in enumerate(value))
    if isinstance(value, type) and issubclass(value, PathFunctional):
        raise InputError(f"{name} is a class. Pass an instance: {value.__name__}().")
    if not (value is None or callable(value) or isinstance(value, PathFunctional | Until)):
        raise InputError(
            f"{name} must be a function, a quantity of the path or a dict of such, not {value!r}."
        )
    return value


def with_each(change: Callable[[PathFunctional], PathFunctional], qoi: Any) -> Any:
    """The same arrangement, with each functional changed."""
    if isinstance(qoi, Mapping):
        return {name: with_each(change, each) for name, each in qoi.items()}
    if isinstance(qoi, tuple):
        return tuple(with_each(change, each) for each in qoi)
    if isinstance(qoi, Until):
        return Until(change(qoi.functional), qoi.t_end)
    return change(qoi if isinstance(qoi, PathFunctional) else Final(qoi))


@attrs.frozen(eq=False, slots=False)
class PathObservers:
    """Their states lie one below the other, in one array with a column for each path."""

    each: tuple[PathObserver, ...] = ()
    tree: Tree = 0

    @classmethod
    def of(cls, qoi: Any, x0: Floats, scalar: bool, t_end: float) -> Self:
        found: list[PathObserver] = []

        def grown(part: Any) -> Tree:
            if isinstance(part, Mapping):
                return {name: grown(each) for name, each in part.items()}
            if isinstance(part, tuple):
                return [*map(grown, part)]
            own = part if isinstance(part, Until) else Until(part, t_end)
            found.append(PathObserver.of(own.functional, x0, scalar, own.t_end))
            return len(found) - 1

        tree = grown(with_each(lambda functional: functional, qoi))
        observers = cls(tuple(found), tree)
        try:
            observers.outputs([np.zeros((observer.layout.size, 1)) for observer in found])
        except (ValueError, TypeError) as error:
            raise InputError(
                "The quantities in a list must have one shape, and no two outputs one name. Give "
                "them as a dict, with a name for each."
            ) from error
        return observers

    @functools.cached_property
    def rows(self) -> list[slice]:
        ends = itertools.accumulate((len(observer.first) for observer in self.each), initial=0)
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    @functools.cached_property
    def first(self) -> Floats:
        return np.concatenate([[], *(observer.first for observer in self.each)])

    @functools.cached_property
    def laws(self) -> tuple[str, ...]:
        """Those of the extra numbers. Quantities that ask for one law share its numbers."""
        return tuple(law for law in LAWS if any(w.functional.extra == law for w in self.each))

    @functools.cached_property
    def uniforms(self) -> list[int]:
        """The rows that start as uniform numbers."""
        pairs = zip(self.each, self.rows, strict=True)
        return [i for w, rows in pairs for i in range(rows.stop - w.functional.uniforms, rows.stop)]

    @functools.cached_property
    def tracked(self) -> list[tuple[PathObserver, slice]]:
        """Those that see every step."""
        return [
            pair for pair in zip(self.each, self.rows, strict=True) if "advance" in pair[0].methods
        ]

    @functools.cached_property
    def dates(self) -> tuple[float, ...]:
        """When any of them observes or ends."""
        return distinct(
            date for observer in self.each for date in (*observer.dates, observer.t_end)
        )

    @functools.cached_property
    def _due(self) -> dict[float, list[tuple[int, int | None]]]:
        """For each date, the observers with the number of their date, or None for their end."""
        due: dict[float, list[tuple[int, int | None]]] = {}
        for k, observer in enumerate(self.each):
            for i, date in (*enumerate(observer.dates), (None, observer.t_end)):
                due.setdefault(self.dates[np.searchsorted(self.dates, date)], []).append((k, i))
        return due

    def advance(self, state: Floats, step: PathStep) -> None:
        for observer, rows in self.tracked:
            state[rows] = observer.advanced(state[rows], step)

    def are_done(self, state: Floats) -> Any:
        """Which paths need go no further, or None if all must."""
        if not (self.tracked and all("is_done" in observer.methods for observer in self.each)):
            return None
        each = (w.is_done(state[rows]) for w, rows in zip(self.each, self.rows, strict=True))
        return functools.reduce(np.logical_and, each)

    def reach(
        self, date: float, state: Floats, x: Floats, box: Box | None
    ) -> Iterator[tuple[int, Floats]]:
        """Lets those observe whose date it is, and gives the results of those that end."""
        for k, i in self._due.get(date, ()):
            if i is None:
                yield k, self.each[k].result(state[self.rows[k]], x, box)
            else:
                self.each[k].observe(state[self.rows[k]], i, x)

    def outputs(self, results: Mapping[int, Floats] | list[Floats]) -> Outputs:
        """With the paths along the first axis."""
        return self.arranged(lambda k: self.each[k].layout.split(results[k].T))

    def arranged(self, value_of: Callable[[int], Outputs]) -> Outputs:
        def gathered(tree: Tree) -> Any:
            if isinstance(tree, int):
                return value_of(tree)
            if isinstance(tree, list):
                return each_output(lambda *parts: np.stack(parts, axis=1), *map(gathered, tree))
            named = [pair for name, part in tree.items() for pair in _named(name, gathered(part))]
            if len(dict(named)) < len(named):
                raise ValueError("two outputs have one name")
            return dict(named)

        outputs: Outputs = gathered(self.tree)
        return outputs

    def by_output(self) -> dict[str | None, list[PathObserver]]:
        """The observers behind each named output, or all under None."""

        def leaves(tree: Tree) -> list[PathObserver]:
            if isinstance(tree, int):
                return [self.each[tree]]
            parts = tree if isinstance(tree, list) else tree.values()
            return [observer for part in parts for observer in leaves(part)]

        if not isinstance(self.tree, dict):
            return {name: [*self.each] for name in self.each[0].layout.shapes}
        return {
            name if inner is None else f"{name}.{inner}": leaves(part)
            for name, part in self.tree.items()
            for inner in leaves(part)[0].layout.shapes
        }


def _named(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        yield from ((f"{name}.{inner}", each) for inner, each in value.items())
    else:
        yield name, value
