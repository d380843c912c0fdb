"""Real media on one core, at equal error: against OpenMC, and against our own plain flights."""

import itertools
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import attrs
import numpy as np

import mlmcore
from mlmcore_kinetic import Transport
from tests import media
from tests.benchmarks.measure import Ratio, peak_megabytes, seconds

INSTALL = "install it from conda-forge, and add its folder `bin` to the end of PATH"


@attrs.frozen
class Run:
    seconds: float
    estimate: np.ndarray
    error: np.ndarray
    samples: int

    @property
    def effort(self):
        return self.seconds * np.mean(self.error**2)

    @property
    def relative_effort(self):
        return self.seconds * np.mean((self.error / self.estimate) ** 2)

    def __str__(self):
        return f"{1e6 * self.seconds / self.samples:,.2f} µs"


def ours(model, **options):
    """A whole call of `estimate`, with its set-up, once kernels are compiled."""
    mlmcore.estimate(attrs.evolve(model), samples=2, n_jobs=1)
    done = []
    time = seconds(lambda: done.append(mlmcore.estimate(model, seed=1, n_jobs=1, **options)))
    error = np.hypot(done[0].std_error, done[0].bias)
    return Run(time, done[0].estimate, error, done[0].levels[-1].samples)


def openmc(model, cells, histories):
    if not (program := shutil.which("openmc")):
        print(f"Skipped a row that needs OpenMC: {INSTALL}.", file=sys.stderr)
        return None
    problem = model.problem
    job = {
        "regions": [attrs.asdict(zone) for zone in problem.regions],
        "groups": len(problem.speeds),
        "walls": (problem.walls * 2)[:2],
        "cells": cells,
        "histories": histories,
    }
    command = [Path(program).with_name("python"), Path(__file__).with_name("with_openmc.py")]
    with tempfile.TemporaryDirectory() as folder:
        printed = subprocess.check_output(command, input=json.dumps(job), text=True, cwd=folder)
    answer = json.loads(printed.splitlines()[-1])
    return Run(answer["seconds"], np.array(answer["value"]), np.array(answer["error"]), histories)


def against(name, run, other, goal):
    if other:
        gap = np.max(np.abs(run.estimate - other.estimate) / np.hypot(run.error, other.error))
        detail = f"{run} against {other} a particle; at most {gap:.1f} standard errors apart"
        yield Ratio(name, other.effort / run.effort, detail, goal)


def slabs():
    for name, model, cells, samples, histories, goal, corrected in (
        ("Reed's problem", Transport(problem="reed"), 80, 4e7, 10**7, 12, None),
        ("a slab of thickness 100", media.thick(100, 99.99), 10, 4e5, 20_000, 35, 1000),
        ("a slab of thickness 1,000", media.thick(1000, 1000), 10, 2e5, 800, 1000, 50_000),
    ):
        run = ours(model, samples=samples, levels=None if cells == 80 else "leaps")
        theirs = openmc(model, cells, histories)
        yield from against(f"{name}, flux in {cells} cells, against OpenMC", run, theirs, goal)
        if corrected:
            mlmcore.estimate(model, samples=2, levels="diffusion", n_jobs=1)
            whole = ours(model, rel_rmse=1e-3)
            yield from against("the same with the diffusion solution", whole, theirs, corrected)
    plain = ours(model, samples=8000, levels="flights")
    yield from against("its leaps against our own plain flights", run, plain, 30)
    thicker = ours(media.thick(10_000, 10_000), samples=2e5, levels="leaps")
    yield Ratio(
        "its time at thickness 10,000 over that at 1,000, at equal relative error",
        thicker.relative_effort / run.relative_effort,
        f"{thicker} over {run} a particle",
        most=3,
    )


def smooth():
    for epsilon, goal in ((0.01, 20), (0.003, 80)):
        model = media.smooth("A", epsilon, scheme="exact")
        run, plain = (
            ours(model, rmse=4e-4, levels="limit"),
            ours(model, samples=round(3e8 * epsilon**2), levels="flights"),
        )
        yield Ratio(
            f"σ = 1 + ½ sin x, ε = {epsilon}, at 4e-4, against our own plain flights",
            plain.effort / run.effort,
            f"{run.seconds:.1f} s against {plain.effort / run.error**2:,.0f} s",
            goal,
        )


def checkerboard(dim, regions, cells):
    edges = np.linspace(0, 4, regions + 1).tolist()
    zones = [
        {"box": [edges[i : i + 2] for i in place], "total": 1 + sum(place) % 2}
        | {"scattering": 0.8, "source": 1}
        for place in itertools.product(range(regions), repeat=dim)
    ]
    problem = {"domain": [0, 4] * dim, "grid": [0, 4, cells] * dim, "region": zones}
    return lambda: mlmcore.estimate(Transport(problem=problem), samples=4e5, seed=1, n_jobs=1)


def scaling():
    for dim, usual, large in (
        (1, (100, 100), (1000, 1000)),
        (2, (32, 100), (100, 316)),
        (3, (10, 20), (22, 43)),
    ):
        checkerboard(dim, 2, 2)()
        first, second = (seconds(checkerboard(dim, *size)) for size in (usual, large))
        yield Ratio(
            f"time at ten times {usual[0] ** dim:,} regions and {usual[1] ** dim:,} cells, {dim}D",
            second / first,
            f"{second:.1f} s over {first:.2f} s",
            most=10,
        )


def memory():
    program = "from tests.benchmarks.media import checkerboard; checkerboard(3, {}, {})()"
    small, usual, large = (
        peak_megabytes(program.format(*size)) for size in ((2, 2), (22, 43), (36, 100))
    )
    detail = f"{large:.0f} MB against {small:.0f} MB; {usual:.0f} MB for 10,648 regions"
    return Ratio("memory for 46,656 regions and a million cells, over 8", large / small, detail)


def ratios():
    yield from slabs()
    yield from smooth()
    yield from scaling()
    yield memory()
