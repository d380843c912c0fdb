"""How the paths of all levels come to share their jumps.

At constant rates the times are known beforehand, and each ends a step on every level (Xia and Giles
2012). Otherwise each kind of jump has a clock that runs at its rate, and the levels share the
readings at which it rings, and the sizes (Kurtz's random change of time).
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats, FunctionError
from mlmcore_sde.paths.stepping import Stepper

Indices = NDArray[np.intp]

MOST_ARRIVALS = 2**26  # That are held for a batch.
MOST_IN_A_STEP = 10**5


class JumpKind(Protocol):
    @property
    def constant(self) -> float | None:
        """The rate, if it depends on nothing."""

    def rates(self, t: float, x: Floats) -> Floats: ...

    def sizes(self, rng: np.random.Generator, n: int) -> Floats:
        """With the jumps along the last axis."""

    def after(self, t: Floats, x: Floats, z: Floats) -> Floats: ...


def total_rate(kinds: Sequence[JumpKind]) -> float:
    return sum(kind.constant or 0.0 for kind in kinds)


def from_jump_to_jump(
    stepper: Stepper,
    kinds: Sequence[JumpKind],
    states: Sequence[Floats],
    nodes: Floats,
    rng: np.random.Generator,
    cross: Callable[[Sequence[Floats], Floats | None], None],
) -> None:
    """Over the times `nodes`. `cross` moves paths by as much of each step as its lengths say."""
    start, end, rate = nodes[0], nodes[-1], total_rate(kinds)
    under_way = np.arange(states[0].shape[1])
    since = np.full(len(under_way), start)
    while under_way.size:
        until = since + rng.standard_exponential(len(since)) / rate
        jumping = until < end
        for group, jumps in ((~jumping, False), (jumping, True)):
            if not (paths := under_way[group]).size:
                continue
            own = [state.take(paths, 1) for state in states]
            whole = not jumps and since[0] == start
            times = None if whole else nodes[:, None].clip(since[group], until[group])
            cross(own, None if times is None else np.diff(times, axis=0))
            if jumps:
                _jump_all(stepper, kinds, own, until[group], rng)
            for state, part in zip(states, own, strict=True):
                state[:, paths] = part
        under_way, since = under_way[jumping], until[jumping]


def _jump_all(
    stepper: Stepper,
    kinds: Sequence[JumpKind],
    states: Sequence[Floats],
    t: Floats,
    rng: np.random.Generator,
) -> None:
    if len(kinds) == 1:
        z = kinds[0].sizes(rng, len(t))
        for state in states:
            stepper.jump(state, t, kinds[0].after(t, stepper.seen(state), z))
        return
    shares = np.array([kind.constant for kind in kinds]) / total_rate(kinds)
    chosen = rng.choice(len(kinds), len(t), p=shares)
    for k, kind in enumerate(kinds):
        if (paths := np.flatnonzero(chosen == k)).size:
            z = kind.sizes(rng, len(paths))
            for state in states:
                _jump_some(stepper, kind, state, paths, t[paths], z)


def _jump_some(
    stepper: Stepper, kind: JumpKind, state: Floats, paths: Indices, t: Floats, z: Floats
) -> None:
    own = state.take(paths, 1)
    stepper.jump(own, t, kind.after(t, stepper.seen(own), z))
    state[:, paths] = own


class Arrivals:
    """For `n` paths, the gaps of a Poisson process of rate 1, and a size for each of its jumps."""

    def __init__(self, kind: JumpKind, n: int, rng: np.random.Generator) -> None:
        self.kind, self._n, self._rng = kind, n, rng
        self.gaps, self.sizes = self._drawn(2)

    def _drawn(self, count: int) -> tuple[Floats, Floats]:
        gaps = self._rng.standard_exponential((count, self._n))
        sizes = self.kind.sizes(self._rng, gaps.size)
        return gaps, sizes.reshape(*sizes.shape[:-1], count, self._n)

    def extend(self, count: int) -> None:
        while count >= len(self.gaps):
            if self.gaps.size > MOST_ARRIVALS:
                raise _endless(count)
            gaps, sizes = self._drawn(len(self.gaps) // 2 + 1)
            self.gaps = np.concatenate([self.gaps, gaps])
            self.sizes = np.concatenate([self.sizes, sizes], axis=-2)


class JumpClocks:
    """Those of one level's paths: how many jumps of each kind they have had, and what is `left`."""

    def __init__(self, arrivals: Sequence[Arrivals]) -> None:
        self._arrivals = arrivals
        self.left = np.array([each.gaps[0] for each in arrivals])
        self.counts = np.zeros(self.left.shape, np.intp)

    @property
    def chances(self) -> Floats:
        """That each kind comes at all: the mean reading up to the first ring, however small."""
        first = np.array([each.gaps[0] for each in self._arrivals])
        return np.asarray((first - self.left * (self.counts == 0)).mean(axis=1))

    def run(self, stepper: Stepper, state: Floats, t: float, h: float) -> None:
        """The jumps of one step, in which nothing else moves the paths. The rest follows them."""
        paths, x, left = np.arange(state.shape[1]), stepper.seen(state), self.left
        time = np.broadcast_to(h, len(paths))
        for turn in range(MOST_IN_A_STEP):
            rates = np.array([each.kind.rates(t, x) for each in self._arrivals])
            after = left - rates * time
            ringing = np.flatnonzero(after.min(axis=0) < 0)
            rates, left = rates[:, ringing], left[:, ringing]
            waits = np.where(rates > 0, left / rates, np.inf)
            first, wait = waits.argmin(axis=0), waits.min(axis=0)
            after[:, ringing] = np.maximum(left - rates * wait, 0.0)
            self.left[:, paths if turn else slice(None)] = after
            if not ringing.size:
                return
            paths, time = paths[ringing], np.maximum(time[ringing] - wait, 0.0)
            for k, arrivals in enumerate(self._arrivals):
                if (own := paths[first == k]).size:
                    counts, now = self.counts[k, own], t + h - time[first == k]
                    arrivals.extend(int(counts.max()) + 1)
                    z = arrivals.sizes[..., counts, own]
                    _jump_some(stepper, arrivals.kind, state, own, now, z)
                    self.counts[k, own] = counts + 1
                    self.left[k, own] = arrivals.gaps[counts + 1, own]
            x, left = stepper.seen(state[: stepper.system.dim, paths]), self.left[:, paths]
        raise _endless(MOST_IN_A_STEP)


def _endless(count: int) -> FunctionError:
    return FunctionError(
        f"a path has jumped {count:,} times and goes on. If each jump raises the rate, the process "
        "may explode. For a network with so many events, use Reactions"
    )
