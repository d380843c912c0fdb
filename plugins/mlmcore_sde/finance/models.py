"""`SDEModel`: a set of fields that builds an `SDE`."""

import abc
import copy
from collections.abc import Callable
from typing import Protocol, Self

import attrs
import numpy as np

from mlmcore import Hints, Level, Samples, fields
from mlmcore.values import Outputs
from mlmcore_functions.function import Floats
from mlmcore_sde.equation.parsers import engine_field, scheme_field
from mlmcore_sde.equation.sde import SDE
from mlmcore_sde.finance import exact_variance
from mlmcore_sde.schemes.scheme import Scheme

_SOLVER_FIELDS = ("scheme", "ratio", "engine")


class SDESampler(Protocol):
    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples: ...
    def sample_points(self, level: Level, points: Floats) -> Samples: ...
    def hints(self) -> Hints: ...
    def with_law(self) -> "SDESampler": ...


@attrs.frozen(kw_only=True)
class SDEModel(abc.ABC):
    """A model whose parameters are fields, and so flags. A subclass builds the equation."""

    scheme: str | Scheme = scheme_field()
    ratio: int = fields.integer(2, "The refinement from one level to the next.", least=2)
    engine: str = engine_field()
    _sde: SDESampler = attrs.field(init=False, eq=False, repr=False)
    _has_law: bool = attrs.field(init=False, default=False, eq=False, repr=False)

    @abc.abstractmethod
    def sde(self) -> SDE:
        """The equation. The fields `scheme`, `ratio` and `engine` are applied to it afterwards."""

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_sde", self._sampler())

    def _sampler(self) -> SDESampler:
        return self._equation()

    def _equation(self) -> SDE:
        defaults = attrs.fields_dict(SDE)
        chosen = {name: getattr(self, name) for name in _SOLVER_FIELDS}
        changes = {name: value for name, value in chosen.items() if value != defaults[name].default}
        if not changes:
            return self.sde()
        changed = attrs.evolve(sde := self.sde(), **changes)
        return changed.in_groups() if sde.is_in_groups else changed

    def _drawn_by(self, sampler: SDESampler) -> Self:
        twin = copy.copy(self)
        object.__setattr__(twin, "_sde", sampler)
        return twin

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples:
        return self._sde.sample(level, n, rng)

    def sample_points(self, level: Level, points: Floats) -> Samples:
        return self._sde.sample_points(level, points)

    @property
    def sample_group(self) -> Callable[..., list[Outputs]]:
        """Only an equation with a mean field has this."""
        group: Callable[..., list[Outputs]] = self._sde.sample_group  # type: ignore[attr-defined]
        return group

    def hints(self) -> Hints:
        own = [f for f in attrs.fields(type(self)) if f.init and f.name not in _SOLVER_FIELDS]
        return attrs.evolve(
            self._sde.hints(), main_parameters={f.alias: getattr(self, f.name) for f in own}
        )

    def with_law(self) -> Self:
        twin = self._drawn_by(self._sde.with_law())
        object.__setattr__(twin, "_has_law", True)
        return twin

    def with_points(self) -> Self:
        return self._drawn_by(self._sde.with_points()) if isinstance(self._sde, SDE) else self

    def as_begun(self, method: str | None) -> Self:
        if method == exact_variance.NAME or self.scheme != "auto":
            return self
        sde = self._sde if isinstance(self._sde, SDE) else self._equation()
        return self._drawn_by(sde.as_begun(method))
