"""Workers, checkpoints, files and reports serve groups as they do levels."""

import csv
import json

import attrs
import numpy as np
import pytest

import mlmcore
from mlmcore import planning
from tests.checks import assert_covers, assert_reaches
from tests.core.estimators.test_mlblue import named
from tests.ensembles import MONOMIALS, SCALED, growth, square
from tests.multi_index import HEAT, UPWIND
from tests.samplers import toy

RUNS = {"mlblue": (named, 0.01), "mimc": (lambda: HEAT, 0.005)}


def run(sampler, target, **options):
    return mlmcore.estimate(sampler, target, **{"seed": 1, "n_jobs": 1, **options})


@pytest.fixture(scope="module", params=RUNS)
def case(request):
    make, target = RUNS[request.param]
    return make, target, run(make(), target)


@pytest.mark.slow
def test_workers_change_nothing(case):
    make, target, alone = case
    assert run(make(), target, n_jobs=2) == alone


@pytest.mark.parametrize("share", [0.002, 0.3])
def test_an_interrupted_run_resumes_to_the_same_result(case, share, tmp_path):
    make, target, whole = case

    def stop(done, expected):
        if done > share * whole.cost:
            raise KeyboardInterrupt

    with pytest.raises(mlmcore.Interrupted):
        run(make(), target, checkpoint=tmp_path / "c.json", progress=stop)
    assert run(make(), target, checkpoint=tmp_path / "c.json") == whole


def test_a_checkpoint_with_measured_costs_resumes_without_doubt(tmp_path):
    def timed(target):
        sampler = mlmcore.from_models({"true": growth(64), "cheap": growth(2)}, square)
        return run(sampler, target, checkpoint=tmp_path / "c.json")

    first, result = timed(0.02), timed(0.01)
    assert_reaches(result, SCALED.truth, 0.01)
    assert result.warnings == []
    assert result.notes["costs"] == first.notes["costs"]


def test_a_checkpoint_of_another_surrogate_is_refused(tmp_path):
    run(SCALED(), 0.05, checkpoint=tmp_path / "c.json")
    with pytest.raises(mlmcore.InputError, match="another run"):
        run(SCALED(surrogate=(growth(3), 0.001)), 0.02, checkpoint=tmp_path / "c.json")


def test_a_result_survives_json(case, tmp_path):
    *_, result = case
    result.save(tmp_path / "r.json")
    assert mlmcore.Result.load(tmp_path / "r.json") == result
    data = json.loads((tmp_path / "r.json").read_text())
    data["levels"][0]["weights"].pop()
    (tmp_path / "r.json").write_text(json.dumps(data))
    with pytest.raises(mlmcore.InputError, match="damaged"):
        mlmcore.Result.load(tmp_path / "r.json")


def test_exports_have_members_and_weights(case, tmp_path):
    *_, result = case
    for name in ("levels.csv", "levels.parquet", "r.npz", "r.nc"):
        result.save(tmp_path / name)
    first = next(csv.DictReader((tmp_path / "levels.csv").open()))
    assert first["member_1"] in ("true", "2x2")
    assert float(first["weight_1"]) == pytest.approx(1)
    lead = "q_" * bool(result.outputs)
    assert result.to_xarray()[f"{lead}level_weight_1"][0] == pytest.approx(1)
    assert (
        np.load(tmp_path / "r.npz")[f"{lead.replace('_', '.')}level_member_1"][0]
        == first["member_1"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "titles"),
    [
        (MONOMIALS(), {"Weights", "Samples", "Shares"}),
        (HEAT, {"Samples on the index set", "|Mean|", "Variance"}),
        (UPWIND, {f"Most samples, directions {i} and {j}" for i, j in ("12", "13", "23")}),
    ],
)
def test_a_plot_shows_the_weights_or_the_index_set(sampler, titles):
    assert {plot.get_title() for plot in run(sampler, 0.02).plot().axes} - {""} == titles


def test_the_printed_index_set_has_every_term():
    result = run(HEAT, 0.02)
    lines = str(result).partition("-----\n")[2].splitlines()
    cells = [int(cell.replace(",", "")) for line in lines for cell in line.split()[1:]]
    assert sorted(cells) == sorted(row.samples for row in result.levels)


def test_names_of_models_stay_text(tmp_path):
    models = {"=<b>$x^$": growth(64), "+1": growth(2)}
    result = run(
        mlmcore.from_models(models, square, dict(zip(models, (1, 0.01), strict=True))), 0.05
    )
    for name in ("r.html", "r.csv"):
        result.save(tmp_path / name)
    assert "<b>$" not in (tmp_path / "r.html").read_text()
    assert next(csv.DictReader((tmp_path / "r.csv").open()))["member_1"] == "'=<b>$x^$"


def test_a_forecast_and_a_sweep_know_groups():
    forecast = mlmcore.forecast(SCALED(), 0.002, seed=1)
    assert forecast.cost == pytest.approx(SCALED.ideal / 0.002**2, rel=0.5)
    assert ["true", "surrogate"] in [row.members for row in forecast.levels]
    sweep = mlmcore.sweep(SCALED(), [0.01], seed=1, n_jobs=1)
    plain = SCALED._moments[1][0, 0] / sweep.results[0].std_error ** 2
    assert sweep.single_level_costs[0] == pytest.approx(plain, rel=0.3)


@attrs.frozen
class Richardson:
    """A stranger's estimator: one group of two meshes, with weights that cancel the first error."""

    needs_target = False
    uses_groups: bool = True
    source = mlmcore.Source(mlmcore.Group([8, 4], [2, -1]), cross_moments=True)

    def plan(self, problem, progress):
        return None if progress.tallies else mlmcore.Plan({self.source: 600})

    def conclude(self, problem, progress):
        tally = progress.tallies[self.source]
        covariance = tally.cross.covariance[..., 0]
        assert [2, -1] @ covariance @ [2, -1] == pytest.approx(tally.correction.variance, rel=0.15)
        return planning.answer(planning.SumModel(problem, {self.source.level: tally}))


def test_a_strangers_estimator_draws_a_group_of_its_own():
    solver = mlmcore.from_solver(lambda n, rng: rng.standard_normal() * (1 + 1 / n) + 1 + 8 / n)
    result = run(solver, None, estimator=Richardson())
    assert_covers(result, 1)
    assert (result.levels[0].members, result.levels[0].weights) == ([8, 4], [2, -1])
    with pytest.raises(mlmcore.RefusedError, match="sample_group"):
        run(toy, None, estimator=Richardson())
    with pytest.raises(mlmcore.MLMCError, match="uses_groups"):
        run(solver, None, estimator=Richardson(uses_groups=False))
