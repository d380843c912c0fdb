"""Jumps at varying rates, reaction networks and mean fields."""

import math

import attrs
import numpy as np
import pytest
from scipy import stats

import mlmcore
from mlmcore import Level
from mlmcore.testing import check_sampler
from mlmcore_sde import (
    SDE,
    AtDates,
    Average,
    Digital,
    ExitTime,
    Jumps,
    Maximum,
    Reactions,
    Survival,
)
from tests import truths
from tests.calibration import processes
from tests.calibration.processes import bursts, dimers, hawkes, kuramoto, own_noise
from tests.checks import SIGMAS, assert_covers, assert_level_mean, sampled, solved

slow = pytest.mark.slow


@slow
@pytest.mark.parametrize("case", processes.CASES, ids=lambda case: case.name)
def test_each_case_of_the_study_at_a_tighter_target(case):
    tighter = attrs.evolve(case, target=case.target / 2)
    result = mlmcore.estimate(case.sampler(), seed=1, n_jobs=1, **tighter.arguments)
    assert result.converged
    assert_covers(result[case.output] if case.output else result, case.truth)


def still(jumps, x0, qoi=None, t_end=1):
    return SDE(lambda t, x: 0, lambda t, x: 0, x0, t_end, qoi, jumps=jumps, engine="numpy")


def by(change, rate):
    return Jumps(rate, lambda rng, n: change, lambda t, x, z: x + z)


def test_a_process_that_only_jumps_is_exact_at_any_step():
    """It is a linear process of births and deaths, with immigration."""
    kinds = [by(1, lambda t, x: 2 * x), by(-1, lambda t, x: x), by(1, 3)]
    first, second = mlmcore.diagnose(
        still(kinds, 2), resolutions=[1, 3], samples=8000, seed=1
    ).levels
    assert_level_mean(first, 5 * math.e - 3)
    assert second.variance == 0


def test_each_kind_at_a_constant_rate_has_its_share():
    sde = still([by(1, 3), by(-2, 1), by(7, 0)], 0, lambda x: [x, x * x])
    assert_level_mean(sampled(sde, 20_000, resolutions=[1]), [1, 8])


def test_a_rate_that_the_drift_changes():
    solved(hawkes(), processes.HAWKES, 0.03)


@pytest.mark.parametrize(
    "process", [lambda rate: still(by(1, rate), 0), lambda rate: Reactions([1], rate, 0, 1)]
)
def test_steps_end_where_a_rate_switches(process):
    model = process(lambda t, x: 1 + 100 * (0.3137 < t <= 0.3337))
    assert model.hints().asymptotic_from is None
    level = model.hints().hierarchies[next(iter(model.hints().hierarchies))].level(0)
    assert_level_mean(sampled(model, 20_000, resolutions=[level.fine]), 3)


def test_a_switch_at_a_time_that_the_state_sets_is_left_to_fine_steps():
    assert still(by(1, lambda t, x: 9 * (t > 0.3 + 0.01 * np.tanh(x))), 0).hints().asymptotic_from


def test_a_pulse_is_found_in_states_that_only_jumps_lead_to():
    """What has arrived before the pulse survives it with the chance e^−2."""
    ends = by(-1, lambda t, x: 100 * x * (0.7137 < t < 0.7337))
    truth = 0.7137 * math.exp(-2) - math.expm1(-2) / 100 + 1 - 0.7337
    solved(still([by(1, 1), ends], 0), truth, 0.02)


def test_each_rare_kind_of_event_is_declared():
    constant, varying = [by(1, 2), by(1, 1e-3), by(1, 1e-12)], by(1, lambda t, x: 4e-9)
    models = still(constant, 0), still(varying, 0), bursts(), hawkes(), dimers()
    found = [model.hints().rare_chances for model in models]
    assert found == [[1e-3, 1e-12], [4e-9], [5e-4], [], []]


@slow
@pytest.mark.parametrize(
    ("model", "coarse", "fine", "beta", "samples"),
    [
        (hawkes, [8, 16], [128, 256], 1, 20_000),
        (dimers, [8, 16], [128, 256], 1, 4000),
        (dimers, [8, 2**40], [128, 2**40], 1, 4000),
        (kuramoto, [4, 8], [16, 32], 2, 4000),
    ],
)
def test_the_variance_of_a_pair_falls_at_its_rate(model, coarse, fine, beta, samples):
    """Paths that share nothing would telescope too. A quarter is allowed for the early levels."""
    pairs = [
        mlmcore.diagnose(model(), resolutions=each, samples=samples, seed=1, n_jobs=1).levels[1]
        for each in (coarse, fine)
    ]
    span, fall = math.log(fine[0] / coarse[0]), math.log(pairs[0].variance / pairs[1].variance)
    noise = math.sqrt(sum(pair.kurtosis - 1 for pair in pairs) / samples)
    assert fall > 0.75 * beta * span - SIGMAS * noise > 0.3 * beta * span


@pytest.mark.parametrize(
    ("jumps", "error", "said"),
    [
        (by(-1, lambda t, x: x + 0.5), mlmcore.SamplerError, "not negative"),
        (by(1, lambda t, x: [1, 2]), mlmcore.InputError, "list of Jumps"),
        (by(1, lambda x: x), mlmcore.InputError, r"rate\(t, x\) fails"),
        (by(1, lambda t, x: np.random.rand()), mlmcore.InputError, "no random numbers"),
    ],
)
def test_a_bad_rate_names_the_fix(jumps, error, said):
    with pytest.raises(error, match=said):
        mlmcore.estimate(still(jumps, 1), seed=1, n_jobs=1)


@pytest.mark.parametrize("engine", ["numba", pytest.param("numpy", marks=slow)])
def test_leaps_and_an_exact_level_meet_the_master_equation(engine):
    law = truths.master_equation(
        [-2, 2], lambda a: (0.005 * a * (a - 1), (200 - a) / 2), range(0, 201, 2), 200, 1
    )
    assert law @ range(0, 201, 2) == pytest.approx(103.921703)
    result = solved(dimers(engine=engine), 103.921703, 0.05)
    assert (result.bias, result.notes["engine"]) == (0, engine)
    assert len(result.levels) > 1


def scarce(qoi, **options):
    """Leaps often take it below zero."""
    return Reactions([2, -1], lambda t, x: (1, 3 * x * x), 3, 2, qoi, steps=2, **options)


@pytest.mark.parametrize(
    "qoi",
    [
        None,
        *(
            pytest.param(each, marks=slow)
            for each in (Maximum(), Survival(above=0), ExitTime(np.sqrt, low=0))
        ),
        pytest.param({"a": Average(), "b": AtDates([0, 1], np.sqrt)}, marks=slow),
    ],
)
def test_counts_below_zero_leave_the_levels_telescoping(qoi):
    for resolutions in ([2, 6, 2**40], [2, 2**40]):
        assert check_sampler(scarce(qoi), resolutions=resolutions, samples=10_000) is None


def test_a_network_has_its_law():
    law = truths.master_equation([2, -1], lambda x: (1, 3 * x * x), range(30), 3, 2)
    solved(scarce(None), law.cumsum()[:3], 0.01, cdf=[0, 1, 2])


def test_rates_may_be_written_for_rows():
    def rates(t, x):
        return np.stack([0.005 * x[:, 0] * (x[:, 0] - 1), x[:, 1]], axis=1)

    rows = Reactions([[-2, 1], [2, -1]], rates, (200, 0), 1, lambda x: x[:, 0])
    assert rows.hints().notes == {"engine": "numba"}
    found, expected = (
        model.sample(Level(1, 2**40, 8), 50, np.random.default_rng(1)) for model in (rows, dimers())
    )
    np.testing.assert_array_equal(found, expected)


def test_a_count_that_may_be_negative_is_not_held_at_zero():
    walk = Reactions([1, -1], lambda t, x: (1, 3 * t), 0, 2)
    assert "read the time" in solved(walk, -4, 0.1).notes["bias"]


@slow
def test_a_stiff_network_of_few_molecules_goes_by_exact_paths_alone():
    network = Reactions([[-1, 1], [1, -1]], lambda t, x: (300 * x[0], x[1]), (3, 0), 1)
    assert len(solved(network, [3 / 301, 900 / 301], 0.003).levels) == 1


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"changes": [[1, 0, 0]]}, "2 column"),
        ({"changes": [[1, 0], [1]]}, "a row for each reaction"),
        ({"rates": lambda t, x: (1, 2, 3)}, "must return 2"),
        ({"rates": lambda x: x}, r"rates\(t, x\) fails"),
        ({"rates": lambda t, x: -x}, "not negative"),
        ({"rates": lambda t, x: (1, x[0] - 0.5), "changes": [[0, 1], [-1, 0]]}, "not negative"),
        ({"qoi": Digital(above=1)}, "plain function"),
    ],
)
def test_a_bad_network_names_the_fix(changes, said):
    given = {"changes": [[1, 0], [0, 1]], "rates": lambda t, x: x, "x0": (1, 1), "t_end": 1}
    with pytest.raises(mlmcore.MLMCError, match=said):
        mlmcore.estimate(Reactions(**given | changes), seed=1, n_jobs=1)


@pytest.mark.parametrize("estimator", ["adaptive", pytest.param("mimc", marks=slow)])
def test_kuramotos_model_meets_its_value(estimator):
    result = solved(kuramoto(), 0.853821, 0.004, estimator=estimator)
    assert result.notes["engine"] == "numba"


def test_halves_make_a_linear_mean_field_exact_in_its_particles():
    sde = SDE(lambda t, x, m: m - 2 * x, lambda t, x, m: 1, 1, 1, mean_field=lambda x: x)
    whole, halves = sde.sample_group([(32, 4), (16, 4)], 50, np.random.default_rng(1))
    np.testing.assert_allclose(whole, halves)
    assert whole.std() > 0.05


@slow
@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_a_mean_field_keeps_the_contract_and_has_a_law(engine):
    assert check_sampler(own_noise(Average(np.hypot), engine=engine), samples=4000) is None
    solved(
        own_noise(None, engine=engine),
        stats.norm.cdf(0.5 / (-math.expm1(-1)) ** 0.5),
        0.01,
        cdf=0.5,
    )


@slow
def test_particles_that_have_left_and_jumps_still_move_the_mean():
    """With m = e^t − 1, X is m plus a Brownian motion and a compensated Poisson process."""
    qoi = {"x": None, "in": Survival(below=0.3)}
    field = {"mean_field": lambda x: x, "jumps": by(1, 1)}
    result = mlmcore.estimate(
        SDE(lambda t, x, m: m, lambda t, x, m: 1, 0, 1, qoi, **field), 0.02, seed=1
    )
    assert_covers(result["x"], math.e - 1)
    alone, known = (
        mlmcore.estimate(sde, 0.004, seed=1, n_jobs=1)
        for sde in (
            SDE(
                lambda t, x, m: -3 * m,
                lambda t, x, m: 1,
                1,
                1,
                Survival(below=1.3),
                mean_field=lambda x: x,
            ),
            SDE(lambda t, x: -3 * np.exp(-3 * t), lambda t, x: 1, 1, 1, Survival(below=1.3)),
        )
    )
    assert abs(alone.estimate - known.estimate) < 4.5 * math.hypot(alone.rmse, known.rmse)


@pytest.mark.parametrize(
    ("changes", "options", "said"),
    [
        ({"drift": lambda t, x: x}, {}, r"drift\(t, x, m\) fails"),
        ({"mean_field": lambda t, x: x}, {}, r"mean_field\(x\) fails"),
        ({"mean_field": 3}, {}, "must be a function"),
        ({"scheme": "antithetic"}, {}, "twins of its own"),
        ({}, {"estimator": "mlqmc"}, "adaptive or mimc"),
        ({}, {"resolutions": [4, 6]}, "must divide the largest"),
    ],
)
def test_a_bad_mean_field_names_the_fix(changes, options, said):
    given = {"drift": lambda t, x, m: m, "diffusion": lambda t, x, m: 1, "x0": 0, "t_end": 1}
    with pytest.raises(mlmcore.InputError, match=said):
        mlmcore.estimate(SDE(**given | {"mean_field": np.sin} | changes), **options)
