"""Black-Scholes and Merton prices. They are for checking; no estimator reads them."""

import math
from statistics import NormalDist

import attrs
import numpy as np

from mlmcore_sde.finance.contracts import Contract
from mlmcore_sde.functionals.fixings import dates_of

_PHI = NormalDist().cdf


@attrs.frozen
class BlackScholes:
    """For a contract with one strike. `growth` is the rate less the dividend yield."""

    contract: Contract
    spot: float
    growth: float
    sigma: float

    @property
    def _strike(self) -> float:
        return float(np.asarray(self.contract.strike).item())

    def price(self) -> float | None:
        """None for a contract with no closed form here, or where the formula overflows."""
        contract, t = self.contract, self.contract.t_end
        drift, variance = (self.growth - self.sigma**2 / 2) * t, self.sigma**2 * t
        (low, high), plain_call = contract.barriers, contract.sign > 0 and not contract.fixings
        try:
            match contract.payoff:
                case "european" | "digital":
                    return self.beyond(self.spot, drift, variance, self._strike)
                case "geometric-asian":
                    mean, covariance = self._shares()
                    return self.beyond(self.spot, mean * drift, covariance * variance, self._strike)
                case "barrier" if plain_call and low and not high:  # By the method of images.
                    least = max(self._strike, low)
                    image = self.beyond(low**2 / self.spot, drift, variance, least)
                    weight = math.pow(low / self.spot, 2 * drift / variance)
                    return self.beyond(self.spot, drift, variance, least) - weight * image
                case "lookback" if plain_call and abs(self.growth) > 1e-8:
                    a, root = (drift + variance) / math.sqrt(variance), math.sqrt(variance)
                    share, growth = self.sigma**2 / (2 * self.growth), math.exp(self.growth * t)
                    now = growth * (_PHI(a) - share * _PHI(-a))
                    return contract.discount * self.spot * (now - (1 - share) * _PHI(a - root))
        except (OverflowError, ZeroDivisionError):
            pass
        return None

    def with_jumps(self, rate: float, mean: float, std: float) -> float | None:
        """Merton's series: given the number of jumps, the price is lognormal."""
        t, strike = self.contract.t_end, self._strike
        if not rate:
            return self.price()
        if not self.contract.is_terminal or rate * t * math.exp(mean + std**2) > 50:
            return None
        drift = (self.growth - self.sigma**2 / 2 - rate * math.expm1(mean + std**2 / 2)) * t
        try:
            return sum(
                math.exp(k * math.log(rate * t) - rate * t - math.lgamma(k + 1))
                * self.beyond(self.spot, drift + k * mean, self.sigma**2 * t + k * std**2, strike)
                for k in range(int(3 * rate * t * max(math.exp(mean + std**2), 1)) + 40)
            )
        except OverflowError:
            return None

    def _shares(self) -> tuple[float, float]:
        """The mean date, and the mean of the earlier of two dates, over the final time."""
        if not self.contract.fixings:
            return 1 / 2, 1 / 3
        dates = np.divide(dates_of(self.contract.fixings, self.contract.t_end), self.contract.t_end)
        pairs = 2 * np.arange(len(dates))[::-1] + 1
        return float(dates.mean()), float(dates @ pairs) / len(dates) ** 2

    def beyond(self, start: float, drift: float, variance: float, level: float) -> float:
        """The discounted payoff where a lognormal price is past `level`, on the option's side."""
        contract, sign, root = self.contract, self.contract.sign, math.sqrt(variance)
        d = (math.log(start / level) + drift) / root
        if contract.payoff == "digital":
            return contract.discount * _PHI(sign * d)
        held = start * math.exp(drift + variance / 2) * _PHI(sign * (d + root))
        return contract.discount * sign * (held - self._strike * _PHI(sign * d))
