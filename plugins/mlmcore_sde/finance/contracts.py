"""The options that the bundled models price, as quantities of the price's path."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_sde.finance.baskets import Basket
from mlmcore_sde.finance.exercise import TRAINING, Bermudan
from mlmcore_sde.functionals.barriers import Digital, Survival
from mlmcore_sde.functionals.fixings import Fixings, dates_of
from mlmcore_sde.functionals.functional import PathFunctional, Roughness
from mlmcore_sde.functionals.quantities import Average, Final, Maximum, Minimum
from mlmcore_sde.functionals.quantity import Quantity
from mlmcore_sde.functionals.step import TINY, Component, PathStep

PAYOFFS = ("european", "digital", "barrier", "lookback", "asian", "geometric-asian")


@attrs.frozen
class Smoothed(PathFunctional):
    """`mean_of(mean, variance)` for the normal law that the last step leaves the `component`.

    With `log` that is the law of its logarithm.
    """

    mean_of: Callable[[Any, Any], Any]
    component: Component
    log: bool

    is_smoothed = True
    roughness = Roughness.SMOOTHED_JUMP

    def initial(self, x0: Any) -> tuple[float, float]:
        return 0.0, 0.0

    def advance(self, state: Floats, step: PathStep) -> tuple[Floats, Floats]:
        return step.ending(self.component, log=self.log)

    def result(self, state: Floats, t: float, x: Any) -> Any:
        return self.mean_of(state[0], state[1] + TINY)


@attrs.frozen(kw_only=True)
class Contract:
    """`sign` is 1 for a call and -1 for a put. `barriers` are the lower and the upper one.

    With several strikes, values have one more axis in front. The price is that of the `basket`, or
    else the first component.
    """

    payoff: str
    sign: float
    strike: float | tuple[float, ...]
    t_end: float
    rate: float
    barriers: tuple[float | None, float | None]
    fixings: Fixings
    basket: Basket | None = None
    exercise: Fixings = None
    training: int = TRAINING

    def __attrs_post_init__(self) -> None:
        if self.fixings and self.payoff in ("european", "digital"):
            raise InputError(
                f"A {self.payoff} option reads only the final price. Drop `fixings`, or choose the "
                "payoff asian, geometric-asian, barrier or lookback."
            )
        if self.exercise and self.payoff != "european":
            raise InputError(
                f"Early exercise is for plain calls and puts, not for the payoff {self.payoff}. "
                "For another contract, give an SDE the quantity Bermudan."
            )
        is_spread = self.basket and self.basket.kind != "geometric" and min(self.basket.weights) < 0
        if (least := np.min(self.strike)) <= 0 and not is_spread:
            raise InputError(
                f"strike must be a finite number above 0, not {least:g}. Only a spread, which is a "
                "basket with a negative weight, may have another."
            )
        if self.payoff == "lookback" and isinstance(self.strike, tuple):
            raise InputError("A lookback option has no strike. Drop the list of strikes.")

    @property
    def is_terminal(self) -> bool:
        return self.payoff in ("european", "digital") and not self.exercise

    @property
    def discount(self) -> float:
        return math.exp(-self.rate * self.t_end)

    @property
    def _component(self) -> Component:
        return self.basket or 0

    def functional(self, *, vector: bool, smooth: bool) -> PathFunctional | tuple[Bermudan, ...]:
        """With `vector` the state has components. With `smooth` a kink is smoothed like a jump."""
        several = isinstance(self.strike, tuple)
        if self.exercise:
            each = [self._bermudan(strike, vector) for strike in np.ravel(self.strike).tolist()]
            return tuple(each) if several else each[0]
        if self.is_terminal and (several if self.payoff == "digital" else smooth):
            if self.basket and min(self.basket.weights) <= 0:
                return Smoothed(self._normal_mean, self._component, log=False)
            return Smoothed(lambda *law: self.lognormal_mean(*law)[0], self._component, log=True)
        return self.quantity(vector=vector)

    def _price(self, x: Any, vector: bool) -> Any:
        return self.basket(x) if self.basket else x[0] if vector else x

    def _strikes(self, price: Any) -> Floats:
        return np.reshape(self.strike, np.shape(self.strike) + (1,) * np.ndim(price))

    def _excess(self, price: Any, factor: float = 1.0) -> Any:
        """On the side that pays, times `factor`."""
        return self.sign * factor * price - self.sign * factor * self._strikes(price)

    def quantity(self, *, vector: bool, smooth: bool = True) -> Quantity:
        """Without early exercise. Without `smooth` even a digital pays 0 or 1."""
        sign, discount, fixings, component = self.sign, self.discount, self.fixings, self._component

        def price(x: Any) -> Any:
            return self._price(x, vector)

        def vanilla(value: Any, x: Any = None) -> Any:
            excess = np.asarray(self._excess(value, discount))
            return np.maximum(excess, 0.0, out=excess)

        match self.payoff:
            case "european":
                return Final(lambda x: vanilla(price(x)))
            case "digital" if smooth:
                side: Any = {"above" if sign > 0 else "below": self.strike}
                return Digital(component, **side, amount=discount)
            case "digital":
                return Final(lambda x: discount * (self._excess(price(x)) > 0))
            case "barrier":
                return Survival(lambda x: vanilla(price(x)), component, *self.barriers, fixings)
            case "lookback":  # The extreme so far is the spot, and the last price counts too.
                dates = tuple(sorted({0.0, *dates_of(fixings, self.t_end), self.t_end}))
                return (Minimum if sign > 0 else Maximum)(
                    lambda extreme, x: discount * sign * (price(x) - extreme),
                    component,
                    dates if fixings else None,
                )
        return Average(vanilla, component, self.payoff == "geometric-asian", fixings)

    def _bermudan(self, strike: float, vector: bool) -> Bermudan:
        def price(t: float, x: Any) -> Any:
            return self._price(x, vector)

        def payoff(t: float, x: Any) -> Any:
            return math.exp(-self.rate * t) * np.maximum(self.sign * (price(t, x) - strike), 0.0)

        dates = sorted({*dates_of(self.exercise, self.t_end), self.t_end})
        return Bermudan(tuple(dates), payoff, self.training, along=price)

    def _normal_mean(self, mean: Floats, variance: Floats) -> Floats:
        """Of the payoff, if the final price is normal."""
        from scipy.special import ndtr

        d = self._excess(mean) / (spread := np.sqrt(variance))
        paid = ndtr(d)
        if self.payoff == "european":
            paid = spread * (d * paid + np.exp(-0.5 * d * d) / math.sqrt(2 * math.pi))
        return np.asarray(self.discount * paid)

    def lognormal_mean(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The means of the payoff and of the final price, if its logarithm is normal."""
        from scipy.special import ndtr

        spread, forward = np.sqrt(variance), np.exp(mean + variance / 2)
        strike = self._strikes(mean)
        d = (mean - np.log(strike)) / spread
        paid = ndtr(self.sign * d)
        if self.payoff == "european":
            paid = self.sign * (forward * ndtr(self.sign * (d + spread)) - strike * paid)
        return self.discount * paid, forward
