"""Particle schemes and couplings for a linear kinetic equation with any velocity law."""

from mlmcore_kinetic.bgk import BGK
from mlmcore_kinetic.journey import Journey
from mlmcore_kinetic.laws import VelocityLaw
from mlmcore_kinetic.model import KineticModel
from mlmcore_kinetic.quantities import Density, Moment, Region
from mlmcore_kinetic.schemes import SteppingScheme
from mlmcore_kinetic.steps import Ends, Step
from mlmcore_kinetic.tables import VelocityTable

__all__ = [
    "BGK",
    "Density",
    "Ends",
    "Journey",
    "KineticModel",
    "Moment",
    "Region",
    "Step",
    "SteppingScheme",
    "VelocityLaw",
    "VelocityTable",
]
