"""One step of the paths and of their quantities, in NumPy. The compiled engine traces this code."""

import functools
from typing import Any, NamedTuple

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_functions.tracing.arrays import as_array
from mlmcore_sde.functionals.observers import PathObservers
from mlmcore_sde.functionals.ownership import is_bundled
from mlmcore_sde.functionals.step import Box, Motion, PathStep
from mlmcore_sde.paths.guard import Guard
from mlmcore_sde.paths.system import System
from mlmcore_sde.schemes.scheme import Scheme, Time


class StepPattern(NamedTuple):
    """Each step takes `ratio` increments. If it is `mirrored`, each is a step, in reverse order.

    In a mean field, so many `particles` make one system.
    """

    ratio: int = 1
    mirrored: bool = False
    particles: int = 1


class Increments(NamedTuple):
    """Standard `normals` (steps, noises, n), and the quantities' `extras` (steps, laws, n).

    Between jumps a path takes only a part of some increments, and has their `lengths` (steps, n).
    """

    normals: Floats
    extras: Floats
    lengths: Floats | None = None

    def part(self, steps: slice) -> "Increments":
        lengths = None if self.lengths is None else self.lengths[steps]
        return Increments(self.normals[steps], self.extras[steps], lengths)


@attrs.define
class GuardedCoefficients:
    """What a scheme sees in a step of length `h`: guarded, and with the `means` of a mean field."""

    system: System
    guard: Guard | None
    h: Time
    means: Floats
    _known: dict[str, tuple[object, object, Floats]] = attrs.field(factory=dict)

    @property
    def dim(self) -> int:
        return self.system.dim

    @property
    def noises(self) -> int:
        return self.system.noises

    @property
    def correlation(self) -> Floats:
        return self.system.correlation[..., None].copy()

    def drift(self, t: Time, x: Floats) -> Floats:
        seen = self.guard.inside(x) if self.guard else x
        f = self.system.f(t, self._with_means(seen))
        return self._noted("f", t, x, self.guard.drift(f, seen, self.h) if self.guard else f)

    def diffusion(self, t: Time, x: Floats) -> Floats:
        g = self.system.g(t, self._with_means(self.guard.inside(x) if self.guard else x))
        g = self._noted("g", t, x, self.guard.diffusion(g, self.h) if self.guard else g)
        return g[:, 0] if self.system.is_diagonal else g

    def product(self, g: Floats, dw: Floats) -> Floats:
        return g * dw if self.system.is_diagonal else as_array((g * dw).sum(axis=1))

    def column(self, g: Floats, j: int) -> Floats:
        if not self.system.is_diagonal:
            return g[:, j]
        return g if self.dim == 1 else g * np.eye(self.dim)[j, :, None]

    def at(self, t: float, x: Floats) -> tuple[Floats, Floats]:
        """The drift and all rows of the diffusion, which the scheme may have found already."""
        for name, find in (("f", self.drift), ("g", self.diffusion)):
            if (
                name not in self._known
                or self._known[name][0] is not t
                or self._known[name][1] is not x
            ):
                self._known.pop(name, None)
                find(t, x)
        return self._known["f"][2], self._known["g"][2]

    def _noted(self, name: str, t: Time, x: Floats, value: Floats) -> Floats:
        self._known.setdefault(name, (t, x, value))
        return value

    def _with_means(self, x: Floats) -> Floats:
        return np.concatenate([x, self.means]) if len(self.means) else x


@attrs.frozen(eq=False)
class Stepper:
    """Moves a state in place. Its rows are the components, any means, and the quantities' own."""

    system: System
    scheme: Scheme
    observers: PathObservers = PathObservers()
    guard: Guard | None = None

    @property
    def is_current(self) -> bool:
        """Whether it sees the values that the functions read from outside now."""
        return True

    @property
    def box(self) -> Box | None:
        return self.guard and (self.guard.floor, self.guard.ceiling)

    @property
    def watched(self) -> slice:
        """The rows of the quantities."""
        return slice(self.system.dim + self.system.means, None)

    @property
    def rows(self) -> int:
        return self.system.dim + self.system.means + len(self.observers.first)

    def audit(self, t: float, state: Floats) -> None:
        """Check the functions' fast forms at these states. Those on arrays check each call."""

    def started(self, n: int) -> Floats:
        first = [self.system.probes[:, 0], np.zeros(self.system.means), self.observers.first]
        return np.concatenate(first)[:, None].repeat(n, axis=1)

    def seen(self, state: Floats) -> Floats:
        """The components, as the coefficients and the quantities see them."""
        x = state[: self.system.dim]
        return self.guard.inside(x) if self.guard else x

    def advance(
        self, state: Floats, t: float, dt: float, pace: StepPattern, given: Increments
    ) -> None:
        """Through all the increments, each of which has the length `dt`.

        A path with `lengths` still reads its coefficients at the times of the whole steps.
        """
        for first in range(0, len(given.normals), pace.ratio):
            own = given.part(slice(first, first + pace.ratio))
            self.stride(state, t + first * dt, dt, own, mirrored=pace.mirrored)

    def stride(self, state: Floats, t: Any, dt: Any, given: Increments, *, mirrored: bool) -> None:
        """Through the increments of one coarse step."""
        for i, part in enumerate(reversed(range(len(given.normals)))) if mirrored else ():
            self._step(state, t + i * dt, dt, given.part(slice(part, part + 1)))
        if not mirrored:
            self._step(state, t, dt, given)

    def _step(self, state: Floats, t: Any, dt: Any, given: Increments) -> None:
        system, dim, parts = self.system, self.system.dim, len(given.normals)
        lengths = np.ones((parts, 1)) * dt if given.lengths is None else given.lengths
        h = parts * dt if given.lengths is None else lengths.sum(axis=0)
        kicks = given.normals * np.sqrt(lengths)[:, None]
        dw = system.mixed(kicks.sum(axis=0) if parts > 1 else kicks[0].copy())
        x, sde = (
            state[:dim],
            GuardedCoefficients(system, self.guard, h, state[dim : dim + system.means]),
        )
        if is_bundled(type(self.scheme)):
            new = self.scheme.step(sde, t, h, x, dw)
        elif given.lengths is None:
            new = as_array(self.scheme.step(sde, t, h, x.copy(), dw))
        else:  # It may divide by h, so it never sees a step of length 0.
            new = self.scheme.step(sde, t, np.where(h > 0, h, parts * dt), x.copy(), dw)
            new = np.where(h > 0, new, x)
        new = self.guard.reflected(new) if self.guard else new
        if self.observers.tracked:

            @functools.cache
            def motion() -> Motion:
                f, g = sde.at(t, x)
                return Motion(
                    f, g, system.sources, system.correlation, system.mixed(kicks), lengths
                )

            own = state[self.watched]
            before = None if given.lengths is None else own.copy()
            extras = dict(zip(self.observers.laws, given.extras.swapaxes(0, 1), strict=True))
            ends = self.seen(x), self.seen(new)
            self.observers.advance(own, PathStep(t, h, *ends, system.scalar, motion, extras))
            if before is not None:  # Only a jump is to be seen as a step that takes no time.
                own[:] = np.where(h > 0, own, before)
            # A particle that its quantity is done with still pulls at the others.
            if not system.means and (done := self.observers.are_done(own)) is not None:
                new = np.where(done, x, new)
        state[:dim] = new

    def jump(self, state: Floats, t: Time, x: Floats) -> None:
        """To the states `x`."""
        step = PathStep(t, 0.0, self.seen(state).copy(), self.seen(x), self.system.scalar)
        self.observers.advance(state[self.watched], step)
        state[: len(x)] = x
