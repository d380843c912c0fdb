"""Heston's calls against QuantLib's Monte Carlo engine, at an achieved RMSE of 0.02 for both."""

import importlib.util
import math

import numpy as np

import mlmcore
from tests import truths
from tests.benchmarks.measure import Ratio, seconds

RMSE, SEEDS, PATHS = 0.02, 40, 1_000_000
ROUGH = {"rate": 0.05, "t_end": 1, "kappa": 1.5, "xi": 0.6, "rho": -0.7}


def quantlib_run(market, steps):
    """The price, its standard error and the time, with the default scheme (Andersen's QE)."""
    import QuantLib as ql

    ql.Settings.instance().evaluationDate = today = ql.Date(1, 1, 2025)
    rates = [ql.FlatForward(today, rate, ql.Actual360()) for rate in (market["rate"], 0.0)]
    spot, dynamics = ql.SimpleQuote(100), (0.04, market["kappa"], 0.04, market["xi"], market["rho"])
    process = ql.HestonProcess(
        *map(ql.YieldTermStructureHandle, rates), ql.QuoteHandle(spot), *dynamics
    )
    expiry = ql.EuropeanExercise(today + 360 * market["t_end"])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 100), expiry)
    option.setPricingEngine(
        ql.MCEuropeanHestonEngine(process, "pr", timeSteps=steps, requiredSamples=PATHS, seed=1)
    )
    time = seconds(option.NPV)
    return option.NPV(), option.errorEstimate(), time


def against_quantlib(name, market, truth, goal):
    """QuantLib gets the steps that cost it least, and the benefit of the doubt in its bias."""
    model = mlmcore.load_model("heston", **market)
    runs = [mlmcore.estimate(model, RMSE, seed=seed, n_jobs=1) for seed in range(SEEDS + 1)][1:]
    achieved = math.sqrt(np.mean([(run.estimate - truth) ** 2 for run in runs]))
    ours, best = np.mean([run.seconds for run in runs]), (math.inf, 0)
    for steps in (4, 6, 8, 12, 16, 24, 32, 48, 64, 96):
        price, error, time = quantlib_run(market, steps)
        if time * (error / RMSE) ** 2 > best[0]:
            break
        if (left := RMSE**2 - max((price - truth) ** 2 - error**2, 0)) > 0:
            best = min(best, (time * error**2 / left, steps))
    detail = (
        f"{ours:.2f} s (achieved RMSE {achieved:.3f}) against {best[0]:.2f} s with {best[1]} steps"
    )
    ratio = best[0] / ours / max(achieved / RMSE, 1) ** 2
    return Ratio(f"Heston, {name}, against QuantLib", ratio, detail, goal)


def ratios():
    if not importlib.util.find_spec("QuantLib"):
        yield Ratio("against QuantLib", math.nan, "install the `benchmark` extra", 2)
        return
    rough = truths.heston_call(0.04, 1.5, 0.04, 0.6, -0.7)
    yield against_quantlib("2κθ/ξ² = 1/3", ROUGH, rough, 3)
    yield against_quantlib("ten years", truths.TEN_YEARS, truths.TEN_YEAR_PRICE, 2)
