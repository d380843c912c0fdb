"""The power iteration: populations of fission sites, one generation after the other."""

import math
from typing import NamedTuple, Self

import attrs
import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.physics.emitters import Emitter, Emitters
from mlmcore_kinetic.physics.materials import ZERO, MaterialMap, chosen
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.pieces import in_regions
from mlmcore_kinetic.physics.sources import InitialStates
from mlmcore_kinetic.schemes.criticality.controls import Controls
from mlmcore_kinetic.schemes.exact_in_media import LEAPS_PAY
from mlmcore_kinetic.schemes.simulation import Simulation, follow, scoring_for
from mlmcore_kinetic.tallies.choice import TallySetting, tallies_of
from mlmcore_kinetic.tallies.events import ABSORPTION, PATH, Events
from mlmcore_kinetic.tallies.scoring import Listener
from mlmcore_kinetic.tallies.tally import Tally
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_kinetic.transport.settings import LoopSettings

RUNS_PAY = 100  # Events of a particle. With fewer, the controls that runs rule out are worth more.
FEW_MATERIALS = 16  # Up to so many, each has its share of the first sites, however small it is.


class Sites(NamedTuple):
    x: Floats
    material: Indices

    def taken(self, rows: Indices) -> "Sites":
        return Sites(self.x.take(rows, axis=0), self.material.take(rows))


class Offspring(NamedTuple):
    """The `sites` of fissions, in the order of their `parents`, with the `yields` of each."""

    sites: Sites
    parents: Indices
    yields: Floats


@attrs.frozen(eq=False)
class Generations:
    """In the `simulation`, a fission only ends a particle. `yields` is by material and state."""

    simulation: Simulation
    yields: Floats

    @classmethod
    def of(cls, medium: Medium, compiles: bool) -> Self:
        assert medium.regions
        geometry, materials = medium.regions
        fissile = materials.yields.reshape(-1, materials.states).any(axis=1).astype(float)
        if not fissile.any() or not (whole := in_regions(geometry, fissile)):
            raise InputError("k needs fission. Give nu_fission to a region that no other covers.")
        parts, own = [Emitter(whole[0], 1.0)], np.flatnonzero(fissile)
        for material in own if 1 < len(own) <= FEW_MATERIALS else ():
            if found := in_regions(geometry, 1.0 * (np.arange(len(fissile)) == material)):
                parts.append(Emitter(found[0], 1 / len(own)))
        barren = attrs.evolve(
            medium, regions=MaterialMap(geometry, materials._replace(yields=ZERO))
        )
        # By region, so that no leap passes from one yield to another.
        setting = TallySetting(domain=medium.domain, times=(math.inf,), regions=["any"])
        tallies = tallies_of({None: (None, Tally(on="absorption", by="region"))}, setting)
        prepared = PreparedMedium.of(barren, Emitters(parts), tallies, compiles)
        return cls(Simulation.of(prepared, prepared.tallies), materials.yields)

    def first_sites(self, n: int, rng: np.random.Generator) -> Sites:
        """Spread over all that is fissile."""
        prepared = self.simulation.prepared
        x = np.zeros((0, prepared.medium.law.dim))
        while len(x) < n:
            starts = prepared.starts(n, rng)
            x = np.vstack([x, starts.x[starts.weights > 0]])
        return Sites(x[:n], prepared.layout.geometry.materials_of(x[:n], np.zeros_like(x[:n])))

    def controls(self, sites: Sites) -> Controls:
        """On the scale of these sites."""
        materials, x = self.simulation.prepared.layout.materials, np.zeros((len(sites.x), 3))
        x[:, : sites.x.shape[1]] = sites.x
        scale = np.divide(1, x.std(axis=0), out=np.zeros(3), where=np.ptp(x, axis=0) > 0)
        slowness = np.divide.outer(materials.refraction, materials.speeds).ravel()
        rates = self.yields * materials.absorption
        return Controls(materials.states, rates, slowness, x.mean(axis=0), scale)

    def offspring(
        self, sites: Sites, flown: Listener | None, rng: np.random.Generator
    ) -> Offspring:
        """Of one particle from each site, whose flights go to `flown`."""
        simulation, prepared, n = self.simulation, self.simulation.prepared, len(sites.x)
        materials, dim = prepared.layout.materials, prepared.medium.law.dim
        found = [(np.zeros((0, dim)), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]

        def absorbed(events: Events) -> None:
            yields = self.yields.take(events["material"] * materials.states + events["state"])
            own = events if yields.all() else events[yields > 0]
            x, material, rows = own["x"][:, :dim].copy(), own["material"].copy(), own["row"].copy()
            found.append((x, material, rows, yields[yields > 0]))

        scoring = scoring_for(prepared, None, n, rng)
        scoring.listen(ABSORPTION, absorbed)
        if flown:
            scoring.listen(PATH, flown)
        leaps = simulation.leaps if simulation.saved > LEAPS_PAY * simulation.events else None
        stops, most = np.full((n, 1), math.inf), simulation.most_collisions
        follow(
            prepared,
            LoopSettings(
                stops,
                most,
                leaps,
                runs=simulation.events > RUNS_PAY,
                observes=False,
                isotropic=True,
            ),
            self._born(sites, rng),
            scoring,
            rng,
        )
        x, material, parents, yields = map(np.concatenate, zip(*found, strict=True))
        if prepared.compiled is None:  # The kernel ends them in their order.
            x, material, parents, yields = (
                e[parents.argsort()] for e in (x, material, parents, yields)
            )
        return Offspring(Sites(x, material), parents, yields)

    def _born(self, sites: Sites, rng: np.random.Generator) -> InitialStates:
        prepared, n = self.simulation.prepared, len(sites.x)
        materials, v = prepared.layout.materials, prepared.medium.law.velocities(rng, n)
        starts = InitialStates(sites.x, v, np.zeros_like(v))
        if materials.states > 1:
            starts = starts._replace(
                state=chosen(materials.spectrum, sites.material, rng.random(n))
            )
        if materials.refracts or (materials.speeds != 1).any():
            v *= materials.speed(sites.material, starts.states)[:, None]
        return starts


def resampled(sites: Sites, offspring: Offspring, size: int, rng: np.random.Generator) -> Sites:
    """`size` sites for each population, by a comb over its yields. With none it keeps its own."""
    count, sums = len(sites.x) // size, np.append(0.0, offspring.yields.cumsum())
    ends = offspring.parents.searchsorted(size * np.arange(count + 1))
    if not ends[-1]:
        return sites
    shares = (rng.random((count, 1)) + np.arange(size)) / size
    teeth = sums[ends[:-1], None] + np.diff(sums[ends])[:, None] * shares
    found = offspring.sites.taken(sums[1:-1].searchsorted(teeth.ravel(), "right"))
    if (barren := np.diff(ends) == 0).any():
        rows = barren.repeat(size)
        found.x[rows], found.material[rows] = sites.x[rows], sites.material[rows]
    return found
