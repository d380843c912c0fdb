"""Errors with a given expansion: slow, logarithmic, erratic and humped ones."""

import math

from tests.calibration.case import plain
from tests.calibration.literature import expansion, quadrature


def _case(name, bias, spread, target):
    return plain(f"error {name}", expansion(bias, spread), 1.0, target)


CASES = [
    _case("of order 0.3", lambda n: 0.4 * n**-0.3, lambda n: 2 * n**-0.3, 0.05),
    _case("of order 1/2, below the noise", lambda n: 0.15 * n**-0.5, lambda n: 2 * n**-0.25, 0.03),
    _case("of order 1/2, well coupled", lambda n: 0.3 * n**-0.5, lambda n: n**-0.5, 0.02),
    _case("log N / N", lambda n: math.log(n) / n, lambda n: n**-0.5, 0.02),
    _case("with a late slow term", lambda n: 2 / n - 0.3 * n**-0.5, lambda n: n**-0.5, 0.015),
    _case("that oscillates", lambda n: math.cos(7 * n) / n, lambda n: n**-0.5, 0.02),
    _case("with a plateau", lambda n: 0.2 / (1 + n / 30), lambda n: (1 + n / 30) ** -0.5, 0.03),
    plain("singular quadrature", quadrature(-0.5), 2.0, 0.01),
]
