"""How particles move.

`exact` and `stepping` are the schemes: they choose levels, and declare costs and rates. They move
particles through an `infinite_medium`, which is uniform, or a `simulation` of any other.
In each folder, `plain` is the NumPy specification of `kernel`.

                      time steps    exact flights
    infinite_medium   walk          flights
    simulation        timesteps     the event loop in `transport`

`diffusion` has the cheap levels under the event loop.
"""

import mlmcore_compat
from mlmcore_kinetic.schemes.stepping import AsymptoticPreserving, Classical, SteppingScheme, whole

__all__ = ["AsymptoticPreserving", "Classical", "SteppingScheme", "whole"]
__path__.append(mlmcore_compat.former_modules())
