"""Files of every released format open whole. Never write the sample files anew."""

import json
import shutil

import numpy as np
import pytest

import mlmcore
from tests.checks import assert_reaches
from tests.samplers import Stable, mapped, toy
from tests.truths import DATA


@pytest.mark.parametrize(
    ("name", "kind"), [("result", mlmcore.Result), ("diagnosis", mlmcore.Diagnosis)]
)
def test_format_1_opens_whole(name, kind):
    path = DATA / f"{name}-format-1.json"
    assert kind.load(path).to_dict() == json.loads(path.read_text())


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    path = shutil.copy(DATA / "checkpoint-format-1.json", tmp_path)
    stored = json.loads((DATA / "checkpoint-format-1.json").read_text())["checkpoint"]
    result = mlmcore.estimate(Stable(), 0.02, checkpoint=path)
    assert result.seed == stored["seed"]
    assert_reaches(result, 1, 0.02)
    for row, source in zip(result.levels, stored["sources"], strict=False):
        assert row.samples >= source["goal"]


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
        (lambda data: data | {"format": 2}, "Upgrade mlmcore"),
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
