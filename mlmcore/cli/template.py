"""A model to start from. Replace its fields and its `sample` method with yours."""

import attrs
import numpy as np

import mlmcore


@attrs.frozen
class Model:
    """Growth over one unit of time at a rate that is a standard normal times `spread`."""

    spread: float = mlmcore.fields.number(0.5, "The standard deviation of the rate.", above=0)

    def sample(self, level: mlmcore.Level, n: int, rng: np.random.Generator) -> mlmcore.Samples:
        """Both resolutions see the same random input. That is the coupling."""
        rate = self.spread * rng.standard_normal(n)
        fine = (1 + rate / level.fine) ** level.fine  # Euler's method with `level.fine` steps.
        if level.coarse is None:
            return mlmcore.Samples(fine, None)
        return mlmcore.Samples(fine, (1 + rate / level.coarse) ** level.coarse)

    def hints(self) -> mlmcore.Hints:
        """Optional. Declare only what you know to be true."""
        return mlmcore.Hints(rates=mlmcore.Rates(alpha=1, beta=2), any_pair_from=1)

    def reference(self) -> float:
        """Optional: the true value, for tests. No estimator reads it."""
        return float(np.exp(self.spread**2 / 2))
