"""The media whose true values are in `truths`."""

import math

import numpy as np

import mlmcore
from mlmcore_kinetic import State

FLIGHTS = mlmcore.Level(0, 2**20, None)


def cosine(x, v):
    return np.cos(x[:, 0])


def smooth(case, epsilon, **more):
    """Case B adds absorption, drift and temperature to A. C is run and tumble."""
    fields = {"collision_rate": lambda x: 1 + 0.5 * np.sin(x), "center": 0.5}
    if case == "B":
        fields |= {
            "absorption": lambda x: 1 + np.cos(x),
            "drift": np.cos,
            "temperature": lambda x: 1 + 0.4 * np.cos(x),
        }
    if case == "C":
        fields = {"collision_rate": lambda x, v: 1 + 2 * epsilon * v * np.sin(x), "center": 2}
        fields["t_end"] = 2
    name = "bgk" if case in "AB" else "goldstein-taylor"
    return mlmcore.load_model(name, epsilon=epsilon, **{"qoi": cosine} | fields | more)


def varying(**more):
    """A rate on which the paper's coupling lets a pair part for good."""
    fields = {"epsilon": 0.25, "t_end": 0.8, "center": -1, "qoi": lambda x, v: np.sin(x[:, 0])}
    return mlmcore.load_model("bgk", collision_rate=lambda x: 2 + np.cos(2 * x), **fields | more)


def slab(layers, **more):
    """A transport problem from layers of (width, total, scattering, anisotropy)."""
    edges = np.cumsum([0, *(layer[0] for layer in layers)]).tolist()
    regions = [
        {"box": edges[i : i + 2], "total": total, "scattering": scattering, "anisotropy": g}
        for i, (_, total, scattering, g) in enumerate(layers)
    ]
    return {"domain": [0, edges[-1]], "region": regions, **more}


def thick(total, scattering, cells=10, **more):
    """A unit slab with a unit source."""
    region = {"box": [0, 1], "total": total, "scattering": scattering, "source": 1}
    problem = {"domain": [0, 1], "grid": [0, 1, cells], "region": [region]}
    return mlmcore.load_model("transport", problem=problem, **more)


LAYERS = {
    "domain": [0, 1],
    "walls": ["specular", "vacuum"],
    "grid": [0, 1, 4],
    "region": [
        {"box": [0, 0.5], "total": 200, "scattering": 199.9, "source": 1},
        {"box": [0.5, 1], "total": 120, "scattering": 119.99},
    ],
}
# A source beside a thinner, absorbing block, with walls of three kinds.
CUBE = {
    "domain": [0, 1, 0, 1, 0, 1],
    "walls": ["specular", "vacuum", "periodic", "periodic", "diffuse", "vacuum"],
    "grid": [0, 1, 2, 0, 1, 2, 0, 1, 1],
    "region": [
        {"box": [0, 1, 0, 1, 0, 1], "total": 150, "scattering": 149.98},
        {"box": [0.5, 0.8, 0, 0.3, 0.2, 0.7], "total": 40, "scattering": 39.9},
        {"box": [0.1, 0.3, 0.6, 0.9, 0.4, 0.6], "total": 150, "scattering": 149.98, "source": 1},
    ],
}


def even(**more):
    fields = {"collision_rate": lambda x: 1 + 0.5 * np.cos(x[:, 0]), "center": 0.3, "qoi": cosine}
    return mlmcore.load_model("bgk", epsilon=0.02, scheme="exact", **fields | more)


def layered(x):
    return np.where(x[:, 0] < 0.6, 1.0, 2.0)


def lumpy(x):
    return 1 + 0.5 * np.sin(x[:, 0] + x[:, 1]) * np.cos(x[:, 2])


def smooth_slab(tau, **more):
    """A unit source, and the total τ(1 + ½ sin 2πx), of which 1/τ absorbs."""
    fields = {"velocity": "isotropic", "dim": 3, "epsilon": 1, "t_end": math.inf, "qoi": "flux"}
    fields |= {"domain": (0, 1), "grid": (0, 1, 10), "initial": "volume", "absorption": 1 / tau}
    fields["collision_rate"] = lambda x: tau * (1 + 0.5 * np.sin(2 * np.pi * x[:, 0])) - 1 / tau
    return mlmcore.load_model("bgk", scheme="exact", **fields | more)


def smooth_square(tau, **more):
    def rate(x):
        return tau * (1 + 0.5 * np.sin(2 * np.pi * x[:, 0]) * np.cos(3 * x[:, 1])) - 1 / tau

    fields = {"domain": (0, 1) * 2, "grid": (0, 1, 10) * 2, "collision_rate": rate}
    return smooth_slab(tau, **fields | more)


def voxel_cube(tau, voxels=64, **more):
    x, y, z = np.meshgrid(*[(np.arange(voxels) + 0.5) / voxels] * 3, indexing="ij")
    rate = tau * (1 + 0.5 * np.sin(2 * np.pi * x) * np.cos(3 * y) * np.cos(2 * z)) - 1 / tau
    fields = {"domain": (0, 1) * 3, "grid": (0, 1, 8) * 3, "collision_rate": rate}
    return smooth_slab(tau, **fields | more)


def tissue(tau, **more):
    """It scatters forward."""
    region = {"box": [0, 1], "total": tau, "scattering": tau - 1 / tau, "source": 1}
    problem = {"domain": [0, 1], "grid": [0, 1, 10], "region": [region | {"anisotropy": 0.9}]}
    return mlmcore.load_model("transport", problem=problem, **more)


def ball(radius, center=(0, 0, 0)):
    return {"sphere": {"center": list(center), "radius": radius}}


def bare(material, shape, size):
    """One material in a slab of this half-width, or a cylinder or a sphere of this radius."""
    place = {"box": [-size, size]} if shape == "slab" else {shape: {"radius": size}}
    return {"domain": place, "region": [place | material], "qoi": "k"}


TWO_LAYERS = {
    "domain": [0, 5],
    "region": [
        {"box": [0, 2], "total": [1, 2], "scattering": [[0.5, 0.4], [0.1, 1.5]], "source": [1, 0]},
        {"box": [2, 5], "total": [0.8, 1.5], "scattering": [[0.3, 0.45], [0, 1.1]]}
        | {"nu_fission": [0, 0.3], "spectrum": [1, 0]},
    ],
}
BEAM = {"face": "x-", "cosine": 1}
SHIELD = slab([(40, 1, 0.9, 0)], inflow=BEAM, qoi="outflow")
RUN_AND_REST = {
    "run": State(collision_rate=1, to={"rest": 1}),
    "rest": State(speed=0, collision_rate=3, to={"run": 1}),
}


def spring(x):
    return -x
