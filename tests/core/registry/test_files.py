"""A model's file runs as it is now, with the modules beside it."""

import pytest

import mlmcore

AT_THE_TOP = "import beside\ndef model(level, n, rng): return beside.MEAN + 0 * rng.random(n), None"
INSIDE = "def model(level, n, rng):\n import beside\n return beside.MEAN + 0 * rng.random(n), None"


@pytest.fixture
def load(tmp_path, modules, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)  # So that the path is restored.

    def write_and_load(folder, source, mean):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "model.py").write_text(source)
        (tmp_path / folder / "beside.py").write_text(f"MEAN = {mean}")
        return mlmcore.load_model(f"{tmp_path / folder / 'model.py'}:model")

    return write_and_load


def mean_of(model, n_jobs=1):
    result = mlmcore.estimate(model, samples=10, resolutions=[1], n_jobs=n_jobs)
    assert not any("one core" in warning for warning in result.warnings)
    return result.estimate


@pytest.mark.parametrize("source", [AT_THE_TOP, INSIDE], ids=["at the top", "inside"])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_two_folders_keep_their_own_helpers(load, source, n_jobs):
    first, second = load("a", source, 1), load("b", source, 2)
    assert [mean_of(model, n_jobs) for model in (first, second, first)] == [1, 2, 1]


def test_an_edited_helper_is_read_again(load):
    assert [mean_of(load("a", AT_THE_TOP, mean)) for mean in (1, 2)] == [1, 2]


def test_the_callers_module_of_the_same_name_is_neither_used_nor_lost(load, modules):
    mine = modules(beside="MEAN = 5")
    assert mean_of(load("a", AT_THE_TOP, 1)) == 1
    assert __import__("beside") is mine


def test_the_caller_can_change_a_helper(load):
    load("a", AT_THE_TOP, 1)
    __import__("beside").MEAN = 3
    assert mean_of(load("a", AT_THE_TOP, 1), n_jobs=2) == 3
