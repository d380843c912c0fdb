"""A solver's inputs as distributions, its levels by name, and solves that fail."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import mlmcore
from tests.checks import assert_mean, assert_reaches
from tests.samplers import GROWTH, stop_after

RUN = {"seed": 1, "n_jobs": 1}
EXACT = {"resolutions": [1], "truth": "finest", **RUN}


def grow(steps, inputs):
    return (1 + inputs["rate"] / steps) ** steps


@pytest.mark.slow
def test_mlqmc_works_on_a_plain_solver_and_pays():
    sampler = mlmcore.from_solver(grow, inputs={"rate": stats.norm(0, 0.3)}, coarsest=16)
    plain, points = (
        mlmcore.estimate(sampler, 0.004, estimator=e, **RUN) for e in ("adaptive", "mlqmc")
    )
    assert_reaches(plain, GROWTH.mean(), 0.004)
    assert_reaches(points, GROWTH.mean(), 0.004)
    assert points.cost < plain.cost / 2


@pytest.mark.parametrize("estimator", ["fixed", "mlqmc"])
def test_inputs_have_their_laws_and_are_independent(estimator):
    laws = {"k": stats.lognorm(0.3), "n": stats.poisson(3), "new": stats.Normal(mu=2, sigma=1)}
    laws |= {
        "v": stats.uniform([0, 1], 1),
        "m": stats.multivariate_normal([1, 0], [[1, 0.9], [0.9, 1]]),
    }

    def solve(_, x):
        assert (type(x["k"]), type(x["n"])) == (float, int)
        return [x["k"], x["n"], x["new"], *x["v"], x["m"].prod(), x["k"] * x["n"]]

    sampler = mlmcore.from_solver(solve, inputs=laws, hints={"batch_size": 256})
    (row,) = mlmcore.estimate(sampler, samples=512, estimator=estimator, **EXACT).levels
    truth = [GROWTH.mean(), 3, 2, 0.5, 1.5, 0.9, 3 * GROWTH.mean()]
    assert_mean(row.mean, row.variance, row.samples, truth)


def test_both_calls_get_the_same_draws_whatever_one_does_to_them():
    def solve(_, x):
        x["v"] *= 2
        return x.pop("v")

    sampler = mlmcore.from_solver(solve, inputs={"v": stats.dirichlet([1, 1])})
    result = mlmcore.estimate(sampler, samples=[4, 4], **RUN)
    assert not result.levels[1].variance.any()
    assert result.estimate.sum() == pytest.approx(2)
    with pytest.raises(mlmcore.InputError, match="no inverse distribution function"):
        mlmcore.estimate(sampler, estimator="mlqmc", **RUN)


@pytest.mark.parametrize(
    ("options", "names", "resolutions"),
    [
        ({"levels": [0.1, 0.04, 0.025]}, [0.1, 0.04, 0.025], [10, 25, 40]),
        ({"levels": [30.0, 20.0, 10.0]}, [30, 20, 10], [10, 15, 30]),
        ({"levels": np.array([5, 8, 20])}, [5, 8, 20], [5, 8, 20]),
        ({"levels": ["a", "b", "c"]}, ["a", "b", "c"], [1, 2, 4]),
        ({"levels": [0, 1, 2]}, [0, 1, 2], [1, 2, 4]),
        ({"coarsest": 0.25, "ratio": 4}, [0.25, 1 / 16, 1 / 64], [4, 16, 64]),
    ],
)
def test_levels_go_by_widths_or_labels(options, names, resolutions):
    sampler = mlmcore.from_solver(
        lambda name, rng: names.index(name) + rng.random(),
        cost=lambda name: 1 + names.index(name),
        **options,
    )
    rows = mlmcore.estimate(sampler, samples=[2] * 3, **RUN).levels
    assert [(row.fine, row.cost_per_sample) for row in rows] == [
        *zip(resolutions, [1, 3, 5], strict=True)
    ]
    assert [row.mean for row in rows[1:]] == pytest.approx([1, 1])


def fragile(steps, inputs):
    if inputs["u"] > 0.9:
        raise RuntimeError("no convergence")
    if inputs["u"] > 0.8:
        sys.exit(3)
    return {"u": inputs["u"] if inputs["u"] < 0.6 else math.nan if inputs["u"] < 0.7 else None}


def skipping(solve=fragile, **options):
    return mlmcore.from_solver(solve, inputs={"u": stats.uniform()}, failures="skip", **options)


def test_by_default_a_failed_solve_ends_the_run():
    with pytest.raises(mlmcore.SamplerError):
        mlmcore.estimate(mlmcore.from_solver(fragile, inputs={"u": stats.uniform()}), **RUN)


@pytest.mark.parametrize("estimator", ["fixed", "mlqmc"])
def test_skipped_solves_are_counted_kept_and_said(estimator):
    result = mlmcore.estimate(skipping(), samples=[128, 32], estimator=estimator, **RUN)
    assert_mean(result["u"].estimate, 0.03, 128, 0.3)
    assert "conditional on success" in result.warnings[-1]
    first, second = result.failures
    assert_mean(first["count"] / 128, 0.4 / 0.36, 128, 0.4 / 0.6)  # A geometric law.
    assert result.cost == 128 + first["count"] + 3 * (32 + second["count"])
    said = {int(10 * case["inputs"]["u"]): case["message"] for case in first["cases"]}
    assert said == {
        6: "returned NaN or infinity as 'u'",
        7: "returned masked or missing values, such as None as 'u'",
        8: "called sys.exit(3)",
        9: "raised RuntimeError: no convergence",
    }


def test_the_seed_of_a_failed_solve_replays_it():
    sampler = mlmcore.from_solver(lambda n, rng: math.log(rng.normal()), failures="skip")
    for case in mlmcore.estimate(sampler, samples=9, **EXACT).failures[0]["cases"]:
        assert np.random.default_rng([int(word) for word in case["seed"]]).normal() < 0


@pytest.mark.slow
def test_failures_survive_workers_checkpoints_and_files(tmp_path):
    options = {"samples": [60, 20], "seed": 1}
    with pytest.raises(mlmcore.Interrupted):
        mlmcore.estimate(
            skipping(), checkpoint=tmp_path / "c", progress=stop_after(30), n_jobs=1, **options
        )
    result = mlmcore.estimate(skipping(), checkpoint=tmp_path / "c", n_jobs=2, **options)
    result.save(tmp_path / "r.json")
    assert mlmcore.Result.load(tmp_path / "r.json") == mlmcore.estimate(
        skipping(), n_jobs=1, **options
    )


@pytest.mark.slow
def test_an_executable_that_crashes_or_hangs_is_skipped():
    program = (
        "import sys, time; u = float(sys.argv[1]); time.sleep(99 * (u > 0.9)); "
        "print(u if u < 0.7 else sys.exit('singular'))"
    )

    def external(mesh, inputs):
        command = [sys.executable, "-S", "-c", program, repr(inputs["u"])]
        limit = 0.3 if inputs["u"] > 0.9 else 60  # A busy machine must not fail the others.
        return float(subprocess.run(command, timeout=limit, check=True, capture_output=True).stdout)

    result = mlmcore.estimate(
        skipping(external, levels=["only"]), samples=40, truth="finest", **RUN
    )
    assert_mean(result.estimate, 0.49 / 12, 40, 0.35)
    cases = result.failures[0]["cases"]
    assert {"TimeoutExpired" in case["message"] for case in cases if case["inputs"]["u"] > 0.9} == {
        True
    }
    assert {case["message"][-18:] for case in cases if case["inputs"]["u"] < 0.9} == {
        "It wrote: singular"
    }


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: skipping(lambda n, x: 1 / 0), "failed 100 times in a row.*ZeroDivisionError"),
        (lambda: mlmcore.from_solver(grow, inputs={"rate": 0.3}), "no distribution"),
        (lambda: mlmcore.from_solver(grow, inputs={"rate": stats.lognorm}), "lacks its parameters"),
        (lambda: mlmcore.from_solver(grow, inputs={"rate": stats.norm(0, -1)}), "no finite median"),
        (lambda: mlmcore.from_solver(grow, inputs=[stats.norm()]), "must map names"),
        (lambda: skipping(lambda n: 1), "resolution, inputs"),
        (lambda: skipping(levels=[0.01, 0.1]), "from coarse to fine"),
        (lambda: skipping(levels=[16, 8]), "widths with a point"),
        (lambda: skipping(levels=["a", "b"], cost=[1]), "1 costs for 2 levels"),
        (lambda: mlmcore.from_solver(grow, failures="ignore"), "Choose from: skip, stop"),
    ],
)
def test_mistakes_are_named(make, said):
    with pytest.raises(mlmcore.MLMCError, match=said):
        mlmcore.estimate(make(), **RUN)
