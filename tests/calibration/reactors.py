"""Deep shields, fission and forces."""

import numpy as np

from mlmcore_kinetic import BGK, Transport
from tests import media, truths
from tests.calibration.case import Case

# Two unlike cores, six mean free paths apart. Its k is from collision probabilities.
TWO_CORES = {
    "domain": [0, 14],
    "qoi": "k",
    "region": [
        {"box": [0, 4], "total": 1, "scattering": 0.7, "nu_fission": 0.39},
        {"box": [4, 10], "total": 1, "scattering": 0.8},
        {"box": [10, 14], "total": 1, "scattering": 0.7, "nu_fission": 0.385},
    ],
}
ABSORBER = media.slab([(40, 1, 0, 0)], inflow=media.BEAM, grid=[0, 40, 4])


def transport(name, problem, truth, target, relative=False, long=True, **fields):
    def sampler():
        return Transport(problem=problem, **fields)

    return Case(name, sampler, np.array(truth), target, relative=relative, long=long)


def spring():
    return BGK(force=media.spring, epsilon=0.5, center=2, t_end=1, scheme="exact")


CASES = [
    transport("a shield of 40 mean free paths", media.SHIELD, truths.SHIELD, 0.02, True),
    transport(
        "the flux in an absorber", ABSORBER, -np.diff(np.exp(-10.0 * np.arange(5))) / 10, 0.05, True
    ),
    transport("k of a sphere", media.bare(*truths.CRITICAL[2]), 1, 1e-3),
    transport("k of a slab in two groups", media.bare(*truths.CRITICAL[3]), 1, 3e-3, long=False),
    transport("k of two cores", TWO_CORES, 0.997822, 2e-3),
    transport(
        "a multiplying slab",
        media.TWO_LAYERS,
        np.array(truths.TWO_LAYERS_FLUX)[:, 1:],
        0.01,
        grid=(2, 5, 1),
    ),
    Case("a spring", spring, 1.680921, 0.01, long=True),
]
