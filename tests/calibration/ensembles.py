"""`mlblue` on ensembles, at targets that ideally cost as much as 10, 100 and 3,000 true models."""

import math

from tests import ensembles
from tests.calibration.case import Case

NAMES = ("monomials", "tunable", "meshes", "scaled", "halves", "indicators", "spikes", "taylor")
EXACT = {"indicators": 0.3, "taylor": math.exp(0.5)}


def _case(name, cost):
    each = getattr(ensembles, name.upper())
    target, truth = each.target(cost), EXACT.get(name, each.truth)
    return Case(
        f"{name} {cost}", each, truth, target, ideal=each.ideal / target**2, long=cost != 100
    )


CASES = [_case(name, cost) for name in NAMES for cost in (10, 100, 3000)]
