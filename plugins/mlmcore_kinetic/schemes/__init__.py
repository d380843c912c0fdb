"""How particles move.

`exact` and `stepping` are the schemes: they choose levels, and declare costs and rates. They move
particles through a `journey`, in a uniform and unbounded medium, or a `simulation`, in any other.
In each folder, `plain` is the NumPy specification of `kernel`.

                    time steps    exact flights
    journey         walk          flights
    simulation      timesteps     the event loop in `transport`

`diffusion` has the cheap levels under the event loop.
"""

from mlmcore_kinetic.schemes.stepping import AsymptoticPreserving, Classical, SteppingScheme, whole

__all__ = ["AsymptoticPreserving", "Classical", "SteppingScheme", "whole"]
