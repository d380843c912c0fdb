"""Media of every kind with about a hundred collisions a particle, for the diffusion solution."""

import math

import numpy as np

from mlmcore_kinetic import BGK, Tally, Transport, Wall
from tests import media

COARSE = [100_002, 2**20]  # Two elements along each axis.
THREE = ["flux", "absorbed", "outflow"]


def region(box, total, scattering, source=0, anisotropy=0):
    rates = {"total": total, "scattering": scattering, "anisotropy": anisotropy}
    return {"box": box, "source": source, **rates}


def regions(*zones, qoi=THREE, engine="numba", times=None, **more):
    problem = {"domain": [0, 1], "grid": [0, 1, 2], "region": list(zones)} | more
    return Transport(problem=problem, qoi=qoi, engine=engine, times=times)


def gas(**fields):
    return BGK(**{"scheme": "exact", "epsilon": 0.08} | fields)


def energy(x, v):
    return (v * v).sum(axis=1) * (1 + x[:, 0])


def wavy(x):
    return 1 + 0.5 * np.sin(2 * np.pi * x[:, 0])


def gappy(x):
    """It is zero over a third of its period."""
    return np.maximum(2 * np.sin(5 * x[:, 0]) + 1, 0)


def spiked(x):
    """The scan misses its peaks, so particles get weights of either sign."""
    return 1 + 2.0 * (np.abs(np.sin(2**15 * np.pi * x[:, 0])) < 0.002)


def sticky(x, v, normal, random):
    return np.where(random[:, :1] < 0.6, v - 2 * (v * normal).sum(axis=1)[:, None] * normal, v)


def skewed(rng, n):
    return rng.exponential(0.3, n)


def two_outputs(x, v):
    return {"cosine": np.cos(x[:, 0]), "powers": np.column_stack([1 + x, x * x])}


UNIT = {"domain": (0, 1), "grid": (0, 1, 2)}
STEADY = UNIT | {"t_end": math.inf, "qoi": THREE}
RAMP = np.linspace(0, 1, 50)
CASES = {
    "a smooth slab": lambda **e: media.smooth_slab(15, qoi=THREE, grid=(0, 1, 2), **e),
    "a smooth square": lambda **e: media.smooth_square(20, grid=(0, 1, 2, 0, 1, 1), **e),
    "voxels": lambda **e: media.voxel_cube(25, 8, grid=(0, 1, 2, 0, 1, 1, 0, 1, 1), **e),
    "tissue": lambda **e: regions(region([0, 1], 50, 49.7, 1, 0.9), **e),
    "a beam and a source": lambda **e: regions(
        region([0, 1], 25, 24.8),
        region([0.5, 0.8], 15, 14.7, 1, -0.5),
        inflow={"face": "x-", "cosine": 0.8},
        **e,
    ),
    "a void and an absorber": lambda **e: regions(
        region([0, 0.4], 30, 29.9, 1),
        region([0.55, 1], 20, 19.9, 1),
        region([0.7, 0.75], 5, 0),
        times=(8,),
        **e,
    ),
    "a source that lasts": lambda **e: regions(
        region([0, 1], 20, 19.8, 1), qoi=[*THREE, "mass", "density"], times=(2, 6), **e
    ),
    "an albedo and a mirror": lambda **e: regions(
        region([0, 1], 8, 7.95, 1), walls=[{"albedo": 0.8}, "specular"], **e
    ),
    "regions in a cube": lambda **e: regions(
        region([0, 1] * 3, 15, 14.9, 1),
        region([0.3, 0.9, 0, 0.6, 0.2, 0.8], 5, 4.5),
        domain=[0, 1] * 3,
        walls=media.CUBE["walls"],
        qoi={"paths": Tally(by="region"), "hits": Tally(on="collision", by="region")},
        **e,
    ),
    "drift, heat and absorption": lambda **e: media.smooth(
        "B", 0.08, scheme="exact", t_end=0.2, **e
    ),
    "run and tumble": lambda **e: media.smooth("C", 0.12, scheme="exact", **e),
    "densities from a Gaussian": lambda **e: gas(
        collision_rate=wavy,
        qoi=Tally(on="time", grid=(-1, 1, 2), times=(0, 0.1, 0.4)),
        initial="gaussian",
        width=0.3,
        **e,
    ),
    "a rate with zeros": lambda **e: gas(
        collision_rate=gappy,
        domain=(-1, 1),
        qoi=["flux", "mass", "x2"],
        grid=(-1, 1, 2),
        t_end=0.3,
        **e,
    ),
    "a rate above its majorant": lambda **e: gas(
        collision_rate=spiked, absorption=2, center=0.4, walls=Wall(specular=0.5), **STEADY, **e
    ),
    "a drift round a ring": lambda **e: gas(
        collision_rate=wavy,
        walls="periodic",
        drift=2,
        initial="box",
        center=0.3,
        width=0.2,
        qoi=["density", "flux"],
        t_end=0.15,
        epsilon=0.05,
        **UNIT,
        **e,
    ),
    "time bins and scores": lambda **e: media.smooth_slab(
        15,
        grid=(0, 1, 2),
        qoi={
            "flux": Tally(grid=True, times=(0, 1.5, math.inf)),
            "lost": Tally(on="wall", times=(0, 1, 5)),
            "heat": Tally(energy, on="absorption"),
            "energy": Tally(energy),
        },
        absorption=0.3,
        **e,
    ),
    "a user's source": lambda **e: gas(collision_rate=wavy, initial=skewed, qoi=two_outputs, **e),
    "walls of all kinds": lambda **e: gas(
        dim=2,
        domain=(0, 1, 0, 1),
        walls=(
            Wall(reflect=sticky),
            Wall(diffuse=1, temperature=2),
            Wall(specular=0.5),
            "specular",
        ),
        center=0.5,
        t_end=math.inf,
        epsilon=0.05,
        qoi={"flux": "flux", "lost": "outflow", "exchange": Tally(energy, on="wall")},
        grid=(0, 1, 2, 0, 1, 1),
        **e,
    ),
    "arrays and an inflow": lambda **e: gas(
        inflow="x-",
        temperature=1 + 2 * RAMP,
        drift=4 - 2 * RAMP[:, None],
        absorption=6 * RAMP,
        collision_rate=1 + RAMP,
        epsilon=0.05,
        **STEADY,
        **e,
    ),
}


def flat(result, key):
    """All components of all outputs."""
    parts = [result[name] for name in result] or [result]
    return np.concatenate([np.ravel(getattr(part, key)) for part in parts])
