"""This tree against an earlier release from git's history, each in processes of its own."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.measure import Ratio, seconds

RELEASE, ROOT = "5737287", Path(__file__).parents[2]
TIMED = """
import json, sys, time, mlmcore, numpy as np
model = mlmcore.load_model({model})
mlmcore.estimate(model, samples=[2] * 6, n_jobs=1)
started = time.perf_counter()
result = mlmcore.estimate(model, {target}, seed=int(sys.argv[1]), n_jobs=1)
print(json.dumps([time.perf_counter() - started, result.rmse]))
"""
VARYING = (
    '"bgk", collision_rate=lambda x: 2 + np.cos(2 * x), epsilon=0.25, t_end=0.8, center=-1, '
    "qoi=lambda x, v: np.sin(x[:, 0])"
)
OWN_SDE = """
import mlmcore
from mlmcore_sde import SDE
model = SDE(lambda t, x: {drift}, lambda t, x: 0.5, x0=1, t_end=1, qoi=lambda x: x**2)
mlmcore.estimate(model, 0.002, seed=1, n_jobs=1)
"""


class Tree:
    """With its bytecode in place, as after an installation."""

    def __init__(self, folder):
        self.folder, self.caches = folder, 0
        compileall.compile_dir(folder, quiet=2)

    def python(self, *arguments, cold=False):
        self.caches += cold
        paths = {
            "PYTHONPATH": f"{self.folder}{os.pathsep}{self.folder / 'plugins'}",
            "NUMBA_CACHE_DIR": str(self.folder / f"cache{self.caches * cold}"),
        }
        options = {"env": os.environ | paths, "cwd": self.folder, "text": True, "check": True}
        return subprocess.run([sys.executable, *arguments], capture_output=True, **options).stdout


def trees(folder):
    old, new = folder / "old", folder / "new"
    old.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE, "mlmcore", "plugins"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
    for name in ("mlmcore", "plugins"):
        shutil.copytree(ROOT / name, new / name, ignore=shutil.ignore_patterns("__pycache__"))
    return Tree(old), Tree(new)


def sampling(pair, name, model, target, seeds, goal):
    program = TIMED.format(model=model, target=target)
    runs = [[json.loads(t.python("-c", program, str(seed))) for t in pair] for seed in range(seeds)]
    (old, old_error), (new, new_error) = np.mean(runs, axis=0)
    detail = f"{new:.2f} s against {old:.2f} s, with an RMSE of {new_error:.2g} and {old_error:.2g}"
    return Ratio(name, old / new, detail, goal)


def starting(pair, name, *arguments, cold, goal=2):
    def timed(tree):
        return seconds(lambda: tree.python(*arguments, cold=cold))

    for tree in () if cold else pair:
        timed(tree)
    old, new = np.median([[*map(timed, pair)] for _ in range(3 if cold else 5)], axis=0)
    return Ratio(name, old / new, f"{new:.2f} s against {old:.2f} s", goal)


def ratios():
    with tempfile.TemporaryDirectory() as folder:
        pair, main = trees(Path(folder)), '"goldstein-taylor"'
        yield sampling(pair, "the paper's problem and hierarchy", main, 0.001, 3, 1.4)
        correlated = f'{main}, coupling="correlated"'
        yield sampling(pair, "the same with the paper's coupling", correlated, 0.001, 3, None)
        yield sampling(pair, "`ap` in a varying medium", VARYING, 0.004, 6, 10)
        for job in ("goldstein-taylor", "transport --problem reed"):
            command = f"-m mlmcore run {job} --seed 1 --jobs 1".split()
            yield starting(pair, f"the first run of {job}", *command, cold=True)
        for kind, drift in (("", "-x"), (" with a branch", "-x if x > 0 else -2 * x")):
            program = OWN_SDE.format(drift=drift)
            yield starting(pair, f"the second run of an SDE{kind}", "-c", program, cold=False)
        yield starting(pair, "`mlmcore list`", "-m", "mlmcore", "list", cold=False)
