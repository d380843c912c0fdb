import re
import sys
from types import SimpleNamespace

import pytest

import mlmcore
from mlmcore.api import progress_bar
from tests.samplers import toy

STATE = r"estimate \S+ (±|\+/-) \S+, \S+ s left"


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(progress_bar, "REDRAW", 0)
    monkeypatch.setattr(progress_bar, "LOG_EVERY", 0)
    return lambda progress=True: mlmcore.estimate(toy, 0.1, seed=1, n_jobs=1, progress=progress)


def test_a_log_gets_lines_and_the_result_is_the_same(run, capsys):
    assert run() == run(False)
    said = capsys.readouterr()
    assert re.search(STATE, said.err)
    assert said.err.endswith("done\n")
    assert not said.out


def test_a_terminal_gets_a_bar(run, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    run()
    assert re.search(r"━.*100%.*estimate \S+ ±", capsys.readouterr().err)


def test_a_notebook_gets_one_display_that_is_updated(run, monkeypatch):
    shown = []
    handle = SimpleNamespace(update=lambda content, raw: shown.append(content["text/html"]))
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(
        sys.modules, "IPython.display", SimpleNamespace(display=lambda *a, **k: handle)
    )
    run()
    assert any(re.search(f"<progress.*{STATE}", text) for text in shown)
