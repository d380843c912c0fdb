"""Heston's model with its variance drawn exactly, whether or not Feller's condition holds.

The variance v moves from node to node by a noncentral χ², and the coarse path takes every other
node. Over a step, let I be the integral of v. Integrating the variance's own equation gives its
noise ∫√v dW = (Δv − κθ Δt + κI) / ξ, so given v and I the logarithm of the price is normal. The
only error is that of I, which is taken from the step's two ends.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from mlmcore import Hierarchy, Hints, Level, Rates, Samples
from mlmcore_functions.function import Floats
from mlmcore_lanes.switch import is_disabled
from mlmcore_sde.finance.contracts import Contract
from mlmcore_sde.functionals.fixings import ROUNDING, TimeGrid, dates_of, distinct
from mlmcore_sde.functionals.functional import Roughness
from mlmcore_sde.functionals.quantity import Quantity
from mlmcore_sde.functionals.step import TINY
from mlmcore_sde.paths.coupling import ratio_of

NAME = "exact-variance"
CHUNK = 2**15  # Nodes that are held at a time.
STEP_SECONDS, PAYOFF_STEPS = 2.5e-8, 3.0
PILOT = 1024
MOMENT = 4.0  # The price serves as a control variate if this moment of it is finite.

Walk = Callable[[Floats, float, float, float], None]
Normals = Callable[[int], Floats]


class Dynamics(NamedTuple):
    """`growth` is the rate less the dividend yield."""

    spot: float
    growth: float
    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float

    def transition(self, dt: float) -> tuple[float, float, float]:
        """The degrees of freedom, the share of v that is kept, and the scale of the χ²."""
        span = -math.expm1(-self.kappa * dt) / self.kappa if self.kappa else dt
        degrees = max(4 * self.kappa * self.theta / self.xi**2, 1e-12)
        return degrees, math.exp(-self.kappa * dt), self.xi**2 * span / 4

    def log_price(
        self, first: Floats, last: Floats, ends: Floats, dt: float, steps: int
    ) -> tuple[Floats, Floats]:
        """The mean and the variance of its change over `steps` steps, whose ends add up to `ends`.

        The weight is the trapezoid rule's, bent so that I has the right mean. What the ends leave
        open of I is left open of the variance's noise too, and is added to the normal part.
        """
        kappa, theta = self.kappa, self.theta
        weight = math.tanh(kappa * dt / 2) / kappa if kappa else dt / 2
        integral = steps * theta * max(dt - 2 * weight, 0.0) + weight * ends
        noise = (last - first - kappa * theta * dt * steps + kappa * integral) / self.xi
        mean = self.growth * dt * steps - integral / 2 + self.rho * noise
        return mean, max(1 - self.rho**2 * 2 * weight / dt, 0.0) * integral

    def has_moment(self, order: float, t: float) -> bool:
        """Whether E[S^order] is finite at time t: its Riccati equation has not blown up by then."""
        slope = order * self.rho * self.xi - self.kappa
        gap = slope**2 - self.xi**2 * order * (order - 1)
        if gap < 0:
            return t < 2 * math.atan2(math.sqrt(-gap), slope) / math.sqrt(-gap)
        root = max(math.sqrt(gap), 1e-12)
        return slope < 0 or t < 2 * math.atanh(root / slope) / root


def walk(rng: np.random.Generator, v: Floats, degrees: float, kept: float, scale: float) -> None:
    """Fill the rows of `v` from its first."""
    for step in range(1, len(v)):
        v[step] = scale * rng.noncentral_chisquare(degrees, kept * v[step - 1] / scale)


@attrs.define
class _Side:
    """Paths whose steps are `ratio` fine ones. `variance` is that of a normal still to be added.

    Each contract has its `running` numbers, and from its maturity on its `values`.
    """

    ratio: int
    log_price: Floats
    variance: Floats
    running: list[Floats]
    values: dict[int, Floats] = attrs.field(factory=dict)


@attrs.frozen(eq=False, slots=False)
class ExactVariance:
    """`terms` is a contract, or one for each maturity.

    With `smooth`, a payoff of the final price is averaged over its normal part.
    """

    dynamics: Dynamics
    terms: Contract | tuple[Contract, ...]
    steps: int
    ratio: int
    engine: str
    smooth: bool = True
    _contracts: tuple[Contract, ...] = attrs.field(init=False)
    _quantities: list[Quantity] = attrs.field(init=False)
    _fixings: list[Floats] = attrs.field(init=False)
    _grid: TimeGrid = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        contracts = self.terms if isinstance(self.terms, tuple) else (self.terms,)
        quantities = [each.quantity(vector=False, smooth=False) for each in contracts]
        pairs = zip(quantities, contracts, strict=True)
        fixings = [np.array(dates_of(quantity.dates, own.t_end)) for quantity, own in pairs]
        dates = distinct([*np.concatenate(fixings).tolist(), *(each.t_end for each in contracts)])
        parts = contracts, quantities, fixings, TimeGrid.of(dates, dates[-1], self.steps)
        for name, part in zip(
            ("_contracts", "_quantities", "_fixings", "_grid"), parts, strict=True
        ):
            object.__setattr__(self, name, part)

    @property
    def _payoff(self) -> str:
        return self._contracts[0].payoff

    @property
    def _compiles(self) -> bool:
        return self.engine != "numpy" and not is_disabled()

    @property
    def _is_smoothed(self) -> bool:
        return self.smooth and self._contracts[0].is_terminal

    @property
    def _is_continuous(self) -> bool:
        return self._payoff.endswith("asian") and not self._contracts[0].fixings

    def with_law(self) -> "ExactVariance":
        return attrs.evolve(self, smooth=False)

    def hints(self) -> Hints:
        _ = self._is_smoothed and self._hedges  # Before workers get their copies.

        def check(level: Level) -> None:
            ratio_of(level), self._grid.refined(level.coarse or level.fine)

        sharp = self._payoff == "digital" and not (self.smooth and abs(self.dynamics.rho) < 0.95)
        rough = sharp or self._quantities[0].roughness is Roughness.JUMP
        legs = len(self._grid.legs)
        return Hints(
            hierarchies=Hierarchy((self._grid.steps,), self.ratio),
            cost=lambda level: level.fine + PAYOFF_STEPS * legs * (2 if level.coarse else 1),
            seconds_per_cost=STEP_SECONDS,
            rates=Rates(None, 1.0) if rough else Rates(2.0, 2.0),
            any_pair_from=self._grid.steps,
            check_level=check,
            dimension=lambda level: level.fine + (level.fine if self._is_continuous else legs),
            same_law=not self._is_smoothed,
            method=NAME,
            notes={"scheme": NAME, "engine": "numba" if self._compiles else "numpy"},
        )

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples:
        move: Walk = functools.partial(walk, rng)
        if self._compiles:
            from mlmcore_lanes.generator import seeded
            from mlmcore_sde.finance import variance_kernel

            move = functools.partial(variance_kernel.walk, seeded(rng))
        sides = self._paths(level, n, move, lambda rows: rng.standard_normal((rows, n)))
        return self._samples(sides)

    def sample_points(self, level: Level, points: Floats) -> Samples:
        """By inversion, which takes some microseconds a step."""
        from scipy import special, stats

        columns = iter(points.T)

        def invert(v: Floats, degrees: float, kept: float, scale: float) -> None:
            for step in range(1, len(v)):
                centre = np.maximum(kept * v[step - 1] / scale, 1e-12)
                v[step] = scale * stats.ncx2.ppf(next(columns), max(degrees, 1e-6), centre)

        def normals(rows: int) -> Floats:
            return np.asarray(special.ndtri([next(columns) for _ in range(rows)]))

        return self._samples(self._paths(level, len(points), invert, normals))

    def _samples(self, sides: list[_Side]) -> Samples:
        def values(side: _Side) -> Floats:
            each = [side.values[k].T for k in range(len(self._contracts))]
            return np.stack(each, axis=1) if isinstance(self.terms, tuple) else each[0]

        return Samples(*map(values, sides))

    def _paths(
        self, level: Level, n: int, move: Walk, normals: Normals, *, hedged: bool = True
    ) -> list[_Side]:
        """Without `hedged`, a smoothed value comes with the final price, as one more row."""
        dynamics, ratio, now = self.dynamics, ratio_of(level), np.full(n, self.dynamics.v0)
        starts = [np.array(each.start(dynamics.spot))[:, None] for each in self._quantities]
        sides = [
            _Side(
                each,
                np.full(n, math.log(dynamics.spot)),
                np.zeros(n),
                [start.repeat(n, axis=1) for start in starts],
            )
            for each in sorted({1, ratio})
        ]
        self._reach(sides, 0.0, hedged)
        for leg in self._grid.refined(level.fine):
            dt = (leg.end - leg.start) / leg.steps
            for steps in _chunks(leg.steps, max(CHUNK // (n * ratio), 1) * ratio):
                v = np.empty((steps + 1, n))
                v[0] = now
                move(v, *dynamics.transition(dt))
                now = v[-1]
                if self._is_continuous:
                    self._average(sides, v, dt, normals(steps))
                else:
                    self._accumulate(sides, v, dt)
            if not (self._is_smoothed or self._is_continuous):
                (z,) = normals(1)
                for side in sides:
                    side.log_price += np.sqrt(side.variance) * z
                    side.variance[:] = 0
            self._reach(sides, leg.end, hedged)
        return sides

    def _accumulate(self, sides: list[_Side], v: Floats, dt: float) -> None:
        for side in sides:
            nodes = v[:: side.ratio]
            ends = 2 * nodes.sum(axis=0) - nodes[0] - nodes[-1]
            mean, variance = self.dynamics.log_price(
                v[0], v[-1], ends, side.ratio * dt, len(nodes) - 1
            )
            side.log_price += mean
            side.variance += np.maximum(variance, 0)

    def _average(self, sides: list[_Side], v: Floats, dt: float, z: Floats) -> None:
        """By the trapezoid rule. A coarse step's normal is a unit combination of the fine ones."""
        spreads = np.ones_like(z)
        for side in sides:
            nodes, step = v[:: side.ratio], side.ratio * dt
            mean, variance = self.dynamics.log_price(
                nodes[:-1], nodes[1:], nodes[:-1] + nodes[1:], step, 1
            )
            if side.ratio > 1:
                weights, parts = (
                    a.reshape(-1, side.ratio, v.shape[1]) for a in (spreads + 1e-100, z)
                )
                z = (weights * parts).sum(axis=1) / np.sqrt((weights**2).sum(axis=1))
            spreads = np.sqrt(variance)
            logs = np.vstack([side.log_price, mean + spreads * z]).cumsum(axis=0)
            seen = logs if self._payoff == "geometric-asian" else np.exp(logs)
            for running in side.running:
                running[0] += step * (seen.sum(axis=0) - (seen[0] + seen[-1]) / 2)
            side.log_price = logs[-1]

    def _reach(self, sides: list[_Side], date: float, hedged: bool) -> None:
        slack = ROUNDING * self._grid.legs[-1].end
        for k, (quantity, dates) in enumerate(zip(self._quantities, self._fixings, strict=True)):
            for side in sides:
                running = side.running[k]
                if (np.abs(dates - date) <= slack).any():
                    running[0] = quantity.fix(running[0], np.exp(side.log_price), 1 / len(dates))
                if abs(self._contracts[k].t_end - date) <= slack:
                    side.values[k] = self._value(k, side, hedged)

    def _value(self, k: int, side: _Side, hedged: bool) -> Floats:
        contract, quantity, dynamics = self._contracts[k], self._quantities[k], self.dynamics
        if not self._is_smoothed:
            read = quantity.read(side.running[k], contract.t_end)
            return np.asarray(quantity.value(read, np.exp(side.log_price)))
        value, forward = contract.lognormal_mean(side.log_price, side.variance + TINY)
        if not hedged:
            return np.vstack([value, forward])
        mean = dynamics.spot * math.exp(dynamics.growth * contract.t_end)
        return np.asarray(value - self._hedges[k][..., None] * (forward - mean))

    @functools.cached_property
    def _hedges(self) -> list[Floats]:
        """How much of the price to hold against each option. Its mean is known, so it is free.

        A pilot finds what leaves the least variance. If the price has heavy tails, it is what
        leaves a bounded payoff: a call becomes a put.
        """
        level, found = Level(0, 2 * self._grid.steps, None), []
        move = functools.partial(walk, np.random.default_rng(0))
        (side,) = self._paths(level, PILOT, move, np.empty, hedged=False)
        for k, contract in enumerate(self._contracts):
            values, forward = side.values[k][:-1], side.values[k][-1] - side.values[k][-1].mean()
            squares = np.sum(forward**2) + (1e-6 * self.dynamics.spot) ** 2
            # Two digits are the same on any machine.
            shares = [float(f"{np.sum(value * forward) / squares:.2g}") for value in values]
            if not self.dynamics.has_moment(MOMENT, contract.t_end):
                is_call = contract.payoff == "european" and contract.sign > 0
                shares = [contract.discount * is_call] * len(values)
            found.append(np.reshape(shares, np.shape(contract.strike)))
        return found


def _chunks(total: int, size: int) -> Iterator[int]:
    return (min(size, total - first) for first in range(0, total, size))
