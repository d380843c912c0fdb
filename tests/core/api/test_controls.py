"""A control on level 0, and levels that a sampler fits to the run."""

import attrs
import numpy as np
import pytest

import mlmcore
from mlmcore import Control, Hierarchy, Hints
from tests.checks import assert_reaches


@attrs.frozen
class Curved:
    """Z + Z²/10 at some places, with its linear part as a control whose mean is known."""

    places: int = 1
    off: float = 0.0

    def sample(self, level, n, rng):
        shift = np.arange(self.places).squeeze() + 5.0
        if level.fine == 1:
            return np.zeros((n, *np.shape(shift))) + shift + self.off, None
        z = rng.standard_normal((n, *np.shape(shift)))
        return shift + z + z * z / 10, shift + z if level.coarse else None

    def hints(self):
        levels = {"plain": Hierarchy([2], None), "linear": Hierarchy([1, 2], None)}
        control = Control("linear part", "the rest", deterministic=True)

        def for_demand(hints, demand):
            allowed = demand.tolerance(None, np.ones(self.places))
            tight = allowed is None or allowed.min() < 0.05
            return (
                attrs.evolve(hints, hierarchies=dict(reversed(levels.items()))) if tight else hints
            )

        side = [*range(6)]
        return Hints(
            hierarchies=levels,
            exact_at=2,
            control=lambda resolution: control if resolution == 1 else None,
            for_demand=for_demand,
            axes={"x": side, "y": side} if self.places == 36 else {},
        )


@pytest.mark.parametrize(
    ("options", "levels"),
    [
        ({"rmse": 0.1}, "plain"),
        ({"rel_rmse": 0.01}, "linear"),
        ({"rmse": 0.01, "levels": "plain"}, "plain"),
        ({"samples": 500}, "plain"),
        ({"budget": 5000}, "linear"),
    ],
)
def test_the_default_levels_follow_the_demand(options, levels):
    result = mlmcore.estimate(Curved(), seed=1, **options)
    assert (result.options["levels"], bool(result.terms)) == (levels, levels == "linear")


def test_a_deterministic_control_adds_no_error():
    result = mlmcore.estimate(Curved(), 0.001, seed=1)
    assert_reaches(result, 5.1, 0.001)
    first, second = result.levels
    assert first.samples == 8
    assert result.std_error == pytest.approx(np.sqrt(0.02 / second.samples), rel=0.05)


def test_a_control_with_a_wrong_mean_is_caught():
    result = mlmcore.estimate(Curved(off=0.1), 0.001, seed=1)
    assert not result.converged
    assert "biased on level 1" in result.warnings[0]


@pytest.mark.parametrize("places", [1, 3, 30, 36])
def test_reports_show_both_terms(places, tmp_path):
    result = mlmcore.estimate(Curved(places), 0.01, seed=1)
    assert {"linear", "part", "rest"} <= {*str(result).split()}
    result.save(tmp_path / "r.json")
    assert mlmcore.Result.load(tmp_path / "r.json").terms == ["linear part", "the rest"]
    if places > 3:
        assert "the rest" in [plot.get_title() for plot in result.plot().get_axes()]


def test_a_checkpoint_keeps_its_levels_at_a_tighter_target(tmp_path):
    options = {"seed": 1, "checkpoint": tmp_path / "c.json"}
    mlmcore.estimate(Curved(), 0.1, **options)
    assert_reaches(result := mlmcore.estimate(Curved(), 0.01, **options), 5.1, 0.01)
    assert result.options["levels"] == "plain"
    with pytest.raises(mlmcore.InputError, match="another run"):
        mlmcore.estimate(Curved(), 0.01, levels="linear", **options)
