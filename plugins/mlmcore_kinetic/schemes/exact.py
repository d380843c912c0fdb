"""The scheme with no bias: flights between exponential collision times.

`exact_in_media` has its levels in other media than the uniform, unbounded one, and
`exact_under_force` those for flights that curve.

Resolution 2 is the flights. Resolution 1 is a single normal with their exact covariance,
which is nearly right for small epsilon. To couple the two, an exactly normal Z is built from the
flights' own draws. The last flight is left out of Z, so that Z is independent of the final
velocity, as on level 0.

Flight times are in units of epsilon² here, so a displacement is epsilon Σ τ v.
"""

import math

import numpy as np

from mlmcore import Hierarchy, Hints, InputError, Level
from mlmcore_functions.function import Floats
from mlmcore_kinetic.schemes import exact_in_media, exact_under_force
from mlmcore_kinetic.schemes.couplings import Independent
from mlmcore_kinetic.schemes.flights import plain
from mlmcore_kinetic.schemes.infinite_medium import SAMPLE_SECONDS, FastFlights, InfiniteMedium
from mlmcore_kinetic.schemes.protocols import Coupling, Route
from mlmcore_kinetic.schemes.simulation import Simulation
from mlmcore_kinetic.schemes.stepping import NUMPY_BATCH
from mlmcore_kinetic.schemes.steps import Ends
from mlmcore_kinetic.tallies.quantities import Smoothness
from mlmcore_kinetic.tallies.snapshot import Snapshot

NORMAL, FLIGHTS = 1, 2
GAUSSIAN_PAYS, BINNED_PAYS = 20, 400  # Collisions from which two levels beat one.
LATER = {
    Smoothness.SMOOTH: 1,
    Smoothness.ROUGH: 4,
    Smoothness.CELLS: 100,
}  # Edges weaken the coupling.
BIN_SECONDS = 3e-7


class Exact:
    """Flights between exponential collision times, with no bias."""

    def ends(
        self,
        infinite: InfiniteMedium,
        coupling: Coupling,
        level: Level,
        n: int,
        rng: np.random.Generator,
    ) -> list[Ends]:
        _check(infinite, level)
        law, span = infinite.law, infinite.collisions
        if level.fine == NORMAL:
            return [_normal(infinite, infinite.normals(n, rng), law.velocities(rng, n))]
        if level.coarse and isinstance(coupling, Independent):
            sides = (Level(0, FLIGHTS, None), Level(0, NORMAL, None))
            return [self.ends(infinite, coupling, side, n, rng)[0] for side in sides]
        z = None
        if isinstance(law, FastFlights) and not level.coarse and infinite.compiled:
            total, v = law.sum_flights(span, n, rng)
        elif law.gaussian:
            total, v, z = _gaussian_flights(infinite, n, rng)
        else:
            bins = _bins(span) if level.coarse else 0
            if infinite.compiled:
                from mlmcore_kinetic.schemes.flights.kernel import fly

                total, v, sorted_lengths = fly(law, span, bins, n, rng)
            else:
                total, v, sorted_lengths = plain.fly(law, span, bins, n, rng)
            z = _binned_normal(sorted_lengths, rng) if bins else None
        ends = Ends(infinite.epsilon * total, v)
        return [ends, _normal(infinite, z, v)] if level.coarse and z is not None else [ends]

    def admit(self, simulation: Simulation, coupling: Coupling) -> None:
        if simulation.prepared.medium.scattering and exact_under_force.applies(simulation):
            raise InputError(
                "Under a force, exact flights cannot share the draws of a scattering function "
                "between levels. Use the scheme classical."
            )

    def fates(
        self,
        simulation: Simulation,
        coupling: Coupling,
        level: Level,
        n: int,
        rng: np.random.Generator,
    ) -> list[Snapshot]:
        if exact_under_force.applies(simulation):
            shared = not isinstance(coupling, Independent)
            return exact_under_force.fates(simulation, level, n, rng, shared=shared)
        exact_in_media.check(simulation, level)
        return exact_in_media.fates(simulation, level, n, rng)

    def cost(self, infinite: Route, coupling: Coupling, level: Level) -> float:
        """In the units of `walk_cost`."""
        if isinstance(infinite, Simulation):
            levels = exact_under_force if exact_under_force.applies(infinite) else exact_in_media
            return float(levels.cost(infinite, level))
        law, flights = infinite.law, infinite.collisions + 1
        sample = SAMPLE_SECONDS / law.event_seconds if infinite.compiled else 1.0
        if level.fine == NORMAL:
            return sample
        if infinite.compiled and isinstance(law, FastFlights) and not level.coarse:
            return 5 * sample
        if law.gaussian:  # Only the flight times are drawn.
            return 2 * sample + flights / (2 * (1 + law.dim) if infinite.compiled else 1)
        bins = _bins(infinite.collisions) * law.dim if level.coarse else 0
        return sample + flights + bins * BIN_SECONDS / infinite.unit_seconds

    def hints(self, infinite: Route, coupling: Coupling, ratio: int, texture: Smoothness) -> Hints:
        if isinstance(infinite, Simulation):
            if exact_under_force.applies(infinite):
                return exact_under_force.hints(infinite, ratio, isinstance(coupling, Independent))
            return exact_in_media.hints(infinite)
        law = infinite.law
        least = (GAUSSIAN_PAYS if law.gaussian else BINNED_PAYS) * LATER[texture]
        pays = infinite.collisions >= least
        pays &= not (isinstance(law, FastFlights) and infinite.compiled) and not isinstance(
            coupling, Independent
        )
        options = {"flights": Hierarchy((FLIGHTS,), None)}
        if law.symmetric:
            both = {"two-level": Hierarchy((NORMAL, FLIGHTS), None)}
            options = both | options if pays else options | both
        return Hints(
            hierarchies=options,
            exact_at=FLIGHTS,
            names={NORMAL: "normal", FLIGHTS: "flights"},
            any_pair_from=NORMAL if law.symmetric else FLIGHTS,
            check_level=lambda level: _check(infinite, level),
            batch_size=None if infinite.compiled else NUMPY_BATCH,
        )


def _check(infinite: InfiniteMedium, level: Level) -> None:
    if level.fine > FLIGHTS:
        raise InputError("The exact scheme has only the resolutions 1 (a normal) and 2 (flights).")
    if level.coarse and not infinite.law.symmetric:
        raise InputError("Two exact levels need a symmetric velocity law. Use resolution 2 alone.")


def _normal(infinite: InfiniteMedium, z: Floats, v: Floats) -> Ends:
    x = infinite.law.correlate(z)
    x *= math.sqrt(infinite.spread)
    return Ends(x, v)


def _bins(span: float) -> int:
    """More bins follow the lengths better, and each adds the noise of a whole count."""
    return min(max(round(1.3 * math.cbrt(span)), 2), 256)


def _gaussian_flights(
    infinite: InfiniteMedium, n: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Given the times, Σ τ v is √(Σ τ²) times one normal Z; so draw Z, and no velocities."""
    if infinite.compiled:
        from mlmcore_kinetic.schemes.flights.kernel import flight_times

        squares, last = flight_times(infinite.collisions, n, rng)
    else:
        squares, last = plain.flight_times(infinite.collisions, n, rng)
    z, v = infinite.normals(n, rng), infinite.law.correlate(infinite.normals(n, rng))
    return np.sqrt(squares)[:, None] * infinite.law.correlate(z) + last[:, None] * v, v, z


def _binned_normal(sorted_lengths: Floats, rng: np.random.Generator) -> Floats:
    """From the count, the count of plus signs and the summed length, each (n, dim, bins).

    Given the lengths, `forward` is binomial, so its randomised probability integral transform is
    exactly uniform, and gives an exact normal for each bin. So is any unit combination of them.
    """
    from scipy.special import betainc, gammaln, ndtri

    count, forward, length = sorted_lengths
    fewer = np.minimum(forward, count - forward)  # The lower tail keeps its precision.
    below = betainc(count - fewer + 1, np.maximum(fewer, 1), 0.5) * (fewer > 0)
    ways = gammaln(count + 1) - gammaln(fewer + 1) - gammaln(count - fewer + 1)
    uniform = below + (1 - rng.random(count.shape)) * np.exp(ways - count * math.log(2))
    normals = ndtri(np.clip(uniform, 1e-300, 1 - 1e-16)) * np.where(fewer < forward, -1, 1)
    weights = length / np.sqrt(np.maximum(count, 1))
    weights[..., 0] += ~weights.any(axis=-1)  # With no flight at all, any bin's normal will do.
    return np.asarray((weights * normals).sum(axis=-1) / np.sqrt((weights**2).sum(axis=-1)))
