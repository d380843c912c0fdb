"""Workers draw what the caller would draw, on every backend."""

import math
import os
import random
import time

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlmcore
from mlmcore.interfaces.moments import Accumulator
from mlmcore.sampling.streams import BatchRange
from mlmcore.sampling.verification.witness import Witness
from mlmcore.statistics.moments import moments_of
from tests.checks import assert_level_mean
from tests.samplers import calls_in, declared, logged, toy

ONE_LEVEL = {"samples": 400, "resolutions": [1], "seed": 1}
SCALED = """
    SCALE = 1.0
    def sample(level, n, rng):
        return SCALE + 0.1 * rng.standard_normal(n), None
"""
RACING = """
    import time
    import numpy as np

    IN_MODULE = np.zeros(1)

    class Solver:
        in_class = np.zeros(1)

        def __init__(self):
            self.work = np.zeros(1)

        def sample(self, level, n, rng):
            z = rng.standard_normal(n)
            self.work[0] = self.in_class[0] = IN_MODULE[0] = z[0]
            time.sleep(0.002)
            return 1 + z + 100 * abs(self.work + self.in_class + IN_MODULE - 3 * z[0]), None
"""


def assert_as_alone(sampler, truth, **options):
    """With no warning, so the workers did the work."""
    result = mlmcore.estimate(sampler, **ONE_LEVEL | options)
    assert_level_mean(result.levels[0], truth)
    with joblib.parallel_config("sequential"):
        assert result == mlmcore.estimate(sampler, **ONE_LEVEL | options | {"n_jobs": 1})


@pytest.fixture(
    params=[pytest.param("loky", marks=pytest.mark.slow), "multiprocessing", "threading"]
)
def backend(request):
    with joblib.parallel_config(request.param, n_jobs=2):
        yield request.param


def test_a_sweep_over_a_module_value_and_a_reload(backend, modules):
    module = modules(scaled=SCALED)
    for module.SCALE in (2.0, 3.0):
        assert_as_alone(module.sample, module.SCALE)
    assert_as_alone(modules(scaled=SCALED.replace("1.0", "4.0")).sample, 4)


def test_values_in_a_package_reach_workers_even_if_no_witness_shows_them(modules):
    """Only one sample in 5,000 meets `BONUS`, which is read in five ways."""
    model = modules(
        pack__model="""
            import ctypes, dataclasses, enum, functools, threading
            import numpy as np
            from . import settings

            LOCK, LIBRARIES = threading.Lock(), {"c": ctypes.CDLL(None)}

            class Kind(enum.Enum):
                RARE = 2e-4

            @functools.cache
            def cached():
                return settings.BONUS

            @np.errstate(all="ignore")
            def decorated():
                return settings.BONUS

            @dataclasses.dataclass
            class Model:
                kind: Kind = Kind.RARE

                @functools.cached_property
                def lazily(self):
                    return settings.BONUS

                def sample(self, level, n, rng):
                    from .late import BONUS

                    with LOCK:
                        bonus = settings.BONUS + cached() + decorated() + self.lazily + BONUS
                    rare = rng.random(n) < self.kind.value
                    return rare * bonus * LIBRARIES["c"].abs(-1), None
        """,
        pack__settings="from . import model\nBONUS = 0.0",
        pack__late="BONUS = 0.0",
    )
    model.settings.BONUS = modules(pack__late="BONUS = 0.0").BONUS = 1000.0
    assert_as_alone(model.Model(), 1, samples=10**6, n_jobs=2)


@pytest.mark.slow
@pytest.mark.parametrize("bonus", [0.0, 1000.0])
def test_modules_that_cannot_be_copied_are_imported_and_compared(modules, bonus):
    module = modules(
        fixed="""
            import threading
            BONUS, CALLS = 0.0, 0

            class Model:
                lock = threading.Lock()

                def sample(self, level, n, rng):
                    global CALLS
                    CALLS += 1
                    return rng.random(n) + BONUS * (rng.random(n) < 2e-4), None
        """
    )
    module.BONUS, module.CALLS = bonus, 5
    result = mlmcore.estimate(module.Model(), n_jobs=2, **ONE_LEVEL | {"samples": 10**6})
    assert_level_mean(result.levels[0], 0.5 + 2e-4 * bonus)
    assert ("fixed.BONUS is not as workers import it" in result.warnings[-1]) == bool(bonus)


@pytest.mark.slow
def test_workers_follow_the_environment_and_the_working_folder(tmp_path, monkeypatch):
    def sample(level, n, rng):
        with open("shift") as file:  # noqa: PTH123
            return float(os.environ["SHIFT"]) + float(file.read()) + rng.normal(size=n), None

    for shift in (1, 2):
        (folder := tmp_path / str(shift)).mkdir()
        (folder / "shift").write_text(str(shift))
        monkeypatch.chdir(folder)
        monkeypatch.setenv("SHIFT", str(shift))
        assert_as_alone(sample, 2 * shift, n_jobs=2)


@pytest.mark.slow
def test_workers_that_have_cached_an_old_file_are_replaced(modules, tmp_path):
    source = """
        import functools
        read = functools.cache(lambda path: float(path.read_text()))
        def sample(path, level, n, rng): return read(path) + rng.normal(size=n), None
    """
    installed, path = modules("site-packages", caching=source), tmp_path / "value"
    for value in (1, 2):
        path.write_text(str(value))
        installed.read.cache_clear()
        assert_as_alone(lambda *arguments: installed.sample(path, *arguments), value, n_jobs=2)


def test_stored_methods_of_the_global_generators_stay_global(backend):
    exponential, gauss, uniform = np.random.exponential, random.gauss, stats.uniform()

    def mlmc_fn(level, n, randn=np.random.randn):
        y = exponential(1, n) + randn(n) + uniform.rvs(n) + [gauss(0, 1) for _ in range(n)]
        return [np.sum(y**power) for power in (1, 2, 3, 4)]

    assert_as_alone(mlmcore.from_mlmc_fn(mlmc_fn), 1.5)


def test_threads_share_no_work_array_and_leave_the_callers_class_alone(modules):
    module = modules(racing=RACING)
    with joblib.parallel_config("threading", n_jobs=4):
        assert_as_alone(module.Solver().sample, 1)
    assert module.Solver.sample.__globals__ is vars(module)


def test_a_module_that_is_imported_inside_a_function_is_copied_too(backend, modules):
    source = """
        def sample(level, n, rng):
            import racing
            return racing.Solver().sample(level, n, rng)
    """
    assert_as_alone(modules(outer=source, racing=RACING).sample, 1)


@pytest.mark.slow
@pytest.mark.parametrize("read", ["importlib.import_module('values').AT", "globals()['A' + 'T']"])
def test_values_that_are_found_by_name_reach_workers(modules, read):
    source = f"""
        import importlib
        AT = 3
        def rare(level, n, rng): return rng.normal(size=n) > {read}, None
        import values
    """
    module = modules(events=source, values="AT = 3")
    module.AT = module.values.AT = 3.5
    assert_as_alone(module.rare, stats.norm.sf(3.5), samples=10**6, n_jobs=2)


@pytest.mark.slow
def test_a_solver_with_a_warm_start_runs_on_workers_and_resumes(tmp_path):
    last = np.zeros(1)

    def solve(resolution, rng):
        wanted = 2 + rng.normal()
        while abs(last[0] - wanted) > 1e-4:
            last[0] += (wanted - last[0]) / 2
        return last[0]

    for _ in range(2):
        options = {"n_jobs": 2, "checkpoint": tmp_path / "run.json"}
        result = mlmcore.estimate(mlmcore.from_solver(solve), **ONE_LEVEL | options)
        assert_level_mean(result.levels[0], 2)
        assert not any("one core" in warning for warning in result.warnings)


def test_threads_share_the_sampler_if_joblib_is_told_to():
    calls = []
    with joblib.parallel_config(require="sharedmem"):
        mlmcore.estimate(
            lambda *given: calls.append(given[1]) or toy(*given), n_jobs=2, **ONE_LEVEL
        )
    assert sum(calls) > 400


def on_level(index, installed):
    def sample(level, n, rng):
        fine, coarse = toy(level, n, rng)
        return fine + installed.SHIFT * (level.index == index), coarse

    return sample


@pytest.mark.slow
@pytest.mark.parametrize("index", [0, 2])
def test_what_cannot_reach_workers_keeps_the_run_here(modules, index, tmp_path):
    installed = modules("site-packages", library="SHIFT = 0.0")
    installed.SHIFT = 1e-3
    options = {"samples": 300, "resolutions": [1, 2, 4, 8], "seed": 1}
    result = mlmcore.estimate(on_level(index, installed), n_jobs=2, **options)
    assert result.levels == mlmcore.estimate(on_level(index, installed), n_jobs=1, **options).levels
    assert "used one core" in result.warnings[0]


@pytest.mark.slow
def test_samples_are_taken_back_if_their_worker_is_found_out_later():
    """Level 1 is too dear for a witness. Level 2 has one, but only in the second round."""
    caller = os.getpid()

    def sample(level, n, rng):
        time.sleep(0.03 * n * (level.index == 1))
        fine, coarse = toy(level, n, rng)
        return fine + (level.index > 0 and os.getpid() != caller), coarse

    class TwoRounds:
        needs_target = False

        def plan(self, problem, progress):
            count = 3 if progress.tallies else 2
            levels = problem.hierarchy.levels(count) if len(progress.tallies) < 3 else []
            return mlmcore.Plan({mlmcore.Source(level): 2 for level in levels}) if levels else None

        def conclude(self, problem, progress):
            tallies = {source.level: tally for source, tally in progress.tallies.items()}
            total = sum(tally.correction.mean for tally in tallies.values())
            return mlmcore.Answer(total, total * 0, total * 0, True, tallies)

    results = [mlmcore.estimate(sample, estimator=TwoRounds(), seed=1, n_jobs=n) for n in (2, 1)]
    assert results[0].levels == results[1].levels


def test_rounding_on_a_worker_is_no_other_model():
    caller = os.getpid()

    def sample(level, n, rng):
        return (5 + rng.normal(size=n)) * (1 + 1e-13 * (os.getpid() != caller)), None

    result = mlmcore.estimate(sample, n_jobs=2, **ONE_LEVEL)
    assert not any("one core" in warning for warning in result.warnings)


def test_a_generator_of_the_samplers_own_is_not_repeated_by_workers():
    own = np.random.default_rng(1)

    def sample(level, n, rng):
        return own.normal(size=n) + 1e-9 * rng.normal(size=n), None

    result = mlmcore.estimate(sample, n_jobs=2, **ONE_LEVEL)
    assert "other samples each time" in result.warnings[-1]
    assert_level_mean(result.levels[0], 0)


@pytest.mark.parametrize("name", ["loky", "multiprocessing"])
def test_the_users_initializer_sets_workers_up(modules, name):
    module = modules(scaled=SCALED + "\n    def set_up(value): globals()['SCALE'] = value")
    with joblib.parallel_config(name, n_jobs=2, initializer=module.set_up, initargs=(7.0,)):
        result = mlmcore.estimate(module.sample, **ONE_LEVEL)
    assert_level_mean(result.levels[0], 7)
    assert "initializer" in result.warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["loky", "multiprocessing"])
def test_a_broken_initializer_ends_the_run(name):
    with (
        joblib.parallel_config(name, n_jobs=2, initializer=math.sqrt, initargs=(-1,)),
        pytest.raises(mlmcore.WorkerError, match="ValueError"),
    ):
        mlmcore.estimate(toy, **ONE_LEVEL)


@pytest.mark.slow
def test_a_solver_that_only_workers_can_run_also_resumes(tmp_path):
    caller = os.getpid()

    def sample(level, n, rng):
        assert os.getpid() != caller, "no licence"
        return toy(level, n, rng)

    for _ in range(2):
        result = mlmcore.estimate(sample, n_jobs=2, checkpoint=tmp_path / "run.json", **ONE_LEVEL)
        assert_level_mean(result.levels[0], 2)
        assert "no licence" in result.warnings[-1]


def test_a_dear_solver_pays_one_coarse_sample_for_each_process(tmp_path):
    def solve(resolution, rng):
        with (tmp_path / str(resolution)).open("a") as file:
            file.write(f"{os.getpid()} 1\n")
        time.sleep(0.03)
        return rng.normal()

    mlmcore.estimate(mlmcore.from_solver(solve), samples=[12, 4], resolutions=[1, 2], n_jobs=2)
    assert 12 + 4 < calls_in(tmp_path / "1").total() <= 12 + 4 + 3
    assert calls_in(tmp_path / "2").total() == 4


@pytest.mark.slow
def test_a_sampler_that_takes_no_single_sample_still_runs_on_workers(tmp_path):
    def pairs(level, n, rng):
        time.sleep(0.03 * n)
        return rng.normal(size=(n // 2, 2)).reshape(n), None

    sampler = declared(logged(tmp_path / "log", pairs), batch_size=2)
    mlmcore.estimate(sampler, samples=16, resolutions=[1], n_jobs=2)
    drawn = calls_in(tmp_path / "log")
    assert drawn.total() - drawn[os.getpid()] >= 16 > drawn[os.getpid()]


@given(st.integers(1, 100), st.integers(1, 40), st.floats(-6, 6), st.integers(0, 99))
def test_a_witness_forgives_rounding_and_sees_one_changed_value(n, width, exponent, seed):
    def witness(values):
        moments = moments_of(values)
        batches = BatchRange(mlmcore.Source(mlmcore.Level(0, 1, None)), 0, range(0, n, n))
        return Witness.of(batches, Accumulator(moments, moments, 1, 0))

    rng = np.random.default_rng(seed)
    values = 10**exponent * (1 + rng.random((n, width)))
    assert witness(values).is_like(witness(values * (1 + 1e-14 * rng.normal(size=values.shape))))
    changed = values.copy()
    changed[rng.integers(n), rng.integers(width)] *= 1.01
    assert not witness(values).is_like(witness(changed))
