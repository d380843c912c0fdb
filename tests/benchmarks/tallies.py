"""What further tallies cost, and what large media take to set up."""

import numpy as np

import mlmcore
from mlmcore_kinetic import BGK, Tally, Transport
from tests.benchmarks.measure import Ratio, fastest, peak_megabytes, python, seconds

SLAB = {"dim": 3, "scheme": "exact", "domain": (0, 1), "grid": (0, 1, 20), "absorption": 1}
VOXELS = """
import time, numpy as np, mlmcore
from mlmcore_kinetic import BGK

def run(n):
    rng = np.random.default_rng(1)
    names = "collision_rate", "absorption", "temperature"
    arrays = {name: rng.random((n, n, n)) for name in names}
    started = time.perf_counter()
    model = BGK(dim=3, scheme="exact", domain=(-1, 1) * 3, qoi="flux", **arrays)
    mlmcore.estimate(model, samples=100, n_jobs=1)
    return time.perf_counter() - started

run(4)
print(run(256))
"""


def energy(x, v):
    return 0.5 * (v * v).sum(axis=1)


def rate(x):
    return 1 + 0.5 * np.sin(6 * x[:, 0])


# Each makes a model from a qoi, and has a number of particles.
MODELS = {
    "a slab with a smooth rate": (
        lambda **more: BGK(collision_rate=rate, center=0.5, **SLAB | more),
        10**5,
    ),
    "a slab of arrays": (
        lambda **more: BGK(collision_rate=np.linspace(0.5, 2, 40), center=0.5, **SLAB | more),
        10**5,
    ),
    "the lattice": (lambda **more: Transport(problem="lattice", **more), 5 * 10**5),
    "a uniform slab of 100 mean free paths": (
        lambda **more: BGK(epsilon=0.01, center=0.5, **SLAB | more),
        2 * 10**4,
    ),
}


def compared(name, models, samples, most):
    alone, together = fastest(
        *(lambda m=m: mlmcore.estimate(m, samples=samples, seed=1, n_jobs=1) for m in models),
    )
    return Ratio(name, together / alone, f"{together:.2f} s over {alone:.2f} s", most=most)


def ratios():
    four = {name: name for name in ("flux", "absorbed", "outflow")}
    four["energy"] = Tally(energy, grid=True)
    for name, (model, samples) in MODELS.items():
        pair = [model(qoi=qoi, t_end="inf") for qoi in ("flux", four)]
        yield compared(f"four tallies over the flux alone, in {name}", pair, samples, 1.5)
        end = 3.2 if name == "the lattice" else 0.2
        pair = [model(qoi=Tally(grid=True, times=np.linspace(0, end, n + 1))) for n in (1, 20)]
        yield compared(f"the flux in 20 time bins over that in one, in {name}", pair, samples, 2)
        pair = [model(qoi="flux", times=np.linspace(0, end, n + 1)[1:]) for n in (1, 20)]
        yield compared(f"the flux at 20 times over that at one, in {name}", pair, samples, 2)

    time, memory = float(python(VOXELS)), peak_megabytes(VOXELS)
    yield Ratio("seconds to set up three arrays of 256³ voxels", time, "with 100 particles", most=5)
    yield Ratio("its peak memory in MB", memory, "of which the arrays are 384", most=1000)
    halves = 1 - np.arange(2000) / 2000
    boxes = [{"box": [-h, h] * 3, "total": 1 + i % 2, "source": 1} for i, h in enumerate(halves)]
    time = seconds(lambda: Transport(problem={"domain": [-1, 1] * 3, "region": boxes}).hints())
    yield Ratio("seconds to set up 2,000 nested boxes", time, "in three dimensions", most=10)
