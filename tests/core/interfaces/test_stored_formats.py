"""Files of every released format open whole. Never write the sample files anew."""

import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mlmcore
from tests.checks import assert_covers, assert_mean, assert_reaches
from tests.samplers import GROWTH, Growth, Stable, StableGroups, mapped, toy
from tests.truths import DATA, HESTON_PRICE, PRICES, SLAB_100, SMOOTH, heston_call, mean_square


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("result-format-1", mlmcore.Result),
        ("diagnosis-format-1", mlmcore.Diagnosis),
        ("result-format-2", mlmcore.Result),
        ("result-format-3-mlblue", mlmcore.Result),
        ("result-format-3-mimc", mlmcore.Result),
    ],
)
def test_a_record_opens_whole(name, kind):
    path = DATA / f"{name}.json"
    assert kind.load(path).to_dict() == json.loads(path.read_text())


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    path = shutil.copy(DATA / "checkpoint-format-1.json", tmp_path)
    stored = json.loads((DATA / "checkpoint-format-1.json").read_text())["checkpoint"]
    result = mlmcore.estimate(Stable(), 0.02, checkpoint=path)
    assert result.seed == stored["seed"]
    assert_reaches(result, 1, 0.02)
    for row, source in zip(result.levels, stored["sources"], strict=False):
        assert row.samples >= source["goal"]


def assert_goes_on_from(path, result):
    stored = json.loads(path.read_text())["checkpoint"]
    assert result.seed == stored["seed"]
    assert result.seconds > stored["seconds"]
    assert result.warnings == []


@pytest.fixture(params=[1, 2], ids="format {}".format)
def checkpoints(request, tmp_path, monkeypatch):
    """Each was stopped within a round. The copies are in the working folder."""
    folder = DATA / f"checkpoints-format-{request.param}"
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))
    for name in ("script.py", "velocities.csv"):
        shutil.copy(DATA / "checkpoints-format-1" / name, name)
    return folder


@pytest.mark.parametrize(
    ("name", "model", "parameters", "options", "truth"),
    [
        ("goldstein-taylor", "goldstein-taylor", {}, {"rmse": 0.02}, mean_square(0.1, 0.5)),
        ("bgk", "bgk", {"epsilon": 0.3}, {"rmse": 0.02}, mean_square(0.3, 0.5)),
        (
            "bgk-table",
            "bgk",
            {"velocity": "./velocities.csv", "scheme": "exact"},
            {"rmse": 0.02},
            2 * mean_square(0.1, 0.5),
        ),
        ("gbm", "gbm", {}, {"rmse": 0.05}, PRICES["european"]),
        ("gbm-mlqmc", "gbm", {}, {"rmse": 0.02, "estimator": "mlqmc"}, PRICES["european"]),
        ("heston", "heston", {}, {"rmse": 0.1}, HESTON_PRICE),
        (
            "heston-no-feller",
            "heston",
            {"xi": 0.7},
            {"rmse": 0.2},
            heston_call(0.04, 5, 0.04, 0.7, -0.5),
        ),
        ("ornstein-uhlenbeck", "ornstein-uhlenbeck", {}, {"rmse": 0.003}, (1 + 7 / math.e**2) / 8),
    ],
)
def test_the_checkpoint_of_each_bundled_model_resumes(
    checkpoints, name, model, parameters, options, truth
):
    model = mlmcore.load_model(model, **parameters)
    result = mlmcore.estimate(model, checkpoint=f"{name}.json", n_jobs=1, **options)
    assert_goes_on_from(checkpoints / f"{name}.json", result)
    assert_reaches(result, truth, options["rmse"])
    assert result.notes.get("scheme") != "exact-variance"  # It came after these were begun.


def test_a_checkpoint_of_format_3_resumes(tmp_path):
    """It has 1,100 cells, and so arrays that are stored as bytes."""
    path = shutil.copy(DATA / "checkpoint-format-3.json", tmp_path)
    model = mlmcore.load_model(
        "goldstein-taylor", qoi="density", grid=(-5.5, 5.5, 1100), scheme="exact"
    )
    result = mlmcore.estimate(model, 0.05, checkpoint=path, n_jobs=1)
    assert_goes_on_from(DATA / "checkpoint-format-3.json", result)
    assert result.converged
    assert 0.01 * result.estimate.sum() == pytest.approx(1, abs=1e-3)  # 5.5 is over five spreads.
    squares, (row,) = np.square(result.axes["x"]), result.levels
    second, fourth = (0.01 * result.estimate @ squares**power for power in (1, 2))
    assert_mean(second, fourth - second**2, row.samples, mean_square(0.1, 0.5))


def test_a_checkpoint_of_format_4_resumes_with_its_samples(tmp_path):
    """It has named outputs, two sketches and a sensitivity."""
    for stored in DATA.glob("checkpoint-format-4.*"):
        shutil.copy(stored, tmp_path)
    result = mlmcore.estimate(
        Growth(),
        {"mean": 0.02, "d.x": 0.05},
        statistic="mean=mean(x),spread=std(x),risk=exceeds(x,1.5)",
        sensitivity={"d": "spread"},
        checkpoint=tmp_path / "checkpoint-format-4.json",
        save_samples=tmp_path / "s.csv",
        n_jobs=1,
    )
    assert_goes_on_from(DATA / "checkpoint-format-4.json", result["mean"])
    assert_reaches(result["d.x"], 0.3 * GROWTH.mean(), 0.05)
    assert_covers(result["spread"], GROWTH.std())
    assert_covers(result["risk"], GROWTH.sf(1.5))
    read = mlmcore.analyse(tmp_path / "s.csv")
    assert read["x"].estimate == pytest.approx(result["mean"].estimate, rel=1e-12)


@pytest.mark.parametrize(("name", "directions"), [("mlblue", 1), ("mimc", 2)])
def test_a_checkpoint_of_format_5_resumes(name, directions, tmp_path):
    """Both have groups, and the first has their cross-moments."""
    stored = DATA / f"checkpoint-format-5-{name}.json"
    path = shutil.copy(stored, tmp_path)
    result = mlmcore.estimate(StableGroups(directions), 0.1, checkpoint=path, n_jobs=1)
    assert result.estimator == name
    assert_goes_on_from(stored, result["q"])
    assert_reaches(result["q"], 1, 0.1)
    assert_reaches(result["z"], [0, 0], 0.1)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data["estimate"].pop("f"),
        lambda data: data["outputs"]["f"].pop("rates"),
        lambda data: data["outputs"]["f"].update(axes={"x": [1, 2, 3]}),
        lambda data: data.update(outputs={}),
        lambda data: data.update(failures=[{}]),
    ],
)
def test_a_damaged_study_is_refused(change, tmp_path):
    change(data := json.loads((DATA / "result-format-2.json").read_text()))
    (tmp_path / "r.json").write_text(json.dumps(data))
    with pytest.raises(mlmcore.InputError, match="damaged"):
        mlmcore.Result.load(tmp_path / "r.json")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truth"),
    [
        *((name, math.exp(0.045)) for name in ("function", "level-function", "solver")),
        ("class", 2 * math.exp(0.045)),
        ("sde", 2 / math.e),
    ],
)
def test_the_checkpoint_of_a_script_resumes(checkpoints, name, truth):
    if checkpoints.name.endswith("1") and sys.version_info[:2] != (3, 11):
        pytest.skip("Format 1 knows a function by its bytecode, here that of Python 3.11.")
    done = subprocess.run([sys.executable, "script.py", name], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    Path("result.json").write_text(done.stdout)
    result = mlmcore.Result.load("result.json")
    assert_goes_on_from(checkpoints / f"{name}.json", result)
    assert_reaches(result, truth, result.options["rmse"][0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "levels", "truth"),
    [("slab", "leaps", SLAB_100), ("limit", "limit", SMOOTH["A"][0.03])],
)
def test_a_checkpoint_keeps_levels_that_are_no_longer_the_choice(name, levels, truth, tmp_path):
    """The second was begun with levels="diffusion". It is in today's format from its first turn."""
    folder = shutil.copytree(DATA / "checkpoints-format-2", tmp_path / "copy")
    for target in ("0.012", "0.008"):
        command = [sys.executable, "media.py", name, target]
        (folder / "r.json").write_bytes(subprocess.check_output(command, cwd=folder))
    result = mlmcore.Result.load(folder / "r.json")
    assert_goes_on_from(DATA / "checkpoints-format-2" / f"{name}.json", result)
    assert_reaches(result, truth, 0.0085 * truth)
    assert result.options["levels"] == levels


def test_the_checkpoint_of_an_edited_script_is_refused(checkpoints):
    script = Path("script.py")
    script.write_text(script.read_text().replace("SPREAD = 0.3", "SPREAD = 0.31"))
    done = subprocess.run([sys.executable, script, "function"], capture_output=True, text=True)
    assert "SPREAD is 0.3 there and 0.31 here" in done.stderr


@pytest.mark.parametrize("sampler", [toy, mapped(lambda x: np.column_stack([x, x * x]))])
@pytest.mark.parametrize("options", [{}, {"resolutions": [4]}])
def test_a_result_survives_strict_json(sampler, options, tmp_path):
    result = mlmcore.estimate(sampler, 0.1, seed=1, **options)
    result.save(tmp_path / "r.json")
    json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    assert mlmcore.Result.load(tmp_path / "r.json") == result


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda data: data | {"format": 4}, "Upgrade mlmcore"),
        (lambda data: data | {"levels": []}, "damaged"),
        (lambda data: data | {"estimate": [1.0]}, "damaged"),
        (lambda data: data | {"warnings": "text"}, "damaged"),
        (lambda data: {key: data[key] for key in data if key != "seed"}, "lacks 'seed'"),
        (lambda data: [data], "not an mlmcore result"),
    ],
)
def test_other_files_are_refused(change, said, tmp_path):
    data = json.loads((DATA / "result-format-1.json").read_text())
    (tmp_path / "r.json").write_text(json.dumps(change(data)))
    with pytest.raises(mlmcore.InputError, match=said):
        mlmcore.Result.load(tmp_path / "r.json")


def test_whole_numbers_may_be_written_as_floats(tmp_path):
    path = DATA / "result-format-1.json"
    (tmp_path / "r.json").write_text(json.dumps(json.loads(path.read_text(), parse_int=float)))
    assert mlmcore.Result.load(tmp_path / "r.json") == mlmcore.Result.load(path)
