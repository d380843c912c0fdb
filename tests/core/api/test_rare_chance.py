"""A rare event that the sampler declares is sought, though ordinary noise hides its absence."""

import attrs
import pytest

import mlmcore
from mlmcore import Hierarchy, Hints
from tests.checks import assert_reaches


@attrs.frozen
class Loss:
    chance: float
    harmless: tuple = ()

    def sample(self, level, n, rng):
        return rng.normal(0, 0.01, n) + (rng.random(n) < self.chance) / self.chance, None

    def hints(self):
        chances = [*self.harmless, self.chance]
        return Hints(hierarchies=Hierarchy((1,), None), exact_at=1, rare_chances=chances)


def test_it_is_found():
    result = mlmcore.estimate(Loss(1e-4), 0.1, seed=1, n_jobs=1)
    assert_reaches(result, 1, 0.1)
    assert not result.warnings


def test_it_is_found_beside_one_that_is_out_of_reach():
    result = mlmcore.estimate(Loss(1e-4, (1e-12,)), 0.1, seed=1, n_jobs=1)
    assert_reaches(result, 1, 0.1)
    assert any("chance of 1e-12" in text for text in result.warnings)


def test_it_is_found_for_another_statistic():
    result = mlmcore.estimate(Loss(1e-4), 1000, statistic="variance", seed=1, n_jobs=1)
    assert_reaches(result, 1e4 - 1, 1000)


@pytest.mark.parametrize(("chance", "options"), [(1e-10, {"rmse": 0.1}), (1e-4, {"budget": 500})])
def test_one_that_is_out_of_reach_gives_a_warning(chance, options):
    result = mlmcore.estimate(Loss(chance), seed=1, n_jobs=1, **options)
    assert result.cost < 1e4
    assert any(f"chance of {chance:g}" in text for text in result.warnings)


@pytest.mark.parametrize("chances", [[0], [2], "rare", 0.01])
def test_they_must_be_a_list_of_chances(chances):
    with pytest.raises(mlmcore.InputError, match="rare_chances"):
        Hints(rare_chances=chances)
