"""The media whose true values are in `truths`."""

import numpy as np

import mlmcore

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


def slab(layers, **more):
    """A transport problem from layers of (width, total, scattering, anisotropy)."""
    edges = np.cumsum([0, *(layer[0] for layer in layers)]).tolist()
    regions = [
        {"box": edges[i : i + 2], "total": total, "scattering": scattering, "anisotropy": g}
        for i, (_, total, scattering, g) in enumerate(layers)
    ]
    return {"domain": [0, edges[-1]], "region": regions, **more}
