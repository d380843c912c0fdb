"""The fine and the coarse path of a level, driven by the same Brownian motion and jumps."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np

from mlmcore import Level, Samples
from mlmcore.values import Layout
from mlmcore_functions.function import Floats, Function, extremes, real
from mlmcore_sde.fixings import Grid, Leg
from mlmcore_sde.jumps import Jumper
from mlmcore_sde.noise import Noise
from mlmcore_sde.quantities import Average, Digital, ExitTime, Minimum
from mlmcore_sde.quantity import Kind, reading, started
from mlmcore_sde.stepping import Stepper

CHUNK = 2**16  # Increments that are held at a time, so that no whole path is ever stored.
PASS = 2**16  # Increments that take as long as the calls for one pass from jump to jump.


class Paths(NamedTuple):
    """Each of their steps takes `ratio` increments, in reverse order if they are `mirrored`."""

    x: Floats
    running: Floats
    ratio: int
    mirrored: bool = False


class _Chunk(NamedTuple):
    """`steps` fine steps of length `dt` from the time `t`. The `last` one ends the path."""

    t: float
    dt: float
    steps: int
    last: bool


@attrs.frozen(eq=False)
class Coupling:
    stepper: Stepper
    payoff: Function
    grid: Grid
    jumper: Jumper | None = None
    layout: Layout | None = None

    @property
    def t_end(self) -> float:
        return self.grid.legs[-1].end

    def samples(self, sides: Iterable[Floats]) -> Samples:
        """With their names, if the payoff gives any."""
        return Samples(*(map(self.layout.split, sides) if self.layout else sides))

    def values(self, level: Level, n: int, noise: Noise) -> list[Floats]:
        """The fine quantity, and the coarse one if the level has it."""
        return self.values_of(self.paths(level, n, noise))

    def values_of(self, sides: list[Paths]) -> list[Floats]:
        found = [self._payoff(side.x, side.running) for side in sides]
        # The antithetic twin cancels the Lévy areas that both paths leave out.
        return [(found[0] + found[2]) / 2, found[1]] if len(found) == 3 else found

    def paths(self, level: Level, n: int, noise: Noise) -> list[Paths]:
        """At their end: the fine ones, then any coarse ones, then any antithetic twins."""
        stepper, ratio = self.stepper, level.fine // (level.coarse or level.fine)
        quantity, x0 = stepper.quantity, stepper.system.probes[:, :1]
        running = started(quantity, x0[quantity.component, 0], n)
        if isinstance(quantity, ExitTime) and not quantity.is_smoothed:
            running[2] = noise.chances(n)
        kinds = [(1, False)] + [(ratio, False)] * (ratio > 1)
        kinds += [(1, True)] * (ratio > 1 and stepper.scheme.antithetic)
        sides = [Paths(x0.repeat(n, axis=1), running.copy(), *kind) for kind in kinds]
        if 0.0 in self.grid.dates[:1]:
            self._fix(sides)
        for leg in self.grid.refined(level.fine):
            for chunk in self._chunks(leg, ratio, n):
                if self.jumper:
                    self._cross_with_jumps(self.jumper, sides, chunk, noise)
                else:
                    self._cross(sides, chunk, noise)
            if leg.fixed:
                self._fix(sides)
        stepper.audit(self.t_end - chunk.dt, stepper.inside(sides[0].x))
        return sides

    def _chunks(self, leg: Leg, ratio: int, n: int) -> list[_Chunk]:
        dt, steps = (leg.end - leg.start) / leg.steps, CHUNK // (n * self.stepper.system.noises)
        if self.jumper:
            # Each jump sends its path through the chunk once more, and each pass costs a call.
            between = 1 / (self.jumper.jumps.rate * dt)
            steps = int(min(steps, math.sqrt(PASS * between / n)))
        starts = [*range(0, leg.steps, max(steps // ratio, 1) * ratio)]
        return [
            _Chunk(leg.start + a * dt, dt, b - a, b == leg.steps and leg.end == self.t_end)
            for a, b in zip(starts, [*starts[1:], leg.steps], strict=True)
        ]

    def _fix(self, sides: list[Paths]) -> None:
        quantity, share = self.stepper.quantity, 1 / len(self.grid.dates)
        for side in sides:
            seen = self.stepper.inside(side.x)[quantity.component]
            side.running[0] = real(quantity.fix(side.running[0], seen.copy(), share))

    def _cross(
        self, sides: list[Paths], chunk: _Chunk, noise: Noise, lengths: Floats | None = None
    ) -> None:
        dw, extra = noise.increments(chunk.steps, sides[0].x.shape[1])
        if (mixing := self.stepper.system.mixing) is not None:
            dw = np.einsum("jk,skn->sjn", mixing, dw)
        dw *= math.sqrt(chunk.dt) if lengths is None else np.sqrt(lengths)[:, None]
        for side in sides:
            own = [_mirror(a, sides[1].ratio) if side.mirrored else a for a in (dw, extra)]
            self._advance(side, chunk, own[0], own[1], lengths)

    def _cross_with_jumps(
        self, jumper: Jumper, sides: list[Paths], chunk: _Chunk, noise: Noise
    ) -> None:
        """From jump to jump, so that each ends a step on both levels (Xia and Giles 2012)."""
        nodes = chunk.t + chunk.dt * np.arange(chunk.steps + 1)[:, None]
        rng, end = noise.rng, float(nodes[-1, 0])
        under_way = np.arange(sides[0].x.shape[1])
        since = np.full(len(under_way), chunk.t)
        while under_way.size:
            until = since + rng.standard_exponential(len(since)) / jumper.jumps.rate
            jumping = until < end
            for group, jumps in ((~jumping, False), (jumping, True)):
                if not (rows := under_way[group]).size:
                    continue
                own = [
                    s._replace(x=s.x.take(rows, 1), running=s.running.take(rows, 1)) for s in sides
                ]
                whole = not jumps and since[0] == chunk.t
                lengths = None if whole else np.diff(nodes.clip(since[group], until[group]), axis=0)
                self._cross(own, chunk._replace(last=chunk.last and not jumps), noise, lengths)
                if jumps:
                    self._jump(jumper, own, until[group], jumper.jumps.sizes(rng, len(rows)))
                for side, part in zip(sides, own, strict=True):
                    side.x[:, rows], side.running[:, rows] = part.x, part.running
            under_way, since = under_way[jumping], until[jumping]

    def _jump(self, jumper: Jumper, sides: list[Paths], t: Floats, z: Floats) -> None:
        quantity = self.stepper.quantity
        for x, running, *_ in sides:
            x[:] = jumper.after(t, self.stepper.inside(x), z)
            if quantity.kind == Kind.EXIT:  # It leaves now, and not within the next step.
                running[0] = quantity.fix(running[0], x[quantity.component], 0.0)

    def _advance(
        self, paths: Paths, chunk: _Chunk, dw: Floats, extra: Floats, lengths: Floats | None
    ) -> None:
        stepper, (x, running, ratio, _) = self.stepper, paths
        quantity, dt = stepper.quantity, ratio * chunk.dt
        if not (isinstance(quantity, Digital) and chunk.last):
            stepper.advance(x, running, chunk.t, dt, ratio, dw, extra, lengths)
            return
        # The last step is Euler's, and its last fine increment is integrated out (Giles 2008).
        before = None if lengths is None else lengths[:-ratio]
        stepper.advance(x, running, chunk.t, dt, ratio, dw[:-ratio], extra[:-ratio], before)
        step, left = (dt, chunk.dt) if lengths is None else (lengths[-ratio:].sum(0), lengths[-1])
        c, system = quantity.component, stepper.system
        f, g = stepper.coefficients(self.t_end - dt, x, step)
        seen = dw[len(dw) - ratio : -1].sum(axis=0)[system.sources[c]]
        mean = x[c] + f[c] * step + (g[c] * seen).sum(axis=0)
        running[0] = quantity.probability(mean, system.variance_rate(g[c], c) * left)

    def _payoff(self, x: Floats, running: Floats) -> Floats:
        stepper, payoff = self.stepper, self.payoff
        if not np.isfinite(x).all():  # A payoff such as an indicator would hide this.
            raise FloatingPointError(
                "a path reached NaN or infinity. The equation may explode, or leave the domain of "
                "a root or a logarithm. If it does neither, start from more `steps`, and use "
                "scheme='auto' or 'tamed' for a drift that grows faster than linearly"
            )
        x, read = stepper.inside(x), reading(stepper.quantity, running, self.t_end)
        is_a_state = isinstance(stepper.quantity, Average | Minimum)
        if stepper.guard and is_a_state and stepper.own_methods <= {"value"}:
            c = stepper.quantity.component
            read = read.clip(stepper.guard.floor[c], stepper.guard.ceiling[c])
        values = payoff(read, x)
        rows = values.reshape(-1, x.shape[1])
        if payoff.vectorised and not payoff.trusted:
            payoff.audit(read, x, values, extremes(rows[0]), "on arrays")
        return rows.T if payoff.shape else values


def _mirror(values: Floats, ratio: int) -> Floats:
    """The increments of each coarse step in reverse order."""
    grouped = values.reshape(len(values) // ratio, ratio, *values.shape[1:])
    return grouped[:, ::-1].reshape(values.shape)
