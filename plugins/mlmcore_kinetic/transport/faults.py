"""What can go wrong with a particle under way, in either engine."""

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_functions.rows import point
from mlmcore_kinetic.physics.coefficients import Coefficient
from mlmcore_kinetic.physics.steady import endless_particle

HEAVIEST = 1e3  # The weight beyond which too few particles would carry the answer.


def endless(x: Floats, v: Floats) -> InputError:
    return endless_particle(x, v, "meets no matter and no open wall")


def restless(x: Floats, v: Floats) -> InputError:
    return endless_particle(x, v, "has long outlived the time that it should need to be gone")


def cramped(x: Floats, v: Floats) -> InputError:
    return InputError(
        f"The domain is too small or too thin beside the mean free path: a particle at x = "
        f"{point(x)} would cross it over a million times between two collisions. Check the units "
        "of lengths and rates. A uniform medium has the same flux in a larger closed box."
    )


def stuck(x: Floats, v: Floats) -> InputError:
    return InputError(
        f"A particle cannot leave the wall at x = {point(x)}: the drift is faster than "
        "any velocity there. Weaken the drift, or give the wall a temperature of its own."
    )


def too_heavy(rate: Coefficient, x: Floats, v: Floats) -> InputError:
    where = rate.function.where(0.0, rate.states(x[None], v[None])[:, 0])
    return InputError(
        f"{rate.function.name} is {rate(x[None], v[None])[0]:.3g} {where}, far above all that a "
        "scan found nearby, so its peak is too narrow or too high. Widen or cap the peak, narrow "
        "the domain, or give it as a region of the transport model."
    )
