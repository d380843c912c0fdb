"""Strips, Greeks and schemes from outside, each against the plain job."""

import runpy

import numpy as np

import mlmcore
from mlmcore import Level
from mlmcore_sde import GBM, Heston, Scheme
from tests.benchmarks.measure import Ratio, fastest
from tests.calibration.processes import EXAMPLE

STRIKES, MATURITIES = np.linspace(80, 118, 20), [0.25, 0.5, 0.75, 1]


class OutsideEuler(Scheme):
    weak_order, strong_order = 1, 0.5

    def step(self, sde, t, h, x, dw):
        return x + sde.drift(t, x) * h + sde.product(sde.diffusion(t, x), dw)


def solved(model, target, **options):
    return mlmcore.estimate(model, rel_rmse=target, seed=1, n_jobs=1, **options)


def compared(name, job, plain, most):
    spent, plain_spent = fastest(job, plain, rounds=2)
    detail = f"{spent:.2f} s against {plain_spent:.2f} s"
    yield Ratio(f"{name}, time", spent / plain_spent, detail, most=most)
    yield Ratio(f"{name}, cost", job().cost / plain().cost, "in steps", most=most)


def strip(model, target, **terms):
    """At a relative target, the dearest option is the one furthest out of the money."""
    every = model(strike=STRIKES, maturities=MATURITIES, **terms)
    dearest = model(strike=STRIKES[-1], t_end=MATURITIES[0], **terms)
    name = " ".join([model.__name__, *terms.values(), f"strip over its dearest at {target:g}"])
    return compared(name, lambda: solved(every, target), lambda: solved(dearest, target), 3)


def greeks(payoff, target):
    model, wanted = GBM(payoff=payoff), {"delta": "spot", "vega": "sigma"}
    return compared(
        f"{payoff} price, delta and vega over the price at {target:g}",
        lambda: solved(model, target, sensitivity=wanted),
        lambda: solved(model, target),
        5,
    )


def scheme(outside, bundled):
    rng, level = np.random.default_rng(1), Level(6, 64, 32)
    models = GBM(scheme=outside), GBM(scheme=bundled)
    own, ours = fastest(*(lambda m=m: m.sample(level, 16384, rng) for m in models), rounds=15)
    name = f"{type(outside).__name__} from outside over {bundled}"
    return Ratio(name, own / ours, f"{1e9 * own / 16384:,.0f} ns a sample", most=1.5)


def ratios():
    yield from strip(GBM, 2e-3)
    yield from strip(GBM, 5e-3, payoff="asian")
    yield from strip(GBM, 2e-3, payoff="digital")
    yield from strip(Heston, 2e-3)
    for payoff in ("european", "asian", "digital"):
        yield from greeks(payoff, 1e-3)
    yield from greeks("barrier", 3e-3)
    yield scheme(OutsideEuler(), "euler")
    yield scheme(runpy.run_path(EXAMPLE)["Platen"](), "milstein")
