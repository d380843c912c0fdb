"""Problems from the MLMC literature. Those that do not go through `SDE` declare nothing."""

import functools
import math

import numba
import numpy as np
from scipy import integrate, linalg, stats

import mlmcore
from mlmcore_sde import SDE, Maximum
from tests.calibration.case import both, brownian, plain

Phi = stats.norm.cdf


def call_price(s, k, r, sigma):
    d = (math.log(s / k) + r + sigma**2 / 2) / sigma
    return s * Phi(d) - k * math.exp(-r) * Phi(d - sigma)


def backward(drift, sigma, payoff, x0, t_end, low, high, cells=400):
    """E[payoff(X_T); X stays in (low, high)], by central differences and Richardson's rule."""

    def solve(m):
        x, dx = np.linspace(low, high, m + 1, retstep=True)
        x = x[1:-1]
        d = sigma**2 / 2 / dx**2
        up, down = d + drift(x) / (2 * dx), d - drift(x) / (2 * dx)
        scale = np.concatenate([[1], np.cumprod(np.sqrt(up[:-1] / down[1:]))])
        lam, q = linalg.eigh_tridiagonal(np.full(m - 1, -2 * d), np.sqrt(up[:-1] * down[1:]))
        u = q @ (np.exp(lam * t_end) * (q.T @ (scale * payoff(x)))) / scale
        near = np.argsort(abs(x - x0))[:4]
        return np.polyfit(x[near] - x0, u[near], 3)[-1]

    return (4 * solve(2 * cells) - solve(cells)) / 3


def nested(outer, noise):
    """E outer(E[X + noise Y | X]), X and Y standard normal. Inner means are drawn exactly."""

    def sample(level, n, rng):
        x, a, b = rng.standard_normal((3, n))
        if not level.coarse:
            return outer(x + noise * a / math.sqrt(level.fine)), None
        a, b = (x + noise * z / math.sqrt(level.coarse) for z in (a, b))
        return outer((a + b) / 2), outer(a)

    return sample


@numba.njit
def _exit(steps, n, rng):
    out, root = np.zeros((2, n)), steps**-0.5
    for i in range(n):
        x, k = 0.0, 0
        while out[1, i] == 0:
            x, k = x + root * rng.standard_normal(), k + 1
            if abs(x) >= 1:
                if out[0, i] == 0:
                    out[0, i] = k / steps
                if k % 2 == 0:
                    out[1, i] = k / steps
    return out


def exit_time(level, n, rng):
    fine, coarse = _exit(level.fine, n, rng)
    return fine, coarse if level.coarse else None


@numba.njit
def cir(dw, h):
    """Full truncation for dX = (0.04 - X) dt + 0.4 sqrt(X) dW (Feller fails); 100 (X - 0.04)+."""
    out = np.empty(len(dw))
    for i in range(len(dw)):
        x = 0.04
        for w in dw[i]:
            x += (0.04 - max(x, 0)) * h + 0.4 * math.sqrt(max(x, 0)) * w
        out[i] = 100 * max(x - 0.04, 0)
    return out


def cir_truth():
    c = 0.16 * (1 - math.exp(-1)) / 4
    return 100 * integrate.quad(stats.ncx2(1.0, 0.04 * math.exp(-1) / c, scale=c).sf, 0.04, 3)[0]


def gbm(dw, h, sigma=0.2):
    """Euler paths from 100 at the rate 0.05."""
    return 100 * np.cumprod(1 + 0.05 * h + sigma * dw, axis=1)


def call(x, strike=100.0):
    return math.exp(-0.05) * np.maximum(x - strike, 0)


def down_and_out(dw, h):
    s = gbm(dw, h)
    return call(s[:, -1]) * (s.min(axis=1) > 85)


def knock_out_price(barrier):
    """By the density of the killed log price."""
    b, mu, sd = math.log(barrier / 100), 0.03, 0.2

    def integrand(y):
        image = math.exp(2 * mu * b / sd**2) * stats.norm.pdf(y, mu + 2 * b, sd)
        return call(100 * math.exp(y)) * (stats.norm.pdf(y, mu, sd) - image)

    return integrate.quad(integrand, 0, b if b > 0 else 3)[0]


def wild_call(dw, h):
    """Milstein with volatility 1.5: a lognormal whose kurtosis is 10,000."""
    return call(100 * np.prod(1 + 0.05 * h + 1.5 * dw + 1.125 * (dw**2 - h), axis=1))


GRID = np.linspace(70, 150, 9)


def gbm_cdf(x):
    return Phi((np.log(x / 100) - 0.03) / 0.2)


def elliptic_value(cells, a, z):
    """Central differences, solved through the flux, which is linear in x."""
    x = (np.arange(cells) + 0.5) / cells
    w = 1 / (1 + np.multiply.outer(a, x))
    return 50 * z**2 * (w @ x**2 - (w @ x) ** 2 / w.sum(axis=-1)) / cells


def elliptic(level, n, rng):
    a, z = rng.random(n), rng.standard_normal(n)
    return both(level, lambda cells: elliptic_value(cells, a, z))


def elliptic_truth():
    def given(a):
        m = [integrate.quad(lambda x, k: x**k / (1 + a * x), 0, 1, (k,))[0] for k in range(3)]
        return 50 * (m[2] - m[1] ** 2 / m[0])

    return integrate.quad(given, 0, 1)[0]


@functools.cache
def midpoint_rule(power, cells):
    return np.mean(((np.arange(cells) + 0.5) / cells) ** power)


def quadrature(power, noise=1e-6):
    """The midpoint rule for x^power on (0, 1), with next to no noise. Its order is 1 + power."""

    def sample(level, n, rng):
        factor = 1 + noise * rng.standard_normal(n)
        return both(level, lambda cells: midpoint_rule(power, cells) * factor)

    return sample


def expansion(bias, spread):
    """1 + Z + bias(N) + spread(N) Z'."""

    def sample(level, n, rng):
        z, other = rng.standard_normal((2, n))
        return both(level, lambda size: 1 + z + bias(size) + spread(size) * other)

    return sample


def ou(qoi):
    """dX = -2 X dt + dW from 1, up to t = 1."""
    return SDE(drift=lambda t, x: -2 * x, diffusion=lambda t, x: 1.0, x0=1.0, t_end=1, qoi=qoi)


def stock(qoi):
    return SDE(
        drift=lambda t, x: 0.05 * x, diffusion=lambda t, x: 0.2 * x, x0=100, t_end=1, qoi=qoi
    )


def ou_maximum_truth():
    nodes, weights = np.polynomial.legendre.leggauss(16)
    stays = [
        backward(lambda x: -2 * x, 1, np.ones_like, 1, 1, -3, 2.1 + 1.1 * u, 250) for u in nodes
    ]
    return 1 + 1.1 * weights @ (1 - np.array(stays))


OU_ABOVE = Phi((math.exp(-2) - 0.5) / math.sqrt((1 - math.exp(-4)) / 4))
FAR_CALL = call_price(100, 180, 0.05, 0.2)
FROM_2 = mlmcore.Hierarchy((2,))

evppi = nested(lambda x: np.maximum(x, 0), 2.0)
large_loss = nested(lambda x: 1.0 * (x > 2.326), 2.0)
opposite = expansion(lambda n: 1 / n - 3 / n**2, lambda n: 1 / n)
distribution = brownian(lambda dw, h: 1.0 * (gbm(dw, h)[:, -1:] < GRID))
far_call = brownian(lambda dw, h: call(gbm(dw, h)[:, -1], 180))
ou_jump = ou(lambda x: 1.0 * (x > 0.5))

CASES = [
    plain("nested expectation", evppi, (2 * math.pi) ** -0.5, 0.03, ideal=1.74e5),
    plain("nested large loss", large_loss, Phi(-2.326), 0.006, ideal=6.33e5),
    plain("exit time", exit_time, 1.0, 0.1, ideal=1.38e5),
    plain("CIR, Feller fails", brownian(cir), cir_truth(), 0.1, ideal=6.71e4),
    plain(
        "barrier seen at the steps", brownian(down_and_out), knock_out_price(85), 0.15, ideal=4.08e5
    ),
    plain("elliptic", elliptic, elliptic_truth(), 0.05, ideal=3.04e4, levels=FROM_2),
    plain(
        "elliptic, relative",
        elliptic,
        elliptic_truth(),
        0.1,
        relative=True,
        ideal=614,
        levels=FROM_2,
    ),
    plain("quadrature", quadrature(2.0), 1 / 3, 1e-4, ideal=94),
    plain("error terms of opposite sign", opposite, 1.0, 0.02, ideal=4.56e4),
    plain(
        "lognormal, volatility 1.5",
        brownian(wild_call),
        call_price(100, 100, 0.05, 1.5),
        5.0,
        ideal=1.64e4,
    ),
    plain("distribution function", distribution, gbm_cdf(GRID), 0.02, ideal=3.34e3),
    plain("far call", far_call, FAR_CALL, 0.005, ideal=3.26e5),
    plain("far call, relative", far_call, FAR_CALL, 0.3, relative=True, ideal=8.95e4),
    plain("SDE OU maximum", ou(Maximum()), ou_maximum_truth(), 0.003, ideal=1.07e5),
    plain("SDE far call", stock(lambda x: call(x, 180)), FAR_CALL, 0.005, ideal=5.97e4),
    plain("SDE jump", ou_jump, OU_ABOVE, 0.01, ideal=3.12e4),
    plain(
        "SDE jump unbiased", ou_jump, OU_ABOVE, 0.01, ideal=3.12e4, estimator="unbiased", long=True
    ),
    plain("SDE jump mlqmc", ou_jump, OU_ABOVE, 0.01, ideal=3.12e4, estimator="mlqmc", long=True),
]
