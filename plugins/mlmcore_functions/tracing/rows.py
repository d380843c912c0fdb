"""A function of rows that is traced, for kernels to call with a frame."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from mlmcore_functions.compiled import BLOCK
from mlmcore_functions.frames import CALLEE, CAPACITY, HEADER, ROOM, ROWS, SIGNATURE, FrameForm
from mlmcore_functions.function import Floats
from mlmcore_functions.rows import RANDOMS, RowFunction, split
from mlmcore_functions.tracing.arrays import symbols
from mlmcore_functions.tracing.graph import Untraceable
from mlmcore_functions.tracing.machine import Integers, execute
from mlmcore_functions.tracing.program import LINE, Program, recorded
from mlmcore_lanes.compiling import entry_point, integers, pointer
from mlmcore_lanes.structs import address_of, finder, packed

MOST_NODES = 250  # Each batch traces the function again, to see that it has not changed.


class _Callee(NamedTuple):
    """A program, whose registers take `size` numbers with those of the `inputs`.

    A row of `inputs` or `outputs` has a register, then the first number of its block for each row
    of a frame's capacity, its column, and the number of columns.
    """

    entry: int
    once: Integers
    each: Integers
    offsets: Integers
    size: int
    constants: Floats
    inputs: Integers
    outputs: Integers


_TABLE = np.zeros((0, 0), np.int64)
_callee_at = finder(_Callee(0, _TABLE, _TABLE, _TABLE.ravel(), 0, np.zeros(0), _TABLE, _TABLE))


def _run(address: int) -> int:
    frame, callee = pointer(address), _callee_at(integers(address)[CALLEE])
    rows, capacity = int(frame[ROWS]), int(frame[CAPACITY])
    memory = (address + 8 * int(frame[ROOM]) + 8 * LINE - 1) & -(8 * LINE)
    table, inputs, outputs = integers(memory + 8 * callee.size), callee.inputs, callee.outputs
    for register in range(len(callee.offsets)):
        table[register] = memory + 8 * callee.offsets[register]
    for place in range(0, len(callee.constants), LINE):
        pointer(memory)[place] = callee.constants[place]
    execute(callee.once, table, min(rows, BLOCK), True)
    for start in range(0, rows, BLOCK):
        n = min(BLOCK, rows - start)
        for i in range(len(inputs)):
            own, width = pointer(table[inputs[i, 0]]), inputs[i, 3]
            first = HEADER + capacity * inputs[i, 1] + inputs[i, 2] + start * width
            for row in range(n):
                own[row] = frame[first + row * width]
        execute(callee.each, table, n, True)
        for i in range(len(outputs)):
            own, width = pointer(table[outputs[i, 0]]), outputs[i, 3]
            first = HEADER + capacity * outputs[i, 1] + outputs[i, 2] + start * width
            for row in range(n):
                frame[first + row * width] = own[row]
    return 1


@functools.cache
def _runner() -> Any:
    return entry_point(_run, SIGNATURE, _nrt=False)


@attrs.frozen(eq=False, slots=False)
class TracedRows(FrameForm):
    """Raises `Untraceable` if it cannot be made. A copy traces for itself when it is first used."""

    function: RowFunction

    def __attrs_post_init__(self) -> None:
        _ = self._form

    def __getstate__(self) -> dict[str, object]:
        return {"function": self.function}

    @property
    def _shape(self) -> tuple[int, list[int]]:
        rows, count = self.function.call, len(self.function.arguments)
        return rows.width, [rows.dim * min(count, 3) + RANDOMS * (count > 3)]

    def _step(self, _: Floats, inputs: Sequence[Floats], __: Any, ___: Sequence[Any]) -> Any:
        rows = self.function.call
        values = symbols(rows.call(*map(symbols, split(inputs[0].T, rows.dim))))
        return np.broadcast_to(values, (1, rows.width))

    def _recorded(self) -> object:
        graph, results = recorded(self._step, *self._shape, 0)
        if len(graph.nodes) > MOST_NODES:
            raise Untraceable("it has too many operations")
        return repr(graph.nodes), results  # As text, in which NaN equals itself.

    @functools.cached_property
    def _form(self) -> tuple[object, _Callee, int]:
        record, program = self._recorded(), Program.of(self._step, *self._shape)
        dim, width, offsets = self.function.call.dim, self.function.call.width, program.offsets
        inputs = []
        for i, (register, _, column) in enumerate(program.streams):
            first, offsets[register] = min(column // dim, 3) * dim, program.size + i * BLOCK
            inputs.append([register, first, column - first, dim if first < 3 * dim else RANDOMS])
        outputs = [[new, 3 * dim + RANDOMS, row, width] for _, new, row in program.carried]
        size = program.size + len(inputs) * BLOCK
        callee = _Callee(
            _runner().address,
            program.once,
            program.each,
            offsets,
            size,
            program.constants,
            *(np.array(each, np.int64).reshape(-1, 4) for each in (inputs, outputs)),
        )
        return record, packed(callee), LINE + size + len(offsets)

    @property
    def address(self) -> int:
        return address_of(self._form[1])

    @property
    def room(self) -> int:
        return self._form[2]

    @property
    def is_current(self) -> bool:
        try:
            return self._recorded() == self._form[0]
        except Untraceable:
            return False
