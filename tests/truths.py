"""True values that share no code with the product, each with its source."""

import csv
import math
from pathlib import Path

import numpy as np
from scipy import integrate, linalg, special, stats

DATA = Path(__file__).parent / "data"

# Spot = strike = 100, rate 0.05, sigma 0.2, one year, barrier 85 (the problems of Giles 2008).
# Prices from QuantLib; the arithmetic Asian one from a PDE solution.
PRICES = {
    "european": 10.4505836,
    "digital": 0.5323248,
    "barrier": 9.9492703,
    "lookback": 17.2168022,
    "geometric-asian": 5.5468186,
    "asian": 5.76309,
}
HESTON_PRICE = 10.4596717  # v0 = theta = 0.04, kappa = 5, xi = 0.25, rho = -0.5; QuantLib.

# Ganapol's plane pulse (AZURV1): isotropic unit velocities in 3D, epsilon = 1, no absorption.
PULSE_AT_ZERO = {1: 0.675465, 5: 0.234609, 10: 0.160066}
PULSE_WITHIN_ONE_AT_5 = 0.445165


def exact_levels():
    """Level statistics of E[X²] for epsilon = 0.1, t = 0.5 and the AP coupling.

    They come from a moment recursion, with no sampling.
    """
    with (DATA / "exact-levels.csv").open() as file:
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


def mean_square(epsilon, t):
    """E[X²] for velocities of unit variance."""
    return 2 * t + 2 * epsilon**2 * math.expm1(-t / epsilon**2)


def scheme_mean_square(scheme, epsilon, t, steps):
    """E[X²] after `steps` steps, summed from the correlations q^k of the velocities."""
    dt = t / steps
    if scheme == "ap":
        speed, q = epsilon / (epsilon**2 + dt), epsilon**2 / (epsilon**2 + dt)
    else:
        speed, q = 1 / epsilon, max(1 - dt / epsilon**2, 0)
    lags = np.arange(1, steps)
    pairs = steps + 2 * ((steps - lags) * q**lags).sum()
    return 2 * (1 - q) * t * (scheme == "ap") + (speed * dt) ** 2 * pairs


def telegraph_probability(low, high, epsilon, t):
    """P(low <= X < high) for the Goldstein-Taylor model, from its Bessel density and two atoms."""
    low, high, t = low / epsilon, high / epsilon, t / epsilon**2

    def density(x):
        s = math.sqrt(t * t - x * x)
        return math.exp((s - t) / 2) * (special.ive(0, s / 2) + t / s * special.ive(1, s / 2)) / 4

    inside = integrate.quad(density, max(low, -t), min(high, t))[0] if low < t and high > -t else 0
    return inside + math.exp(-t / 2) / 2 * sum(low <= atom < high for atom in (-t, t))


def heston_call(v0, kappa, theta, xi, rho, spot=100, strike=100, rate=0.05, t=1):
    """Lewis's formula, with the characteristic function in the form of Albrecher et al. (2007)."""

    def integrand(u):
        z = u - 0.5j
        b = kappa - rho * xi * 1j * z
        d = np.sqrt(b * b + xi**2 * (1j * z + z * z))
        g, decay = (b - d) / (b + d), np.exp(-d * t)
        level = kappa * theta * ((b - d) * t - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent = (level + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2
        return np.exp(1j * u * (math.log(spot / strike) + rate * t) + exponent).real / (
            u * u + 0.25
        )

    integral = integrate.quad(integrand, 0, 2000, limit=2000)[0]
    return spot - math.sqrt(spot * strike) * math.exp(-rate * t / 2) * integral / math.pi


def stays_between(low, high, t):
    """The probability that Brownian motion from 0 has, by its sine series."""
    width, k = high - low, np.arange(1, 400, 2) * math.pi
    return float((4 / k * np.sin(-k * low / width) * np.exp(-t * (k / width) ** 2 / 2)).sum())


def discrete_down_and_out(barrier, fixings, sigma=0.2, rate=0.05):
    """A call at spot = strike = 100 for one year, by the midpoint rule from date to date."""
    h, spread = 1e-3, sigma / math.sqrt(fixings)
    x = math.log(barrier / 100) + h * (np.arange(1500) + 0.5)

    def step(start):
        gaps = (x - start[:, None] - (rate - sigma**2 / 2) / fixings) / spread
        return h * np.exp(-(gaps**2) / 2) / (spread * math.sqrt(2 * math.pi))

    value, matrix = 100 * np.maximum(np.expm1(x), 0), step(x)
    for _ in range(fixings - 1):
        value = matrix @ value
    return math.exp(-rate) * (step(np.zeros(1)) @ value).item()


def stationary_mean(function, log_density, low, high):
    x = np.linspace(low, high, 20_001)
    return float(np.average(function(x), weights=np.exp(log_density(x))))


# Spot = strike = 100, rate 0.05, sigma 0.2, one year and a dividend yield of 0.03; QuantLib 1.44.
WITH_DIVIDEND = {
    "put": 6.7309176,
    "lookback put": 15.3834462,
    "put, out at 115": 6.0821175,
    "call, out at 80 and 130": 2.9570005,
}
MERTON_PRICE = 15.8593731  # With the bundled jumps; Merton's series.
GEOMETRIC_12_PRICE = 5.9402002  # Twelve fixings; the closed form.
# Calls under Heston's model, from QuantLib. The second market has geometric Asian ones, by fixings.
TEN_YEARS = {"rate": 0, "t_end": 10, "kappa": 0.5, "xi": 1, "rho": -0.9}
TEN_YEAR_PRICE = 13.0846701
WILD = {"v0": 0.09, "kappa": 1, "theta": 0.04, "xi": 1, "rho": -0.7}
WILD_ASIANS = {None: 6.646015, 4: 7.884058}

# E[cos X] in smooth media (tests/media.py), by epsilon. From the backward equation, by Fourier
# collocation in x on a grid of velocities.
SMOOTH = {
    "A": {1: 0.7944330, 0.3: 0.6199256, 0.03: 0.5618787, 0.01: 0.5613365, 0.003: 0.5612750},
    "A, two speeds": {0.3: 0.6176334, 0.1: 0.5660987, 0.02: 0.5614524},
    "B": {0.3: 0.1721739, 0.03: 0.1621391, 0.01: 0.1621718},
    "C": {0.3: 0.6768718, 0.1: 0.6653120, 0.02: 0.6640643},
}
# The same for σ = 1 + cos(x)/2 and ε = 0.02, from 0.3. A mirror at 0 changes nothing.
EVEN_MEDIUM = 0.6371063
VARYING = -0.625378  # E[sin X] in `media.varying`, by the same method.

# Slabs, from discrete ordinates that are exact in space. Reed (1971): the mean flux in each region.
REED_FLUX, REED_OUTFLOW = [0.9975087, 0.1571830, 1.1063818, 1.7770349, 0.7668332], 0.1321444
# A unit slab with a unit source: the mean flux for total 100 and scattering 99.99, and the flux in
# ten cells for 1,000 of both.
SLAB_100 = 19.938029
SLAB_1000 = [71.06561, 191.06633, 281.06633, 341.06633, 371.06633]
SLAB_1000 += SLAB_1000[::-1]
# The flux in the ten cells of `media.smooth_slab`, by τ, extrapolated from 200 and 400 layers.
SMOOTH_SLAB = {
    30: [2.248612, 5.099425, 7.257521, 8.439963, 8.666311],
    100: [5.883267, 15.47040, 22.74105, 26.68968, 27.38754],
    1000: [52.47989, 148.7626, 221.7255, 261.2163, 267.9759],
}
SMOOTH_SLAB[30] += [8.217585, 7.437378, 6.472228, 5.092589, 2.684044]
SMOOTH_SLAB[100] += [25.79013, 23.06670, 19.73156, 15.01483, 6.866417]
SMOOTH_SLAB[1000] += [251.6444, 224.0036, 190.2363, 142.5665, 60.32514]
# A normal beam on a unit slab with total 60 and scattering 59.9: the flux in four cells, and the
# shares that are reflected and transmitted.
BEAM_FLUX, BEAM_OUTFLOW = [2.8625485, 1.0210905, 0.3420173, 0.0845216], [0.8891370, 0.00310852]
# The flux in the four cells of `media.LAYERS`.
LAYERS_FLUX = [9.741585, 8.429873, 4.603814, 1.467352]
# Layers of (width, total, scattering, anisotropy), the beam's cosine, and the shares reflected and
# transmitted: DISORT's tests 1e and 8c, and van de Hulst's, the last from PythonicDISORT.
ALBEDOS = [
    ([(32, 1, 1, 0)], 0.1, [0.9784519, 0.0215481]),
    ([(1, 1, 0.8, 0), (2, 1, 0.95, 0)], None, [0.3785766, 0.1599894]),
    ([(2, 1, 0.9, 0.75)], 1, [0.0973946, 0.6609577]),
]
# The share absorbed in Brunner's lattice, and its standard error, by t_end; from another Monte
# Carlo program.
LATTICE = {math.inf: (0.96725, 4e-5), 3.2: (0.34982, 1.1e-4)}
# Kobayashi's (2000) fluxes at (x, y, 5) in the dog leg.
DOG_LEG = {(5, 5): 8.61578, (5, 25): 0.893784, (5, 55): 0.192698, (35, 55): 0.00990646}


def bermudan_put(spot, strike, rate, sigma, dates, stops=None):
    """By quadrature on a grid of the logarithm, for one year. `stops(i, prices)` fixes the rule."""
    dt, y = 1 / dates, np.linspace(-8 * sigma, 8 * sigma, 8001)
    prices, near = spot * np.exp(y), y[np.abs(y) < 7 * sigma * math.sqrt(dt)]
    weights = stats.norm.pdf(near, (rate - sigma**2 / 2) * dt, sigma * math.sqrt(dt))
    value = paid = np.maximum(strike - prices, 0)
    for i in reversed(range(-1, dates - 1)):
        padded = np.pad(value, len(near) // 2, "edge")
        value = math.exp(-rate * dt) * np.correlate(padded, weights / weights.sum(), "valid")
        if i >= 0:
            value = np.where(stops(i, prices) if stops else paid > value, paid, value)
    return value[len(y) // 2]


def master_equation(changes, rates, states, first, t_end):
    """The law at `t_end` of a chain on the counts `states`, which starts at `first`."""
    generator = np.zeros((len(states), len(states)))
    for i, state in enumerate(states):
        for change, rate in zip(changes, rates(state), strict=True):
            if state + change in states:
                generator[i, [states.index(state + change), i]] += rate, -rate
    return linalg.expm(t_end * generator)[states.index(first)]


# Critical sizes, from Sood, Forster and Parsons (2003): k is 1.
ONE_GROUP = {"total": 0.3264, "scattering": 0.225216, "nu_fission": 0.231744}
TWO_GROUPS = {
    "total": [0.2208, 0.336],
    "scattering": [[0.0792, 0.0432], [0, 0.23616]],
    "nu_fission": [0.29016, 0.2503392],
    "spectrum": [0.575, 0.425],
}
CRITICAL = [
    (ONE_GROUP, "slab", 2.256751),
    (ONE_GROUP, "cylinder", 4.279960),
    (ONE_GROUP, "sphere", 6.082547),
    (TWO_GROUPS, "slab", 1.795602),
    (TWO_GROUPS, "sphere", 5.231567),
]
# Of `media.TWO_LAYERS`, by collision probabilities: the mean flux by group and region, and k.
TWO_LAYERS_FLUX, TWO_LAYERS_K = [[1.473965, 0.464215], [0.946932, 0.514656]], 0.409724
# A normal beam on 40 mean free paths, of which 0.9 scatters, by discrete ordinates.
SHIELD = [0.414947, 8.0157e-10]
# The same beam on a half-space of index 1.5, with its specular reflection (Giovanelli 1955).
GLOSSY = 0.2600


def escaping_share(radius):
    """Of a uniform source in a sphere that only absorbs, in mean free paths."""
    return 3 * (2 * radius**2 - 1 + (1 + 2 * radius) * np.exp(-2 * radius)) / (8 * radius**3)


def linear_moments(epsilon, t, x0, spring, friction=0.0, push=0.0, states=((1, 1),), to=((1,),)):
    """By state, the means of 1, x, v, x², xv and v² for a Maxwellian on a line.

    The force is push - spring x - friction v, and `states` has each one's speed and rate.
    """
    speeds, rates = np.transpose(states)
    flight, collision = np.zeros((6, 6)), np.zeros((len(rates), 6, len(rates), 6))
    flight[1, 2], flight[3, 4], flight[4, 5] = 1, 2, 1
    for row, columns, times in ((2, [0, 1, 2], 1), (4, [1, 3, 4], 1), (5, [2, 4, 5], 2)):
        flight[row, columns] += times * np.array([push, -spring, -friction])
    arrivals = np.transpose(to) * rates
    for kept in (0, 1, 3):
        collision[:, kept, :, kept] = arrivals
    collision[:, 5, :, 0] = speeds[:, None] ** 2 * arrivals
    whole = collision.reshape(6 * len(rates), -1) - np.diag(np.repeat(rates, 6))
    whole = whole / epsilon**2 + np.kron(np.eye(len(rates)), flight) / epsilon
    start = np.zeros(len(whole))
    start[:6] = 1, x0, 0, x0**2, 0, speeds[0] ** 2
    return (linalg.expm(whole * t) @ start).reshape(-1, 6)
