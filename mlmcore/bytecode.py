"""What a function's code mentions. This is the one module that reads its instructions.

It rests on `dis` and on the documented attributes of functions, and runs nothing.
"""

import contextlib
import dis
import functools
import itertools
from collections.abc import Iterator
from types import CodeType, FunctionType

__all__ = ["Listing", "enclosed", "listing"]


class Listing:
    """Of one code object, together with the functions and comprehensions within it."""

    def __init__(self, code: CodeType) -> None:
        self.codes = tuple(_nested(code))

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """Of globals, attributes and imports, each once, in an order that the code fixes."""
        return tuple(dict.fromkeys(name for code in self.codes for name in code.co_names))

    @functools.cached_property
    def constants(self) -> tuple[object, ...]:
        every = (constant for code in self.codes for constant in code.co_consts)
        return tuple(constant for constant in every if not isinstance(constant, CodeType))

    @functools.cached_property
    def instructions(self) -> tuple[dis.Instruction, ...]:
        return tuple(step for code in self.codes for step in dis.get_instructions(code))

    def operands(self, *operations: str) -> set[str]:
        """The names and texts that these operations act on, or that any does if none is given."""
        chosen = (s.argval for s in self.instructions if not operations or s.opname in operations)
        return {
            each
            for operand in chosen
            for each in (operand if isinstance(operand, tuple) else (operand,))
            if isinstance(each, str)
        }

    def uses(self, operation: str) -> bool:
        return any(step.opname == operation for step in self.instructions)

    @functools.cached_property
    def imports(self) -> tuple[tuple[str, tuple[str, ...]], ...]:
        """Each module as it is written, with any leading dots, and the names taken from it."""
        steps = self._steps()
        return tuple(
            ("." * level.argval + step.argval, members.argval or ())
            for level, members, step in zip(steps, steps[1:], steps[2:], strict=False)
            if step.opname == "IMPORT_NAME"
        )

    @functools.cached_property
    def loop_variables(self) -> frozenset[str]:
        """The first target of each `for`."""
        steps = [step for step in self._steps() if step.opname != "UNPACK_SEQUENCE"]
        targets = (
            step.argval for before, step in itertools.pairwise(steps) if before.opname == "FOR_ITER"
        )
        return frozenset(each[0] if isinstance(each, tuple) else each for each in targets)

    def _steps(self) -> list[dis.Instruction]:
        return [step for step in self.instructions if step.opname != "EXTENDED_ARG"]


@functools.lru_cache(maxsize=1024)
def listing(code: CodeType) -> Listing:
    return Listing(code)


def enclosed(function: FunctionType) -> dict[str, object]:
    """The variables of its closure that are bound."""
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            found[name] = cell.cell_contents
    return found


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
