"""The corrected diffusion solution against our own plain flights, on one core, at equal error."""

import numpy as np

import mlmcore
from mlmcore_kinetic import Transport
from tests import media
from tests.benchmarks.measure import Ratio, fastest
from tests.benchmarks.media import ours

PLAIN_SECONDS = 6


def warm(model, **options):
    """Also the kernels of the correction are compiled beforehand."""
    mlmcore.estimate(model, samples=2, levels="diffusion", n_jobs=1)
    return ours(model, **options)


def plain(model):
    few = ours(model, samples=64, levels="flights")
    more = ours(model, samples=max(round(64 / few.seconds), 64), levels="flights")
    samples = max(round(PLAIN_SECONDS * more.samples / more.seconds), 1000)
    return ours(model, samples=samples, levels="flights")


def gains():
    cosine = {"rmse": 2e-4}
    for name, model, target, goal in (
        ("the smooth slab, τ = 100", media.smooth_slab(100), {"rel_rmse": 1e-3}, 150),
        ("the smooth slab, τ = 1,000", media.smooth_slab(1000), {"rel_rmse": 1e-3}, 8000),
        ("the tissue slab", media.tissue(1000), {"rel_rmse": 2e-3}, 300),
        ("the smooth square", media.smooth_square(100), {"rel_rmse": 5e-3}, 40),
        ("the cube of 64³ voxels", media.voxel_cube(100), {"rel_rmse": 0.015}, 10),
        ("E[cos X], ε = 0.01", media.smooth("A", 0.01, scheme="exact"), cosine, 200),
        ("E[cos X], ε = 0.003", media.smooth("A", 0.003, scheme="exact"), cosine, None),
        ("a uniform slab, τ = 100", media.thick(100, 99.99), {"rel_rmse": 1e-3}, None),
        ("a uniform slab, τ = 1,000", media.thick(1000, 1000), {"rel_rmse": 1e-3}, None),
    ):
        run, other = warm(model, **target), plain(model)
        gap = np.max(np.abs(run.estimate - other.estimate) / np.hypot(run.error, other.error))
        detail = f"{run.seconds:.1f} s; {run} against {other} a particle; {gap:.1f} errors apart"
        yield Ratio(f"{name}, against plain flights", other.effort / run.effort, detail, goal)


def flatness():
    times = [warm(media.smooth_slab(tau), rel_rmse=4e-4).seconds for tau in (30, 1000)]
    detail = ", ".join(f"{each:.0f} s" for each in times)
    name = "the longest time to 4e-4 over the shortest, for τ = 30 and 1,000"
    yield Ratio(name, max(times) / min(times), detail, most=3)


def rough_medium():
    rates = 100 * np.random.default_rng(1).uniform(0.5, 1.5, (64, 64, 64))
    model = media.voxel_cube(100, collision_rate=rates)
    corrected, flights = (
        mlmcore.estimate(model, samples=20_000, levels=levels, seed=1, n_jobs=1).levels[-1].variance
        for levels in ("diffusion", "flights")
    )
    name = "the variance that the correction leaves in voxels with random rates"
    yield Ratio(name, corrected.mean() / flights.mean(), "64³ voxels, τ = 100")


def thin_media():
    """Here plain flights are best, and the choice should cost nothing."""
    for name, model in (
        ("Reed's problem", Transport(problem="reed")),
        ("the lattice", Transport(problem="lattice")),
        ("the smooth slab, τ = 1", media.smooth_slab(1, collision_rate=lambda x: 1 + x[:, 0])),
    ):

        def run(levels=None, model=model):
            mlmcore.estimate(model, samples=2e6, levels=levels, seed=1, n_jobs=1)

        chosen, flights = fastest(run, lambda run=run: run("flights"))
        detail = f"{chosen:.2f} s over {flights:.2f} s"
        yield Ratio(f"{name}, over plain flights", chosen / flights, detail, most=1.1)


def ratios():
    yield from gains()
    yield from thin_media()
    yield from rough_medium()
    yield from flatness()
