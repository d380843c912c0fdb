"""Each kernel against its random numbers alone, and against its NumPy version."""

import numpy as np

import mlmcore
from mlmcore import Level
from mlmcore_kinetic import BGK, VelocityLaw
from mlmcore_lanes import generator
from mlmcore_lanes.structs import packed
from tests.benchmarks.measure import Ratio, fastest

RNG = np.random.default_rng(1)
OUTSIDE = VelocityLaw(lambda rng, n: rng.laplace(size=n), 2)
FINE = Level(6, 3200, 1600)
EVENTS = 50.2  # On that level: the collisions, and one draw that ends the path.


def numbers(exponentials=0, normals=0, law=None, velocities=0):
    state, out = generator.seeded(RNG), generator.aligned(8192)
    given = packed(state), packed(out)

    def draw():
        for fill, count in (
            (generator.fill_exponentials, exponentials),
            (generator.fill_normals, normals),
        ):
            for _ in range(round(count / len(out))):
                fill(*given)
        for _ in range(round(velocities / len(out))):
            law.velocities(RNG, len(out))

    return draw


def overhead(name, model, level, n, law=None, **each):
    drawn = numbers(law=law, **{kind: n * count for kind, count in each.items()})
    kernel, alone = fastest(lambda: model.sample(level, n, RNG), drawn, rounds=15)
    return Ratio(
        f"{name} kernel over its random numbers",
        kernel / alone,
        f"{1e9 * kernel / n:,.0f} ns a sample",
    )


def ratios():
    load, two = mlmcore.load_model, Level(1, 2, 1)
    for coupling, events in (("clocks", EVENTS / 2 + 1), ("correlated", EVENTS)):
        model = load("goldstein-taylor", coupling=coupling)
        name = f"Goldstein-Taylor, {coupling}:"
        yield overhead(name, model, FINE, 16384, exponentials=events, normals=1)
    outside = BGK(velocity=OUTSIDE)
    yield overhead(
        "any-law",
        outside,
        FINE,
        8192,
        OUTSIDE,
        exponentials=EVENTS,
        velocities=EVENTS + 1,
        normals=1,
    )
    yield overhead(
        "Maxwellian flight", BGK(scheme="exact", epsilon=0.01), two, 1024, exponentials=5001
    )
    binned = BGK(scheme="exact", epsilon=0.01, velocity="isotropic", dim=3)
    yield overhead(
        "binned flight", binned, two, 128, binned.law(), exponentials=5001, velocities=5001
    )
    yield overhead("SDE (Milstein, both paths)", load("gbm"), Level(6, 64, 32), 4096, normals=64)
    plain = BGK(velocity=OUTSIDE, engine="numpy", coupling="correlated")
    compiled, stepwise = fastest(
        *(lambda m=m: m.sample(FINE, 4096, RNG) for m in (outside, plain)), rounds=3
    )
    yield Ratio(
        "a law from outside at 3,200 steps, NumPy over kernel",
        stepwise / compiled,
        f"{1e9 * compiled / 4096:,.0f} ns a sample",
        10,
    )
