"""Particle schemes and couplings for a linear kinetic equation with any velocity law."""

import importlib
import sys
from typing import TYPE_CHECKING

from mlmcore_functions.moved import MovedModules
from mlmcore_kinetic import moved
from mlmcore_kinetic.geometry.walls import Wall
from mlmcore_kinetic.input.states import State
from mlmcore_kinetic.input.tables import VelocityTable
from mlmcore_kinetic.models.bgk import BGK
from mlmcore_kinetic.models.kinetic import KineticModel
from mlmcore_kinetic.models.transport import Transport
from mlmcore_kinetic.physics.laws import IsotropicLaw, VelocityLaw
from mlmcore_kinetic.physics.sources import Source
from mlmcore_kinetic.schemes.journey import FastClocks, FastFlights, FastSteps, Journey
from mlmcore_kinetic.schemes.stepping import AsymptoticPreserving, Classical, SteppingScheme
from mlmcore_kinetic.schemes.steps import Clock, Ends, Step
from mlmcore_kinetic.tallies.grids import Density
from mlmcore_kinetic.tallies.quantities import Moment, Region
from mlmcore_kinetic.tallies.tally import Tally

if TYPE_CHECKING:
    from mlmcore_kinetic.schemes.walk.kernel import next_event as next_event

__all__ = [
    "BGK",
    "AsymptoticPreserving",
    "Classical",
    "Clock",
    "Density",
    "Ends",
    "FastClocks",
    "FastFlights",
    "FastSteps",
    "IsotropicLaw",
    "Journey",
    "KineticModel",
    "Moment",
    "Region",
    "Source",
    "State",
    "Step",
    "SteppingScheme",
    "Tally",
    "Transport",
    "VelocityLaw",
    "VelocityTable",
    "Wall",
]

sys.meta_path.append(MovedModules(__name__, moved.MOVED))


def __getattr__(name: str) -> object:
    """`next_event` is public too, but needs numba, which takes long to import."""
    if name == "next_event":
        return importlib.import_module(f"{__name__}.schemes.walk.kernel").next_event
    if name in moved.MOVED:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
