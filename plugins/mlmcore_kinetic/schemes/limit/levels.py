"""How many steps of the limit equation go under the flights."""

import math

FEWEST_COLLISIONS = 150  # Below this, too few flights fall into a step.
RATIO = 4
MOST_STEPS = 4096


def finest(collisions: float) -> int:
    """Long steps miss the medium, and short ones hold few flights. The errors meet near √N/3."""
    return min(max(int(2 ** round(math.log2(math.sqrt(collisions) / 3))), 2), MOST_STEPS)


def ladder(steps: int) -> list[int]:
    return [steps] if steps == 1 else [*ladder(max(steps // RATIO, 1)), steps]
