"""Paths of a reaction network: by leaps, event by event, or both on shared randomness.

Two paths share the events that come at the smaller of their rates, and the faster has its excess to
itself (Anderson and Higham 2012). A leap may take a count below zero. Rates and quantities then see
zero, on every level alike, so the levels still telescope.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from mlmcore_functions.examples import Example
from mlmcore_functions.function import Floats, Form, Function, FunctionError
from mlmcore_sde.functionals.fixings import Leg
from mlmcore_sde.functionals.observers import PathObservers
from mlmcore_sde.functionals.step import PathStep
from mlmcore_sde.paths.noise import RandomNoise

CHUNK, MOST_AT_ONCE = 2**16, 1024  # Events that are drawn at a time: in all, and for one path.
MOST_EVENTS = 3 * 10**7
ROUNDING = 1e-12  # Of all rates together: a rate that is less negative counts as zero.


class _Rows(NamedTuple):
    """Where the parts of a state lie that goes event by event.

    The leaping path holds its state until its leap ends, and the events so far are `pending`.
    """

    exact: slice
    leaping: slice
    pending: slice
    time: int
    leaps_left: int
    fault: int


@attrs.frozen(eq=False)
class Network:
    """A state has the counts and then the quantities' rows. Counts are seen as at least `floor`.

    A leap expects at `most` so many events of one reaction, so that an unstable one stays finite.
    """

    changes: Floats
    rates: Function
    x0: Floats
    floor: Floats
    observers: PathObservers
    most: float = 1e12
    form: Form | None = None

    @property
    def dim(self) -> int:
        return len(self.x0)

    def started(self, n: int) -> Floats:
        return np.concatenate([self.x0, self.observers.first])[:, None].repeat(n, axis=1)

    def seen(self, state: Floats) -> Floats:
        return np.maximum(state[: self.dim], self.floor[:, None])

    def rates_at(self, t: Any, state: Floats) -> Floats:
        """Shape (reactions, n)."""
        return (self.form or self.rates)(t, self.seen(state)).reshape(len(self.changes), -1)

    def _leap_rates(self, t: Any, state: Floats, h: Any) -> Floats:
        rates = self.rates_at(t, state)
        return np.where(rates > 0, np.minimum(rates, self.most / h), 0.0)

    def _move(self, state: Floats, t: Any, dt: Any, change: Floats, when: Any = True) -> None:
        """Where `when` holds, the path rests for `dt` and then changes."""
        new = state[: self.dim] + np.where(when, change, 0.0)
        if self.observers.tracked:
            x, own, scalar = self.seen(state), state[self.dim :], self.rates.scalar
            rest, jump = (
                PathStep(t, dt, x, x, scalar),
                PathStep(t + dt, 0.0, x, self.seen(new), scalar),
            )
            for step, happens in (
                (rest, when & (dt > 0)),
                (jump, (new != state[: self.dim]).any(0)),
            ):
                before = own.copy()
                self.observers.advance(own, step)
                own[:] = np.where(happens, own, before)
        state[: self.dim] = new

    def leap(
        self, states: Sequence[Floats], leg: Leg, ratio: int, rng: np.random.Generator
    ) -> float:
        """The fine paths, and any coarse ones. Gives the mean number of events on a fine path."""
        (fine, *coarse), h, events = states, (leg.end - leg.start) / leg.steps, 0.0
        for first in range(0, leg.steps, ratio):
            start = leg.start + first * h
            theirs = self._leap_rates(start, coarse[0], ratio * h) if coarse else None
            pending = np.zeros((len(self.changes), fine.shape[1]))
            for t in start + h * np.arange(ratio):
                own = self._leap_rates(float(t), fine, h)
                counts = rng.poisson(h * (own if theirs is None else np.minimum(own, theirs)))
                if theirs is not None:
                    excess = rng.poisson(h * np.abs(own - theirs))
                    pending += counts + excess * (theirs > own)
                    counts += excess * (own > theirs)
                self._move(fine, float(t), h, self.changes.T @ counts)
                events += counts.sum() / fine.shape[1]
            if coarse:
                self._move(coarse[0], start, ratio * h, self.changes.T @ pending)
        return events

    def rows(self, *, coupled: bool) -> _Rows:
        size = self.dim + len(self.observers.first)
        leaping = slice(size, size * (1 + coupled))
        end = leaping.stop + self.dim * coupled
        return _Rows(slice(size), leaping, slice(leaping.stop, end), end, end + 1, end + 2)

    def event(self, state: Floats, draws: Floats, end: Any, h: Any, *, coupled: bool) -> None:
        """To the next event of either path or the end of a leap, by Gillespie's direct method.

        `draws` has an exponential and a uniform number. The leaps of length `h` go on until `end`.
        """
        rows = self.rows(coupled=coupled)
        exact, leaping, pending, t, left, fault = (state[each] for each in rows)
        given = self.rates_at(0.0, exact)
        own = np.maximum(given, 0.0)
        theirs = self._leap_rates(0.0, leaping, h) if coupled else own
        sums = np.cumsum(np.maximum(own, theirs) if coupled else own, axis=0)
        is_valid = (given.min(axis=0) >= -ROUNDING * sums[-1]) & (sums[-1] < math.inf)
        horizon, arrival = end - np.maximum(left - 1, 0.0) * h, t + draws[0] / sums[-1]
        fires = (arrival < horizon) & is_valid
        place = draws[1] * sums[-1] - np.concatenate([np.zeros_like(sums[:1]), sums[:-1]])
        chosen, later = fires & (place >= 0), np.where(fires, arrival, horizon)
        self._move(exact, t, later - t, self.changes.T @ (1.0 * (chosen & (place < own))), is_valid)
        lands = ~fires & (left > 0)
        if coupled:
            pending += self.changes.T @ (1.0 * (chosen & (place < theirs)))
            self._move(leaping, horizon - h, h, pending, lands)
            pending *= ~lands
        fault[:], left[:], t[:] = np.where(is_valid, fault, 1.0), left - lands, later


@attrs.frozen(eq=False)
class Events:
    """Follows paths event by event: in NumPy, or in the machine if the rates have `examples`."""

    network: Network
    examples: Sequence[Example] | None = None
    _programs: dict[bool, Any] = attrs.field(init=False, factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.network, self.examples)

    @property
    def compiled(self) -> bool:
        return self.examples is not None

    def program(self, *, coupled: bool) -> Any:
        """Raises `NotCompiled` or `Untraceable`."""
        from mlmcore_functions.tracing.functions import part_of
        from mlmcore_functions.tracing.program import Program

        if coupled not in self._programs:
            part = part_of(self.network.rates, self.network.dim, self.examples or ())
            network = attrs.evolve(self.network, form=part.symbolic)

            def step(
                state: Floats, inputs: Sequence[Floats], _: Any, numbers: Sequence[Any]
            ) -> Any:
                network.event(state, inputs[0], *numbers, coupled=coupled)
                return state

            rows = network.rows(coupled=coupled).fault + 1
            self._programs[coupled] = part, Program.of(step, rows, [2], 2)
        return self._programs[coupled][1]

    @property
    def is_current(self) -> bool:
        return all(part.is_current for part, _ in self._programs.values())

    def follow(self, states: Sequence[Floats], leg: Leg, rng: np.random.Generator) -> None:
        """The exact paths, and any that take the leg's steps as leaps."""
        network, coupled, n = self.network, len(states) > 1, states[0].shape[1]
        rows, h = network.rows(coupled=coupled), (leg.end - leg.start) / leg.steps
        noise = RandomNoise(rng, 0, (), compiled=self.compiled)
        state = np.concatenate([*states, np.zeros((rows.fault + 1 - rows.leaping.stop, n))])
        state[rows.time], state[rows.leaps_left] = leg.start, leg.steps if coupled else 1
        paths, events = np.arange(n), 0
        while paths.size:
            count = min(max(CHUNK // len(paths), 8), MOST_AT_ONCE, 8 + events // 4)
            each = [noise.numbers(law, count, 1, len(paths)) for law in ("exponential", "uniform")]
            self._take(state, np.concatenate(each, axis=1), leg.end, h, coupled)
            if state[rows.fault].any():
                raise self._fault(state[rows.exact][: network.dim, state[rows.fault].argmax()])
            if (events := events + count) > MOST_EVENTS + leg.steps:
                raise FunctionError(
                    f"a path has had {MOST_EVENTS:,} events and goes on, so the network may explode"
                )
            if 8 * (ended := state[rows.leaps_left] == 0).sum() >= len(paths):
                for target, own in zip(states, (rows.exact, rows.leaping), strict=False):
                    target[:, paths[ended]] = state[own][:, ended]
                paths, state = paths[~ended], state.compress(~ended, axis=1)
        if self.compiled and not network.rates.trusted:
            part, x = self._programs[coupled][0], network.seen(states[0][:, :2])
            network.rates.audit(0.0, x, part(0.0, x), range(x.shape[1]), "when compiled")

    def _take(self, state: Floats, draws: Floats, end: float, h: float, coupled: bool) -> None:
        if self.compiled:
            from mlmcore_functions.compiled import BlockError

            program = self.program(coupled=coupled)
            before = state.copy() if program.can_fail else state
            with contextlib.suppress(BlockError):
                return program.scan(state, len(draws), [draws], (end, h))  # type: ignore[no-any-return]
            state[:] = before
        for own in draws:
            self.network.event(state, own, end, h, coupled=coupled)
        return None

    def _fault(self, x: Floats) -> FunctionError:
        rates = self.network.rates
        return FunctionError(
            f"{rates.name} gives {rates.plain(0.0, x)} {rates.where(0.0, x)}. Each rate must be "
            "finite and not negative wherever a path can go"
        )
