import subprocess
import sys
from types import SimpleNamespace

import pytest
from hypothesis import settings

from mlmcore.cli import main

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
