"""The intervals of cells that few particles reach: `python -m tests.calibration.rare_cells`."""

import numpy as np
from scipy import integrate, stats

import mlmcore
from mlmcore_goldstein_taylor import GoldsteinTaylor
from mlmcore_kinetic import BGK, Transport

SAMPLES, SEEDS = 1000, 200
FREE = {"scheme": "exact", "epsilon": 1, "collision_rate": 0, "t_end": 1}


def shield():
    """A beam on an absorber, in units that make every value huge."""
    region = {"box": [0, 24e-6, 0, 1e9], "total": 0.5e6}
    problem = {"domain": region["box"], "region": [region], "inflow": {"face": "x-", "cosine": 1}}
    model = Transport(problem=problem, grid=(0, 24e-6, 24))
    return model, -2e9 * np.diff(np.exp(-0.5 * np.arange(25)))


def thick():
    """Most particles that enter a cell of 50 mean free paths leave it at once."""
    fields = {"t_end": "inf", "absorption": 1, "qoi": "flux", "grid": (0, 12, 24)}
    model = GoldsteinTaylor(epsilon=0.01, scheme="exact", **fields)
    return model, -np.diff(np.exp(-np.arange(25) / 2 * np.sqrt(1 + 1e-4)))


def plane():
    """Flights in two dimensions graze many cells."""

    def density(t):
        shares = np.diff(stats.norm.cdf(np.linspace(0, 4, 11) / t))
        return np.outer(shares, shares).ravel() / 0.16

    model = BGK(dim=2, qoi="flux", grid=(0, 4, 10) * 2, **FREE)
    return model, integrate.quad_vec(density, 0, 1)[0]


def counts():
    model = BGK(qoi="density", grid=(0, 4.5, 45), **FREE)
    return model, 10 * np.diff(stats.norm.cdf(np.linspace(0, 4.5, 46)))


CASES = (shield, thick, plane, counts)


def coverage(case):
    """Of each cell whose error is over a fifth of its value, and by how much that is overstated."""
    model, truth = case()
    runs = [mlmcore.estimate(model, samples=SAMPLES, seed=s, n_jobs=1) for s in range(SEEDS)]
    estimates, intervals = (
        np.array([getattr(r, k) for r in runs]) for k in ("estimate", "interval")
    )
    spread = np.sqrt(((estimates - truth) ** 2).mean(axis=0))
    covered = ((intervals[:, 0] <= truth) & (truth <= intervals[:, 1])).mean(axis=0)
    errors = np.sqrt(np.mean([r.rmse**2 for r in runs], axis=0))
    rare = spread > truth / 5
    return covered[rare], (errors / spread)[rare & (estimates > 0).all(axis=0)]


if __name__ == "__main__":
    print("| case | rare cells | lowest coverage | mean coverage | reported / true error |")
    print("|---|--:|--:|--:|--:|")
    for each in CASES:
        covered, ratios = coverage(each)
        print(
            f"| {each.__name__} | {len(covered)} | {covered.min():.1%} | {covered.mean():.1%} | "
            f"{np.median(ratios):.2f} |",
            flush=True,
        )
