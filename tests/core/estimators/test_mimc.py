"""Multi-index sets. The truths are closed forms, or integrals of such."""

import math

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmcore
from tests.checks import assert_covers, assert_reaches
from tests.multi_index import HEAT, NODES, TRAPS, UPWIND, WEIGHTS, Closed, heat, with_error
from tests.samplers import toy


def run(sampler, target, **options):
    return mlmcore.estimate(sampler, target, **{"seed": 1, "n_jobs": 1, **options})


def true_bias(sampler, result):
    """Of the result's own terms."""
    terms = (zip(row.members, row.weights, strict=True) for row in result.levels)
    values = sum(weight * sampler.value(mesh, NODES) for term in terms for mesh, weight in term)
    return abs(WEIGHTS @ values - sampler.truth)


@given(st.lists(st.integers(0, 3), min_size=1, max_size=3))
def test_the_terms_of_a_box_add_up_to_its_finest_corner(last):
    hierarchy, total = mlmcore.Hierarchy((3,)), {}
    for index in np.ndindex(*(step + 1 for step in last)):
        term = mlmcore.Group.product([*map(hierarchy.level, index)])
        for member, weight in zip(term.members, term.weights, strict=True):
            total[member] = total.get(member, 0) + weight
    assert {k: v for k, v in total.items() if v} == {tuple(3 << step for step in last): 1}


@pytest.mark.parametrize("each", [HEAT, UPWIND], ids=["heat", "upwind"])
def test_it_reaches_the_target_and_bounds_the_bias(each):
    result = run(each, 1e-3)
    assert_reaches(result, each.truth, 1e-3)
    assert true_bias(each, result) < 1.3 * result.bias
    assert result.cost < 4 * each.ideal(1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAPS)
def test_no_term_hides_those_behind_it(name):
    result = run(TRAPS[name], 0.03)
    assert_reaches(result, 1, 0.03)
    assert true_bias(TRAPS[name], result) < 1.3 * result.bias


def test_a_direction_that_does_not_converge_is_reported():
    result = run(with_error(lambda n, m: 1 / n + math.log(m) / 10), 0.3)
    assert not result.converged
    assert "do not decay" in result.warnings[0]


def test_a_direction_that_ends_keeps_its_bias():
    @attrs.frozen
    class Ending(Closed):
        def hints(self):
            directions = [mlmcore.Hierarchy((2,)), mlmcore.Hierarchy((2, 4, 8, 16), None)]
            return attrs.evolve(Closed.hints(self), directions=directions)

    result = run(Ending(*attrs.astuple(HEAT)), 0.005)
    assert not result.converged
    assert "leaves a bias" in result.warnings[0]
    assert result.cost < 20 * HEAT.ideal(0.005)  # The other direction cannot make up for it.
    assert_covers(result, HEAT.truth)


def test_a_model_that_depends_on_its_group_is_found_out():
    @attrs.frozen
    class Leaky(Closed):
        def sample_group(self, members, n, rng):
            return [
                each + (len(members) > 1) for each in Closed.sample_group(self, members, n, rng)
            ]

    result = run(Leaky(*attrs.astuple(HEAT)), 0.005)
    assert not result.converged
    assert "The coupling is biased" in result.warnings[0]


def test_a_solver_with_a_tuple_gets_its_widths_ratios_and_costs():
    seen = []

    def solve(resolution, rng):
        seen.append(resolution)
        return heat((round(1 / resolution[0]), resolution[1]), rng.standard_normal())

    sampler = mlmcore.from_solver(
        solve, coarsest=(0.5, 2), ratio=(2, 3), cost=lambda r: r[1] / r[0]
    )
    result = run(sampler, 0.02)
    assert result.estimator == "mimc"
    assert_reaches(result, HEAT.truth, 0.02)
    assert {(0.5, 2), (0.25, 2), (0.5, 6), (0.25, 18)} <= {*seen}
    assert [row.cost_per_sample for row in result.levels[:3]] == [4, 16, 12]


@pytest.mark.parametrize("options", [{"estimator": "adaptive"}, {"samples": [400, 40, 20, 20, 20]}])
def test_other_estimators_refine_along_the_diagonal(options):
    result = run(HEAT.solver(), 0.02, **options)
    assert_covers(result, HEAT.truth)
    assert [row.cost_per_sample for row in result.levels[:3]] == [4, 20, 80]


def test_with_one_direction_it_is_adaptive():
    assert run(toy, 0.05, estimator="mimc").levels == run(toy, 0.05).levels


def test_named_outputs_and_statistics_share_one_set():
    def value(resolution, z):
        u = heat(resolution, z)
        return {"u": u, "f": np.multiply.outer(u, [[1, 2], [3, 4]])}

    statistic = {"f": mlmcore.Mean("f"), "std": mlmcore.Std("u"), "risk": mlmcore.Exceeds("u", 0.5)}
    result = run(
        Closed(value, (2, 2), None), {"f": 0.03, "std": 0.005, "risk": 0.03}, statistic=statistic
    )
    limit = np.exp(-0.1 * math.pi**2 * np.exp(0.5 * NODES))
    assert_reaches(result["f"], HEAT.truth * np.array([[1, 2], [3, 4]]), 0.03)
    assert_reaches(result["std"], math.sqrt(WEIGHTS @ limit**2 - HEAT.truth**2), 0.005)
    z = 2 * math.log(math.log(2) / (0.1 * math.pi**2))
    assert_reaches(result["risk"], math.erfc(-z / math.sqrt(2)) / 2, 0.03)


def test_a_budget_is_kept():
    result = run(HEAT, None, budget=1e5)
    assert result.estimator == "mimc"
    assert 0.9e5 < result.cost <= 1e5
    assert_covers(result, HEAT.truth)
    assert HEAT.ideal(result.rmse) > 1e5 / 5


def test_failed_solves_are_listed_by_their_row():
    def solve(resolution, rng):
        z = rng.standard_normal()
        return math.nan if z > 1 and resolution == (4, 4) else heat(resolution, z)

    result = run(mlmcore.from_solver(solve, coarsest=(2, 2), failures="skip"), 0.05)
    assert result.failures
    assert all([4, 4] in result.levels[each["level"]].members for each in result.failures)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"coarsest": ()}, "each of up to 6 directions"),
        ({"coarsest": (2, 2), "ratio": (2, 2, 2)}, "one number or as many"),
        ({"coarsest": (2, 0)}, "positive integers"),
        ({"coarsest": (2, 2), "levels": [1, 2]}, "either levels"),
    ],
)
def test_bad_directions_are_refused(options, words):
    with pytest.raises(mlmcore.InputError, match=words):
        mlmcore.from_solver(HEAT.solve, **options)


def test_a_cost_with_an_argument_for_each_direction_is_refused():
    with pytest.raises(mlmcore.InputError, match=r"one argument, the resolution \(2, 2\)"):
        run(HEAT.solver(cost=lambda cells, steps: cells * steps), 0.1)
