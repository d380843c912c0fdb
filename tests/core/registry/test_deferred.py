"""Classes that hooks name as text, and the commands that so stay light."""

import inspect
import subprocess
import sys

import pytest

from mlmcore.registry.catalog import ESTIMATORS, MODELS, STATISTICS
from tests.truths import DATA


def printed(*arguments):
    """By the command in a new process, and then the packages that it has loaded."""
    program = (
        "import sys, atexit; from mlmcore.cli import main\n"
        f"atexit.register(lambda: print(*sys.modules)); main({[*map(str, arguments)]})"
    )
    *lines, modules = subprocess.check_output(
        [sys.executable, "-c", program], text=True
    ).splitlines()
    return " ".join(" ".join(lines).split()), modules.split()


def test_a_listing_has_each_docstring_and_imports_no_model():
    text, modules = printed("list")
    assert {"numba", "numpy"}.isdisjoint(modules)
    for catalog in (MODELS, ESTIMATORS, STATISTICS):
        for name, kind in catalog.entries().items():
            assert f"{name} {inspect.getdoc(kind).splitlines()[0]}" in text


def test_a_result_is_read_without_numba():
    text, modules = printed("report", min(DATA.glob("result-*.json")))
    assert "estimate" in text
    assert "numba" not in modules


PLUGIN = """
import mlmcore
@mlmcore.hookimpl
def mlmcore_models():
    return {"late": "late_model:Late", "lost": "no_such_module:Lost"}
"""
MODEL = """
class Base:
    "Draws normals."
    def sample(self, level, n, rng):
        return (x := rng.normal(size=n)), x if level.coarse else None
class Late(Base):
    pass
"""


@pytest.mark.slow
def test_a_strangers_plugin_may_defer_its_models(installed, tmp_path):
    installed.install("deferring", PLUGIN)
    (tmp_path / "late_model.py").write_text(MODEL)
    listed, run, lost = map(installed.run, ("list", "run late --samples 9", "run lost"))
    assert "Draws normals." in listed.stdout
    assert "no_such_module" in listed.stderr
    assert run.stdout.startswith("Late")
    assert "The model 'lost' cannot be loaded from no_such_module:Lost" in lost.stderr
