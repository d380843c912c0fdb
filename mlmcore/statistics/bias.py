"""The bias beyond the finest level: a Bayesian fit of the error's asymptotic expansion.

With x = N₀/N, where N₀ is the coarsest resolution of the fitted levels, the error at N is

    x^α (c₀ + c₁ x^δ / 2 + c₂ x^2δ / 4 + roughness),    δ = min(α, 1).

The coefficients are normal with a common scale τ. Given α, τ and the size of the roughness, the
level means are a linear regression on them; those three are summed over on a grid. This extends
the single power law of Collier, Haji-Ali, Nobile, von Schwerin and Tempone (2015), so that means
which stall, or pass through zero, predict what is still to come.
"""

from typing import Self

import attrs
import numpy as np

from mlmcore.interfaces.sampler import Floats
from mlmcore.statistics.table import LevelTable

WINDOW = 8  # Levels that are fitted. Coarser ones tell more about the start than about the limit.
TERMS = 0.5 ** np.arange(3)  # The prior size of each term of the expansion, beside τ.
ALPHAS = 2.0 ** np.arange(-2, 2.1, 0.5)
USUAL_ALPHA = 0.7  # The middle of the prior: between 1/2 and 1, the two commonest orders.
ALPHA_SPREAD = 0.5  # Of log α, so that 1/2 and 1 are within one deviation, and 2 is about two away.
TRUST = 0.8  # The prior probability that a declared α holds on the fitted levels,
FULL_TRUST = 0.98  # and that if the model also declares where it starts to hold.
ROUGHNESS = {0.1: 0.9, 1.0: 0.1}  # Its size beside τ, and prior: smooth, or erratic as on lattices.
SCALES = 2.0 ** np.arange(-3, 5)  # τ, over the scale that the means suggest. Its prior is flat.
COMPONENTS = 256  # Fitted at once, to bound the memory.


@attrs.frozen(eq=False)
class Prior:
    """One row for each pair of α and roughness."""

    alphas: Floats
    roughness: Floats
    weights: Floats

    @classmethod
    def of(cls, declared_alpha: float | None, beta: float, *, asymptotic: bool = False) -> Self:
        """Variances that fall as N^-β go with an α from β/2 to β, as a rule."""
        alphas, middle = ALPHAS, np.clip(np.clip(USUAL_ALPHA, beta / 2, beta), 0.5, 2)
        weights = np.exp(-0.5 * (np.log(alphas / middle) / ALPHA_SPREAD) ** 2)
        weights /= weights.sum()
        if declared_alpha is not None:
            trust = FULL_TRUST if asymptotic else TRUST
            alphas = np.append(alphas, declared_alpha)
            weights = np.append((1 - trust) * weights, trust)
        return cls(
            np.tile(alphas, len(ROUGHNESS)),
            np.repeat([*ROUGHNESS], len(alphas)),
            np.outer([*ROUGHNESS.values()], weights).ravel(),
        )

    def terms(self, x: Floats | float) -> Floats:
        """The terms of the expansion. Axes: those of `x`, term, row."""
        order = np.arange(len(TERMS))[:, None]
        powers = self.alphas + order * np.minimum(self.alphas, 1.0)
        return np.asarray(np.asarray(x)[..., None, None] ** powers * TERMS[:, None])


@attrs.frozen(eq=False)
class BiasFit:
    """The posterior. The last axis of each array is the component.

    For each row of the prior, and times its probability, `products` holds E[cᵢcⱼ] and `rough` the
    variance of the roughness. `means` are the fitted level means, and `gains` the derivatives of
    the bias at the finest level by each observed mean.
    """

    prior: Prior
    coarsest: float
    products: Floats
    rough: Floats
    means: Floats
    gains: Floats
    _known: dict[float, Floats] = attrs.field(init=False, factory=dict)

    def at(self, resolution: float) -> Floats:
        """The root of the expected squared bias: the term that belongs in the RMSE."""
        if resolution not in self._known:
            terms = self.prior.terms(self.coarsest / resolution)
            smooth = np.einsum("ir,jr,ijrk->k", terms, terms, self.products)
            rough = np.einsum("r,rk->k", terms[0] ** 2, self.rough)
            self._known[resolution] = np.sqrt(np.maximum(smooth, 0) + rough)
        return self._known[resolution]


def fit_bias(window: LevelTable, means: Floats, errors: Floats, prior: Prior) -> BiasFit:
    """Fit the corrections on the levels of `window`, given their `means` and standard `errors`."""
    coarsest = float(window.coarse[0, 0])
    fine, coarse = (prior.terms(coarsest / side[:, 0]) for side in (window.fine, window.coarse))
    parts = [
        _posterior(prior, fine - coarse, fine[-1], means[:, chunk], errors[:, chunk])
        for chunk in (slice(k, k + COMPONENTS) for k in range(0, means.shape[1], COMPONENTS))
    ]
    return BiasFit(prior, coarsest, *(np.concatenate(p, axis=-1) for p in zip(*parts, strict=True)))


def _posterior(
    prior: Prior, design: Floats, finest: Floats, means: Floats, errors: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Condition on one level after another. The last three axes are τ, row and component."""
    unit = np.hypot(means, errors).max(axis=0)
    means, errors = (a / np.where(unit > 0, unit, 1.0) for a in (means, errors))
    tau = SCALES[:, None, None] * _scale(design, means, errors)
    rough = (tau * prior.roughness[:, None]) ** 2
    noises = errors[:, None, None] ** 2 + rough * design[:, 0, None, :, None] ** 2

    coefficients = np.zeros((len(TERMS), *tau.shape))
    covariance = np.multiply.outer(np.eye(len(TERMS)), tau**2)
    log_weights = np.log(prior.weights)[:, None] + np.log(tau)
    for terms, mean, noise in zip(design, means, noises, strict=True):
        link = np.einsum("ijtrk,jr->itrk", covariance, terms)
        spread = np.maximum(np.einsum("itrk,ir->trk", link, terms), 0) + noise
        surprise = mean - np.einsum("itrk,ir->trk", coefficients, terms)
        coefficients += link * (surprise / spread)
        covariance -= link[:, None] * (link / spread)
        log_weights -= (surprise**2 / spread + np.log(spread)) / 2
    weights = np.exp(log_weights - log_weights.max(axis=(0, 1)))
    weights /= weights.sum(axis=(0, 1))

    products = np.einsum(
        "ijtrk,trk->ijrk", covariance + coefficients[:, None] * coefficients, weights
    )
    fitted = np.einsum("lir,irk->lk", design, (coefficients * weights).sum(axis=1))
    link = np.einsum("ijtrk,jr->itrk", covariance, finest) * weights
    gains = (np.einsum("itrk,lir->ltrk", link, design) / noises).sum(axis=(1, 2))
    return products * unit**2, (rough * weights).sum(axis=0) * unit**2, fitted * unit, gains


def _scale(design: Floats, means: Floats, errors: Floats) -> Floats:
    """For each row and component: the least τ that the clear means need, or that could be seen."""
    reach = np.linalg.norm(design, axis=1)[..., None]
    needed = ((np.abs(means) - 2 * errors)[:, None] / reach).max(axis=0)
    visible = (np.hypot(means, errors)[:, None] / reach).min(axis=0)
    return np.asarray(np.maximum(np.maximum(needed, visible), 1e-6))
