import json
import re
import shlex
import subprocess
import sys
from html import unescape
from pathlib import Path

import pytest

RUN = "run goldstein-taylor --seed 1"


def test_the_main_job(cli):
    done = cli(RUN)
    assert (done.status, done.err) == (0, "")
    assert abs(float(re.search(r"estimate +(\S+)", done.out)[1]) - 0.98) < 0.045
    assert re.search(r"\n +1 +100 ", done.out)
    assert max(map(len, done.out.splitlines())) <= 80


def test_json_has_the_fixed_keys(cli):
    found = json.loads(cli(f"{RUN} --json --output r.json").out, parse_constant=pytest.fail)
    keys = "format model parameters estimator seed estimate std_error bias rmse interval converged"
    assert {*keys.split(), "warnings", "cost", "seconds", "levels"} <= set(found)
    keys = (
        "index fine coarse samples mean variance fine_mean fine_variance kurtosis cost_per_sample"
    )
    assert list(found["levels"][0]) == keys.split()
    assert (found["model"], found["parameters"]["epsilon"]) == ("goldstein-taylor", 0.1)
    assert found == json.loads(Path("r.json").read_text())


def test_input_is_read_as_people_type_it(cli):
    done = cli(
        "DIAGNOSE --Samples 1e3 Goldstein-Taylor --T_END 5E-1 --scheme AP --seed 1_000 --json"
    )
    found = json.loads(done.out)
    assert (found["seed"], found["levels"][0]["samples"]) == (1000, 1000)


def test_help_comes_from_the_fields(cli):
    assert "\n  MODEL\n" not in cli("run --help").out
    assert re.search(
        r"--epsilon NUMBER +The mean free path. \[default: 0.1\]", cli(f"{RUN} --help").out
    )
    assert all(name in cli("list").out for name in ("bgk", "heston", "mlqmc"))


@pytest.mark.parametrize(
    ("line", "said"),
    [
        *((f"{RUN} --rmse {value}", "above 0") for value in ("0", "-1", "nan")),
        (f"{RUN} --rmse 0,01", "with a point"),
        (f"{RUN} --epsilon 0,01", "with a point"),
        (f"{RUN} --epsilom 1", "--epsilon"),
        (f"{RUN} --scheme clasical", "Did you mean 'classical'"),
        (f"{RUN} --resolutions 2,3", "multiple"),
        (f"{RUN} --scheme classical --levels coarse-first", "at least 50 steps"),
        (f"{RUN} --output no/r.json", "Cannot write"),
        (f"{RUN} --report r.doc", ".html"),
        (f"{RUN} --output r.json --checkpoint r.json", "different files"),
        (f"{RUN} --rmse 1e-10", "would cost about"),
        (f"{RUN} --epsilon 1e-8", "--scheme exact"),
        (f"{RUN} --epsilon 1e-6", "--max-hours"),
        (f"{RUN} --epsilon 1e-200", "nearer to 1"),
        ("run gmb", "Did you mean 'gbm'"),
        ("run", "MODEL"),
        ("run nothing.py:model", "no file"),
        ("rn gbm", "Did you mean 'run'"),
        ("report nothing.json", "Cannot read"),
        ("new-plugin ../escape", "cannot name a plugin"),
        ("new-plugin gbm", "uses the name"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, line, said):
    done = cli(line)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert said in done.err


def test_a_missed_target_still_prints_and_has_status_3(cli):
    done = cli(f"{RUN} --resolutions 1,50,100")
    assert done.status == 3
    assert "converged  NO" in re.sub(" +", "  ", done.out)
    assert "Warning" in done.err


def test_a_failing_model_has_status_1(cli):
    Path("bad.py").write_text("def model(level, n, rng): raise KeyError('oops')")
    done = cli("run bad.py:model")
    assert done.status == 1
    assert re.fullmatch(r"Error: On level 0 .*oops.*Replay.*\n", done.err)


def test_a_model_that_lacks_its_decorator_says_so(cli):
    Path("m.py").write_text(
        "import mlmcore\nclass Model:\n a: float = mlmcore.fields.number(1, '')"
    )
    assert "@attrs.frozen" in cli("run m.py:Model --a 2").err


def test_a_dry_run_prints_the_plan_and_writes_nothing(cli):
    done = cli(f"{RUN} --rmse 1e-4 --dry-run --output r.json --checkpoint c.json")
    assert re.search(r"time +about .*Planned levels.*samples", done.out, re.DOTALL)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "line",
    [
        f"{RUN} --qoi density --grid -2,2,4 --times 0.2,0.5",
        "diagnose gbm --samples 100",
        "run gbm --budget 1e4",
    ],
)
@pytest.mark.slow
def test_the_command_in_the_page_repeats_the_run(cli, line):
    first = json.loads(cli(f"{line} --json --output r.json").out)
    assert cli("report r.json --output r.html").status == 0
    command = shlex.split(unescape(re.search("<pre>(.*)</pre>", Path("r.html").read_text())[1]))
    assert json.loads(cli("", *command[1:], "--json").out)["levels"] == first["levels"]


def test_help_loads_no_heavy_library():
    program = "import sys, mlmcore.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numba", "scipy", "matplotlib", "joblib", "rich"} & set(loaded)


def test_new_plugin_never_overwrites(cli):
    assert cli("new-plugin mine").status == 0
    (model := Path("mine/mlmcore_mine/model.py")).write_text("my work")
    assert cli("new-plugin mine --kinetic").status == 2
    assert model.read_text() == "my work"


def test_a_field_keeps_its_flag_beside_a_later_one_of_that_name(cli, tmp_path):
    (tmp_path / "cells.py").write_text(
        "class Cells:\n"
        "    def __init__(self, sensitivity: float = 1.0): self.sensitivity = sensitivity\n"
        "    def sample(self, level, n, rng): return self.sensitivity**2 + rng.random(n), None\n"
    )
    flags = "--sensitivity 3 --run-sensitivity d=sensitivity --resolutions 1 --samples 9 --json"
    found = json.loads(cli(f"run cells.py:Cells {flags}").out)
    assert found["estimate"]["d"] == pytest.approx(6)
