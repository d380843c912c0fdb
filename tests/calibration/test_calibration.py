import pytest

from tests.calibration.bundled import CASES, PAPER, gt
from tests.calibration.study import study

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "case", [c for c in CASES if not c.long], ids=lambda c: f"{c.name} {c.target}"
)
def test_the_target_is_met_and_the_interval_covers(case):
    found = study(case)
    assert found.ratio <= 1.1  # The study's own standard error is 0.05.
    assert found.coverage >= 0.92
    assert found.converged >= 0.98


@pytest.mark.parametrize(("target", "seeds", "most"), [(0.01, 50, 5e6), (0.001, 5, 1e9)])
def test_safety_is_not_bought_with_waste(target, seeds, most):
    assert study(gt(target, extra=PAPER), seeds).cost <= most
