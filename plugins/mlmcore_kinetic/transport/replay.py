"""The same random numbers twice, for a scattering function on the fine and the coarse side."""

import numpy as np

APART = 0x9E3779B97F4A7C15F39CC0605CEDC835  # As PCG64 itself jumps: the golden part of its period.


class Replay:
    def __init__(self, rng: np.random.Generator) -> None:
        self._bits = np.random.PCG64(rng.integers(2**63, size=2))
        self._rng, self._state = np.random.Generator(self._bits), self._bits.state

    def fresh(self) -> np.random.Generator:
        self._bits.advance(APART)
        self._state = self._bits.state
        return self._rng

    def again(self) -> np.random.Generator:
        """As `fresh` last gave it."""
        self._bits.state = self._state
        return self._rng
