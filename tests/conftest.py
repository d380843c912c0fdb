import importlib
import os
import subprocess
import sys
import textwrap
from types import SimpleNamespace

import pytest
from hypothesis import settings

from mlmcore.cli import main

# The tests fill all cores, and idle threads of BLAS would spin. xdist's workers inherit this.
os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run


@pytest.fixture
def installed(tmp_path):
    """Puts plugins where a new process finds them through their entry points, and runs it."""

    def install(name, source):
        info = tmp_path / f"{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[mlmcore]\n{name} = {name}\n")
        (tmp_path / f"{name}.py").write_text(source)

    def run(line):
        command = [sys.executable, "-m", "mlmcore", *line.split()]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return SimpleNamespace(install=install, run=run)


@pytest.fixture
def modules(tmp_path, monkeypatch):
    """Writes modules and imports the first. Those in `site-packages` count as installed."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(folder="own", **sources):
        for name, source in sources.items():
            file = tmp_path / folder / f"{name.replace('__', '/')}.py"
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(textwrap.dedent(source))
        monkeypatch.syspath_prepend(tmp_path / folder)
        first = next(iter(sources)).replace("__", ".")
        if first in sys.modules:
            return importlib.reload(sys.modules[first])
        return importlib.import_module(first)

    yield write
    for name, module in list(sys.modules.items()):
        places = [vars(module).get("__file__"), *vars(module).get("__path__", ())] if module else []
        if any(str(place).startswith(str(tmp_path)) for place in places):
            del sys.modules[name]
