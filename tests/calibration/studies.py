"""Statistics and sensitivities of studies. Only the one in question has a target, unless noted."""

import functools
import math

import attrs
import numpy as np

import mlmcore
from mlmcore import Cdf, Exceeds, Mean, OfMeans, Quantile, Std, Variance
from mlmcore_sde import SDE
from tests.calibration.case import Case, both
from tests.calibration.statistics import LOGNORMAL
from tests.samplers import GROWTH, Growth, Skewness
from tests.truths import mean_square


def of(name, sampler, output, truth, target, *, relative=False, long=True, **options):
    return Case(
        f"{name}, {output}", sampler, truth, target, options, relative, long=long, output=output
    )


def _tail_mean(law, start):
    return law.expect(lambda x: x, lb=start, conditional=True)


STATISTICS = {
    "mean": Mean("x"),
    "variance": Variance("x"),
    "std": Std("x"),
    "quantile": Quantile("x", 0.9),
    "cdf": Cdf("x", 0.8),
    "chance": Exceeds("x", 2),
    "field": Mean("powers"),
    "ratio": OfMeans(lambda m: m["powers"][1, 0] / m["x"]),
    "tail mean": OfMeans(lambda m: m["tail"][1] / m["tail"][0]),
    "square at zero": OfMeans(lambda m: (m["x"] - GROWTH.mean()) ** 2),
    "skewness": Skewness("x"),
}
POWERS = np.array([[GROWTH.moment(1), GROWTH.moment(2)], [GROWTH.moment(3), GROWTH.moment(4)]])
TRUTHS = {
    "mean": (GROWTH.mean(), 0.005),
    "variance": (GROWTH.var(), 0.004),
    "std": (GROWTH.std(), 0.005),
    "quantile": (GROWTH.ppf(0.9), 0.015),
    "cdf": (GROWTH.cdf(0.8), 0.01),
    "field": (POWERS, 0.08),
    "ratio": (GROWTH.moment(3) / GROWTH.mean(), 0.02),
    "tail mean": (_tail_mean(GROWTH, 2), 0.05),
    "square at zero": (0.0, 1e-4),
    "skewness": (GROWTH.stats("s"), 0.06),
}


def growth(output, truth, target, **options):
    statistic = {name: STATISTICS[name] for name in {"mean": 0, output: 0}}
    return of("growth", Growth, output, truth, target, statistic=statistic, **options)


def prices():
    def qoi(x):
        return {"price": x, "call": np.maximum(x - 100, 0)}

    return SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, 100, 1, qoi)


OF_PRICES = {
    "std": Std("price"),
    "chance": Exceeds("price", 160),
    "ratio": OfMeans(lambda m: m["call"] / m["price"]),
}


def greek(output, by, target, *, long=True, **fields):
    """The truth is a quotient of the closed form, with a step far below any that a run takes."""
    model = mlmcore.load_model(fields.pop("model", "gbm"), **fields)

    def derivative(model, names):
        if not names:
            return model.reference()
        step = 1e-3 * (value := getattr(model, names[0]))
        up, down = (attrs.evolve(model, **{names[0]: value + each}) for each in (step, -step))
        return (derivative(up, names[1:]) - derivative(down, names[1:])) / (2 * step)

    name = " ".join([type(model).__name__, *(f"{k}={v}" for k, v in fields.items())])
    sensitivity = {output: by}
    return of(
        name,
        lambda: model,
        output,
        derivative(model, by),
        target,
        long=long,
        sensitivity=sensitivity,
    )


def wave(level, n, rng, k=20.0):
    """Its mean is sin k, which a step of k/32 does not resolve, in noise that hides its scale."""
    z = rng.standard_normal(n)
    return tuple(
        steps and math.sin(k) + (3 + k / 10) * z + k / steps**2
        for steps in (level.fine, level.coarse)
    )


def absorbed(level, n, rng, rate=0.5):
    """Survival to time 1 as 0 or 1, so each sample jumps in the parameter."""
    life = rng.exponential(1 / rate, n)
    return tuple(steps and 1.0 * (life > 1 + 0.2 / steps) for steps in (level.fine, level.coarse))


def second_order(level, n, rng):
    """Like a solver's output, whose corrections move an indicator only rarely."""
    z, w = rng.standard_normal((2, n))
    return both(level, lambda cells: {"q": np.exp(0.3 * z) * (1 - (0.3 + 0.1 * w) / cells**2)})


EXACT = functools.partial(mlmcore.load_model, "goldstein-taylor", epsilon=0.5, scheme="exact")
BY_EPSILON = (mean_square(0.5001, 0.5) - mean_square(0.4999, 0.5)) / 0.0002
CASES = [
    *(growth(output, *TRUTHS[output], long=output != "tail mean") for output in TRUTHS),
    growth("chance", GROWTH.sf(2), 0.15, relative=True),
    *(
        of(
            "growth, with no target",
            Growth,
            name,
            truth,
            None,
            rmse={"mean": 0.005},
            statistic=STATISTICS,
        )
        for name, truth in {
            "field": POWERS,
            "chance": GROWTH.sf(2),
            "ratio": TRUTHS["ratio"][0],
        }.items()
    ),
    of(
        "growth, all with targets",
        Growth,
        "std",
        GROWTH.std(),
        0.005,
        statistic=STATISTICS,
        rmse={name: TRUTHS[name][1] for name in ("mean", "std", "quantile", "field")},
    ),
    of("lognormal", prices, "std", LOGNORMAL.std(), 0.2, statistic=OF_PRICES),
    of("lognormal", prices, "chance", LOGNORMAL.sf(160), 0.1, relative=True, statistic=OF_PRICES),
    of("lognormal", prices, "ratio", 10.450584 / 100, 0.001, statistic=OF_PRICES),
    *(
        of(
            "second order",
            lambda: second_order,
            name,
            truth,
            0.03,
            relative=True,
            statistic={name: each},
            long=name != "chance",
        )
        for name, each, truth in (
            ("chance", Exceeds("q", 1.5), GROWTH.sf(1.5)),
            ("variance", Variance("q"), GROWTH.var()),
        )
    ),
    of(
        "second order, beside a tight mean",
        lambda: second_order,
        "chance",
        GROWTH.sf(1.5),
        0.004,
        rmse={"chance": 0.004, "mean": 0.001},
        statistic={"chance": Exceeds("q", 1.5), "mean": Mean("q")},
    ),
    of(
        "growth, beside a tight mean",
        Growth,
        "cdf",
        GROWTH.cdf(0.8),
        0.02,
        rmse={"cdf": 0.02, "mean": 0.004},
        statistic={name: STATISTICS[name] for name in ("mean", "cdf")},
    ),
    of(
        "second order, beside a loose mean",
        lambda: second_order,
        "chance",
        GROWTH.sf(1.5),
        0.01,
        rmse={"chance": 0.01, "mean": 0.05},
        statistic={"chance": Exceeds("q", 1.5), "mean": Mean("q")},
        levels=mlmcore.Hierarchy([2]),
    ),
    greek("delta", ["spot"], 0.005, long=False),
    greek("gamma", ["spot", "spot"], 5e-4),
    greek("vega", ["sigma"], 0.5),
    greek("vanna", ["spot", "sigma"], 0.02),
    greek("delta", ["spot"], 2e-4, payoff="digital"),
    greek("gamma", ["spot", "spot"], 3e-5, payoff="digital"),
    greek("delta", ["spot"], 0.006, payoff="barrier"),
    greek("delta", ["spot"], 0.01, spot=101, t_end=0.01),
    greek("by kappa", ["kappa"], 0.005, model="ornstein-uhlenbeck"),
    of(
        "Goldstein-Taylor",
        EXACT,
        "by epsilon",
        BY_EPSILON,
        0.03,
        sensitivity={"by epsilon": "epsilon"},
    ),
    of(
        "growth",
        Growth,
        "second.x",
        1.09 * math.exp(0.045),
        0.05,
        sensitivity={"second": ("spread", "spread")},
    ),
    of("wave", lambda: wave, "slope", math.cos(20), 0.005, sensitivity={"slope": "k"}),
    of("survival", lambda: absorbed, "slope", -math.exp(-0.5), 0.03, sensitivity={"slope": "rate"}),
]
