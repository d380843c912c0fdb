"""Guards, jumps, contracts and Heston's exact variance."""

import math

import numpy as np
import pytest
from scipy import stats

import mlmcore
from mlmcore import Level
from mlmcore.testing import check_sampler
from mlmcore_lanes import generator
from mlmcore_sde import (
    GBM,
    SDE,
    Average,
    Digital,
    ExitTime,
    Heston,
    Jumps,
    Maximum,
    Merton,
    Survival,
)
from mlmcore_sde.finance import variance_kernel
from mlmcore_sde.finance.exact_variance import Dynamics
from tests import truths
from tests.calibration import sdes
from tests.checks import assert_level_mean, sampled, solved

slow = pytest.mark.slow


@slow
@pytest.mark.parametrize("case", sdes.CASES, ids=lambda case: case.name)
def test_each_case_of_the_study_at_a_tighter_target(case):
    solved(case.sampler(), case.truth, case.target / 4)


def test_a_plain_root_runs_and_the_notes_say_how():
    result = solved(sdes.square_root(0.2, engine="numpy"), sdes.square_root_law(0.2).mean(), 3e-4)
    assert "x >= 0" in result.notes["truncated"]


def test_a_double_well_is_tamed():
    assert "tamed" in solved(sdes.double_well(engine="numpy"), sdes.WELL, 0.03).notes


def triangle(t, x):
    return 0.5 * np.sqrt(x[0] * (1 - x[0] - x[1])), 0.5 * np.sqrt(x[1] * (1 - x[0] - x[1]))


GUARDED = {
    "two edges": (
        lambda t, x: 0.3 - x,
        lambda t, x: math.sqrt(x * (1 - x)),
        0.1,
        0.3 - 0.2 / math.e,
    ),
    "a power": (lambda t, x: 0.1 * x, lambda t, x: 0.6 * x**0.7, 1, math.exp(0.1)),
    "from the edge": (lambda t, x: 1, lambda t, x: np.sqrt(x), 0, 1),
    "an upper edge": (lambda t, x: 1 - x, lambda t, x: np.sqrt(3 - x), 2, 1 + 1 / math.e),
    "no box": (lambda t, x: 0.3 - x, triangle, (0.3, 0.3), [0.3, 0.3]),
}


@slow
@pytest.mark.parametrize("name", GUARDED)
def test_any_edge_that_the_path_keeps_to_is_guarded(name):
    *equation, truth = GUARDED[name]
    assert "truncated" in solved(SDE(*equation, 1), truth, 0.004).notes


@slow
@pytest.mark.parametrize("name", ["no box", "two edges", "cubic"])
def test_the_guarded_kernel_gives_the_paths_of_the_numpy_version(name):
    equation = (
        GUARDED[name][:3] if name in GUARDED else (lambda t, x: -(x**3), lambda t, x: x * x, 2)
    )
    level, values = Level(1, 6, 3), []
    for engine in ("numba", "numpy"):
        sde = SDE(*equation, 2, Average(), steps=1, engine=engine)
        points = np.random.default_rng(1).random((300, sde.hints().dimension(level)))
        values.append(sde.sample_points(level, points))
    np.testing.assert_allclose(*values, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("drift", "diffusion"),
    [
        (lambda t, x: x * x, lambda t, x: 0.1),
        (lambda t, x: x**3 - x, lambda t, x: 0.5),
        (lambda t, x: np.log(x), lambda t, x: 1),
        (lambda t, x: -2, lambda t, x: np.sqrt(x)),
    ],
    ids=["always", "sometimes", "noise on the edge", "drift over the edge"],
)
def test_an_equation_that_explodes_or_leaves_its_domain_gets_an_error(drift, diffusion):
    with pytest.raises(mlmcore.SamplerError, match="may explode"):
        mlmcore.estimate(SDE(drift, diffusion, 0.6, 3, np.tanh, engine="numpy"), seed=1, n_jobs=1)


def test_a_checkpoint_with_no_guard_goes_on_with_none(tmp_path):
    model = SDE(lambda t, x: 1 - x, lambda t, x: 0.01 * np.sqrt(x), 1, 1, engine="numpy")
    mlmcore.estimate(model.as_begun(None), 1e-3, checkpoint=tmp_path / "old")
    assert "truncated" not in solved_again(model, tmp_path / "old").notes
    mlmcore.estimate(model, 1e-3, checkpoint=tmp_path / "new")
    assert "truncated" in solved_again(model, tmp_path / "new").notes


def solved_again(model, path):
    return mlmcore.estimate(model, 2e-4, checkpoint=path)


def test_merton_meets_its_series():
    assert Merton().reference() == pytest.approx(truths.MERTON_PRICE)
    solved(Merton(engine="numpy"), truths.MERTON_PRICE, 0.2)


@slow
@pytest.mark.parametrize("engine", ["numba", "numpy"])
@pytest.mark.parametrize("payoff", ["european", "digital"])
def test_merton_in_another_market(payoff, engine):
    jumps = {"jump_rate": 8, "jump_mean": 0.03, "jump_std": 0.1}
    model = Merton(payoff=payoff, option="put", dividend=0.02, t_end=0.5, engine=engine, **jumps)
    solved(model, model.reference(), model.reference() / 400)


@slow
@pytest.mark.parametrize("engine", ["numba", "numpy"])
@pytest.mark.parametrize(
    "qoi",
    [
        None,
        Average(),
        Average(fixings=[0.3, 2]),
        Maximum(),
        Survival(above=-0.2, below=1.5),
        Digital(above=1),
        ExitTime(high=1),
        ExitTime(np.square, high=1),
    ],
    ids=lambda qoi: type(qoi).__name__,
)
def test_with_jumps_the_coarse_law_is_that_of_the_level_below(qoi, engine):
    sde = sdes.shot_noise(qoi, engine=engine)
    assert check_sampler(sde, resolutions=[3, 9, 18], samples=40_000) is None


@pytest.mark.parametrize("engine", [pytest.param("numba", marks=slow), "numpy"])
def test_both_levels_share_the_jumps_and_see_their_times(engine):
    jumps = Jumps(
        2, lambda rng, n: rng.random((n, 2)), lambda t, x, z: (x[0] + t * z[0], x[1] + z[1])
    )
    sde = SDE(lambda t, x: (1, 0), lambda t, x: 0.1, (0, 0), 3, jumps=jumps, engine=engine)
    first, second = mlmcore.diagnose(sde, resolutions=[2, 6], samples=20_000, seed=1).levels
    assert_level_mean(first, [3 + 4.5, 3])
    assert second.variance.max() < 1e-25


@slow
def test_an_effect_for_one_state_is_compiled_also_on_workers():
    jumps = Jumps(
        2, lambda rng, n: rng.normal(0, 0.2, n), lambda t, x, z: x * math.exp(z * (t > 1))
    )
    sde = SDE(lambda t, x: 0, lambda t, x: 0.1 * x, 1, 2, jumps=jumps)
    result = solved(sde, math.exp(2 * math.expm1(0.02)), 0.003)
    assert "slow" not in result.notes
    assert mlmcore.estimate(sde, 0.003, seed=1, n_jobs=2) == result


@slow
def test_a_logarithm_is_safe_where_zero_is_out_of_reach():
    solved(sdes.square_root(0.25, np.log), sdes.square_root_law(0.25).expect(np.log), 0.01)


@slow
def test_a_steep_well_is_resolved_from_a_flat_start():
    """In the stationary law, Itô's formula for x² gives E[x⁶] = σ²/2."""
    solved(SDE(lambda t, x: -(x**5), lambda t, x: 3.0, 0, 2, lambda x: x**6), 4.5, 0.1)


def test_the_first_jump_is_an_exit():
    jumps = Jumps(2, lambda rng, n: 5, lambda t, x, z: x + z)
    sde = SDE(
        lambda t, x: 0, lambda t, x: 1e-3, 0, 1, ExitTime(high=1), jumps=jumps, engine="numpy"
    )
    assert_level_mean(sampled(sde, 20_000, resolutions=[1]), -math.expm1(-2) / 2)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"jumps": Jumps(1, lambda rng, n: np.random.rand(n), max)}, "from `rng`"),
        ({"jumps": Jumps(1, lambda rng, n: rng.random(), max)}, r"must be \(n,\)"),
        (
            {"jumps": Jumps(1, lambda rng, n: rng.random(n), lambda x, z: x)},
            "effect.t, x, z. fails",
        ),
        ({"jumps": (1, 2)}, "must be Jumps"),
        ({"qoi": Average(fixings=[0.5, 12])}, "after t_end"),
    ],
)
def test_bad_jumps_and_dates_name_the_fix(options, said):
    with pytest.raises(mlmcore.InputError, match=said):
        SDE(lambda t, x: 0, lambda t, x: 1, 0, 1, **options)


def test_estimators_that_cannot_serve_say_why():
    with pytest.raises(mlmcore.InputError, match="random number of jumps"):
        mlmcore.estimate(Merton(engine="numpy"), estimator="mlqmc")
    with pytest.raises(mlmcore.RefusedError, match="beta = 1,"):
        mlmcore.estimate(GBM(payoff="barrier", fixings=4), 0.1, estimator="unbiased", seed=1)


@slow
@pytest.mark.parametrize(
    "way", [{"budget": 3e7}, {"estimator": "mlqmc"}, {"estimator": "unbiased"}]
)
@pytest.mark.parametrize(
    "name", ["heston, Feller's ratio 1/3", "square root", "12 fixings", "exit time"]
)
def test_other_estimators_serve(name, way):
    (case,) = (case for case in sdes.CASES if case.name == name)
    solved(case.sampler(), case.truth, case.target, **way)


@slow
def test_an_exit_time_has_its_law():
    times = [0.2, 1.0]
    truth = [1 - truths.stays_between(-1, 2, t) for t in times]
    solved(sdes.exit_time(), truth, 0.004, cdf=times)


@pytest.mark.parametrize(
    ("name", "contract"),
    [
        ("put", {"option": "put"}),
        ("lookback put", {"option": "put", "payoff": "lookback"}),
        ("put, out at 115", {"option": "put", "payoff": "barrier", "barrier": 115}),
    ],
)
def test_puts_with_a_dividend(name, contract):
    model = GBM(dividend=0.03, **contract)
    solved(model, truths.WITH_DIVIDEND[name], 0.03)
    assert model.reference() in (None, pytest.approx(truths.WITH_DIVIDEND[name]))


def test_uneven_dates():
    model = GBM(payoff="geometric-asian", fixings="0,0.1,0.55,0.9", dividend=0.1)
    solved(model, model.reference(), 0.02)
    twelve = GBM(payoff="geometric-asian", fixings=12).reference()
    assert twelve == pytest.approx(truths.GEOMETRIC_12_PRICE)


@pytest.mark.parametrize("degrees", [0.08, 0.9, 2, 7])
@pytest.mark.parametrize("centre", [0.01, 3, 500])
def test_the_kernel_draws_a_noncentral_chi_square(degrees, centre):
    v = np.full((2, 100_000), 4.0 * centre)
    variance_kernel.walk(generator.seeded(np.random.default_rng(1)), v, degrees, 0.5, 2.0)
    assert stats.kstest(v[1] / 2, stats.ncx2(degrees, centre).cdf).pvalue > 1e-5


@pytest.mark.parametrize(
    ("rho", "t", "finite"), [(-0.9, 30, True), (0.5, 0.9, True), (0.5, 2, False)]
)
def test_moments_explode_where_the_riccati_equation_does(rho, t, finite):
    b = 0.0
    for _ in range(20_000):
        b = min(b + t / 20_000 * (b * b / 2 + (2 * rho - 0.5) * b + 1), 1e9)
    assert Dynamics(100, 0, 0.04, 0.5, 0.04, 1, rho).has_moment(2, t) == (b < 1e9) == finite


def test_heston_over_ten_years():
    result = solved(Heston(**truths.TEN_YEARS), truths.TEN_YEAR_PRICE, 0.03)
    assert result.notes["scheme"] == "exact-variance"
    ladder = {"resolutions": [40, 80, 160, 320], "samples": 4000, "seed": 1}
    found = mlmcore.diagnose(Heston(**truths.TEN_YEARS), **ladder)
    assert found.rates.beta == pytest.approx(2, abs=0.3)


@slow
@pytest.mark.parametrize(
    "market",
    [
        {"v0": 0.3, "kappa": 4, "theta": 0.02, "xi": 1e-3, "rho": -0.9},
        {"v0": 0.0, "kappa": 2, "theta": 0.09, "xi": 2, "rho": -0.3},
        {"v0": 0.04, "kappa": 1e-9, "theta": 0.0, "xi": 0.3, "rho": 0.9},
    ],
)
def test_heston_at_the_ends_of_its_parameters(market):
    solved(Heston(**market, strike=110), truths.heston_call(**market, strike=110), 0.02)


@slow
@pytest.mark.parametrize(
    "contract",
    [
        {"payoff": "digital", "option": "put"},
        {"payoff": "asian"},
        {"payoff": "lookback", "fixings": 3, "option": "put"},
        {"payoff": "barrier", "barrier": 92, "fixings": [0.2, 0.7]},
    ],
)
def test_the_exact_variance_agrees_with_plain_steps(contract):
    exact, plain = (
        mlmcore.estimate(Heston(scheme=scheme, dividend=0.02, **contract), rel_rmse=0.004, seed=1)
        for scheme in ("exact-variance", "antithetic")
    )
    assert abs(exact.estimate - plain.estimate) < 4.5 * math.hypot(exact.rmse, plain.rmse)
