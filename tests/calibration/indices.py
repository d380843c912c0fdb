"""`mimc` on two solvers, with `adaptive` on their diagonals, and on errors made to hide."""

from tests.calibration.case import plain
from tests.multi_index import HEAT, TRAPS, UPWIND

CASES = [
    plain(
        f"{name}{way}",
        each,
        each.truth,
        target,
        ideal=each.ideal(target),
        long=target < 1e-3 or bool(way),
        **options,
    )
    for name, each in (("heat", HEAT), ("upwind", UPWIND))
    for target in (2e-3, 3e-4)
    for way, options in (("", {}), (", diagonal", {"estimator": "adaptive"}))
]
CASES += [plain(name, each, each.truth, 0.02, long=True) for name, each in TRAPS.items()]
