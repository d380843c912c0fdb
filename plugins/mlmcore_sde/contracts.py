"""The options that the bundled models price, as quantities of the price's path."""

import math
from typing import Any

import attrs
import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_sde.fixings import Fixings, dates_of
from mlmcore_sde.quantities import Average, Digital, Final, Maximum, Minimum, Survival
from mlmcore_sde.quantity import Quantity

PAYOFFS = ("european", "digital", "barrier", "lookback", "asian", "geometric-asian")


@attrs.frozen(kw_only=True)
class Contract:
    """`sign` is 1 for a call and -1 for a put. `barriers` are the lower and the upper one."""

    payoff: str
    sign: float
    strike: float
    t_end: float
    discount: float
    barriers: tuple[float | None, float | None]
    fixings: Fixings

    def __attrs_post_init__(self) -> None:
        if self.fixings and self.is_terminal:
            raise InputError(
                f"A {self.payoff} option reads only the final price. Drop `fixings`, or choose the "
                "payoff asian, geometric-asian, barrier or lookback."
            )

    @property
    def is_terminal(self) -> bool:
        return self.payoff in ("european", "digital")

    def quantity(self, *, vector: bool, smooth: bool = True) -> Quantity:
        """With `vector`, the price is the first component of the state."""
        sign, strike, discount, fixings = self.sign, self.strike, self.discount, self.fixings

        def price(x: Any) -> Any:
            return x[0] if vector else x

        def vanilla(value: Any, x: Any = None) -> Any:
            return discount * np.maximum(sign * (value - strike), 0.0)

        match self.payoff:
            case "european":
                return Final(lambda x: vanilla(price(x)))
            case "digital" if smooth:
                side: Any = {"above" if sign > 0 else "below": strike}
                return Digital(**side, amount=discount)
            case "digital":
                return Final(lambda x: discount * (sign * (price(x) - strike) > 0))
            case "barrier":
                return Survival(lambda x: vanilla(price(x)), 0, *self.barriers, fixings)
            case "lookback":  # The extreme so far is the spot, and the last price counts too.
                dates = tuple(sorted({0.0, *dates_of(fixings, self.t_end), self.t_end}))
                return (Minimum if sign > 0 else Maximum)(
                    lambda extreme, x: discount * sign * (price(x) - extreme),
                    fixings=dates if fixings else None,
                )
        return Average(vanilla, geometric=self.payoff == "geometric-asian", fixings=fixings)

    def lognormal_mean(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The means of the payoff and of the final price, if its logarithm is normal."""
        from scipy.special import ndtr

        spread, forward = np.sqrt(variance), np.exp(mean + variance / 2)
        d = (mean - math.log(self.strike)) / spread
        paid = ndtr(self.sign * d)
        if self.payoff == "european":
            paid = self.sign * (forward * ndtr(self.sign * (d + spread)) - self.strike * paid)
        return self.discount * paid, forward
