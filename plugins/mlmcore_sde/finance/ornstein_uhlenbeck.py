"""The Ornstein-Uhlenbeck process, as a bundled model."""

import math

import attrs
import numpy as np

from mlmcore import Hints, fields
from mlmcore_sde.equation.sde import SDE
from mlmcore_sde.finance import equations
from mlmcore_sde.finance.models import SDEModel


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
