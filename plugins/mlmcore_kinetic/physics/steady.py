"""Whether particles end, as a steady state needs, and how long that may take."""

import math

import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_functions.rows import point
from mlmcore_kinetic.physics.coefficients import Coefficient, values_of
from mlmcore_kinetic.physics.materials import MaterialMap, looked_up
from mlmcore_kinetic.physics.medium import RATES, Medium
from mlmcore_kinetic.physics.scan import Scan
from mlmcore_kinetic.physics.sources import InitialStates

GRAZING = 0.02  # Of the mean normal speed.


def never_ends(cause: str) -> InputError:
    return InputError(
        f"With t_end = inf the steady state would never end: {cause}. Give a finite t_end, add "
        "absorption, or let particles leave by a vacuum wall."
    )


def endless_particle(x: Floats, v: Floats, what: str) -> InputError:
    return never_ends(f"a particle at x = {point(x)} with the velocity {point(v)} {what}")


def require_an_end(scan: Scan, layout: MaterialMap) -> None:
    """What can be told without moving a particle."""
    medium, domain = scan.medium, scan.medium.domain
    scanned = all(isinstance(rate, Coefficient) for rate in medium.rates("absorption"))
    absorption = scan.absorption if scanned else layout.materials.absorption
    if leaking := domain.leaking_axes:
        if absorption.any() or scan.cloud.speed[leaking].any():
            return
        raise never_ends("nothing absorbs particles, and they never move towards an open wall")
    if not absorption.any():
        if not domain.leaking_faces:
            raise never_ends("nothing absorbs particles, and no wall lets them out")
        if not medium.flows:
            raise never_ends(
                "nothing absorbs particles, and they wander off from the only open wall"
            )
    elif not medium.flows and scanned:
        for side, bounds in ((0, domain.low), (-1, domain.high)):
            for axis in np.flatnonzero(np.isinf(bounds)):
                if absorption.take(side, axis).max() <= 1e-9 * absorption.max():
                    raise never_ends("particles wander off to where nothing absorbs them")


def longest_walk(scan: Scan, layout: MaterialMap, rate: float) -> float:
    """More collisions than a particle has on average: it diffuses across, and is absorbed."""
    medium, column = scan.medium, layout.materials.absorption
    absorption = scan.mean(scan.absorption)
    if not medium.reads("absorption") and len(column) > 1:
        column = column.reshape(-1, layout.materials.states).mean(axis=1)
        widths = np.nan_to_num(medium.domain.high - medium.domain.low, posinf=1.0)
        absorption = float(layout.geometry.integrals(column).sum() / widths.prod())
    width, speed = medium.domain.high - medium.domain.low, scan.cloud.speed
    crossed = np.isfinite(width) & (speed > 0)
    thickness = rate * float((width[crossed] / speed[crossed]).max(initial=0.0))
    absorbed = rate / absorption if absorption and not medium.domain.leaking_axes else 0.0
    return min(math.hypot(1, thickness), 1e100) ** 2 + absorbed


def require_finite_flux(medium: Medium, grid_axes: int, starts: InitialStates) -> None:
    """From a void layer of a slab, the mean time to get out is that of 1/|normal speed|.

    That is infinite if grazing starts are common, and not if their number falls with that speed.
    """
    if medium.domain.axes != 1 or grid_axes != 1 or medium.force is not None:
        return
    x, v = starts.x, starts.v
    if medium.regions is None:
        rates = np.sum([values_of(medium.rates(name)[0], x, v) for name in RATES], axis=0)
    else:
        geometry, materials = medium.regions
        rows = geometry.materials_of(x, v) * materials.states + starts.states
        rates = looked_up(totals := materials.collision + materials.absorption, rows)
        moves = materials.transitions * materials.collision[:, None] > 0
        fed = moves.reshape(-1, materials.states, materials.states).any(axis=1).ravel()
        if (empty := np.flatnonzero(fed & (totals == 0))).size:
            region, group = divmod(int(empty[0]), materials.states)
            raise InputError(
                f"With t_end = inf the flux is infinite: region {region + 1} scatters into group "
                f"{group + 1}, in which it is void, and some particles fly along the slab. Give it "
                "a total in that group, or give a finite t_end."
            )
    speeds, void = np.abs(v[:, 0]), rates == 0
    grazing = void & (speeds < GRAZING * speeds.mean())
    if grazing.sum() > max(GRAZING * void.sum() / 4, 1):
        raise InputError(
            f"With t_end = inf the flux is infinite: particles start in the void at x = "
            f"{x[grazing][0, 0]:.6g}, and some fly along the slab. Give that layer a cross "
            "section, move the source, or give a finite t_end."
        )
