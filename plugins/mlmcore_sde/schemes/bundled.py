"""The bundled schemes."""

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_sde.schemes.scheme import Coefficients, Scheme, Time


class Euler(Scheme):
    """Euler and Maruyama's."""

    weak_order, strong_order = 1.0, 0.5

    def step(self, sde: Coefficients, t: float, h: Time, x: Floats, dw: Floats) -> Floats:
        return x + sde.drift(t, x) * h + sde.product(sde.diffusion(t, x), dw)


class Tamed(Scheme):
    """Euler's, with a drift that moves by less than 1 (Hutzenthaler, Jentzen and Kloeden 2012)."""

    weak_order, strong_order = 1.0, 0.5

    def step(self, sde: Coefficients, t: float, h: Time, x: Floats, dw: Floats) -> Floats:
        f = sde.drift(t, x)
        tamed: Floats = f / (1 + h * np.sqrt((f * f).sum(axis=0)))
        return x + tamed * h + sde.product(sde.diffusion(t, x), dw)


class Milstein(Scheme):
    """Without Lévy areas, and with a difference in place of the derivative."""

    weak_order, strong_order = 1.0, 1.0
    needs_commuting_noise = True

    def step(self, sde: Coefficients, t: float, h: Time, x: Floats, dw: Floats) -> Floats:
        g, root = sde.diffusion(t, x), np.sqrt(h)
        new = x + sde.drift(t, x) * h + sde.product(g, dw)
        for j in range(sde.noises):
            change = sde.diffusion(t, x + root * sde.column(g, j)) - g
            squares = dw[j] * dw - h * sde.correlation[j]
            new += sde.product(change, squares) * (0.5 / np.maximum(root, 1e-300))
        return new


class Antithetic(Milstein):
    """Giles and Szpruch's (2014), whose twin cancels the Lévy areas that both paths leave out."""

    strong_order = 0.5
    antithetic, needs_commuting_noise = True, False
