"""The schemes with steps in media, where the default coupling takes clocks."""

import math

import numpy as np

from mlmcore_goldstein_taylor import GoldsteinTaylor
from tests import media, truths
from tests.calibration.case import Case


def steep(x):
    return 2 + 1.9 * np.tanh(8 * x[:, 0])


def slab(scheme):
    fields = {"domain": (0, 1), "inflow": "x-", "t_end": "inf", "qoi": "outflow"}
    return lambda: GoldsteinTaylor(scheme=scheme, epsilon=1, collision_rate=steep, **fields)


DEPTH = 2 + 1.9 * math.log(math.cosh(8)) / 8
OUTFLOW = np.array([DEPTH, 2]) / (2 + DEPTH)
CASES = [
    Case("a varying rate, ap", media.varying, truths.VARYING, 0.015, long=True),
    Case(
        "a varying rate, classical", lambda: media.varying(scheme="classical"), truths.VARYING, 0.01
    ),
    Case(
        "four functions, ap",
        lambda: media.smooth("B", 0.3),
        truths.SMOOTH["B"][0.3],
        0.005,
        long=True,
    ),
    Case("a slab, ap", slab("ap"), OUTFLOW, 0.03, long=True),
    Case("a slab, classical", slab("classical"), OUTFLOW, 0.01, long=True),
]
