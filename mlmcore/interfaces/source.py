"""Where samples come from."""

import attrs

from mlmcore.interfaces.levels import Term


@attrs.frozen
class Source:
    """An endless, reproducible sequence of samples of one term.

    Sources that differ in `label` are independent. With `sobol`, the samples come from one
    scrambled Sobol sequence and not from random numbers. With a `variant`, they come from that
    variant of the sampler. With `cross_moments`, its tally has `cross` too.
    """

    level: Term
    label: int = 0
    sobol: bool = False
    variant: tuple[int, ...] = ()
    cross_moments: bool = False

    @property
    def key(self) -> tuple[int, ...]:
        """Integers that tell this source from every other. They select its random streams."""
        kind = int(self.sobol) + 2 * self.cross_moments
        return (*self.level.key, self.label, kind, *(n % 2**32 for n in self.variant))
