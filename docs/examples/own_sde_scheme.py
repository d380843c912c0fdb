"""A plugin with a scheme for SDEs."""

import numpy as np

import mlmcore
from mlmcore_sde import Scheme


class Platen(Scheme):
    """The explicit Runge-Kutta scheme of weak order 2, for one Brownian motion."""

    weak_order, strong_order = 2, 1

    def step(self, sde, t, h, x, dw):
        f, g, root = sde.drift(t, x), sde.diffusion(t, x), np.sqrt(h)
        ahead, spread = x + f * h, root * sde.column(g, 0)
        up, down = sde.diffusion(t + h, ahead + spread), sde.diffusion(t + h, ahead - spread)
        drift = (f + sde.drift(t + h, ahead + sde.product(g, dw))) / 2
        noise = sde.product(up + down + 2 * g, dw) + sde.product(up - down, dw**2 - h) / root
        return x + drift * h + noise / 4


@mlmcore.hookimpl
def mlmcore_sde_schemes():
    return {"platen": Platen}
