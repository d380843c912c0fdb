"""Options on lognormal prices, without and with jumps."""

import math
from typing import Any

import attrs
import numpy as np

from mlmcore import fields
from mlmcore_functions.function import Floats
from mlmcore_sde.equation.jumps import Jumps
from mlmcore_sde.equation.sde import SDE
from mlmcore_sde.finance import equations
from mlmcore_sde.finance.baskets import matrix_of
from mlmcore_sde.finance.closed_forms import BlackScholes
from mlmcore_sde.finance.contracts import Contract
from mlmcore_sde.finance.options import Numbers, Option, numbers_field


@attrs.frozen(kw_only=True)
class GBM(Option):
    """Options on geometric Brownian motion (Black-Scholes)."""

    sigma: Numbers = numbers_field(0.2, "The volatility, or one for each asset.", above=0)

    def sde(self) -> SDE:
        return self._lognormal(self._growth, None)

    def _lognormal(self, growth: Floats, jumps: Jumps | None) -> SDE:
        sigma, assets = self._each(self.sigma), self._assets
        return SDE(
            equations.basket_drift if assets else equations.gbm_drift,
            equations.basket_diffusion if assets else equations.gbm_diffusion,
            self._each(self.spot) if assets else self.spot,
            self._horizon,
            self._qoi(vector=bool(assets)),
            correlation=matrix_of(self.correlation, assets) if assets else None,
            args=(*growth, *sigma),
            steps=self._steps(4 * sigma.max() ** 2, 2 * np.abs(growth).max()),
            jumps=jumps,
        )

    def _market(self, contract: Contract) -> BlackScholes | None:
        """A geometric mean of lognormal prices is one itself."""
        if contract.exercise or (contract.basket and contract.basket.kind != "geometric"):
            return None
        weights = np.array(contract.basket.weights if contract.basket else [1.0])
        sigma, spot = self._each(self.sigma), np.prod(self._each(self.spot) ** weights)
        variance = (weights * sigma) @ matrix_of(self.correlation, len(sigma)) @ (weights * sigma)
        growth = weights @ self._growth + (variance - weights @ sigma**2) / 2
        return BlackScholes(contract, float(spot), float(growth), math.sqrt(max(variance, 0)))

    def reference(self) -> Any:
        """The true price, for checking. None where there is no closed form."""
        return self._for_each_term(
            lambda own: market.price() if (market := self._market(own)) else None
        )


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
        mean, std, assets = self.jump_mean, self.jump_std, self._assets

        def size(rng: np.random.Generator, n: int) -> Floats:
            """Each asset has jumps of its own."""
            z = rng.normal(mean, std, n)
            return z[:, None] * np.eye(assets)[rng.integers(assets, size=n)] if assets else z

        jumps = Jumps(self.jump_rate * (assets or 1), size, equations.merton_effect)
        return self._lognormal(self._growth - self.jump_rate * math.expm1(mean + std**2 / 2), jumps)

    def reference(self) -> Any:
        def price(contract: Contract) -> float | None:
            market = None if contract.basket else self._market(contract)
            jumps = self.jump_rate, self.jump_mean, self.jump_std
            return market.with_jumps(*jumps) if market else None

        return self._for_each_term(price)
