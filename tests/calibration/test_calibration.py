import numpy as np
import pytest

from tests.calibration import (
    bundled,
    clocks,
    dear,
    ensembles,
    indices,
    literature,
    rare_cells,
    reactors,
    statistics,
    studies,
)
from tests.calibration.study import study, study_while_in_doubt

pytestmark = pytest.mark.slow


def each(cases):
    return pytest.mark.parametrize(
        "case", [c for c in cases if not c.long], ids=lambda c: f"{c.name} {c.target}"
    )


def assert_holds(found, coverage=0.92):
    assert found.ratio <= 1.1  # The study's own standard error is 0.05.
    assert found.coverage >= coverage
    assert found.converged >= 0.98


@each(
    [
        c
        for group in (bundled, literature, statistics, studies, reactors, clocks)
        for c in group.CASES
    ]
)
def test_the_target_is_met_and_the_interval_covers(case):
    found = study_while_in_doubt(case)
    assert_holds(found)
    assert case.ideal is None or found.cost <= 30 * case.ideal


@each([*ensembles.CASES, *indices.CASES])
def test_groups_hold_their_error_bars(case):
    """With no bias to pad it, an interval covers 95% at best, and the study's error is 1.5%."""
    assert_holds(study_while_in_doubt(case), coverage=0.9)


def test_intervals_cover_in_cells_that_are_rarely_hit():
    covered, ratios = rare_cells.coverage(rare_cells.plane)
    assert covered.min() >= 0.92
    assert covered.mean() >= 0.95
    assert np.median(ratios) <= 1.5


@pytest.mark.parametrize(("target", "seeds", "most"), [(0.01, 50, 4.2e6), (0.001, 1, 1e9)])
def test_safety_is_not_bought_with_waste(target, seeds, most):
    assert study(bundled.gt(target, extra=bundled.PAPER), seeds).cost <= most


@pytest.mark.parametrize(("cases", "minutes"), [(dear.LOOSE, 25), (dear.DECLARED, 6)])
def test_a_dear_solver_is_called_sparingly(cases, minutes):
    outcomes = [study_while_in_doubt(case) for case in cases]
    for found in outcomes:
        assert_holds(found)
    assert np.median([found.cost for found in outcomes]) <= minutes


@each(dear.TIGHT)
def test_a_dear_solver_is_not_refined_for_nothing(case):
    found = study_while_in_doubt(case)
    assert_holds(found)
    assert np.mean(found.finest >= 64) < 0.1
