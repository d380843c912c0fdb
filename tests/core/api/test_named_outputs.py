"""Outputs with names and shapes, from every kind of model, and their targets."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlmcore
from mlmcore.testing import check_sampler
from mlmcore.values import Layout
from mlmcore_sde import SDE, Survival
from tests.checks import assert_covers, assert_reaches
from tests.samplers import GROWTH, Growth, declared, mapped, stop_after, toy
from tests.truths import mean_square

RUN = {"seed": 1, "n_jobs": 1}
TWICE = "x=mean(x),same=mean(x),powers=mean(powers)"
GRID = np.arange(6.0).reshape(2, 3)
pair = mapped(lambda x: {"b": x, "a": x[:, None, None] * (1 + GRID)})


@given(st.dictionaries(st.text(min_size=1), st.lists(st.integers(1, 3), max_size=3), min_size=1))
def test_a_layout_splits_what_it_joins_in_any_order(shapes):
    rng = np.random.default_rng(0)
    outputs = {name: rng.random((2, *shape)) for name, shape in shapes.items()}
    layout, backwards = Layout.of(outputs, 1), dict(reversed(outputs.items()))
    flat = Layout.of(backwards, 1).join(backwards, 1)
    assert all(np.array_equal(layout.split(flat)[name], outputs[name]) for name in outputs)


def test_an_output_with_no_target_is_reported_and_does_not_steer():
    result, alone = (mlmcore.estimate(*each, **RUN) for each in ((pair, {"b": 0.1}), (toy, 0.1)))
    assert [*result] == ["b", "a"]
    assert (result["b"].estimate, result.cost) == (pytest.approx(alone.estimate), alone.cost)
    assert result["a"].rmse == pytest.approx(alone.rmse * (1 + GRID), rel=0.05)
    assert result["a"].interval[0].shape == result["a"].levels[1].variance.shape == (2, 3)
    assert result.estimate["b"] == result["b"].estimate
    assert result.converged


@pytest.mark.parametrize("target", [0.3, {"a": 0.1 * (1 + GRID)}, "b=0.1, a=1"])
def test_targets_hold_for_all_or_by_name(target):
    result = mlmcore.estimate(pair, target, **RUN)
    assert_reaches(result["a"], 1 + GRID, 0.3 if target == 0.3 else 0.1 * (1 + GRID))


def test_a_single_output_needs_no_name_to_have_a_shape():
    result = mlmcore.estimate(mapped(lambda x: x[:, None, None] + GRID), 0.2, **RUN)
    assert result.estimate.shape == (2, 3)
    assert_reaches(result, 1 + GRID, 0.2)


def test_the_order_of_a_dict_may_change_between_calls():
    def shuffled(level, n, rng):
        fine, coarse = pair(level, n, rng)
        return fine if n % 2 else dict(reversed(fine.items())), coarse

    both = (
        mlmcore.estimate(each, samples=[9, 8, 7], **RUN)["a"].levels for each in (pair, shuffled)
    )
    assert next(both) == next(both)


def test_hints_label_each_output():
    own = {"b": {"quantity": "depth"}, "c": {}}
    result = mlmcore.estimate(
        declared(pair, axes={"t": [5, 6]}, outputs=own), samples=[9, 9], **RUN
    )
    assert (result["b"].quantity, result["b"].axes) == ("depth", {})
    assert result["a"].axes == {"t": [5, 6], "axis 1": [0, 1, 2]}
    assert result.warnings[-1] == "The hint `outputs` names 'c', which is no output."


def solver(steps, rng):
    x = 1 + rng.standard_normal() + 1 / steps**2
    return {"b": x, "a": x * (1 + GRID)}


def level_function(number, n):
    level = mlmcore.Hierarchy().level(number)
    fine, coarse = pair(level, n, np.random.default_rng(np.random.randint(2**31)))
    steps = {name: fine[name] - (coarse[name] if coarse else 0) for name in fine}
    return {
        name: [(y**k).sum(axis=0) for k in (1, 2, 3, 4)] for name, y in steps.items()
    }, n * level.fine


def served(parameters, config):
    x = 1 + parameters[0][0] + 1 / config["cells"] ** 2
    return [[x], (x * (1 + GRID)).ravel().tolist()]


@pytest.mark.parametrize(
    "sampler",
    [
        mlmcore.from_solver(solver),
        mlmcore.from_mlmc_fn(level_function),
        mlmcore.from_umbridge(
            served,
            lambda rng: rng.normal(size=1),
            [{"cells": 2**k} for k in range(5)],
            outputs={"b": (), "a": (2, 3)},
        ),
    ],
    ids=["solver", "level function", "UM-Bridge"],
)
def test_every_adapter_gives_named_outputs(sampler):
    result = mlmcore.estimate(sampler, {"b": 0.15}, **RUN)
    assert_reaches(result["b"], 1, 0.15)
    assert result["a"].estimate == pytest.approx(result["b"].estimate * (1 + GRID))


@pytest.mark.slow
def test_the_qoi_of_an_sde_may_return_a_dict():
    def qoi(x):
        return {"x": x, "more": [[max(x, 0) - max(-x, 0), 2.0], [x * x, -x]]}

    model = SDE(lambda t, x: -x, lambda t, x: 0.5, 1, 1, qoi, engine="numpy")
    result, mean = mlmcore.estimate(model, 0.02, **RUN), 1 / math.e
    assert_reaches(result["x"], mean, 0.02)
    assert_reaches(result["more"], [[mean, 2], [(1 + 7 * mean**2) / 8, -mean]], 0.02)


@pytest.mark.slow
def test_a_payoff_may_return_a_dict():
    qoi = Survival(lambda x: {"alive": 1.0, "x": x}, above=0)
    result = mlmcore.estimate(
        SDE(lambda t, x: 0, lambda t, x: 1, 1, 1, qoi, engine="numpy"), 0.02, **RUN
    )
    assert_reaches(result["alive"], 1 - 2 * stats.norm.cdf(-1), 0.02)
    assert_reaches(result["x"], 1, 0.02)  # A stopped martingale.


@pytest.mark.slow
def test_the_qoi_of_a_kinetic_model_may_return_a_dict():
    def qoi(x, v):
        return {"x2": x[:, 0] ** 2, "both": np.hstack([x, v * v])}

    model = mlmcore.load_model("bgk", qoi=qoi, times=(0.2, 0.5), absorption=1, scheme="exact")
    result, left = mlmcore.estimate(model, 0.01, **RUN), np.exp([-0.2, -0.5])
    assert_reaches(result["x2"], left * [mean_square(0.1, t) for t in (0.2, 0.5)], 0.01)
    assert_reaches(result["both"], np.outer(left, [0, 1]), 0.01)
    assert result["both"].axes["time"] == [0.2, 0.5]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"rmse": {"x": 0.01, "tail": 0.004}, "levels": "auto"},
        {"rmse": {"x": 0.01, "tail": 0.004}, "estimator": "single-level"},
        {"rmse": {"x": 0.01, "same": 0.005}, "estimator": "unbiased", "statistic": TWICE},
        {"budget": 1e5},
        {"rmse": {"x": 0.01}, "n_jobs": 2},
    ],
    ids=str,
)
def test_every_estimator_serves_them(options):
    result = mlmcore.estimate(Growth(), **RUN | options)
    assert result["x"].converged
    assert_covers(result["x"], GROWTH.mean())
    assert_covers(result["powers"], [[GROWTH.moment(k + i) for k in (1, 2)] for i in (0, 2)])


def test_a_budget_is_spent_alike_in_any_units():
    def run(unit):
        def sample(level, n, rng):
            (a, b), (c, d) = (toy(level, n, rng) for _ in range(2))
            return {"a": unit * a, "c": c**3}, level.coarse and {"a": unit * b, "c": d**3}

        return [row.samples for row in mlmcore.estimate(sample, budget=3000, **RUN).levels]

    assert run(2.0**-20) == run(2.0**20)


def test_they_resume_and_are_stored(tmp_path):
    options = {"rmse": {"b": 0.1}, "checkpoint": tmp_path / "run.json", **RUN}
    with pytest.raises(mlmcore.Interrupted) as stop:
        mlmcore.estimate(pair, progress=stop_after(9), **options)
    assert not stop.value.result["a"].converged
    result = mlmcore.estimate(pair, **options)
    assert result == mlmcore.estimate(pair, {"b": 0.1}, **RUN)
    result.save(tmp_path / "r.json")
    assert mlmcore.Result.load(tmp_path / "r.json")["a"] == result["a"]
    assert json.loads(result.to_json())["format"] == 2


def test_a_plain_run_has_none_of_the_keys_of_a_study():
    data = mlmcore.estimate(
        mlmcore.from_solver(lambda n, rng: rng.random()), samples=[4], **RUN
    ).to_dict()
    assert data["format"] == 1
    assert {"outputs", "failures", "needed"}.isdisjoint(data)
    assert [*data["parameters"]] == ["solve", "hierarchy", "cost", "args", "declared"]


def test_a_fault_in_one_output_is_found_and_named():
    def lopsided(level, n, rng):
        fine, coarse = pair(level, n, rng)
        return fine, coarse and coarse | {"a": coarse["a"] + 1}

    diagnosis = mlmcore.diagnose(lopsided, samples=[2000] * 3, **RUN)
    assert diagnosis["b"].consistency.max() < 1 < diagnosis.consistency.max()
    assert diagnosis.warnings[0].startswith("a: The coupling is biased")
    check_sampler(pair, samples=300)


@pytest.mark.parametrize(
    ("sampler", "asked", "said"),
    [
        (pair, {"rmse": {"B": 1}}, "Did you mean 'b'"),
        (pair, {"rmse": {"a": [1, 2]}}, "a: There are 2 targets"),
        (pair, {"rmse": {"a": np.ones((3, 2))}}, r"must have the shape \(2, 3\)"),
        (declared(pair, outputs={"a": {"axes": {"y": [1, 2, 3], "x": [1, 2]}}}), {}, "do not fit"),
        (pair, {"rmse": {}}, "No output has a target"),
        (pair, {"rmse": "0.1,b=1"}, "every target or none"),
        (toy, {"rmse": {"b": 1}}, "has no name"),
        (mapped(lambda x: {1: x}), {}, "key 1"),
        (mapped(lambda x: {"a": {"b": x}}), {}, "dict within a dict"),
        (mapped(lambda x: {"a": x, "b": x * np.nan}), {}, "NaN in .* of 'b'"),
        (mapped(lambda x: {"a": x, "b": 1.0}), {}, "'b' of shape"),
        (mlmcore.from_solver(lambda n, rng: {"p": rng.random(n)}), {}, r"'p' \(2,\) as fine"),
        (lambda level, n, rng: {"a": toy(level, n, rng)}, {}, "each a dict of the outputs"),
    ],
)
def test_mistakes_are_named(sampler, asked, said):
    with pytest.raises(mlmcore.MLMCError, match=said):
        mlmcore.estimate(sampler, **asked, **RUN)
