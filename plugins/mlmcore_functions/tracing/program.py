"""A step that is written in NumPy, as instructions for the machine."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from mlmcore_functions.compiled import BLOCK, BlockError
from mlmcore_functions.function import Floats
from mlmcore_functions.tracing import machine
from mlmcore_functions.tracing.arrays import Symbol, place_of, symbols
from mlmcore_functions.tracing.graph import BY_PATH, BY_STEP, Graph, Untraceable
from mlmcore_functions.tracing.machine import Code, Integers
from mlmcore_lanes.generator import aligned

# From the state, one step's part of each input, the step's number and the shared numbers, to the
# new state. The paths are along the last axis of all arrays.
Step = Callable[[Floats, Sequence[Floats], Any, Sequence[Any]], Floats]

LINE = 8  # Numbers in a cache line, which is the room that a shared value gets.
_LEAVES = ("count", "number", "constant", "state", "input")


class Call(NamedTuple):
    """The addresses of a compiled function and of its further arguments, and its rows of values."""

    function: int
    args: int
    rows: int


def recorded(step: Step, rows: int, inputs: Sequence[int], numbers: int) -> tuple[Graph, list[int]]:
    """The graph of `step` for one path, and the places of the new state. Raises `Untraceable`."""
    graph = Graph()

    def leaf(operation: str, detail: Any, varies: int) -> Symbol:
        return Symbol(graph, graph.record(operation, detail=detail, varies=varies))

    def column(operation: str, details: Iterable[Any]) -> Any:
        return symbols([leaf(operation, d, BY_PATH | BY_STEP) for d in details]).reshape(-1, 1)

    count, state = leaf("count", None, BY_STEP), column("state", range(rows))
    given = [column("input", ((i, k) for k in range(size))) for i, size in enumerate(inputs)]
    try:
        with np.errstate(all="ignore"):
            new = step(state, given, count, [leaf("number", i, 0) for i in range(numbers)])
            return graph, [place_of(graph, each) for each in symbols(new).reshape(rows).tolist()]
    except Untraceable:
        raise
    except Exception as error:  # Such as where a library wants true numbers.
        cause = error.__cause__ if isinstance(error.__cause__, Untraceable) else None
        raise Untraceable(str(cause or "it needs true numbers")) from error


@attrs.frozen(eq=False)
class Program:
    """Registers lie at `offsets` in a memory of `size` numbers, which starts with the `constants`.

    `carried` and `streams` are as in `machine.scan`, with an array's number and a row in place of
    the addresses.
    """

    once: Integers
    each: Integers
    offsets: Integers
    size: int
    constants: Floats
    carried: Integers
    streams: Integers

    @classmethod
    def of(cls, step: Step, rows: int, inputs: Sequence[int] = (), numbers: int = 0) -> Self:
        """For a state of `rows`, `inputs` with so many rows in a step, and shared `numbers`."""
        return cls(*_Assembler(*recorded(step, rows, inputs, numbers)).parts())

    @functools.cached_property
    def can_fail(self) -> bool:
        return bool((self.each[:, 0] == Code.call).any())

    def scan(
        self,
        state: Floats,
        steps: int,
        inputs: Sequence[Floats] = (),
        numbers: Sequence[float] = (),
    ) -> None:
        """Takes `steps` steps in place. The inputs have the shape (steps, rows, n).

        Raises `BlockError`, and leaves the state undefined, if a compiled function fails.
        """
        paths, arrays = state.shape[1], [state[None], *map(np.ascontiguousarray, inputs)]
        if not (steps and paths):
            return
        if paths > 1 and state.strides[1] != 8:
            raise ValueError("The paths of the state must lie side by side.")
        memory = aligned(self.size)
        memory[: len(self.constants)] = self.constants
        memory[LINE : LINE * (1 + len(numbers)) : LINE] = numbers
        starts, by_step, by_row = np.array([(a.ctypes.data, *a.strides[:2]) for a in arrays]).T
        by_step[0] = 0
        carried, streams = self.carried.copy(), self.streams.copy()
        carried[:, 2] = starts[0] + by_row[0] * carried[:, 2]
        array, row = self.streams[:, 1:].T
        streams[:, 1], streams[:, 2] = starts[array] + by_row[array] * row, by_step[array]
        table = memory.ctypes.data + 8 * self.offsets
        if not machine.scan(self.once, self.each, table, carried, streams, steps, paths):
            raise BlockError


class _Assembler:
    """Drops what is not needed, moves out of the loop what it can, and gives each value a register.

    A register is used again once its value has been read for the last time, so that the few in use
    stay in the fastest cache.
    """

    def __init__(self, graph: Graph, results: list[int]) -> None:
        self.nodes = nodes = graph.nodes
        self.results = {
            row: graph.spread(place)
            for row, place in enumerate(results)
            if nodes[place][::2] != ("state", row)
        }
        self.needed = self._reached(self.results.values())
        read = {nodes[place].detail for place in self.needed if nodes[place].operation == "state"}
        self.always = self._reached(place for row, place in self.results.items() if row in read)
        self.last_use = {i: place for place in sorted(self.needed) for i in nodes[place].inputs}
        self.registers: dict[int, int] = {}
        self.offsets: list[int] = []
        self.size = 0
        self.free: list[int] = []
        self.lines: tuple[list[list[int]], list[list[int]]] = ([], [])

    def parts(self) -> tuple[Integers, Integers, Integers, int, Floats, Integers, Integers]:
        nodes, constants = self.nodes, list[float]()
        for place, node in enumerate(nodes):  # The count and the numbers were recorded first.
            if node.operation in ("count", "number", "constant"):
                self.registers[place] = self._register(LINE)
                constants += [node.detail if node.operation == "constant" else 0.0] * LINE
        carried = {row: [self._register(BLOCK), self._register(BLOCK), row] for row in self.results}
        streams = []
        for place in sorted(self.needed):
            operation, _, detail, _ = nodes[place]
            if operation == "state" and detail in carried:
                self.registers[place] = carried[detail][0]
            elif operation in ("state", "input"):
                array, row = (-1, detail) if operation == "state" else detail
                self.registers[place] = self._register(0)
                streams.append([self.registers[place], array + 1, row])
        for row, place in self.results.items():
            if nodes[place].varies & BY_STEP:
                self.registers.setdefault(place, carried[row][1])
        self._instructions({*self.results.values()})
        for row, place in self.results.items():
            if self.registers[place] != carried[row][1]:
                self._line(place, Code.copy, carried[row][1], self.registers[place], looped=True)
        once, each = (_table(lines, 7) for lines in self.lines)
        moving = _table([*carried.values()], 3), _table(streams, 3)
        return once, each, np.array(self.offsets), self.size, np.array(constants), *moving

    def _instructions(self, kept: set[int]) -> None:
        gates: dict[int, list[int]] = {}
        areas: dict[int, int] = {}
        for place in sorted(self.needed):
            operation, inputs, detail, varies = self.nodes[place]
            sources = [self.registers.get(each, 0) for each in inputs]
            if operation in _LEAVES:
                continue
            if operation == "gate":
                gates[place] = self._line(place, Code.gate, 0, *sources)
            elif isinstance(detail, Call):
                areas[place] = self._call(place, detail, sources)
            else:
                if operation == "value":
                    operation, sources = "copy", [areas[inputs[0]] + detail]
                if len(inputs) == 4:  # A select that ends what its gate may skip.
                    gates[inputs[3]][3] = len(self.lines[bool(varies & BY_STEP)])
                self._line(place, Code[operation], self._target(place), *sources[:3])
            for each in {*inputs} - kept:
                node = self.nodes[each]
                passing = node.varies == BY_PATH | BY_STEP and node.operation not in _LEAVES
                if passing and self.last_use[each] == place and each in self.registers:
                    self.free.append(self.registers[each])

    def _target(self, place: int) -> int:
        if place not in self.registers:
            varies = self.nodes[place].varies
            reused = self.free and varies == BY_PATH | BY_STEP
            size = BLOCK if varies & BY_PATH else LINE
            self.registers[place] = self.free.pop() if reused else self._register(size)
        return self.registers[place]

    def _call(self, place: int, call: Call, sources: list[int]) -> int:
        """Its arguments and its values lie row after row. Gives the register of the first value."""
        t, *x = sources
        given = [self._register(BLOCK) for _ in x]
        values = [self._register(BLOCK) for _ in range(call.rows)]
        for target, source in zip(given, x, strict=True):
            self._line(place, Code.copy, target, source)
        self.offsets += [self.offsets[given[0]], self.offsets[values[0]]]
        self._line(place, Code.call, len(self.offsets) - 2, t, call.function, call.args)
        return values[0]

    def _line(self, place: int, code: int, *registers: int, looped: bool = False) -> list[int]:
        varies = self.nodes[place].varies
        flags = [not varies & BY_PATH, place not in self.always]
        line = [code, *registers, *[0] * (4 - len(registers)), *flags]
        self.lines[bool(looped or varies & BY_STEP)].append(line)
        return line

    def _register(self, size: int) -> int:
        self.offsets.append(self.size)
        self.size += size
        return len(self.offsets) - 1

    def _reached(self, ends: Iterable[int]) -> set[int]:
        found = {*ends}
        for place in range(len(self.nodes) - 1, -1, -1):
            if place in found:
                found.update(self.nodes[place].inputs)
        return found


def _table(rows: Sequence[Sequence[object]], width: int) -> Integers:
    return np.array(rows, dtype=np.int64).reshape(-1, width)
