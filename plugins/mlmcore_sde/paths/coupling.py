"""Paths at several step sizes, driven by the same Brownian motion and jumps."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from mlmcore import InputError, Level
from mlmcore.values import Outputs, each_output
from mlmcore_functions.function import Floats, Function
from mlmcore_sde.functionals.fixings import Leg, TimeGrid
from mlmcore_sde.paths.jumping import Arrivals, JumpClocks, JumpKind, from_jump_to_jump, total_rate
from mlmcore_sde.paths.noise import Noise
from mlmcore_sde.paths.stepping import Increments, StepPattern, Stepper

CHUNK = 2**16  # Increments that are held at a time, so that no whole path is ever stored.
PASS = 2**16  # Increments that take as long as the calls for one pass from jump to jump.


class Paths(NamedTuple):
    """`results` are those of the quantities that have ended, by their number."""

    state: Floats
    pace: StepPattern
    results: dict[int, Floats]
    clocks: JumpClocks | None = None


class _Chunk(NamedTuple):
    """`steps` fine steps of length `dt` from the time `t`."""

    t: float
    dt: float
    steps: int


@attrs.frozen(eq=False)
class CoupledPaths:
    """With `antithetic` a fine path has a twin. The coefficients may read means of `mean_field`.

    A result is the mean over a `group` of neighbouring paths.
    """

    stepper: Stepper
    grid: TimeGrid
    jumps: tuple[JumpKind, ...] = ()
    antithetic: bool = False
    mean_field: Function | None = None
    group: int = 1

    @property
    def t_end(self) -> float:
        return self.grid.legs[-1].end

    @property
    def has_clocks(self) -> bool:
        """Whether its jumps fall within the steps, and do not end them."""
        return any(kind.constant is None or self.mean_field for kind in self.jumps)

    def dimension(self, level: Level) -> int:
        """The random numbers of a path with no jumps."""
        system, observers = self.stepper.system, self.stepper.observers
        return level.fine * (system.noises + len(observers.laws)) + len(observers.uniforms)

    def paces(self, level: Level) -> list[StepPattern]:
        """The fine one, then any coarse one, then any antithetic twin."""
        if (ratio := ratio_of(level)) == 1:
            return [StepPattern()]
        return [
            StepPattern(),
            StepPattern(ratio),
            *[StepPattern(ratio, mirrored=True)] * self.antithetic,
        ]

    def values(self, level: Level, n: int, noise: Noise) -> list[Outputs]:
        """The fine quantity, and the coarse one if the level has it."""
        return self.values_of(self.paths(level.fine, self.paces(level), n, noise))

    def values_of(self, sides: Sequence[Paths]) -> list[Outputs]:
        found = [self.stepper.observers.outputs(side.results) for side in sides]
        if sides[-1].pace.mirrored:
            found[0] = each_output(lambda own, twin: (own + twin) / 2, found[0], found.pop())
        return found

    def paths(self, steps: int, paces: Sequence[StepPattern], n: int, noise: Noise) -> list[Paths]:
        """At their end, from so many `steps` of the finest."""
        stepper, state = self.stepper, self.stepper.started(n)
        if uniforms := stepper.observers.uniforms:
            state[stepper.watched][uniforms] = noise.chances(len(uniforms), n)
        sides = self.from_state(state, paces, noise)
        if 0.0 in self.grid.dates[:1]:
            self._reach(sides, 0.0)
        for leg in self.grid.refined(steps):
            self.follow(sides, leg, noise)
            if leg.fixed:
                self._reach(sides, leg.end)
        stepper.audit(self.t_end - (leg.end - leg.start) / leg.steps, sides[0].state)
        return sides

    def from_state(self, state: Floats, paces: Sequence[StepPattern], noise: Noise) -> list[Paths]:
        kinds = self.jumps if self.has_clocks else ()
        arrivals = [Arrivals(kind, state.shape[1], noise.rng) for kind in kinds]
        return [
            Paths(
                state.copy() if i else state, pace, {}, JumpClocks(arrivals) if arrivals else None
            )
            for i, pace in enumerate(paces)
        ]

    def follow(self, sides: Sequence[Paths], leg: Leg, noise: Noise) -> None:
        for chunk in self._chunks(leg, sides):

            def cross(
                states: Sequence[Floats], lengths: Floats | None, own: _Chunk = chunk
            ) -> None:
                given = Increments(*noise.increments(own.steps, states[0].shape[1]), lengths)
                for side, state in zip(sides, states, strict=True):
                    self._advance(side._replace(state=state), own, given)

            states = [side.state for side in sides]
            if self.jumps and not self.has_clocks:
                nodes = chunk.t + chunk.dt * np.arange(chunk.steps + 1)
                from_jump_to_jump(self.stepper, self.jumps, states, nodes, noise.rng, cross)
            else:
                cross(states, None)

    def _chunks(self, leg: Leg, sides: Sequence[Paths]) -> Iterator[_Chunk]:
        n, ratio = sides[0].state.shape[1], math.lcm(*(side.pace.ratio for side in sides))
        dt, steps = (leg.end - leg.start) / leg.steps, CHUNK // (n * self.stepper.system.noises)
        if self.jumps and not self.has_clocks:
            # Each jump sends its path through the chunk once more, and each pass costs a call.
            between = 1 / (total_rate(self.jumps) * dt)
            steps = int(min(steps, math.sqrt(PASS * between / n)))
        steps = max(steps // ratio, 1) * ratio
        for first in range(0, leg.steps, steps):
            yield _Chunk(leg.start + first * dt, dt, min(steps, leg.steps - first))

    def _advance(self, side: Paths, chunk: _Chunk, given: Increments) -> None:
        stepper, (state, pace, _, clocks) = self.stepper, side
        if not (clocks or self.mean_field):
            stepper.advance(state, chunk.t, chunk.dt, pace, given)
            return
        for first in range(0, chunk.steps, pace.ratio):
            t = chunk.t + first * chunk.dt
            if clocks:
                clocks.run(stepper, state, t, pace.ratio * chunk.dt)
            if self.mean_field:
                rows = slice(stepper.system.dim, stepper.watched.start)
                values = self.mean_field(0.0, stepper.seen(state))
                means = values.reshape(stepper.system.means, -1, pace.particles).mean(axis=2)
                state[rows] = means.repeat(pace.particles, axis=1)
            stepper.advance(state, t, chunk.dt, pace, given.part(slice(first, first + pace.ratio)))

    def _reach(self, sides: Sequence[Paths], date: float) -> None:
        stepper = self.stepper
        for state, _, results, _ in sides:
            require_finite(state[: stepper.system.dim])
            own, x = state[stepper.watched], stepper.seen(state)
            for k, values in stepper.observers.reach(date, own, x, stepper.box):
                groups = values.reshape(len(values), -1, self.group)
                results[k] = np.einsum("ijk->ij", groups) / self.group if self.group > 1 else values


def ratio_of(level: Level) -> int:
    if level.coarse and level.fine % level.coarse:
        raise InputError(
            f"Each resolution must be a multiple of the one before, and {level.fine} is no "
            f"multiple of {level.coarse}."
        )
    return level.fine // (level.coarse or level.fine)


def require_finite(x: Floats) -> None:
    """A payoff such as an indicator would hide a path that is not."""
    if not np.isfinite(x).all():
        raise FloatingPointError(
            "a path reached NaN or infinity. The equation may explode, or leave the domain of "
            "a root or a logarithm. If it does neither, start from more `steps`, and use "
            "scheme='auto' or 'tamed' for a drift that grows faster than linearly"
        )
