"""Memory and start-up time, each of a new process."""

import tempfile
from pathlib import Path

from tests.benchmarks.measure import Ratio, fastest, peak_megabytes, python

ONE_KERNEL = "import numba\n@numba.njit(cache=True)\ndef twice(x): return 2 * x"


def command(line):
    call = f"try: main({line.split()})\nexcept SystemExit as stop: assert not stop.code"
    return f"from mlmcore.cli import main\n{call}"


def ratios():
    python(command("run goldstein-taylor"))
    for target in (0.01, 0.001):
        used = peak_megabytes(command(f"run goldstein-taylor --rmse {target} --jobs 1"))
        yield Ratio(f"peak memory at {target}, over 400 MB", used / 400, f"{used:.0f} MB", most=1)
    lines = (
        f"run bgk --rmse 0.003 --jobs 1 {qoi}" for qoi in ("", "--qoi density --grid -4,4,200")
    )
    python(command("run bgk"))
    scalar, density = (peak_megabytes(command(line)) for line in lines)
    yield Ratio(
        "peak memory of a 200-cell density over a scalar",
        density / scalar,
        f"{density:.0f} MB over {scalar:.0f} MB",
        most=2,
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "one_kernel.py").write_text(ONE_KERNEL)
        for name, ours, baseline, goal in (
            ("`--help` over importing NumPy", "--help", "import numpy", 3),
            (
                "the default run over numba with one cached kernel",
                "run goldstein-taylor",
                "from one_kernel import twice; twice(1)",
                2,
            ),
        ):
            calls = (lambda p=p: python(p, cwd=folder) for p in (command(ours), baseline))
            mine, theirs = fastest(*calls, rounds=9)
            yield Ratio(name, mine / theirs, f"{mine:.2f} s over {theirs:.2f} s", most=goal)
