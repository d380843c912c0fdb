"""How a sampler does its work, from a trace of a few small calls. It sizes the batches.

Timing would tell more, but a seed's result depends on the batches, and so must not depend on a
clock. The lines that a call runs and the arrays that it holds are the same on any machine.
"""

import collections
import contextlib
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from types import CodeType, FrameType
from typing import Any

import attrs
import numpy as np

from mlmcore.interfaces.errors import MLMCError
from mlmcore.interfaces.levels import Level, Term, size_of
from mlmcore.interfaces.sampler import declared_cost
from mlmcore.interfaces.source import Source
from mlmcore.runtime.origins import package_of
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.streams import Batch

FEW, MORE = 2, 5  # The samples in the two calls that are compared.
LEVELS = 3  # The first ones are traced, and tell of the rest.
LABEL = 2**31 + 1  # Of sources that no estimator uses.
WAITS = {"poll", "recv", "recv_into", "select", "sleep", "system", "waitpid"}
UNTRACED = {"llvmlite", "mlmcore", "numba", "numpy", *sys.stdlib_module_names}


@attrs.define
class _Trace:
    """How often each line ran, and the most bytes that each function held in arrays."""

    hits: collections.Counter[tuple[CodeType, int]] = attrs.field(factory=collections.Counter)
    held: collections.Counter[CodeType] = attrs.field(factory=collections.Counter)
    waits: bool = False

    def on_call(self, frame: FrameType, event: str, argument: Any) -> Callable[..., Any] | None:
        library = package_of(frame.f_globals.get("__name__") or "") in UNTRACED
        return None if library else self._on_line

    def _on_line(self, frame: FrameType, event: str, argument: Any) -> Callable[..., Any]:
        self.hits[frame.f_code, frame.f_lineno] += event == "line"
        return self._on_line

    def on_return(self, frame: FrameType, event: str, argument: Any) -> None:
        """NumPy's own functions count too, as their arguments are the sampler's temporaries."""
        if event == "c_call":
            self.waits |= getattr(argument, "__name__", None) in WAITS
        elif event == "return":
            values = [*frame.f_locals.values(), argument]
            values += [item for value in values if type(value) is list for item in value[:4096]]
            size = sum(value.nbytes for value in values if type(value) is np.ndarray)
            self.held[frame.f_code] = max(self.held[frame.f_code], size)

    @contextlib.contextmanager
    def recording(self) -> Iterator[None]:
        tracer = sys.gettrace()
        profiler: Any = sys.getprofile()
        sys.setprofile(self.on_return)
        sys.settrace(self.on_call)
        try:
            yield
        finally:
            sys.settrace(tracer)
            sys.setprofile(profiler if callable(profiler) else None)
            if not callable(profiler) and hasattr(profiler, "enable"):  # As cProfile needs it.
                profiler.enable()


@attrs.frozen
class Footprint:
    """A call on one level. `serial` says that it loops over its samples, or waits for them."""

    resolution: int
    serial: bool
    lines: int = 0
    sample_bytes: float = 0.0


@attrs.frozen
class CallProfile:
    """Of a sampler that works on all its samples at once.

    One that is `stepwise` loops over the steps, and pays for each of them in every call.
    """

    stepwise: bool
    last: Footprint
    growth: int  # The power of the resolution with which the memory grows.

    def sample_bytes(self, resolution: int) -> float:
        return self.last.sample_bytes * max(resolution / self.last.resolution, 1) ** self.growth


@attrs.define
class Profiler:
    batch_sampler: BatchSampler
    _footprints: dict[Term, Footprint] = attrs.field(factory=dict)

    def profile(self, levels: Sequence[Term]) -> CallProfile | None:
        """From the first of `levels`. None for a sampler that makes one sample after another."""
        prints: list[Footprint] = []
        for level in self._traced(levels):
            if level not in self._footprints:
                self._footprints[level] = self._footprint(level)
            prints.append(self._footprints[level])
            if prints[-1].serial:
                return None
        if not prints:
            return None
        before, last = prints[-2:] if len(prints) > 1 else prints * 2
        if before.resolution == last.resolution:  # Then only the number of lines can tell.
            return CallProfile(last.lines > 2 * last.resolution > 32, last, 1)
        rise = math.log(max(last.sample_bytes, 1) / max(before.sample_bytes, 1))
        growth = math.ceil(rise / math.log(last.resolution / before.resolution) - 0.05)
        # Level 0 has no coarse side, so it runs half the lines of level 1 in any case.
        stepwise = last.lines > before.lines * (1 if len(prints) > 2 else 2.5)
        return CallProfile(stepwise, last, min(max(growth, 0), 3))

    def _traced(self, terms: Sequence[Term]) -> Sequence[Term]:
        """Groups differ in their members too, so only levels show what the resolution does."""
        if all(isinstance(term, Level) for term in terms):
            return sorted(terms, key=lambda level: level.members)[:LEVELS]
        return [min(terms, key=lambda term: declared_cost(self.batch_sampler.hints, term))]

    def _footprint(self, level: Term) -> Footprint:
        """The first call is left out, as it may fill a cache."""
        few, more, source = _Trace(), _Trace(), Source(level, LABEL)
        try:
            self.batch_sampler.draw(Batch(source, 1, 0, 1), 0)
            for trace, size in ((few, FEW), (more, MORE)):
                with trace.recording():
                    self.batch_sampler.draw(Batch(source, size, 0, size), 0)
        except MLMCError:  # The run's own batches will tell, if it matters.
            return Footprint(size_of(level), serial=True)
        loops = any(_once_a_sample(few.hits[line], hits) for line, hits in more.hits.items())
        added = max((more.held - few.held).values(), default=0) / (MORE - FEW)
        return Footprint(size_of(level), loops or more.waits, more.hits.total(), added)


def _once_a_sample(few: int, more: int) -> bool:
    """Whether a line runs equally often for each sample. A loop's head runs once more."""
    each, rest = divmod(more - few, MORE - FEW)
    return each > 0 and not rest and few - FEW * each in (0, 1, 2)
