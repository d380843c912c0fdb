"""A bias that the model declares counts in the error, and in the target."""

import attrs
import numpy as np
import pytest

import mlmcore
from mlmcore import Hierarchy, Hints, OfMeans


@attrs.frozen
class Off:
    centre: float = 2.0
    error: object = None
    named: bool = False

    def sample(self, level, n, rng):
        values = rng.normal(self.centre, 1, (n, 2))
        return ({"a": values[:, 0], "b": values[:, 1]} if self.named else values), None

    def hints(self):
        own = {"model_error": self.error}
        return Hints(
            hierarchies=Hierarchy((1,), None),
            exact_at=1,
            **({"outputs": {"a": own}} if self.named else own),
        )


def test_the_run_leaves_room_for_it():
    plain, off = (mlmcore.estimate(Off(error=e), 0.02, seed=1) for e in (None, [0.012, 0]))
    assert off.converged
    assert off.bias.tolist() == [0.012, 0]
    assert off.rmse.max() <= 0.02
    assert off.cost > 1.5 * plain.cost


def test_a_target_below_it_is_not_reached_and_not_chased():
    result = mlmcore.estimate(Off(error=0.05), 0.02, seed=1)
    assert not result.converged
    assert "may be off by 0.05" in result.warnings[0]
    assert result.cost == mlmcore.estimate(Off(), 0.02, seed=1).cost
    assert np.all(result.interval[1] - result.estimate > 0.05)


def test_it_reaches_functions_of_the_means_and_derivatives():
    statistic = {"b": mlmcore.Mean("b"), "f": OfMeans(lambda m: m["b"] - 3 * m["a"])}
    result = mlmcore.estimate(Off(error=0.01, named=True), 0.1, statistic=statistic, seed=1)
    assert (result["b"].bias, result["f"].bias) == (0, pytest.approx(0.03))
    options = {"sensitivity": {"d": "centre"}, "bump": {"centre": 0.1}, "seed": 1}
    found = mlmcore.estimate(Off(error=0.01), 0.1, **options)
    assert found["d"].bias == pytest.approx([0.05, 0.05])


@pytest.mark.parametrize("error", [-1, "a", [1, 2, 3]])
def test_a_bad_one_is_named(error):
    with pytest.raises(mlmcore.InputError, match="model_error"):
        mlmcore.estimate(Off(error=error), 0.1, seed=1)
