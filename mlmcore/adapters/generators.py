"""Code that takes no `rng` still runs on the run's seed: its generators borrow a stream.

These are the global generators of `np.random` and `random`, and those that the code can be seen
to hold, as a module does after `rng = np.random.default_rng()`.
"""

import contextlib
import random
import threading
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from mlmcore.runtime.generators import Generator, global_generator
from mlmcore.sampling.verification.reader import read

_LEGACY: Any = np.random  # Its type stubs lack the functions that swap the bit generator.


class _Turns:
    """Threads share the global generators: many may watch them, or one may borrow them."""

    def __init__(self) -> None:
        self.condition = threading.Condition()
        self.watchers = 0

    @contextlib.contextmanager
    def borrowing(self) -> Iterator[None]:
        with self.condition:
            self.condition.wait_for(lambda: not self.watchers)
            yield

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        with self.condition:
            self.watchers += 1
        try:
            yield
        finally:
            with self.condition:
                self.watchers -= 1
                self.condition.notify_all()


_TURNS = _Turns()


class Generators:
    """What is known of some code's generators, in this process and for this run.

    `needed` says that the code has been seen to draw from them, and `varies` that a generator out
    of reach has been seen to give new numbers in each call.
    """

    def __init__(self) -> None:
        self.forget()

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()

    def forget(self) -> None:
        self._held: list[Generator] | None = None
        self.needed = self.varies = False

    def _of(self, code: object) -> list[Generator]:
        if self._held is None:
            self._held = read(code).generators
        return self._held

    @contextlib.contextmanager
    def watched(self, code: object) -> Iterator[None]:
        """Set `needed` if the block draws from them."""
        with _TURNS.watching():
            held = [global_generator("numpy.random"), *self._of(code)]
            before, python = [*map(_state, held)], random.getstate()
            yield
            if random.getstate() != python or not all(map(_same, map(_state, held), before)):
                self.needed = True
                with _TURNS.condition:
                    if _TURNS.watchers == 1:  # Or another thread would miss its own draws.
                        random.setstate(python)
                        for generator, state in zip(held, before, strict=True):
                            _restore(generator, state)

    @contextlib.contextmanager
    def borrowed(self, code: object, rng: np.random.Generator) -> Iterator[Callable[[], bool]]:
        """Let them run on `rng`, and then go on as they were. Yields a test of their use."""
        # The kind of bits in a probe notices each draw.
        kind = (
            type(given)
            if isinstance(given := rng.bit_generator, np.random.PCG64)
            else np.random.PCG64
        )
        bits, held = kind(rng.integers(2**63, size=4)), self._of(code)
        with _TURNS.borrowing():
            numpy_bits, numpy_state = _LEGACY.get_bit_generator(), np.random.get_state(legacy=False)
            python_state, held_states = random.getstate(), [*map(_state, held)]
            _LEGACY.set_bit_generator(bits)
            random.seed(rng.bytes(32))
            for generator in held:
                _seed(generator, rng)
            start, python = [*map(_state, [bits, *held])], random.getstate()

            def used() -> bool:
                now = map(_state, [bits, *held])
                return not all(map(_same, now, start)) or random.getstate() != python

            try:
                yield used
                if bits.state["state"]["inc"] != start[0]["state"]["inc"]:
                    raise ValueError(
                        "the code calls np.random.seed, so its batches would repeat the same "
                        "numbers. Remove that call and pass `seed` to the run"
                    )
            finally:
                _LEGACY.set_bit_generator(numpy_bits)
                if numpy_state["has_gauss"]:  # The normal that it had kept for the next call.
                    np.random.set_state(numpy_state)
                random.setstate(python_state)
                for generator, state in zip(held, held_states, strict=True):
                    _restore(generator, state)


def _state(generator: Generator) -> Any:
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.getstate() if isinstance(generator, random.Random) else generator.state


def _restore(generator: Generator, state: Any) -> None:
    if isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.state = state


def _seed(generator: Generator, rng: np.random.Generator) -> None:
    if isinstance(generator, random.Random):
        generator.seed(rng.bytes(32))
        return
    kind: Any = getattr(np.random, _state(generator)["bit_generator"], type(generator))
    _restore(generator, kind(rng.integers(2**63, size=4)).state)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict):
        return all(_same(value, b[key]) for key, value in a.items())
    return bool(a.tobytes() == b.tobytes() if isinstance(a, np.ndarray) else a == b)
