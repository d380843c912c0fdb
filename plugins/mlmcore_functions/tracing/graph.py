"""The record of what some code computes for one path, as a graph of operations on numbers.

Equal operations are recorded once. Apart from dropping terms that are zero, nothing is rearranged,
so the record rounds as the code does.
"""

import contextlib
import math
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

MOST_NODES = 100_000
BY_PATH, BY_STEP = 1, 2  # Bits that say with what a value changes.


class Untraceable(Exception):
    """The code needs the value of a symbol, or an operation that the machine lacks."""


class Node(NamedTuple):
    """`inputs` are places in the graph. `detail` is a constant, or the number of a row."""

    operation: str
    inputs: tuple[int, ...] = ()
    detail: Any = None
    varies: int = 0


class Graph:
    """Each node stands after its inputs, and is known by its place."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._places: dict[Node, int] = {}

    def record(self, operation: str, *inputs: int, detail: Hashable = None, varies: int = 0) -> int:
        for place in inputs:
            varies |= self.nodes[place].varies
        node = Node(operation, inputs, detail, varies)
        if node not in self._places:
            if len(self.nodes) == MOST_NODES:
                raise Untraceable(f"it takes over {MOST_NODES:,} operations")
            self._places[node] = len(self.nodes)
            self.nodes.append(node)
        return self._places[node]

    def constant(self, value: float) -> int:
        return self.record("constant", detail=math.nan if math.isnan(value) else value)

    def is_shared(self, place: int) -> bool:
        """Whether all paths have the same value."""
        return not self.nodes[place].varies & BY_PATH

    def spread(self, place: int) -> int:
        """With a copy for each path."""
        return self.record("spread", place, varies=BY_PATH) if self.is_shared(place) else place

    def apply(self, operation: str, *inputs: int) -> int:
        if all(map(self.is_shared, inputs)):
            return self.record(operation, *inputs)
        return self.record(operation, *map(self.spread, inputs))

    def multiply(self, a: int, b: int) -> int:
        a, b = self._shared_last(a, b)
        for one, other in ((a, b), (b, a)):
            if self._is(one, 0) or self._is(other, 1):
                return one
        if self.is_shared(b):
            return self.record("affine", a, b, self.constant(0))
        return self.record("multiply", a, b)

    def add(self, a: int, b: int) -> int:
        """A product and a sum make one instruction, which halves the loads and stores."""
        a, b = self._shared_last(a, b)
        if self._is(a, 0) or self._is(b, 0):
            return b if self._is(a, 0) else a
        if self.is_shared(b):
            return self.record("affine", *(self._scaled(a) or (a, self.constant(1))), b)
        for one, other in ((b, a), (a, b)):
            if factors := self._scaled(one):
                return self.record("scale_add", *factors, other)
            if self.nodes[one].operation == "multiply":
                return self.record("multiply_add", *self.nodes[one].inputs, other)
        return self.record("add", a, b)

    def subtract(self, a: int, b: int) -> int:
        return self.constant(0) if a == b else self.add(a, self.negative(b))

    def negative(self, a: int) -> int:
        if isinstance(value := self.nodes[a].detail, float | int) and self._is(a, value):
            return self.constant(-value)
        if factors := self._scaled(a):
            return self.multiply(factors[0], self.negative(factors[1]))
        return self.multiply(a, self.constant(-1))

    @contextlib.contextmanager
    def skippable(self, condition: int) -> Iterator[int]:
        """A gate: what is recorded within need not run where `condition` holds on no path."""
        gate = self.record("gate", self.spread(condition), detail=len(self.nodes))
        yield gate
        for node in self.nodes[gate:]:
            self._places.pop(node, None)

    def _is(self, place: int, value: float) -> bool:
        return self.nodes[place].operation == "constant" and self.nodes[place].detail == value

    def _scaled(self, place: int) -> tuple[int, ...]:
        """Its two factors, if it is a multiple by a shared number."""
        operation, inputs, *_ = self.nodes[place]
        return inputs[:2] if operation == "affine" and self._is(inputs[2], 0) else ()

    def _shared_last(self, a: int, b: int) -> list[int]:
        return sorted((a, b), key=lambda place: (self.is_shared(place), place))
