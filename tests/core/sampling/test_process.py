"""Code that ends the process, changes its folder, or uses joblib itself."""

import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import joblib
import numpy as np
import pytest

import mlmcore
from mlmcore_sde import SDE
from tests.checks import assert_reaches
from tests.samplers import toy

SOLVER = """
import os, shutil, sys, mlmcore
{}
def solve(steps, rng):
    {}
    return rng.standard_normal() + 1 / steps
model = mlmcore.from_solver(solve)
"""
COMMAND = "run m.py:model --rmse 0.2 --seed 1 --jobs 1"


def leave(*arguments):
    sys.exit()


class LeavesInSetUp:
    sample, hints = staticmethod(toy), leave


@pytest.mark.parametrize(
    "build",
    [
        lambda: leave,
        LeavesInSetUp,
        lambda: mlmcore.from_solver(leave),
        lambda: mlmcore.from_mlmc_fn(leave),
        lambda: mlmcore.from_solver(lambda n, rng: rng.random(), cost=leave),
        lambda: SDE(lambda t, x: leave() if t > 0.5 else x, lambda t, x: 1, 1, 1, engine="numpy"),
    ],
)
def test_an_exit_is_an_error(build):
    with pytest.raises(mlmcore.SamplerError, match=r"sys\.exit"):
        mlmcore.estimate(build(), seed=1, n_jobs=1)


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_an_exit_on_a_worker_is_an_error(backend):
    with joblib.parallel_config(backend), pytest.raises(mlmcore.SamplerError, match=r"sys\.exit"):
        mlmcore.estimate(lambda level, n, rng: sys.exit(0), seed=1, n_jobs=2)


def test_the_program_may_exit_from_its_signal_handler():
    before = signal.signal(signal.SIGUSR1, lambda *_: sys.exit(7))
    try:
        with pytest.raises(SystemExit, match="7"):
            mlmcore.estimate(lambda *_: signal.raise_signal(signal.SIGUSR1), n_jobs=1)
    finally:
        signal.signal(signal.SIGUSR1, before)


def test_the_program_may_exit_when_it_hears_of_progress():
    with pytest.raises(SystemExit, match="7"):
        mlmcore.estimate(toy, progress=lambda done, expected: sys.exit(7), n_jobs=1)


def test_an_exit_fails_the_command(cli):
    Path("m.py").write_text(SOLVER.format("", "sys.exit(0)"))
    done = cli(COMMAND)
    assert done.status == 1
    assert "sys.exit(0)" in done.err


@pytest.mark.parametrize("places", [("{}", ""), ("", "{}")], ids=["on import", "in the solver"])
def test_files_and_output_go_where_the_command_began(places, cli, tmp_path):
    (work := tmp_path / "work").mkdir()
    moves = f"os.chdir({str(work)!r}); sys.stdout = None"
    Path("m.py").write_text(SOLVER.format(*(place.format(moves) for place in places)))
    done = cli(f"{COMMAND} --checkpoint c.json --output r.json --report r.csv")
    assert (done.status, [*work.iterdir()]) == (0, [])
    assert {"c.json", "r.json", "r.csv"} <= {path.name for path in tmp_path.iterdir()}
    assert "estimate" in done.out


def test_a_call_leaves_the_process_as_it_was(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (work := tmp_path / "work").mkdir()
    errors = np.geterr()

    def sample(level, n, rng):
        os.chdir(work)
        np.seterr(all="raise")
        return toy(level, n, rng)

    first = mlmcore.estimate(sample, 0.1, seed=1, n_jobs=1, checkpoint="c.json")
    assert (Path.cwd(), np.geterr(), [*work.iterdir()]) == (tmp_path, errors, [])
    assert mlmcore.estimate(sample, 0.1, n_jobs=1, checkpoint="c.json") == first


def test_a_program_may_make_underflow_an_error():
    with np.errstate(all="raise"):
        result = mlmcore.estimate(toy, 0.05, seed=1, n_jobs=1)
    assert_reaches(result, 1, 0.05)


@pytest.mark.parametrize(("output", "report"), [("gone/r.json", "r.csv"), ("r.json", "gone/r.csv")])
def test_a_file_that_cannot_be_written_loses_no_other(output, report, cli):
    Path("gone").mkdir()
    Path("m.py").write_text(SOLVER.format("", "shutil.rmtree('gone', ignore_errors=True)"))
    done = cli(f"{COMMAND} --output {output} --report {report}")
    assert done.status == 1
    assert "gone" in done.err
    assert Path(min(output, report, key=len)).stat().st_size


@pytest.mark.slow
def test_runs_and_other_uses_of_joblib_leave_each_other_alone(tmp_path):
    script = """
        import concurrent.futures, time, joblib, mlmcore
        def solve(cells, rng):
            parts = joblib.Parallel(2)(joblib.delayed(float)(x) for x in rng.normal(size=2))
            return sum(parts) / cells
        def run(jobs):
            return mlmcore.estimate(mlmcore.from_solver(solve), samples=[9, 8], seed=1, n_jobs=jobs)
        calls = map(joblib.delayed(time.sleep), [0.5] * 16)
        waits = joblib.Parallel(2, return_as="generator")(calls)
        next(waits)
        with concurrent.futures.ThreadPoolExecutor() as threads:
            first, second = threads.map(run, [2, 3])
        assert run(2).levels == first.levels == second.levels and len([*waits]) == 15
    """
    subprocess.run([sys.executable, "-c", textwrap.dedent(script)], check=True, timeout=200)


HOST = """
import builtins, sys
import cloudpickle, joblib, joblib.externals.loky, numba, numpy as np, scipy.stats

def state():
    hooks = sys.gettrace(), sys.getprofile(), [*sys.meta_path], [*sys.path_hooks]
    return *hooks, dict(vars(builtins)), cloudpickle.list_registry_pickle_by_value()

before, events = state(), []
watched = ("sys.addaudithook", "sys.settrace", "sys.setprofile")
sys.addaudithook(lambda event, arguments: event in watched and events.append(event))

import mlmcore, mlmcore_kinetic, mlmcore_sde

def sample(level, n, rng):
    assert sample.__builtins__["__import__"] is before[4]["__import__"]
    z = rng.standard_normal(n)
    return z + z / level.fine, level.coarse and z + z / level.coarse

for backend in ("sequential", "threading", "loky"):
    with joblib.parallel_config(backend, n_jobs=2):
        assert not mlmcore.estimate(sample, 0.05, seed=1, checkpoint=backend).warnings
counting = mlmcore_sde.SDE(lambda t, x: (x > 0) + (x > 1), lambda t, x: 1, 1, 1, engine="numpy")
mlmcore.estimate(counting, samples=[9], n_jobs=1)
assert (state(), events) == (before, []), events
"""


@pytest.mark.slow
def test_the_interpreter_gets_no_hook(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", HOST], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
