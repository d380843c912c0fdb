"""The bundled models. Each is a set of fields that builds an `SDE`."""

import abc
import copy
import math
from typing import Protocol, Self

import attrs
import numpy as np

from mlmcore import Hints, InputError, Level, Rates, Samples, fields
from mlmcore.overrides import overridden
from mlmcore_functions.function import Floats
from mlmcore_sde import equations, exact_variance
from mlmcore_sde.closed_forms import BlackScholes
from mlmcore_sde.contracts import PAYOFFS, Contract
from mlmcore_sde.exact_variance import Dynamics, ExactVariance
from mlmcore_sde.fixings import Fixings, fixings_field
from mlmcore_sde.jumps import Jumps
from mlmcore_sde.sde import SDE, engine_field, scheme_field

BARRIER = 85.0
_SOLVER_FIELDS = ("scheme", "ratio", "engine")


class _Sampler(Protocol):
    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples: ...
    def sample_points(self, level: Level, points: Floats) -> Samples: ...
    def hints(self) -> Hints: ...
    def with_law(self) -> "_Sampler": ...


@attrs.frozen(kw_only=True)
class SDEModel(abc.ABC):
    """A model whose parameters are fields, and so flags. A subclass builds the equation."""

    scheme: str = scheme_field()
    ratio: int = fields.integer(2, "The refinement from one level to the next.", least=2)
    engine: str = engine_field()
    _sde: _Sampler = attrs.field(init=False, eq=False, repr=False)
    _has_law: bool = attrs.field(init=False, default=False, eq=False, repr=False)

    @abc.abstractmethod
    def sde(self) -> SDE:
        """The equation. The fields `scheme`, `ratio` and `engine` are applied to it afterwards."""

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_sde", self._sampler())

    def _sampler(self) -> _Sampler:
        return self._equation()

    def _equation(self) -> SDE:
        defaults = attrs.fields_dict(SDE)
        chosen = {name: getattr(self, name) for name in _SOLVER_FIELDS}
        changes = {name: value for name, value in chosen.items() if value != defaults[name].default}
        return attrs.evolve(self.sde(), **changes) if changes else self.sde()

    def _drawn_by(self, sampler: _Sampler) -> Self:
        twin = copy.copy(self)
        object.__setattr__(twin, "_sde", sampler)
        return twin

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples:
        return self._sde.sample(level, n, rng)

    def sample_points(self, level: Level, points: Floats) -> Samples:
        return self._sde.sample_points(level, points)

    def hints(self) -> Hints:
        own = [f for f in attrs.fields(type(self)) if f.init and f.name not in _SOLVER_FIELDS]
        return attrs.evolve(
            self._sde.hints(), main_parameters={f.alias: getattr(self, f.name) for f in own}
        )

    def with_law(self) -> Self:
        twin = self._drawn_by(self._sde.with_law())
        object.__setattr__(twin, "_has_law", True)
        return twin

    def as_begun(self, method: str | None) -> Self:
        if method == exact_variance.NAME or self.scheme != "auto":
            return self
        return self._drawn_by(self._equation().as_begun(method))


@attrs.frozen(kw_only=True)
class _Option(SDEModel):
    payoff: str = fields.choice("european", "The kind of option. Its price is discounted.", PAYOFFS)
    option: str = fields.choice("call", "A call or a put.", ["call", "put"])
    spot: float = fields.number(100.0, "The price now.", above=0)
    strike: float = fields.number(100.0, "The strike.", above=0)
    rate: float = fields.number(0.05, "The interest rate.")
    dividend: float = fields.number(0.0, "The continuous dividend yield.")
    t_end: float = fields.number(1.0, "The time to expiry.", above=0)
    barrier: float = fields.number(
        BARRIER, "The level, below or above the spot, at which a barrier option ends.", above=0
    )
    upper_barrier: float | None = fields.number(None, "A second level, above `barrier`.", above=0)
    fixings: Fixings = fixings_field()

    def hints(self) -> Hints:
        hints = super().hints()
        shown = {**(hints.main_parameters or {}), "payoff": None, "option": None}
        shown |= {"dividend": self.dividend or None}
        shown |= {} if self.payoff == "barrier" else {"barrier": None, "upper_barrier": None}
        shown |= {"strike": None} if self.payoff == "lookback" else {}
        name = f"{self.payoff.replace('-', ' ')} {self.option}"
        name = name.replace("european", "European").replace("asian", "Asian")
        quantity = f"discounted payoff of the {name}" if self._has_law else f"{name} price"
        hints = attrs.evolve(hints, quantity=quantity, main_parameters=shown)
        if self.payoff == "barrier" or (self.barrier, self.upper_barrier) == (BARRIER, None):
            return hints
        return attrs.evolve(
            hints, notes={**hints.notes, "unused": "barrier; it needs the barrier payoff"}
        )

    @property
    def _growth(self) -> float:
        return self.rate - self.dividend

    @property
    def _contract(self) -> Contract:
        up_and_out = self.barrier > self.spot and self.upper_barrier is None
        return Contract(
            payoff=self.payoff,
            sign=1.0 if self.option == "call" else -1.0,
            strike=self.strike,
            t_end=self.t_end,
            discount=math.exp(-self.rate * self.t_end),
            barriers=(None, self.barrier) if up_and_out else (self.barrier, self.upper_barrier),
            fixings=self.fixings,
        )

    def _steps(self, *speeds: float) -> int:
        """Enough that one step changes the state by less than its size."""
        return max(1, math.ceil(self.t_end * max(2 * abs(self._growth), *speeds)))


@attrs.frozen(kw_only=True)
class GBM(_Option):
    """Options on geometric Brownian motion (Black-Scholes)."""

    sigma: float = fields.number(0.2, "The volatility.", above=0)

    def sde(self) -> SDE:
        return self._lognormal(self._growth, None)

    def _lognormal(self, growth: float, jumps: Jumps | None) -> SDE:
        return SDE(
            equations.gbm_drift,
            equations.gbm_diffusion,
            self.spot,
            self.t_end,
            self._contract.quantity(vector=False),
            args=(growth, self.sigma),
            steps=self._steps(4 * self.sigma**2, 2 * abs(growth)),
            jumps=jumps,
        )

    def reference(self) -> float | None:
        """The true price, for checking. None where there is no closed form."""
        return BlackScholes(self._contract, self.spot, self._growth, self.sigma).price()


@attrs.frozen(kw_only=True)
class Merton(GBM):
    """Options on geometric Brownian motion with lognormal jumps (Merton)."""

    jump_rate: float = fields.number(1.0, "The mean number of jumps in a unit of time.", least=0)
    jump_mean: float = fields.number(
        -0.1, "The mean of the logarithm of a jump.", least=-10, most=10
    )
    jump_std: float = fields.number(0.3, "Its standard deviation.", least=0, most=10)

    def sde(self) -> SDE:
        """The drift makes up for the mean jump, so that the price grows as it would with none."""
        mean, std = self.jump_mean, self.jump_std
        jumps = Jumps(
            self.jump_rate, lambda rng, n: rng.normal(mean, std, n), equations.merton_effect
        )
        return self._lognormal(self._growth - self.jump_rate * math.expm1(mean + std**2 / 2), jumps)

    def reference(self) -> float | None:
        market = BlackScholes(self._contract, self.spot, self._growth, self.sigma)
        return market.with_jumps(self.jump_rate, self.jump_mean, self.jump_std)


@attrs.frozen(kw_only=True)
class Heston(_Option):
    """Options under Heston's stochastic volatility."""

    scheme: str = scheme_field(exact_variance.NAME)
    v0: float = fields.number(0.04, "The variance now.", least=0)
    kappa: float = fields.number(5.0, "The speed at which the variance reverts.", least=0)
    theta: float = fields.number(0.04, "The variance in the long run.", least=0)
    xi: float = fields.number(0.25, "The volatility of the variance.", least=0)
    rho: float = fields.number(-0.5, "The correlation of price and variance.", least=-1, most=1)

    @property
    def _feller(self) -> float:
        """Below 1 the variance reaches zero."""
        return 2 * self.kappa * self.theta / self.xi**2 if self.xi**2 else math.inf

    def _sampler(self) -> _Sampler:
        contract = self._contract
        watched = self.payoff in ("barrier", "lookback") and not self.fixings
        able = not watched and self.xi > 1e-4
        if self.scheme == exact_variance.NAME and not able:
            raise InputError(
                "The exact variance needs xi above 1e-4, and knows the price on its steps only, so "
                "a barrier or a lookback needs `fixings`. Use the scheme auto."
            )
        own = "sde" in overridden(self, Heston)
        if self.scheme == exact_variance.NAME and own:
            raise InputError(
                f"{type(self).__name__} overrides `sde`, and the exact variance is for Heston's "
                "own equation. Use the scheme auto."
            )
        # A step costs several plain ones, which a smoothed payoff or a rough variance repays.
        better = able and not own and (contract.is_terminal or self._feller < 1)
        if self.scheme != exact_variance.NAME and not (self.scheme == "auto" and better):
            return self._equation()
        dynamics = Dynamics(
            self.spot, self._growth, self.v0, self.kappa, self.theta, self.xi, self.rho
        )
        steps = max(1, math.ceil(self.t_end * max(self.kappa / 2, self.xi)))
        return ExactVariance(dynamics, contract, steps, self.ratio, self.engine)

    def with_points(self) -> Self:
        """Inverting the variance's law is slow, and pays only where plain steps converge badly."""
        return self.as_begun(None) if self._feller >= 1 else self

    def sde(self) -> SDE:
        # Where the variance reaches zero Milstein's terms do not help, the weak order is left to
        # the samples, and level variances fall at no more than a few times Feller's ratio.
        return SDE(
            equations.heston_drift,
            equations.heston_diffusion,
            (self.spot, self.v0),
            self.t_end,
            self._contract.quantity(vector=True),
            correlation=self.rho,
            args=(self._growth, self.kappa, self.theta, self.xi),
            scheme="auto" if self._feller >= 1 else "euler",
            steps=self._steps(self.kappa, 4 * self.v0, 4 * self.theta, 4 * self.xi),
            rates=None if self._feller >= 1 else Rates(beta=max(self._feller, 0.1)),
        )


@attrs.frozen(kw_only=True)
class OrnsteinUhlenbeck(SDEModel):
    """The mean-reverting process dX = kappa (theta - X) dt + sigma dW."""

    qoi: str = fields.choice("x2", "The final value or its square.", ["x", "x2"])
    x0: float = fields.number(1.0, "The initial value.")
    kappa: float = fields.number(1.0, "The speed of reversion.", above=0)
    theta: float = fields.number(0.0, "The mean in the long run.")
    sigma: float = fields.number(0.5, "The strength of the noise.", above=0)
    t_end: float = fields.number(1.0, "The final time.", above=0)

    def sde(self) -> SDE:
        return SDE(
            equations.ou_drift,
            equations.ou_diffusion,
            self.x0,
            self.t_end,
            np.square if self.qoi == "x2" else None,
            args=(self.kappa, self.theta, self.sigma),
            steps=math.ceil(2 * self.kappa * self.t_end),
        )

    def hints(self) -> Hints:
        hints = super().hints()
        shown = {**(hints.main_parameters or {}), "qoi": None}
        name = "E[X²]" if self.qoi == "x2" else "E[X]"
        return attrs.evolve(hints, quantity=name, main_parameters=shown)

    def reference(self) -> float:
        """The true value, for checking."""
        mean = self.theta + (self.x0 - self.theta) * math.exp(-self.kappa * self.t_end)
        variance = -(self.sigma**2) * math.expm1(-2 * self.kappa * self.t_end) / (2 * self.kappa)
        return mean**2 + variance if self.qoi == "x2" else mean
