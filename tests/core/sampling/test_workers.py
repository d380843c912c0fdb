import gc
import os
import signal
import threading

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmcore
from mlmcore import Hints, Level, Source
from mlmcore.sampling.batch_sizes import Round
from mlmcore.sampling.streams import Batch
from tests.samplers import Stable, calls_in, logged, toy


@pytest.mark.parametrize(
    ("backend", "n_jobs"),
    [("loky", 2), ("multiprocessing", 2), ("threading", 7), ("sequential", 1)],
)
@pytest.mark.parametrize("options", [{}, {"estimator": "mlqmc"}, {"levels": "auto"}])
@pytest.mark.slow
def test_one_seed_gives_one_result_on_any_backend(backend, n_jobs, options):
    alone = mlmcore.estimate(Stable(), 0.05, seed=1, n_jobs=1, **options)
    with joblib.parallel_config(backend, n_jobs=n_jobs):
        assert mlmcore.estimate(Stable(), 0.05, seed=1, **options) == alone


def test_a_drawn_seed_is_recorded():
    first, second = mlmcore.estimate(toy, 0.1), mlmcore.estimate(toy, 0.1)
    assert first.estimate != second.estimate
    assert mlmcore.estimate(toy, 0.1, seed=first.seed) == first


def test_closures_run_in_other_processes_with_fewer_samples_than_workers(tmp_path):
    mlmcore.estimate(logged(tmp_path / "large"), samples=2, resolutions=[1], n_jobs=3)
    assert calls_in(tmp_path / "large").keys() > {os.getpid()}
    mlmcore.estimate(logged(tmp_path / "small"), samples=200, resolutions=[1])
    assert calls_in(tmp_path / "small").keys() == {os.getpid()}


def test_what_a_sampler_imports_is_hidden_from_the_collector_of_its_worker(tmp_path):
    def sample(level, n, rng):
        import colorsys

        if not any(thing is colorsys.rgb_to_hls for thing in gc.get_objects()):
            (tmp_path / "hidden").touch()
        return rng.random(n), None

    frozen = gc.get_freeze_count()
    mlmcore.estimate(sample, samples=40, resolutions=[1], n_jobs=2)
    assert (tmp_path / "hidden").exists()
    assert gc.get_freeze_count() == frozen


def test_a_sampler_that_cannot_travel_says_so():
    lock = threading.Lock()
    with pytest.raises(mlmcore.InputError, match="n_jobs=1"):
        mlmcore.estimate(lambda level, n, rng: lock and toy(level, n, rng), n_jobs=2)


def dying(marker, always=False):
    """Kills the worker that is the first to draw level 3."""

    def sample(level, n, rng):
        if level.index == 3 and (always or not marker.exists()):
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return toy(level, n, rng)

    return sample


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_the_batches_of_a_dead_worker_are_drawn_again(backend, tmp_path):
    with joblib.parallel_config(backend, n_jobs=2):
        result = mlmcore.estimate(dying(tmp_path / "died"), 0.05, seed=1)
    assert (tmp_path / "died").exists()
    assert result.levels == mlmcore.estimate(toy, 0.05, seed=1, n_jobs=1).levels


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_workers_that_keep_dying_end_the_run(backend, tmp_path):
    with joblib.parallel_config(backend), pytest.raises(mlmcore.WorkerError, match="died 4 times"):
        mlmcore.estimate(dying(tmp_path / "died", always=True), 0.05, seed=1, n_jobs=2)


@given(
    st.integers(1, 10**15),
    st.integers(1, 10**6),
    st.integers(1, 10**6),
    st.sampled_from([None, 1e-9]),
)
def test_batches_are_bounded_whatever_the_count(samples, fine, width, seconds):
    hints = Hints(seconds_per_cost=seconds)
    size = Round(samples * fine, 1, 1e20, width).batch_size(
        Source(Level(0, fine, None)), samples, fine, hints
    )
    assert 1 <= size <= min(samples, 2**15, max(2**18 // width, 1))


def test_sobol_batches_are_ranges_of_one_sequence():
    source = Source(Level(0, 1, None), sobol=True)
    parts = [
        Batch(source, i, start, size).points(1, 1030)
        for i, (start, size) in enumerate([(0, 5), (5, 11)])
    ]
    cells = np.sort(np.floor(16 * np.concatenate(parts)[:, :1024]), axis=0)
    assert (cells == np.arange(16)[:, None]).all()
    with pytest.raises(mlmcore.RefusedError, match="points that a Sobol sequence has"):
        Batch(source, 0, 2**30, 1).points(1, 2)


@pytest.mark.slow
def test_coordinates_past_the_sobol_sequence_are_independent_of_its_scrambling():
    sources = [Source(Level(0, 1, None), label, sobol=True) for label in range(60)]
    first = np.array([Batch(source, 0, 0, 2).points(1, 1060)[0] for source in sources])
    correlations = np.corrcoef(first[:, :2], first[:, 1024:], rowvar=False)[:2, 2:]
    assert np.abs(correlations).max() < 4.5 / np.sqrt(len(sources))


def test_a_forked_child_does_not_inherit_the_handler_of_sigterm():
    def sample(level, n, rng):
        if not (child := os.fork()):
            os._exit(signal.getsignal(signal.SIGTERM) != signal.SIG_DFL)
        return np.full(n, os.waitpid(child, 0)[1]), None

    assert mlmcore.estimate(sample, samples=2, resolutions=[1], n_jobs=1).estimate == 0
