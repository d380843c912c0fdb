import re

import numpy as np
import pytest

import mlmcore
from tests.samplers import toy


def on_level_2(fault):
    def sample(level, n, rng):
        fine, coarse = toy(level, n, rng)
        return fault(fine, coarse) if level.index == 2 else (fine, coarse)

    return sample


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (lambda f, c: (np.where(f > f.min(), f, np.nan), c), "NaN in 1 fine"),
        (lambda f, c: (f, c + np.inf), "infinity"),
        (lambda f, c: (f[1:], c[1:]), "shape"),
        (lambda f, c: (f, c[:, None]), "shapes"),
        (lambda f, c: (f[:, None], c[:, None]), "one shape on all levels"),
        (lambda f, c: (f, None), "no coarse values"),
        (lambda f, c: f, "return the pair"),
        (lambda f, c: (f * 1j, c), "real numbers"),
        (lambda f, c: (np.ma.masked_less(f, f.max()), c), "masked"),
        (lambda f, c: (f * 1e200, c), "overflow"),
        (lambda f, c: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_fault_names_the_level_and_how_to_replay_it(fault, said):
    with pytest.raises(mlmcore.SamplerError, match=f"level 2 .*{said}.*Replay it with"):
        mlmcore.estimate(on_level_2(fault), seed=1)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_replay_draws_the_failing_batch(n_jobs):
    def sample(level, n, rng):
        raise ValueError(f"drew {rng.random()}")

    with pytest.raises(mlmcore.SamplerError) as caught:
        mlmcore.estimate(sample, seed=1, n_jobs=n_jobs)
    drew, replay = re.search(r"(drew [\d.]+\d).*Replay it with (.*)", str(caught.value)).groups()
    with pytest.raises(ValueError, match=drew):
        eval(replay, {"sample": sample, "mlmcore": mlmcore, "np": np})


def test_a_sampler_that_ignores_rng_is_stopped():
    with pytest.raises(mlmcore.SamplerError, match="ignored `rng`"):
        mlmcore.estimate(lambda level, n, rng: toy(level, n, np.random.default_rng(0)), seed=1)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_sampler_that_touches_rng_but_repeats_is_stopped(n_jobs):
    def sample(level, n, rng):
        rng.random()
        return toy(level, n, np.random.default_rng(0))

    with pytest.raises(mlmcore.SamplerError, match="repeat the same numbers"):
        mlmcore.estimate(sample, seed=1, n_jobs=n_jobs)
