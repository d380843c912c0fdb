"""Held-out problems, written without running the stopping rule. They declare only their costs."""

import math

import attrs
import numba
import numpy as np
from scipy import linalg, special, stats

import mlmcore
from tests.calibration.case import both, brownian, plain
from tests.calibration.literature import backward
from tests.samplers import declared


def uniform_mean(function, low, high):
    nodes, weights = np.polynomial.legendre.leggauss(48)
    return weights @ function(low + (high - low) * (nodes + 1) / 2) / 2


def reusing(sample):
    """`sample`, whose coarse value comes free with the fine one."""
    return declared(sample, cost=lambda level: level.fine)


@numba.njit
def _leap(steps, n, rng):
    out, h = np.empty((2, n)), 1 / steps
    for i in range(n):
        x, y, b = 40, 40, 0.0
        for k in range(steps):
            a = 0.02 * x * (x - 1)
            if k % 2 == 0:
                b = 0.02 * y * (y - 1)
            low = min(a, b)
            shared = rng.poisson(10 * h) - 2 * rng.poisson(low * h)
            x = max(x + shared - 2 * rng.poisson((a - low) * h), 0)
            y += shared - 2 * rng.poisson((b - low) * h)
            if k % 2 == 1:
                y = max(y, 0)
        out[0, i], out[1, i] = x, y
    return out


def tau_leaping(level, n, rng):
    """The count of A at t = 1, from 40, for 0 -> A at the rate 10 and 2A -> 0 at 0.02 x (x - 1)."""
    fine, coarse = _leap(level.fine, n, rng)
    return fine, coarse if level.coarse else None


def tau_leaping_truth():
    """By the master equation."""
    x = np.arange(90.0)
    rates = np.diag(np.full(89, 10.0), 1) + np.diag((0.02 * x * (x - 1))[2:], -2)
    return linalg.expm(rates - np.diag(rates.sum(axis=1)))[40] @ x


def subordinator(level, n, rng):
    """exp(-X / 4) for a 2/3-stable subordinator X cut to its N largest jumps. Order 1/2."""
    jumps = rng.standard_exponential((n, level.fine)).cumsum(axis=1) ** -1.5
    return both(level, lambda size: np.exp(-jumps[:, :size].sum(axis=1) / 4))


def bridge(level, n, rng):
    """Whether a Brownian bridge's squared norm is over 0.3, from N Karhunen-Loeve terms."""
    terms = (rng.standard_normal((n, level.fine)) / (np.pi * np.arange(1, level.fine + 1))) ** 2
    return both(level, lambda size: 1.0 * (terms[:, :size].sum(axis=1) > 0.3))


def bridge_truth(x=0.3):
    """By the Bessel series of the Cramer-von Mises law."""
    k = np.arange(12)
    q = (4 * k + 1) ** 2 / (16 * x)
    terms = special.binom(k - 0.5, k) * np.sqrt(4 * k + 1) * np.exp(-q) * special.kv(0.25, q)
    return 1 - terms.sum() / (np.pi * math.sqrt(x))


def modes(steps):
    return math.ceil(2 * math.sqrt(steps))


def heat(level, n, rng):
    """The energy at t = 0.1 of du = u_xx dt + dW on (0, 1), from 0, with space-time white noise.

    N implicit Euler steps on 2 sqrt(N) sine modes. Order 1/2.
    """
    noise = math.sqrt(0.1 / level.fine) * rng.standard_normal((n, modes(level.fine), level.fine))

    def energy(steps):
        decay = 1 / (1 + (np.pi * np.arange(1, modes(steps) + 1)) ** 2 * 0.1 / steps)
        weights = np.repeat(decay[:, None] ** np.arange(steps, 0, -1), level.fine // steps, axis=1)
        return (np.einsum("imk,mk->im", noise[:, : len(decay)], weights) ** 2).sum(axis=1)

    return both(level, energy)


def heat_cost(level):
    return sum(steps * modes(steps) for steps in (level.fine, level.coarse or 0))


def heat_truth():
    lam = (np.pi * np.arange(1, 20)) ** 2
    return 1 / 12 - np.sum(np.exp(-0.2 * lam) / (2 * lam))


def pulse(x):
    return np.exp(4 * (np.cos(2 * np.pi * x) - 1))


@numba.njit
def _upwind(speeds, start):
    out, cells = np.empty(len(speeds)), len(start)
    for i, a in enumerate(speeds):
        u = start.copy()
        for _ in range(cells):
            left = u[-1]
            for j in range(cells):
                u[j], left = u[j] - a * (u[j] - left), u[j]
        out[i] = u[cells // 2]
    return out


def upwind(level, n, rng):
    """u(1/2, 1) for a periodic pulse carried at a speed in (0.3, 0.6); N cells and N steps."""
    speeds = rng.uniform(0.3, 0.6, n)
    return both(level, lambda cells: _upwind(speeds, pulse(np.arange(cells) / cells)))


def upwind_cost(level):
    return level.fine**2 + (level.coarse or 0) ** 2


@numba.njit
def _swing(starts, steps):
    out, h = np.empty(len(starts)), 10 / steps
    for i, x in enumerate(starts):
        v = 0.0
        for _ in range(steps):
            a = -math.sin(x)
            b = -math.sin(x + h * v / 2)
            c = -math.sin(x + h * v / 2 + h * h * a / 4)
            d = -math.sin(x + h * v + h * h * b / 2)
            x, v = x + h * v + h * h * (a + b + c) / 6, v + h * (a + 2 * b + 2 * c + d) / 6
        out[i] = x
    return out


def pendulum(level, n, rng):
    """The angle at t = 10 of a pendulum let go between 1.99 and 2.01, by Runge-Kutta. Order 4."""
    starts = rng.uniform(1.99, 2.01, n)
    return both(level, lambda steps: _swing(starts, steps))


def pendulum_angle(start):
    k = np.sin(start / 2)
    return 2 * np.arcsin(k * special.ellipj(special.ellipk(k**2) - 10, k**2)[0])


@numba.njit
def langevin(dw, h):
    """X, X^2 and X^4 at t = 2 for dX = (X - X^3) dt + dW from 0.5, by tamed Euler steps."""
    out = np.empty((len(dw), 3))
    for i in range(len(dw)):
        x = 0.5
        for w in dw[i]:
            push = h * (x - x**3)
            x += push / (1 + abs(push)) + w
        out[i, 0], out[i, 1], out[i, 2] = x, x**2, x**4
    return out


def langevin_truth():
    return np.array(
        [
            backward(lambda x: x - x**3, 1, lambda x, p=p: x**p, 0.5, 2, -3, 3, 200)
            for p in (1, 2, 4)
        ]
    )


def mean_field(level, n, rng):
    """The mean m of N particles after 5 steps X <- (X + tanh(2 m) + Z) / 2, from 0.3.

    The coarse value is the average of two systems, each with half of the particles.
    """
    z = rng.standard_normal((5, n, level.fine))

    def mean(size):
        x = np.full((n, level.fine // size, size), 0.3)
        for kick in z:
            x = (x + np.tanh(2 * x.mean(axis=2, keepdims=True)) + kick.reshape(x.shape)) / 2
        return x.mean(axis=(1, 2))

    return both(level, mean)


def mean_field_truth():
    m = 0.3
    for _ in range(5):
        m = (m + math.tanh(2 * m)) / 2
    return m


@numba.njit
def reflected(dw, h):
    """X at t = 1 for dX = -X dt + dW from 0.2, reflected at 0 by projection. Order 1/2."""
    out = np.empty(len(dw))
    for i in range(len(dw)):
        x = 0.2
        for w in dw[i]:
            x = max(x - x * h + w, 0.0)
        out[i] = x
    return out


def reflected_truth():
    """The reflected process has the law of the free one's absolute value."""
    sd = math.sqrt((1 - math.exp(-2)) / 2)
    return stats.foldnorm.mean(0.2 / math.e / sd, scale=sd)


def occupation(dw, h):
    """Whether Brownian motion is positive at over 80% of the steps. The bias is not monotone."""
    return 1.0 * ((dw.cumsum(axis=1) > 0).mean(axis=1) > 0.8)


def levy_area(level, n, rng):
    """cos(3 A), with A the signed area of an N-gon on a planar Brownian path up to t = 1."""
    path = rng.standard_normal((2, n, level.fine)).cumsum(axis=2) / math.sqrt(level.fine)

    def value(steps):
        stride = level.fine // steps
        x, y = path[:, :, stride - 1 :: stride]
        return np.cos(1.5 * (x[:, :-1] * y[:, 1:] - x[:, 1:] * y[:, :-1]).sum(axis=1))

    return both(level, value)


def queue(level, n, rng):
    """The wait after N customers in an M/M/1 queue at load 0.8, from empty; coupled backwards."""
    service, gap = rng.standard_exponential((2, n, level.fine))
    walk = (service - gap / 0.8).cumsum(axis=1)
    return both(level, lambda size: np.maximum(walk[:, :size].max(axis=1), 0))


@numba.njit
def _eigenvalues(strengths, cells):
    """By bisection on the Sturm count."""
    out, h = np.empty((len(strengths), 2)), math.pi / cells
    shape = 2 * np.cos(2 * h * np.arange(1, cells))
    for i, q in enumerate(strengths):
        for j in range(2):
            low, high = -8.0, 8.0
            for _ in range(26):
                middle, pivot, below = (low + high) / 2, math.inf, 0
                for s in shape:
                    pivot = 2 + h * h * (q * s - middle) - 1 / pivot
                    if pivot == 0:
                        pivot = 1e-300
                    below += pivot < 0
                low, high = (low, middle) if below > j else (middle, high)
            out[i, j] = (low + high) / 2
    return out


def eigenvalues(level, n, rng):
    """The two least eigenvalues of -u'' + 2 q cos(2x) u on (0, pi), q in (2, 3). Order 2."""
    strengths = rng.uniform(2, 3, n)
    return both(level, lambda cells: _eigenvalues(strengths, cells))


def eigenvalues_truth():
    return uniform_mean(lambda q: special.mathieu_b([1, 2], q[:, None]), 2, 3)


@numba.njit
def _tip(m, cells):
    out = np.empty(len(m))
    for i in range(len(m)):
        s = (m[i] / cells) ** 2
        last, u = 1.0, 1 + s / 2
        for _ in range(cells - 1):
            last, u = u, (2 + s) * u - last
        out[i] = 1 / u
    return out


def fin(level, n, rng):
    """Whether the tip of a cooling fin is over 0.03 of the base temperature. Order 2.

    Central differences for u'' = m^2 u, u(0) = 1, u'(1) = 0, with m = 6 exp(0.15 Z).
    """
    m = 6 * np.exp(0.15 * rng.standard_normal(n))
    return both(level, lambda cells: 1.0 * (_tip(m, cells) > 0.03))


FIN = stats.norm.cdf(math.log(math.acosh(1 / 0.03) / 6) / 0.15)
ARCSINE = 1 - 2 / math.pi * math.asin(math.sqrt(0.8))
STABLE = math.exp(-math.gamma(1 / 3) / 4 ** (2 / 3))
FROM_2, FROM_4, FROM_8 = (mlmcore.Hierarchy((start,)) for start in (2, 4, 8))

CASES = [
    attrs.evolve(case, first_seed=200_000)
    for case in (
        plain("tau-leaping", tau_leaping, tau_leaping_truth(), 0.11, ideal=2.7e5, levels=FROM_2),
        plain("stable subordinator", reusing(subordinator), STABLE, 0.005, ideal=6.1e4),
        plain("bridge norm", reusing(bridge), bridge_truth(), 0.002, ideal=1.2e6),
        plain(
            "stochastic heat",
            declared(heat, cost=heat_cost),
            heat_truth(),
            0.1,
            relative=True,
            ideal=8.2e3,
        ),
        plain(
            "upwind",
            declared(upwind, cost=upwind_cost),
            uniform_mean(lambda a: pulse(0.5 - a), 0.3, 0.6),
            0.03,
            ideal=6.7e5,
            levels=FROM_4,
        ),
        plain(
            "pendulum",
            pendulum,
            uniform_mean(pendulum_angle, 1.99, 2.01),
            2e-4,
            ideal=2.7e5,
            levels=FROM_8,
        ),
        plain(
            "Langevin moments",
            brownian(langevin, 2.0),
            langevin_truth(),
            0.07,
            ideal=1.1e6,
            levels=FROM_4,
        ),
        plain("mean field", mean_field, mean_field_truth(), 0.01, ideal=1.3e5),
        plain("reflected diffusion", brownian(reflected), reflected_truth(), 0.03, ideal=2.2e4),
        plain("occupation time", brownian(occupation), ARCSINE, 0.01, ideal=1.1e5),
        plain("Levy area", levy_area, 1 / math.cosh(1.5), 0.015, ideal=2.7e5, levels=FROM_2),
        plain("queue", reusing(queue), 4.0, 0.05, relative=True, ideal=1.1e5),
        plain(
            "Mathieu eigenvalues",
            eigenvalues,
            eigenvalues_truth(),
            0.008,
            ideal=2.9e4,
            levels=FROM_4,
        ),
        plain("fin failure", fin, FIN, 0.12, relative=True, ideal=3.0e6, levels=FROM_2),
    )
]
