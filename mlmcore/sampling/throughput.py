"""How fast samples come. It steers workers, dry runs and refusals, and never a result."""

from collections.abc import Mapping

import attrs

from mlmcore.interfaces.levels import Term
from mlmcore.interfaces.moments import Accumulator

RELIABLE_AFTER = 0.3  # Seconds of sampling, after which calls no longer look like computing.
DOUBT = 1e3  # How much too slow a sampler can look before that.


@attrs.define
class Throughput:
    """The fewest seconds per unit of cost seen on each level. `declared` is the sampler's own."""

    declared: float | None
    _best: dict[Term, float] = attrs.field(factory=dict)
    _total: float = 0.0
    _slowest: float = 0.0

    def record(self, level: Term, tally: Accumulator) -> None:
        rate = tally.seconds / tally.cost
        self._best[level] = min(rate, self._best.get(level, rate))
        self._total += tally.seconds
        self._slowest = max(self._slowest, tally.seconds)

    @property
    def measured(self) -> float:
        """Seconds of sampling, less the slowest batch, which may have compiled something."""
        return self._total - self._slowest

    @property
    def reliable(self) -> bool:
        return self.measured > RELIABLE_AFTER

    def likely(self, costs: Mapping[Term, float]) -> float:
        """Seconds on one core for these total costs per level."""
        if self.declared is not None and self.measured < RELIABLE_AFTER / 10:
            return self.declared * sum(costs.values())
        fastest = min(self._best.values(), default=0.0)
        return sum(cost * self._best.get(level, fastest) for level, cost in costs.items())

    def at_least(self, cost: float) -> float:
        """Seconds on one core that `cost` is sure to take."""
        if self.declared is not None and not self.reliable:
            return self.declared * cost
        return cost * min(self._best.values(), default=0.0) / (1 if self.reliable else DOUBT)
