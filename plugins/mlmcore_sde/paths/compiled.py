"""The stepper whose step is traced, and runs in the machine."""

import contextlib
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mlmcore_functions.compiled import BlockError, NotCompiled
from mlmcore_functions.examples import Example, quietly
from mlmcore_functions.function import Floats, FunctionError, UndefinedError, extremes
from mlmcore_functions.tracing.arrays import symbols
from mlmcore_functions.tracing.functions import TracedPart, part_of
from mlmcore_functions.tracing.graph import Untraceable
from mlmcore_functions.tracing.program import Program
from mlmcore_sde.functionals.ownership import is_bundled
from mlmcore_sde.functionals.pathwise import are_close
from mlmcore_sde.paths.stepping import Increments, StepPattern, Stepper

AUDITED_COMPONENTS = 2
MANY = 4096  # Paths for which a program of their own pays.

Examples = tuple[Sequence[Example], Sequence[Example]]


@attrs.frozen(eq=False)
class CompiledStepper(Stepper):
    """Raises `NotCompiled` if it cannot be made, or if drift or diffusion misses its `examples`.

    Where compiled code fails, NumPy takes over, which names the function and the cause.
    """

    examples: Examples = ((), ())
    _parts: tuple[TracedPart, ...] = attrs.field(init=False)
    _programs: dict[tuple[int, bool, bool, bool], Program | None] = attrs.field(
        init=False, factory=dict
    )

    def __attrs_post_init__(self) -> None:
        system, rows = self.system, self.system.dim + self.system.means
        pairs = zip((system.drift, system.diffusion), self.examples, strict=True)
        parts = (part_of(function, rows, own, call=not system.means) for function, own in pairs)
        object.__setattr__(self, "_parts", tuple(parts))

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses mean nothing in another process, which compiles for itself."""
        return type(self), (self.system, self.scheme, self.observers, self.guard, self.examples)

    @property
    def plain(self) -> Stepper:
        return Stepper(self.system, self.scheme, self.observers, self.guard)

    @property
    def is_current(self) -> bool:
        return all(part.is_current for part in self._parts)

    @property
    def _has_foreign_steps(self) -> bool:
        own = all(observer.is_bundled for observer, _ in self.observers.tracked)
        return not (own and is_bundled(type(self.scheme)))

    def require_traceable(self, *, jumps: bool) -> None:
        """Raises `NotCompiled` with the name of what is not."""
        try:
            self._programs[1, False, jumps, False] = self._traced(1, False, jumps, False)
        except Untraceable as error:
            suspects = [type(self.scheme).__name__] * (not is_bundled(type(self.scheme)))
            observers = [
                observer for observer, _ in self.observers.tracked if not observer.is_bundled
            ]
            suspects += [type(observer.functional).__name__ for observer in observers]
            name = " or ".join(suspects) or "the step"
            raise NotCompiled(f"{name} cannot be compiled, as {error}") from None

    def _traced(self, ratio: int, mirrored: bool, jumps: bool, alike: bool) -> Program:
        """If the paths are `alike`, their state comes as shared numbers, and there is one step."""
        forms = tuple(part.symbolic for part in self._parts)
        stepper = attrs.evolve(self.plain, system=attrs.evolve(self.system, forms=forms))
        widths = [self.system.noises, len(self.observers.laws), *[1] * jumps]

        def step(
            state: Floats, inputs: Sequence[Floats], count: Any, numbers: Sequence[Any]
        ) -> Any:
            t, dt, *shared = numbers
            state = symbols(shared).reshape(-1, 1) if alike else state
            normals, extras, *lengths = (
                each.reshape(ratio, width, 1) for each, width in zip(inputs, widths, strict=True)
            )
            given = Increments(normals, extras, lengths[0][:, 0] if lengths else None)
            stepper.stride(state, t + count * ratio * dt, dt, given, mirrored=mirrored)
            return state

        return Program.of(
            step, self.rows, [ratio * width for width in widths], 2 + alike * self.rows
        )

    def advance(
        self, state: Floats, t: float, dt: float, pace: StepPattern, given: Increments
    ) -> None:
        steps, n = len(given.normals) // pace.ratio, state.shape[1]
        # A level of one step has most paths of a run, and half of its work is the same for all.
        alike = t == 0 and steps == 1 and n >= MANY and bool((state == state[:, :1]).all())
        key = pace.ratio, pace.mirrored, given.lengths is not None, alike
        if key not in self._programs:
            self._programs[key] = None
            with contextlib.suppress(Untraceable):  # As with thousands of increments in a step.
                self._programs[key] = self._traced(*key)
        if (program := self._programs[key]) is None:
            return self.plain.advance(state, t, dt, pace, given)
        inputs = [
            each.reshape(steps, each.size // (steps * n), n) for each in given if each is not None
        ]
        before = state.copy() if program.can_fail else state
        try:
            program.scan(state, steps, inputs, (t, dt, *state[: alike * self.rows, 0]))
        except BlockError:
            state[:] = before
            self.plain.advance(state, t, dt, pace, given)
        return None

    def audit(self, t: float, state: Floats) -> None:
        if self.system.trusted:
            return
        x = np.concatenate([self.seen(state), state[self.system.dim : self.watched.start]])
        x = x[:, sorted(extremes(*x[:AUDITED_COMPONENTS]))]
        for part in self._parts:
            # A path may end where a function has no value, as none is needed there.
            with contextlib.suppress(BlockError, UndefinedError):
                part.function.audit(t, x, part(t, x), range(x.shape[1]), "when compiled")

    def require_agreement(self, states: Sequence[tuple[float, Floats]], dt: float) -> None:
        """Raises `NotCompiled` unless it takes the steps of NumPy from these times and states."""
        rng, laws = np.random.default_rng(0), len(self.observers.laws)
        for t, state in states if self._has_foreign_steps else ():
            n, found, expected = state.shape[1], state.copy(), state.copy()
            normals = rng.standard_normal((2, self.system.noises, n))
            given = Increments(normals, rng.standard_exponential((2, laws, n)))
            with quietly(), contextlib.suppress(FunctionError):
                self.plain.advance(expected, t, dt / 2, StepPattern(2), given)
                self.advance(found, t, dt / 2, StepPattern(2), given)
                if not all(map(are_close, expected, found)):
                    raise NotCompiled("the step gives other values when compiled")
