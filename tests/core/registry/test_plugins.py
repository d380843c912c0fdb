"""Through real entry points, in a new process."""

import json

import pytest

import mlmcore

MODEL = """
import attrs, mlmcore
from mlmcore.cli.template import Model

@attrs.frozen
class Mine(Model):
    seed: int = 3
    shift: float = 0

@mlmcore.hookimpl
def mlmcore_models():
    return {"%s": Mine}
"""


def test_broken_plugins_are_named_and_the_others_work(installed):
    installed.install("at_import", "raise RuntimeError('boom')")
    installed.install("in_hook", "import mlmcore\n@mlmcore.hookimpl\ndef mlmcore_models(): 1 / 0")
    installed.install("bad_hook", "import mlmcore\n@mlmcore.hookimpl\ndef mlmcore_models(x): ...")
    installed.install(
        "no_class", "import mlmcore\n@mlmcore.hookimpl\ndef mlmcore_estimators(): return 5"
    )
    installed.install("sound", MODEL % "mine")
    done = installed.run("run MINE --rmse 0.1 --shift 1e-2 --model-seed 4 --json")
    assert json.loads(done.stdout)["parameters"] == {"spread": 0.5, "seed": 4, "shift": 0.01}
    assert all(name in done.stderr for name in ("at_import", "in_hook", "bad_hook", "no_class"))
    assert "Traceback" not in done.stderr


def test_two_plugins_with_one_name_are_both_named(installed):
    installed.install("first", MODEL % "same")
    installed.install("second", MODEL % "Same")
    for line in ("run same", "list"):
        done = installed.run(line)
        assert done.returncode == 1
        assert "'first'" in done.stderr
        assert "'second'" in done.stderr


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(mlmcore.InputError, match="Did you mean 'goldstein-taylor'"):
        mlmcore.load_model("goldstien-taylor")
    with pytest.raises(mlmcore.InputError, match="Did you mean 'epsilon'"):
        mlmcore.load_model("Goldstein_Taylor", epsilom=1)


FILE = """
import attrs, mlmcore
from helper import toy

function = lambda level, n, rng: toy(level, n, rng)

@attrs.frozen
class Scaled:
    scale: float = 1.0
    def sample(self, level, n, rng):
        return [None if x is None else self.scale * x for x in toy(level, n, rng)]

instance = Scaled(2.0)
"""


@pytest.mark.parametrize("line", ["function", "Scaled --scale 1", "instance --scale 1"])
def test_a_model_in_a_file_runs_on_workers(line, installed, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "my-model.py").write_text(FILE)
    (tmp_path / "mine" / "helper.py").write_text(
        "def toy(level, n, rng):\n    x = rng.random(n)\n    return x, level.coarse and x"
    )
    done = installed.run(f"run mine/my-model.py:{line} --jobs 2 --rmse 0.02 --seed 1 --json")
    found = json.loads(done.stdout)
    assert found["estimate"] == pytest.approx(0.5, abs=4.5 * found["rmse"])
