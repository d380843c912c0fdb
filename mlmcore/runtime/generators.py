"""The random generators that a whole process shares."""

import operator
import random

import numpy as np

Generator = np.random.BitGenerator | np.random.RandomState | random.Random

# The functions of each of these modules are the methods of one generator.
GLOBAL_GENERATORS: dict[str, Generator] = {
    module.__name__: operator.attrgetter("random.__self__")(module)
    for module in (np.random, random)
}


def global_generator(module: str) -> Generator:
    return GLOBAL_GENERATORS[module]
