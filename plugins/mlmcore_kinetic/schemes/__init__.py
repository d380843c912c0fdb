"""How particles move.

`exact` and `stepping` are the schemes: they choose levels, and declare costs and rates. They move
particles through a `journey`, in a uniform and unbounded medium, or a `passage`, in any other.
Each way to do so is a folder, where `plain` is the NumPy specification of `kernel`.

                    time steps    exact flights
    journey         walk          flights
    passage         marching      tracking

`bank` has what the last two kernels share. `leaps` and `diffusion` make tracking fast where
collisions are many.
"""

from mlmcore_kinetic.schemes.stepping import AsymptoticPreserving, Classical, SteppingScheme, whole

__all__ = ["AsymptoticPreserving", "Classical", "SteppingScheme", "whole"]
