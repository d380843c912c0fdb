"""Black-Scholes prices. They are for checking; no estimator reads them."""

import math
from statistics import NormalDist

import attrs

_PHI = NormalDist().cdf


@attrs.frozen
class BlackScholes:
    spot: float
    strike: float
    rate: float
    sigma: float
    t: float

    def price(self, payoff: str, barrier: float) -> float | None:
        """None for a payoff with no closed form, or where the formula overflows."""
        drift, variance = (self.rate - self.sigma**2 / 2) * self.t, self.sigma**2 * self.t
        try:
            match payoff:
                case "european":
                    return self._call(self.spot, drift, variance, self.strike)
                case "digital":
                    d = (math.log(self.spot / self.strike) + drift) / math.sqrt(variance)
                    return math.exp(-self.rate * self.t) * _PHI(d)
                case "geometric-asian":
                    return self._call(self.spot, drift / 2, variance / 3, self.strike)
                case "barrier":  # By the method of images.
                    least = max(self.strike, barrier)
                    image = self._call(barrier**2 / self.spot, drift, variance, least)
                    weight = math.pow(barrier / self.spot, 2 * drift / variance)
                    return self._call(self.spot, drift, variance, least) - weight * image
                case "lookback" if abs(self.rate) > 1e-8:
                    a, root = (drift + variance) / math.sqrt(variance), math.sqrt(variance)
                    share = self.sigma**2 / (2 * self.rate)
                    later = math.exp(-self.rate * self.t) * (1 - share) * _PHI(a - root)
                    return self.spot * (_PHI(a) - share * _PHI(-a) - later)
        except (OverflowError, ZeroDivisionError):
            pass
        return None

    def _call(self, start: float, drift: float, variance: float, least: float) -> float:
        """The discounted mean of S - strike where S > `least`, for a lognormal S."""
        d = (math.log(start / least) + drift) / math.sqrt(variance)
        above = start * math.exp(drift + variance / 2) * _PHI(d + math.sqrt(variance))
        return math.exp(-self.rate * self.t) * (above - self.strike * _PHI(d))
