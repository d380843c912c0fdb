"""Timing, memory, and a ratio with its goal."""

import subprocess
import sys
import time

import attrs


@attrs.frozen
class Ratio:
    name: str
    value: float
    detail: str
    least: float | None = None
    most: float | None = None

    @property
    def met(self):
        return (self.least or 0) <= self.value <= (self.most or self.value)

    def __str__(self):
        goal = f"≥ {self.least:g}" if self.least else f"≤ {self.most:g}" if self.most else ""
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.name} | {value} | {goal}{'' if self.met else ' MISSED'} | {self.detail} |"


def seconds(function):
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def fastest(*functions, rounds=5):
    """The least time of each, warm. They take turns, so that a busy spell hits all alike."""
    times = [[seconds(function) for function in functions] for _ in range(rounds + 1)]
    return [min(column) for column in zip(*times[1:], strict=True)]


def python(program, **options):
    return subprocess.run(
        [sys.executable, "-c", program], check=True, capture_output=True, text=True, **options
    ).stdout


def peak_megabytes(program, **options):
    """Of a new process. Linux resets this figure at `exec`, which it does not for `getrusage`."""
    report = "print([x for x in open('/proc/self/status') if 'VmHWM' in x][0].split()[1])"
    return int(python(f"{program}\n{report}", **options).split()[-1]) / 1024
