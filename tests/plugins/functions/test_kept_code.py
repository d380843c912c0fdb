"""Which of users' compiled functions are kept between processes."""

import math
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from mlmcore_functions.outside import lasting_digest

TABLE = np.arange(3.0)
PLAIN = "def f(x, k=1): return k * np.sin(x) * math.pi * A * TABLE[1] + max(x, 2)"


def digest(source=PLAIN, **outside):
    exec(source, scope := {"np": np, "math": math, "A": 2, "TABLE": TABLE} | outside)
    return lasting_digest(scope["f"])


def test_the_place_of_a_function_has_no_say():
    assert digest() == digest("\n\n" + PLAIN, TABLE=TABLE.copy()) is not None


@pytest.mark.parametrize(
    ("edit", "outside"),
    [
        (("sin", "cos"), {}),
        (("2)", "2.0)"), {}),
        (("k=1", "k=2"), {}),
        (("+", "-"), {}),
        (("", ""), {"A": 2.0}),
        (("", ""), {"max": min}),
        (("", ""), {"np": math}),
        (("", ""), {"TABLE": TABLE + np.array([0, 0, 1e-15])}),
        (("", ""), {"TABLE": TABLE.view(np.int64)}),
    ],
)
def test_all_that_it_reads_has_a_say(edit, outside):
    assert digest(PLAIN.replace(*edit), **outside) not in (None, digest())


def test_a_closure_and_a_changed_library_have_a_say(monkeypatch):
    def made(k):
        return lambda x: k * x

    assert lasting_digest(made(1)) != lasting_digest(made(2))
    before = digest()
    monkeypatch.setattr(math, "pi", 3.0)
    assert digest() != before


@pytest.mark.parametrize(
    "value", [numba.njit(lambda x: x), lambda x: x, os, [1], object(), np.zeros(10**6), np.random]
)
def test_what_cannot_be_told_apart_is_not_kept(value):
    assert digest(A=value) is None


RUN = """
import sys, mlmcore, numpy as np
from mlmcore_kinetic import BGK
from mlmcore_sde import SDE
def made(rate):
    drift = lambda t, x: rate if x > -1 else 0.0
    absorption = lambda x: rate if x[0, 0] > -1e9 else 0.0
    yield SDE(drift, lambda t, x: 1e-9, 0, 1, lambda x: x)
    yield BGK(absorption=absorption, scheme="exact", epsilon=1, t_end=1, qoi="mass")
for rate in map(float, sys.argv[1:]):
    for model in made(rate):
        result = mlmcore.estimate(model, samples=40_000, seed=1, n_jobs=1)
        assert result.notes["engine"] == "numba"
        print(result.estimate)
"""
EXTENDED = "import numba.extending as e; e.overload(lambda: 0)(lambda: None)"


@pytest.mark.slow
def test_later_processes_compile_nothing_and_mix_up_nothing(tmp_path):
    def compiles(*rates, first=""):
        command = [sys.executable, "-c", first + RUN, *map(str, rates)]
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
        truths = [value for rate in rates for value in (rate, math.exp(-rate))]
        assert [*map(float, done.stdout.split())] == pytest.approx(truths, abs=4.5 * 0.5 / 200)
        return done.stderr.count("Compiling")

    assert [compiles(1), compiles(1), compiles(2), compiles(2, 1)] == [1, 0, 1, 0]
    assert compiles(1, first=EXTENDED) == 1
