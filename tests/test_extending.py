"""Strangers' plugins, through real entry points; and mlmcore itself, installed elsewhere."""

import inspect
import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests import truths
from tests.checks import assert_mean
from tests.samplers import Skewness

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "docs" / "examples"


@pytest.mark.slow
def test_mlmcore_estimators_adds_one_that_gets_workers_and_checkpoints(installed):
    installed.install("mine", (EXAMPLES / "own_estimator.py").read_text())
    line = "run goldstein-taylor --estimator tapered --first 1e4 --seed 1 --json"
    alone, shared = (
        json.loads(installed.run(line + more).stdout)
        for more in ("", " --jobs 2 --checkpoint c.json")
    )
    assert [row["samples"] for row in alone["levels"]] == [10_000, 2500, 625, 156, 39]
    assert alone["levels"] == shared["levels"]
    low, high = alone["interval"]
    assert low < truths.mean_square(0.1, 0.5) < high


def test_mlmcore_kinetic_schemes_and_mlmcore_kinetic_couplings_add_theirs(installed):
    installed.install("mine", (EXAMPLES / "own_scheme.py").read_text())
    flags = "--scheme exponential --coupling shared-seed --epsilon 0.5 --rmse 0.005 --seed 1 --json"
    found = json.loads(installed.run(f"run goldstein-taylor {flags}").stdout)
    assert found["converged"]
    assert found["estimate"] == pytest.approx(truths.mean_square(0.5, 0.5), abs=4.5 * 0.005)


@pytest.mark.slow
def test_a_plugin_adds_a_tally_a_wall_and_a_source_to_the_compiled_loop(installed):
    """By mlmcore_kinetic_tallies, mlmcore_kinetic_walls and mlmcore_kinetic_sources.

    A particle crosses with the energy 2. One in ten stays, and the others return with a quarter.
    """
    installed.install("mine", (EXAMPLES / "own_physics.py").read_text())
    medium = "--scheme exact --collision-rate 0 --domain 0,1 --t-end inf --walls vacuum,inelastic"
    flags = "--initial nozzle --qoi heat-load,outflow --rmse 0.002 --seed 1 --jobs 1 --json"
    found = json.loads(installed.run(f"run goldstein-taylor {medium} {flags}").stdout)
    assert found["notes"]["engine"] == "numba"
    assert_mean(found["estimate"]["heat-load"], 0.002**2, 1, [0.45, 1.55])
    assert_mean(found["estimate"]["outflow"], 0.002**2, 1, [0.9, 0.1])


@pytest.mark.slow
def test_mlmcore_sde_schemes_adds_one_that_runs_compiled_and_on_workers(installed):
    installed.install("mine", (EXAMPLES / "own_sde_scheme.py").read_text())
    line = "run gbm --scheme Platen --rmse 0.01 --seed 1 --json --jobs"
    alone, shared = (json.loads(installed.run(f"{line} {jobs}").stdout) for jobs in (1, 2))
    assert alone["notes"] == {"scheme": "platen", "engine": "numba"}
    assert alone["estimate"] == shared["estimate"]
    assert_mean(alone["estimate"], 0.01**2, 1, truths.PRICES["european"])


def test_the_elliptic_example_matches_layered_media():
    """Across layers the flow is the harmonic mean of k, and along them the arithmetic one."""
    example, x = runpy.run_path(EXAMPLES / "elliptic.py"), (np.arange(2000) + 0.5) / 2000
    modes = np.outer([0, 4, -3], [1, 0, 0])
    k = np.exp(np.cos(np.pi * np.outer(x, [0, 1, 2])) @ (example["SIZES"] * modes)[:, 0])
    across, along = (example["solve"](64, {"modes": each}) for each in (modes, modes.T))
    assert across["q"] == pytest.approx(1 / np.mean(1 / k), rel=1e-3)
    assert along["q"] == pytest.approx(k.mean(), rel=1e-3)
    pressure = 1 - np.cumsum(1 / k) / np.sum(1 / k)
    assert across["pressure"][:, 0] == pytest.approx(pressure.reshape(8, -1).mean(axis=1), abs=1e-3)


@pytest.mark.slow
def test_mlmcore_statistics_adds_one_that_the_command_line_can_name(installed):
    source = inspect.getsource(Skewness) + "@mlmcore.hookimpl\ndef mlmcore_statistics():\n"
    installed.install(
        "mine", f"import attrs, mlmcore, numpy as np\n{source} return {{'skew': Skewness}}"
    )
    flags = "--payoff european --strike 1 --statistic mean,s=skew --rmse s=0.05 --jobs 2 --json"
    found = json.loads(installed.run(f"run gbm --seed 1 {flags}").stdout)
    assert found["options"]["statistic"] == {"mean": "mean", "s": "skew"}
    assert_mean(found["estimate"]["s"], found["rmse"]["s"] ** 2, 1, stats.lognorm(0.2).stats("s"))


def python(*arguments, cwd, site=None):
    env = os.environ | ({"PYTHONPATH": str(site)} if site else {})
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(command, *arguments, cwd):
    python("-m", "pip", command, "--no-deps", "--no-build-isolation", *arguments, cwd=cwd)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--kinetic"]], ids=["plain", "from mlmcore_templates"])
def test_a_scaffold_installs_registers_through_mlmcore_models_and_passes(flags, tmp_path):
    python("-m", "mlmcore", "new-plugin", "My_Model2", *flags, cwd=tmp_path)
    pip("install", "--target", site := tmp_path / "site", "./My_Model2", cwd=tmp_path)
    found = json.loads(
        python("-m", "mlmcore", "run", "my-model2", "--json", cwd=tmp_path, site=site)
    )
    assert (found["model"], found["converged"]) == ("my-model2", True)
    assert "2 passed" in python("-m", "pytest", cwd=tmp_path / "My_Model2")


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs_outside_the_checkout(source, tmp_path):
    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    if source == "wheel":
        pip("wheel", copy, cwd=tmp_path)
        what = next(tmp_path.glob("*.whl"))
    else:
        for line in (
            "init",
            "add .",
            "-c user.name=test -c user.email=test@example.invalid commit -m copy",
        ):
            subprocess.run(["git", *line.split()], cwd=copy, check=True, capture_output=True)
        what = f"git+{copy.as_uri()}"
    pip("install", "--target", site, what, cwd=tmp_path)
    program = "import mlmcore_goldstein_taylor.paper.experiments as module; print(module.__file__)"
    assert python("-c", program, cwd=tmp_path, site=site).startswith(str(site))
    assert not (site / "plugins").exists()
    line = ["-m", "mlmcore", "run", "goldstein-taylor", "--seed", "1", "--json"]
    assert_mean(json.loads(python(*line, cwd=tmp_path, site=site))["estimate"], 0.01**2, 1, 0.98)
