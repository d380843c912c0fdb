"""Options under Heston's stochastic volatility."""

import math
from typing import Self

import attrs
import numpy as np

from mlmcore import InputError, Rates, fields
from mlmcore.overrides import overridden
from mlmcore_sde.equation.parsers import scheme_field
from mlmcore_sde.equation.sde import SDE
from mlmcore_sde.finance import equations, exact_variance
from mlmcore_sde.finance.baskets import matrix_of
from mlmcore_sde.finance.exact_variance import Dynamics, ExactVariance
from mlmcore_sde.finance.models import SDESampler
from mlmcore_sde.finance.options import Option
from mlmcore_sde.schemes.scheme import Scheme


@attrs.frozen(kw_only=True)
class Heston(Option):
    """Options under Heston's stochastic volatility."""

    scheme: str | Scheme = scheme_field(exact_variance.NAME)
    v0: float = fields.number(0.04, "The variance now.", least=0)
    kappa: float = fields.number(5.0, "The speed at which the variance reverts.", least=0)
    theta: float = fields.number(0.04, "The variance in the long run.", least=0)
    xi: float = fields.number(0.25, "The volatility of the variance.", least=0)
    rho: float = fields.number(-0.5, "The correlation of price and variance.", least=-1, most=1)

    @property
    def _feller(self) -> float:
        """Below 1 the variance reaches zero."""
        return 2 * self.kappa * self.theta / self.xi**2 if self.xi**2 else math.inf

    def _sampler(self) -> SDESampler:
        contracts = self._contracts
        watched = self.payoff in ("barrier", "lookback") and not self.fixings
        able = not (watched or self.basket or self.exercise) and self.xi > 1e-4
        if self.scheme == exact_variance.NAME and not able:
            raise InputError(
                "The exact variance needs xi above 1e-4, one asset and no early exercise. It knows "
                "the price on its steps only, so a barrier or a lookback needs `fixings`. Use the "
                "scheme auto."
            )
        own = "sde" in overridden(self, Heston)
        if self.scheme == exact_variance.NAME and own:
            raise InputError(
                f"{type(self).__name__} overrides `sde`, and the exact variance is for Heston's "
                "own equation. Use the scheme auto."
            )
        # A step costs several plain ones, which a smoothed payoff or a rough variance repays.
        better = able and not own and (contracts[0].is_terminal or self._feller < 1)
        if self.scheme != exact_variance.NAME and not (self.scheme == "auto" and better):
            return self._equation()
        spot, growth = float(self._each(self.spot)[0]), float(self._growth[0])
        dynamics = Dynamics(spot, growth, self.v0, self.kappa, self.theta, self.xi, self.rho)
        steps = max(1, math.ceil(self._horizon * max(self.kappa / 2, self.xi)))
        terms = tuple(contracts) if self.maturities else contracts[0]
        return ExactVariance(dynamics, terms, steps, self.ratio, self.engine)

    def with_points(self) -> Self:
        """Inverting the variance's law is slow, and pays only where plain steps converge badly."""
        return Option.with_points(self.as_begun(None) if self._feller >= 1 else self)

    def sde(self) -> SDE:
        """The state has the prices and then their variances, which meet only through the prices."""
        assets, rho = self._assets or 1, self.rho
        prices = matrix_of(self.correlation, assets)
        variances = rho**2 * prices + (1 - rho**2) * np.eye(assets)
        # Where the variance reaches zero Milstein's terms do not help, the weak order is left to
        # the samples, and level variances fall at no more than a few times Feller's ratio.
        return SDE(
            equations.heston_drift,
            equations.heston_diffusion,
            (*self._each(self.spot), *self._each(self.v0)),
            self._horizon,
            self._qoi(vector=True),
            correlation=np.block([[prices, rho * prices], [rho * prices, variances]]),
            args=(*self._growth, self.kappa, self.theta, self.xi),
            scheme="auto" if self._feller >= 1 else "euler",
            steps=self._steps(self.kappa, 4 * self.v0, 4 * self.theta, 4 * self.xi),
            rates=None if self._feller >= 1 else Rates(beta=max(self._feller, 0.1)),
        )
