"""One step of some paths, as a functional sees it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_functions.tracing.arrays import as_array

TINY = 1e-300
NUDGE = 1e-4  # Of a step's noise, for the slope of a function of the state.

Component = int | Callable[[Any], Any]  # Its number, or any function of the state.
Paths = int | slice  # One of them, which then has no axis, or all.
ALL = slice(None)
Box = tuple[Floats, Floats]  # The least and the greatest value of each component.


class Bridge(NamedTuple):
    """A Brownian bridge from `a` to `b` over the time `dt`, whose free motion has this `variance`.

    `extra` is a random number of the law that the functional has asked for.
    """

    a: Floats
    b: Floats
    variance: Any
    dt: Any
    extra: Floats


class Motion(NamedTuple):
    """The coefficients at the start of a step, and its fine increments with their `lengths`.

    Entry (i, k) of `g` multiplies the Brownian motion `sources[i, k]`. `lengths` has the shape
    (parts, 1) or (parts, n), and `dw` (parts, noises, n).
    """

    f: Floats
    g: Floats
    sources: NDArray[np.int64]
    correlation: Floats
    dw: Floats
    lengths: Floats


class _Seen(NamedTuple):
    """One component: its ends, its drift, its variance in a unit of time, and its noise by part."""

    a: Floats
    b: Floats
    drift: Callable[[], Floats]
    rate: Floats
    kicks: Floats
    lengths: Floats


@attrs.frozen(eq=False)
class PathStep:
    """From the state `start` at the time `t` to the state `end` a time `dt` later.

    A jump is a step that takes no time.
    """

    _t: Any
    _dt: Any
    _start: Floats
    _end: Floats
    _scalar: bool
    _motion: Callable[[], Motion] | None = None
    _extras: Mapping[str, Floats] = attrs.field(factory=dict)
    _law: str | None = None
    _paths: Paths = ALL

    @property
    def t(self) -> Any:
        return self._shown(self._t)

    @property
    def dt(self) -> Any:
        return self._shown(self._dt)

    @property
    def start(self) -> Any:
        return state_of(self._start, self._scalar, self._paths).copy()

    @property
    def end(self) -> Any:
        return state_of(self._end, self._scalar, self._paths).copy()

    def bridges(
        self, component: Component = 0, *, log: bool = False, whole: bool = False
    ) -> Iterator[Bridge]:
        """One for each step of the fine level within this one, or with `whole` one for all of it.

        The diffusion is frozen, so filling a coarse step in with the fine increments leaves its law
        unchanged (Giles 2008). With `log` they are those of the component's logarithm.
        """
        a, end, _, rate, kicks, lengths = self._seen(component, log)
        dt, rest = self._own(self._dt), end - a - kicks.sum(axis=0)
        extras = self._extras.get(self._law or "")
        for part, length in enumerate([dt] if whole or len(kicks) == 1 else lengths):
            last = whole or part == len(kicks) - 1
            b = end if last else a + rest * (length / np.maximum(dt, TINY)) + kicks[part]
            extra = np.zeros(a.shape) if extras is None else self._own(extras[part])
            yield Bridge(*map(self._bare, (a, b, rate * length, length, extra)))
            a = b

    def ending(self, component: Component = 0, *, log: bool = False) -> tuple[Floats, Floats]:
        """Its mean and its variance after an Euler step, given all but the last fine increment.

        The mean of any payoff over that normal law is smooth (Giles 2008). With `log` the step is
        taken in the component's logarithm.
        """
        seen = self._seen(component, log)
        mean = seen.a + seen.drift() * self._own(self._dt) + seen.kicks[:-1].sum(axis=0)
        return self._bare(mean), self._bare(seen.rate * seen.lengths[-1])

    def seen_by(self, law: str | None, paths: Paths) -> "PathStep":
        """For a functional whose extra numbers have this `law`."""
        return attrs.evolve(self, law=law, paths=paths)

    def _seen(self, component: Component, log: bool) -> _Seen:
        x = self._own(self._start)
        a, b = (self._read(component, each) for each in (x, self._own(self._end)))
        if self._motion is None:
            dt, still = self._own(self._dt), np.zeros(a.shape)
            a, b = (np.log(np.maximum(each, TINY)) if log else each for each in (a, b))
            return _Seen(a, b, lambda: still, still, still[None], (still + dt)[None])
        motion = self._motion()
        f, g, dw, lengths = map(self._own, (motion.f, motion.g, motion.dw, motion.lengths))
        if callable(component):
            nudge = NUDGE * np.sqrt(self._own(self._dt)) + TINY

            def slope(way: Floats, size: Any) -> Floats:
                near, far = (self._read(component, x + s * size * way) for s in (-1, 1))
                return as_array((far - near) / (2 * size))

            sources = np.arange(len(motion.correlation))
            columns = ((g * (motion.sources == j)[..., None]).sum(axis=1) for j in sources)
            row = np.stack([slope(column, nudge) for column in columns])
        else:
            row, sources = g[component], motion.sources[component]

        shared, start = motion.correlation[np.ix_(sources, sources)], a

        def relative(change: Floats) -> Floats:
            return np.where(start > TINY, change / np.maximum(start, TINY), 0.0)

        def drift() -> Floats:
            own = slope(f, nudge**2 / NUDGE + TINY) if callable(component) else f[component]
            return relative(own) - rate / 2 if log else own

        if log:
            row, a, b = relative(row), np.log(np.maximum(a, TINY)), np.log(np.maximum(b, TINY))
        rate = (row * (shared @ row if len(row) > 1 else row)).sum(axis=0)
        return _Seen(a, b, drift, rate, (row * dw[:, sources]).sum(axis=1), lengths)

    def _read(self, component: Component, x: Floats) -> Floats:
        if not callable(component):
            return as_array(x[component])
        value = component(state_of(x, self._scalar, ALL if self._paths == ALL else 0).copy())
        return as_array(np.zeros(x.shape[1]) + value)

    def _own(self, values: Any) -> Any:
        """Those of its paths, still with their axis."""
        if isinstance(self._paths, slice) or not np.ndim(values) or values.shape[-1] == 1:
            return values
        return values[..., self._paths, None]

    def _bare(self, values: Any) -> Any:
        return values[0] if self._paths != ALL and np.ndim(values) else values

    def _shown(self, values: Any) -> Any:
        return self._bare(self._own(values))


def state_of(rows: Floats, scalar: bool, paths: Paths) -> Any:
    """As functions take it: with no axis for the components if it is `scalar`."""
    return rows[0, paths] if scalar else rows[:, paths]
