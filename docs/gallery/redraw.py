"""Redraws the pictures in this folder, by running the commands of gallery.md in it."""

import shlex
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent

for line in (FOLDER.parent / "first-steps" / "gallery.md").read_text(encoding="utf-8").splitlines():
    if line.startswith("mlmcore "):
        subprocess.run([sys.executable, "-m", *shlex.split(line)], cwd=FOLDER, check=True)
