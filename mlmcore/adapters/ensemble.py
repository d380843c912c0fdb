"""A sampler from several models of one quantity, which are evaluated on shared inputs."""

import copy
import json
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np

from mlmcore import fields
from mlmcore.adapters.arguments import declared, real_outputs, require_function
from mlmcore.adapters.generators import Generators
from mlmcore.adapters.inputs import Inputs
from mlmcore.interfaces.errors import InputError, MLMCError, SamplerError, match_name
from mlmcore.interfaces.hints import Hints
from mlmcore.interfaces.layout import Outputs
from mlmcore.interfaces.levels import Hierarchy, Level
from mlmcore.interfaces.sampler import CoupledSampler, Samples
from mlmcore.runtime.faults import fault_of

Model = Callable[[Any], Any]
Draw = Callable[[np.random.Generator, int], Any]

MOST_MODELS = 50
TIMED = (0.005, 2.0, 60.0)  # Seconds: too short to time; long enough; too long to time twice.
MOST_TIMED = 2**14  # Samples in a timed call.
OVERHEAD = 5e-8  # Seconds that the run itself spends on one value.
MEASURED = "measured, in seconds for a sample: {}. A seed repeats a run only with `costs`."
TIMINGS = "timed as "  # A checkpoint keeps them in the hint `method`.


def from_models(
    models: Mapping[str, Model],
    inputs: Draw | Mapping[str, object],
    costs: Mapping[str, float] | None = None,
    *,
    hints: Mapping[str, Any] | Hints | None = None,
) -> CoupledSampler:
    """A sampler of the first model's mean, with the others as surrogates. It uses `mlblue`.

    Args:
        models: Functions by name, the true model first. Each takes a batch of inputs, and returns
            an array with a row for each, or a dict of such.
        inputs: `inputs(rng, n)` draws a batch. SciPy's distributions by name give a dict of draws.
        costs: Of one sample, by name. If they are not given, they are measured in seconds.
        hints: A mapping of `Hints` fields.
    """
    named = isinstance(models, Mapping) and all(isinstance(n, str) and n.strip() for n in models)
    if not named or not 0 < len(models) <= MOST_MODELS:
        raise InputError(
            f"models must map the names of up to {MOST_MODELS} models to functions, with the true "
            f'model first, as in {{"full": solve, "reduced": surrogate}}, not {models!r}.'
        )
    for name, model in models.items():
        require_function(f"The model {name!r}", model)
    if not isinstance(inputs, Mapping):
        require_function("inputs(rng, n)", inputs)
    return Ensemble(dict(models), inputs, _read_costs(costs, [*models]), declared(hints))


def _read_costs(costs: object, names: Sequence[str]) -> dict[str, float] | None:
    if costs is None:
        return None
    if not isinstance(costs, Mapping):
        raise InputError(
            f"costs must map each model's name to a number, as in {{{names[0]!r}: 1}}, not "
            f"{costs!r}."
        )
    given = {
        key if key in names else match_name("model in costs", key, names): cost
        for key, cost in costs.items()
    }
    if missing := [name for name in names if name not in given]:
        raise InputError(
            f"costs lacks {', '.join(map(repr, missing))}. Give a cost for each model, or none."
        )
    return {n: fields.parse_number(f"The cost of {n!r}", given[n], above=0) for n in names}


class _Timings(dict[str, float]):
    """They are no part of the model, so a copy has none."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


@attrs.frozen
class Ensemble:
    """The last model counts as the resolution 1, and the first as the finest, which is exact."""

    models: Mapping[str, Model]
    inputs: Draw | Mapping[str, object]
    costs: Mapping[str, float] | None = None
    declared: Mapping[str, Any] = attrs.field(factory=dict)
    _laws: Inputs | None = attrs.field(init=False, eq=False, repr=False)
    _timings: _Timings = attrs.field(init=False, factory=_Timings, eq=False, repr=False)
    _generators: Generators = attrs.field(init=False, factory=Generators, eq=False, repr=False)

    @_laws.default
    def _read_laws(self) -> Inputs | None:
        return Inputs(self.inputs) if isinstance(self.inputs, Mapping) else None

    @property
    def _names(self) -> dict[int, str]:
        return dict(enumerate(reversed([*self.models]), 1))

    def as_begun(self, method: str | None) -> Self:
        begun = attrs.evolve(self)
        if method and method.startswith(TIMINGS):
            begun._timings.update(json.loads(method.removeprefix(TIMINGS)))
        return begun

    def hints(self) -> Hints:
        self._generators.forget()
        names, costs = self._names, dict(self.costs or self._measured())

        def check(level: Level) -> None:
            if level.fine not in names:
                raise InputError(
                    f"The models count as the resolutions {names}, without {level.fine}."
                )

        ours: Any = {
            "hierarchies": Hierarchy(tuple(names), None),
            "exact_at": len(names),
            "names": names,
            "cost": lambda level: sum(costs[names.get(m, names[1])] for m in level.members),
            "check_level": check,
            "estimator": "mlblue",
            "main_parameters": {},
            "seconds_per_cost": None if self.costs else 1.0,
            "method": None if self.costs else TIMINGS + json.dumps(costs),
        }
        hints = Hints(**{**ours, **self.declared})
        notes = {} if self.costs else {"costs": MEASURED.format(costs)}
        return attrs.evolve(hints, notes={**notes, **hints.notes})

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples:
        return Samples(*self.sample_group(level.members, n, rng))

    def sample_group(
        self, members: Sequence[int], n: int, rng: np.random.Generator
    ) -> list[Outputs]:
        """Each model gets inputs of its own, which it may overwrite, and the same random stream."""
        inputs, seed = self._drawn(n, rng), rng.integers(2**63, size=4)
        names, generators = [self._names[member] for member in members], self._generators
        if not generators.needed:
            with generators.watched(self.models):
                values = [self._value(name, copy.deepcopy(inputs)) for name in names]
        if generators.needed:
            values = []
            for name in names:
                with generators.borrowed(self.models, np.random.default_rng(seed)):
                    values.append(self._value(name, copy.deepcopy(inputs)))
        return values

    def _drawn(self, n: int, rng: np.random.Generator) -> Any:
        if callable(self.inputs):
            return _blamed("inputs(rng, n)", self.inputs, rng, n)
        return self._laws and self._laws.columns(n, rng)

    def _value(self, name: str, inputs: object) -> Outputs:
        who = f"the model {name!r}"
        return real_outputs(who, _blamed(who, self.models[name], inputs))

    def _measured(self) -> Mapping[str, float]:
        """Once, so that runs of this object with one seed agree."""
        try:
            for name in self.models:
                if name not in self._timings:
                    self._timings[name] = float(f"{self._seconds(name) + OVERHEAD:.2g}")
        except SamplerError as error:
            raise SamplerError(f"While the costs were measured, {error}.") from error.__cause__
        return self._timings

    def _seconds(self, name: str) -> float:
        """For one sample, in a batch so large that the call itself costs little."""
        short, enough, too_long = TIMED

        def timed(n: int) -> float:
            started = time.perf_counter()
            self._value(name, self._drawn(n, np.random.default_rng(n)))
            return time.perf_counter() - started

        n, seconds = 1, timed(1)
        seconds = seconds if seconds > too_long else timed(1)  # The first call may compile.
        while seconds < enough and n < MOST_TIMED:
            n, before, seconds = 4 * n, seconds, timed(4 * n)
            if seconds > max(short, 3 * before):
                break
        return seconds / n


def _blamed(who: str, function: Callable[..., Any], *arguments: object) -> Any:
    try:
        return function(*arguments)
    except MLMCError:
        raise
    except (Exception, SystemExit) as error:
        raise SamplerError(f"{who} {fault_of(error).rstrip('.')}") from error
