"""What goes into a user's function is its own, and what comes out is ours."""

import math
from collections import OrderedDict
from types import SimpleNamespace

import numpy as np
import pytest

import mlmcore
from mlmcore.estimators.fixed import Fixed
from mlmcore_kinetic import BGK
from mlmcore_sde import SDE
from tests.checks import assert_reaches
from tests.samplers import mapped, toy

RUN = {"seed": 1, "n_jobs": 1}


def holed(x):
    return np.ma.masked_greater(x, 1)


def sums(values):
    return [np.sum(values**power) for power in (1, 2, 3, 4)]


def umbridge(model, configs=({}, {})):
    return mlmcore.from_umbridge(model, lambda rng: rng.standard_normal(1), list(configs))


MISSING = {
    "array": lambda: mapped(holed),
    "list": lambda: mapped(lambda x: [*holed(x)]),
    "None": lambda: mapped(lambda x: [None if each > 1 else each for each in x]),
    "solver": lambda: mlmcore.from_solver(lambda n, rng: holed(rng.standard_normal(3))[0]),
    "solver's list": lambda: mlmcore.from_solver(
        lambda n, rng: [1.0, holed(rng.normal(size=1))[0]]
    ),
    "sums": lambda: mlmcore.from_mlmc_fn(lambda _, n: [np.ma.masked, *sums(np.random.rand(n))[1:]]),
    "umbridge": lambda: umbridge(lambda inputs, config: [[*holed(inputs[0])]]),
    "sde": lambda: SDE(lambda t, x: 0, lambda t, x: 1, 0, 1, holed, engine="numpy"),
    "kinetic": lambda: BGK(qoi=lambda x, v: holed(x[:, 0]), engine="numpy", epsilon=1),
}


@pytest.mark.parametrize("name", MISSING)
def test_a_missing_value_is_refused(name):
    with pytest.raises(mlmcore.MLMCError, match="masked or missing"):
        mlmcore.estimate(MISSING[name](), samples=100, **RUN)


def test_a_mask_that_hides_nothing_changes_nothing():
    masked, plain = (mlmcore.estimate(each, 0.1, **RUN) for each in (mapped(np.ma.array), toy))
    assert masked.levels == plain.levels


@pytest.mark.parametrize("view", [lambda x: x, lambda x: x[:]])
def test_one_array_for_fine_and_coarse_gets_a_warning_that_lasts(view, tmp_path):
    def sample(level, n, rng):
        x = rng.standard_normal(n)
        return x, level.coarse and view(x)

    for _ in range(2):
        result = mlmcore.estimate(sample, 0.1, checkpoint=tmp_path / "run.json", **RUN)
        assert ["same memory" in warning for warning in result.warnings] == [True]


def test_columns_of_one_array_are_not_the_same_memory():
    def sample(level, n, rng):
        fine, coarse = toy(level, n, rng)
        return tuple(np.column_stack([fine, coarse]).T) if level.coarse else (fine, None)

    assert mlmcore.estimate(sample, 0.1, **RUN).warnings == []


def test_a_solver_may_return_its_work_array():
    work = np.empty(1)

    def solve(resolution, rng):
        work[:] = 1 + (1 + rng.standard_normal()) / resolution
        return work

    assert_reaches(mlmcore.estimate(mlmcore.from_solver(solve), 0.05, **RUN), 1, 0.05)


@pytest.mark.parametrize("size", [1, 10**4])
def test_a_solver_may_edit_its_arguments(size):
    def solve(resolution, rng, settings, field):
        field += settings.shifts.pop()
        return field[0] + rng.standard_normal() / resolution

    args = (SimpleNamespace(shifts=[1.0]), np.ones(size))
    assert_reaches(mlmcore.estimate(mlmcore.from_solver(solve, args=args), 0.1, **RUN), 2, 0.1)
    assert (args[0].shifts, args[1].max()) == ([1.0], 1)


def test_a_level_function_may_edit_its_arguments():
    def function(level, n, shifts):
        return sums(np.random.randn(n) / 2**level + shifts.pop() * (level == 0))

    sampler = mlmcore.from_mlmc_fn(function, args={"shifts": [3.0]})
    assert_reaches(mlmcore.estimate(sampler, 0.1, **RUN), 3, 0.1)


def test_a_model_gets_its_config_as_it_was_written_and_may_edit_it():
    def model(inputs, config):
        return [[min(inputs[0].pop() + config["shifts"].pop(1), config.pop("cap"))]]

    sampler = umbridge(
        model, [{"cap": math.inf, "shifts": OrderedDict({1: shift})} for shift in (2.0, 3.0)]
    )
    assert_reaches(mlmcore.estimate(sampler, 0.1, truth="finest", **RUN), 3, 0.1)


def test_an_estimator_may_work_in_place():
    class Careless(Fixed):
        def plan(self, problem, progress):
            for tally in progress.tallies.values():
                tally.correction.mean[:] = 0
            return super().plan(problem, progress)

    sampler = mapped(lambda x: x[:, None])
    careless, plain = (
        mlmcore.estimate(sampler, estimator=kind(samples=[9, 9]), **RUN)
        for kind in (Careless, Fixed)
    )
    assert careless.estimate == plain.estimate


def test_arguments_keep_their_identity_their_memos_and_their_logs():
    steel, buffer = object(), np.zeros(2)

    def solve(resolution, rng, material, table, whole, part, memo, log):
        part += table[material]
        log.append(memo.setdefault(resolution, len(log)))
        return whole.sum() + rng.standard_normal() / resolution

    args = (steel, {steel: 2.0}, buffer, buffer[:1], memo := {}, log := [])
    assert_reaches(mlmcore.estimate(mlmcore.from_solver(solve, args=args), 0.1, **RUN), 2, 0.1)
    assert len(log) > 100
    assert {*log} == {*memo.values()}


def test_a_rare_edit_of_large_data_is_an_error():
    def solve(resolution, rng, field):
        field[0] += (z := rng.standard_normal()) > 3
        return z + field[0]

    with pytest.raises(mlmcore.SamplerError, match="now and then edits"):
        mlmcore.estimate(mlmcore.from_solver(solve, args=(np.zeros(10**5),)), 0.01, **RUN)
