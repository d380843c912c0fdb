"""The level `splitting`, and whether a run should take it."""

import contextlib
import functools
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from mlmcore import Demand, Hierarchy, Hints, Level
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.emitters import Emitters
from mlmcore_kinetic.schemes import exact_in_media
from mlmcore_kinetic.schemes.simulation import START_EVENTS, Simulation
from mlmcore_kinetic.schemes.splitting.blind_spots import blind_spot
from mlmcore_kinetic.schemes.splitting.pilot import Spreads, WindowPilot
from mlmcore_kinetic.schemes.spreads import spreads_of
from mlmcore_kinetic.tallies.snapshot import Snapshot

SPLITTING = 2**22
SPLIT = Level(0, SPLITTING, None)
LOOK, SAMPLES = 1e5, (64, 2**14)  # The events of a first look at plain flights, and its size.
CLOSER = (10, 100)  # Times as many if it misses a component: with calls to Python, and without.
LONGEST = 2e4  # Events of a particle, beyond which the loss of leaps and runs is not made up for.
SHORTEST = 4.0  # Seconds of a run that is worth a pilot,
RARE = 0.01  # if no more than this share of its particles score where it is hardest.
WORTH = 2.0
DEEP = 1e-4  # A weight that shows a shield.
WINDOWED = 1.5  # What an event costs with windows.
FEWEST = 500  # Families that any run takes.
MISSED = 3  # Hits that the error of a component allows for if it has none.


@attrs.frozen(eq=False, slots=False)
class Splitting:
    simulation: Simulation
    strength: float

    @functools.cached_property
    def _declared(self) -> Mapping[str | None, Mapping[str, Any]]:
        return self.simulation.of_outputs(self.strength)

    @functools.cached_property
    def _look(self) -> tuple[Spreads, int]:
        """The outputs of a few plain particles, and their number."""
        whole = self.simulation
        for events in (LOOK, LOOK * CLOSER[whole.compiled]):
            n = int(np.clip(events / self._plain_cost, *SAMPLES))
            flown = whole.fly(n, np.random.default_rng(0), leaping=self._leaps)
            found = spreads_of(whole.tallies.joined(whole.tallies.observe([flown]), 1.0), n)
            if all(np.delete(own.share, self._constant(name)).all() for name, own in found.items()):
                break
        return found, n

    def _constant(self, name: str | None) -> list[int]:
        return [*self._declared.get(name, {}).get("constant", ())]

    @property
    def _leaps(self) -> bool:
        return self.simulation.saved > exact_in_media.LEAPS_PAY * self.simulation.events

    @property
    def _plain_cost(self) -> float:
        return START_EVENTS + self.simulation.events - self._leaps * self.simulation.saved

    def _varying(self, name: str | None) -> np.ndarray:
        size = self._look[0][name].mean.size
        return ~np.isin(np.arange(size), self._constant(name))

    def _hit(self, name: str | None) -> Floats:
        """Of a plain particle, for a source of strength 1."""
        declared = self._declared.get(name, {}).get("hit_size")
        return np.zeros_like(self._look[0][name].mean) + (
            1.0 if declared is None else declared / self.strength
        )

    @functools.cached_property
    def _evened(self) -> Simulation:
        """A weak source behind the shield may matter as much as a strong one before it."""
        prepared = self.simulation.prepared
        if prepared.medium.regions:
            prepared = attrs.evolve(prepared, source=Emitters.evened(prepared.source))
        return attrs.evolve(self.simulation, prepared=prepared)

    def flown(self, n: int, rng: np.random.Generator) -> list[Snapshot]:
        return self._evened.flown(n, rng, windows=self.pilot.windows)

    @functools.cached_property
    def _blind_spot(self) -> str | None:
        return blind_spot(self.simulation.prepared, self.pilot)

    @functools.cached_property
    def pilot(self) -> WindowPilot:
        return WindowPilot.of(self._evened, {name: self._varying(name) for name in self._look[0]})

    @property
    def cost(self) -> float:
        return START_EVENTS + WINDOWED * self.pilot.events

    def offered(self, hints: Hints) -> Hints:
        """Those for the other levels go on as they were."""
        check, size, choose = hints.check_level, hints.batch_size, hints.for_demand

        def batch_size(level: Level) -> int | None:
            if level.fine == SPLITTING:
                return exact_in_media.batch_size(self.simulation, level, self.cost)
            return size(level) if callable(size) else size

        def for_demand(given: Hints, demand: Demand) -> Hints:
            seconds, unseen = 0.0, False
            if demand.levels is None and self.simulation.events < LONGEST:
                with contextlib.suppress(Exception):  # If a function fails, the run will say so.
                    seconds, unseen = self._plain_seconds(demand)
            # Behind a shield, the correction of a diffusion solution would go unseen too.
            deep = unseen and seconds > SHORTEST and self.pilot.windows.targets.min() < DEEP
            others = given if deep or not choose else choose(given, demand)
            is_plain = next(iter(others.hierarchies.values())).size == 1
            pays = seconds > SHORTEST and (deep or is_plain) and self._pays(demand)
            if pays and not self._blind_spot:
                first = {"splitting": given.hierarchies["splitting"]}
                return attrs.evolve(given, hierarchies={**first, **given.hierarchies})
            others = choose(given, demand) if deep and choose else others
            if pays:
                told = f"not used, as it would miss {self._blind_spot}"
                notes, advice = {**others.notes, "splitting": told}, f"Splitting is {told}."
                return attrs.evolve(others, notes=notes, advice=advice)
            return others

        return attrs.evolve(
            hints,
            hierarchies={**hints.hierarchies, "splitting": Hierarchy((SPLITTING,), None)},
            names={**hints.names, SPLITTING: "splitting"},
            check_level=lambda level: level == SPLIT or (check and check(level)),
            batch_size=batch_size,
            for_demand=for_demand,
            for_levels=self._for_levels,
        )

    def _tolerance(self, demand: Demand, name: str | None, mean: Floats) -> Floats:
        found = demand.tolerance(name, self.strength * np.abs(mean))
        return np.where(
            self._varying(name), math.inf if found is None else found / self.strength, math.inf
        )

    def _plain_seconds(self, demand: Demand) -> tuple[float, bool]:
        """0 unless the hardest component is rare. Also whether no particle has reached that."""
        spreads, cost, hardest = self._look[0], self._plain_cost, (0.0, 1.0)
        for name, own in spreads.items():
            tolerance = self._tolerance(demand, name, own.mean)
            with np.errstate(all="ignore"):
                needed = np.fmax(
                    own.fine / tolerance**2,
                    MISSED * self._hit(name) / tolerance * (own.share < RARE),
                )
            row = int(np.nan_to_num(needed).argmax())
            hardest = max(hardest, (float(needed[row]), float(own.share[row])))
        count, share = hardest
        return (count * cost * self.simulation.unit_seconds if share < RARE else 0.0), share == 0

    def _pays(self, demand: Demand) -> bool:
        """A plain variance that few particles have shown is taken from the size of a hit."""
        (spreads, n), plain, split = self._look, 0.0, float(FEWEST)
        for name, own in self.pilot.spreads.items():
            tolerance = self._tolerance(demand, name, own.mean)
            if (tolerance == 0).any():
                # Even the pilot has not got there. Behind a shield, plain flights never would.
                return bool(self.pilot.windows.targets.min() < DEEP)
            tolerance[own.share == 0] = math.inf
            guess = np.where(
                n * spreads[name].share < MISSED, self._hit(name) * np.abs(own.mean), 0
            )
            plain = max(plain, float(np.max(np.maximum(spreads[name].fine, guess) / tolerance**2)))
            split = max(split, float(np.max(own.fine / tolerance**2)))
        return plain * self._plain_cost > WORTH * split * self.cost

    def _for_levels(self, hints: Hints, hierarchy: Hierarchy) -> Hints:
        """A family's hit is as small as the weights where it scores."""
        if hierarchy.start != (SPLITTING,):
            return hints

        def of(name: str | None) -> dict[str, Floats]:
            if (
                name not in self.pilot.spreads
                or self._declared.get(name, {}).get("hit_size") is None
            ):
                return {}
            own = self.pilot.spreads[name]
            sizes = np.divide(np.abs(own.mean), own.share, self._hit(name), where=own.share > 0)
            return {"hit_size": self.strength * np.minimum(sizes, self._hit(name))}

        outputs = {name: {**own, **of(name)} for name, own in hints.outputs.items()}
        notes = {name: text for name, text in hints.notes.items() if name != "leaps"}
        notes["splitting"] = (
            f"with weights down to {self.pilot.windows.targets.min():.1g}; a sample is a family"
        )
        if self._blind_spot:
            notes["splitting"] += f". The estimate and its error may miss {self._blind_spot}"
        hit_size = of(None).get("hit_size", hints.hit_size)
        return attrs.evolve(hints, outputs=outputs, notes=notes, hit_size=hit_size)
