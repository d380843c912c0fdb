"""Heston's exact variance, guarded equations, jumps, and contracts as they are written."""

import math

import numpy as np
from scipy import integrate, stats

import mlmcore
from mlmcore_sde import SDE, Average, ExitTime, Jumps
from tests import truths
from tests.calibration.case import Case


def bundled(name, model, truth, target, options=None, **parameters):
    return Case(name, lambda: mlmcore.load_model(model, **parameters), truth, target, options or {})


def square_root(sigma, qoi=None, **options):
    return SDE(
        lambda t, x: 1.5 * (0.04 - x), lambda t, x: sigma * np.sqrt(x), 0.06, 1, qoi, **options
    )


def square_root_law(sigma):
    scale = sigma**2 * -math.expm1(-1.5) / 6
    return stats.ncx2(0.24 / sigma**2, 0.06 * math.exp(-1.5) / scale, scale=scale)


def double_well(**options):
    """By the final time, X² has its stationary law."""
    return SDE(lambda t, x: x - x**3, lambda t, x: 1.0, 2, 6, np.square, **options)


def shot_noise(qoi, **options):
    """An Ornstein-Uhlenbeck process that jumps up by exponential amounts."""
    jumps = Jumps(3, lambda rng, n: rng.exponential(0.5, n), lambda t, x, z: x + z)
    return SDE(lambda t, x: -x, lambda t, x: 0.3, 0, 2, qoi, jumps=jumps, **options)


def exit_time(**options):
    return SDE(lambda t, x: 0, lambda t, x: 1, 0, 1.5, ExitTime(low=-1, high=2), **options)


def gbm_exit():
    return SDE(lambda t, x: 0.125 * x, lambda t, x: 0.5 * x, 1, 1.5, ExitTime(low=0.6, high=2))


WELL = truths.stationary_mean(np.square, lambda x: x**2 - x**4 / 2, -4, 4)
SHOT_SQUARE = (1.5 * -math.expm1(-2)) ** 2 + (0.09 + 1.5) / 2 * -math.expm1(-4)
GBM_EXIT = integrate.quad(
    lambda t: truths.stays_between(2 * math.log(0.6), 2 * math.log(2), t), 0, 1.5
)[0]
ROUGH, PAYS = {"kappa": 1.5, "xi": 0.6, "rho": -0.7}, {"dividend": 0.03}
ROUGH_PRICE = truths.heston_call(0.04, theta=0.04, **ROUGH)
CASES = [
    bundled("heston, Feller's ratio 1/3", "heston", ROUGH_PRICE, 0.05, **ROUGH),
    bundled("heston, ten years", "heston", truths.TEN_YEAR_PRICE, 0.1, **truths.TEN_YEARS),
    bundled(
        "heston, put, positive rho",
        "heston",
        truths.heston_call(0.04, 0.5, 0.04, 1, 0.5, t=3) - 100 * -math.expm1(-0.15),
        0.05,
        **truths.TEN_YEARS | {"rate": 0.05, "t_end": 3, "rho": 0.5, "option": "put"},
    ),
    *(
        bundled(
            f"heston, Asian, {fixings or 'no'} fixings",
            "heston",
            price,
            0.08,
            payoff="geometric-asian",
            fixings=fixings,
            **truths.WILD,
        )
        for fixings, price in truths.WILD_ASIANS.items()
    ),
    Case("square root", lambda: square_root(0.2), square_root_law(0.2).mean(), 2e-4),
    Case(
        "square root that reaches zero",
        lambda: square_root(0.6, np.sqrt),
        square_root_law(0.6).expect(np.sqrt),
        4e-3,
    ),
    Case("double well", double_well, WELL, 0.01),
    bundled("merton", "merton", truths.MERTON_PRICE, 0.2),
    Case("shot noise", lambda: shot_noise(np.square), SHOT_SQUARE, 0.04),
    Case("its average", lambda: shot_noise(Average()), 0.75 * (1 + math.exp(-2)), 0.01),
    bundled(
        "12 fixings", "gbm", truths.GEOMETRIC_12_PRICE, 0.03, payoff="geometric-asian", fixings=12
    ),
    bundled(
        "barrier on 5 dates",
        "gbm",
        truths.discrete_down_and_out(95, 5),
        0.06,
        payoff="barrier",
        barrier=95,
        fixings=5,
    ),
    bundled("put", "gbm", truths.WITH_DIVIDEND["put"], 0.03, option="put", **PAYS),
    bundled(
        "double barrier",
        "gbm",
        truths.WITH_DIVIDEND["call, out at 80 and 130"],
        0.03,
        payoff="barrier",
        barrier=80,
        upper_barrier=130,
        **PAYS,
    ),
    Case("exit time", gbm_exit, GBM_EXIT, 0.004),
]
