"""The bundled models. Each is a set of fields that builds an `SDE`."""

import abc
import copy
import math
from typing import Any, Self

import attrs
import numpy as np

from mlmcore import Hints, Level, Rates, Samples, fields
from mlmcore_functions.function import Floats
from mlmcore_sde import closed_forms, equations
from mlmcore_sde.quantities import Average, Digital, Minimum, Survival
from mlmcore_sde.sde import SDE, engine_field, scheme_field

BARRIER = 85.0
PAYOFFS = ("european", "digital", "barrier", "lookback", "asian", "geometric-asian")


@attrs.frozen(kw_only=True)
class SDEModel(abc.ABC):
    """A model whose parameters are fields, and so flags. A subclass builds the equation."""

    scheme: str = scheme_field()
    ratio: int = fields.integer(2, "The refinement from one level to the next.", least=2)
    engine: str = engine_field()
    _sde: SDE = attrs.field(init=False, eq=False, repr=False)

    @abc.abstractmethod
    def sde(self) -> SDE:
        """The equation. The fields `scheme`, `ratio` and `engine` are applied to it afterwards."""

    def __attrs_post_init__(self) -> None:
        defaults = attrs.fields_dict(SDE)
        chosen = {name: getattr(self, name) for name in ("scheme", "ratio", "engine")}
        changes = {name: value for name, value in chosen.items() if value != defaults[name].default}
        object.__setattr__(
            self, "_sde", attrs.evolve(self.sde(), **changes) if changes else self.sde()
        )

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples:
        return self._sde.sample(level, n, rng)

    def sample_points(self, level: Level, points: Floats) -> Samples:
        return self._sde.sample_points(level, points)

    def hints(self) -> Hints:
        return self._sde.hints()

    def with_law(self) -> Self:
        twin = copy.copy(self)
        object.__setattr__(twin, "_sde", self._sde.with_law())
        return twin


@attrs.frozen(kw_only=True)
class _Option(SDEModel):
    payoff: str = fields.choice(
        "european", "The option, discounted and monitored continuously.", PAYOFFS
    )
    spot: float = fields.number(100.0, "The price now.", above=0)
    strike: float = fields.number(100.0, "The strike.", above=0)
    rate: float = fields.number(0.05, "The interest rate.")
    t_end: float = fields.number(1.0, "The time to expiry.", above=0)
    barrier: float = fields.number(
        BARRIER, "The level at which the barrier call is knocked out.", above=0
    )

    def hints(self) -> Hints:
        hints = self._sde.hints()
        if self.payoff == "barrier" or self.barrier == BARRIER:
            return hints
        return attrs.evolve(
            hints, notes={**hints.notes, "unused": "barrier; it needs the barrier payoff"}
        )

    def _quantity(self, *, vector: bool) -> Any:
        """With `vector`, the price is the first component of the state."""
        discount, strike = math.exp(-self.rate * self.t_end), self.strike

        def price(x: Any) -> Any:
            return x[0] if vector else x

        def call(value: Any, x: Any = None) -> Any:
            return discount * np.maximum(value - strike, 0.0)

        return {
            "european": lambda x: call(price(x)),
            "digital": Digital(above=strike, amount=discount),
            "barrier": Survival(lambda x: call(price(x)), above=self.barrier),
            "lookback": Minimum(lambda least, x: discount * (price(x) - least)),
            "asian": Average(call),
            "geometric-asian": Average(call, geometric=True),
        }[self.payoff]

    def _steps(self, *speeds: float) -> int:
        """Enough that one step changes the state by less than its size."""
        return max(1, math.ceil(self.t_end * max(2 * abs(self.rate), *speeds)))


@attrs.frozen(kw_only=True)
class GBM(_Option):
    """Options on geometric Brownian motion (Black-Scholes)."""

    sigma: float = fields.number(0.2, "The volatility.", above=0)

    def sde(self) -> SDE:
        return SDE(
            equations.gbm_drift,
            equations.gbm_diffusion,
            self.spot,
            self.t_end,
            self._quantity(vector=False),
            args=(self.rate, self.sigma),
            steps=self._steps(4 * self.sigma**2),
        )

    def reference(self) -> float | None:
        """The true price, for checking. None where there is no closed form."""
        market = closed_forms.BlackScholes(
            self.spot, self.strike, self.rate, self.sigma, self.t_end
        )
        return market.price(self.payoff, self.barrier)


@attrs.frozen(kw_only=True)
class Heston(_Option):
    """Options under Heston's stochastic volatility."""

    v0: float = fields.number(0.04, "The variance now.", least=0)
    kappa: float = fields.number(5.0, "The speed at which the variance reverts.", least=0)
    theta: float = fields.number(0.04, "The variance in the long run.", least=0)
    xi: float = fields.number(0.25, "The volatility of the variance.", least=0)
    rho: float = fields.number(-0.5, "The correlation of price and variance.", least=-1, most=1)

    def sde(self) -> SDE:
        # Below 1 the variance reaches zero. Milstein's terms then do not help, the weak order is
        # left to the samples, and level variances fall at no more than a few times this rate.
        feller = 2 * self.kappa * self.theta / self.xi**2 if self.xi**2 else math.inf
        return SDE(
            equations.heston_drift,
            equations.heston_diffusion,
            (self.spot, self.v0),
            self.t_end,
            self._quantity(vector=True),
            correlation=self.rho,
            args=(self.rate, self.kappa, self.theta, self.xi),
            scheme="auto" if feller >= 1 else "euler",
            steps=self._steps(self.kappa, 4 * self.v0, 4 * self.theta, 4 * self.xi),
            rates=None if feller >= 1 else Rates(beta=max(feller, 0.1)),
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

    def reference(self) -> float:
        """The true value, for checking."""
        mean = self.theta + (self.x0 - self.theta) * math.exp(-self.kappa * self.t_end)
        variance = -(self.sigma**2) * math.expm1(-2 * self.kappa * self.t_end) / (2 * self.kappa)
        return mean**2 + variance if self.qoi == "x2" else mean
