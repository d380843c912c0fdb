import errno
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import mlmcore
from mlmcore.sampling import profiling
from mlmcore.sampling.checkpoint.file import locked
from tests.samplers import Stable, stop_after, toy, wide

ESTIMATORS = [
    {"rmse": 0.03},
    {"samples": 3000},
    {"budget": 1e4},
    {"rmse": 0.03, "levels": "auto"},
    *({"rmse": 0.05, "estimator": name} for name in ("mlqmc", "unbiased", "single-level")),
]


@pytest.mark.parametrize("options", ESTIMATORS, ids=str)
@pytest.mark.slow
def test_every_estimator_resumes_to_the_unbroken_result(options, tmp_path):
    stops, path = 0, tmp_path / "run.json"
    while True:
        try:
            result = mlmcore.estimate(
                Stable(), checkpoint=path, progress=stop_after(3 + 15 * stops), **options
            )
            break
        except mlmcore.Interrupted as stop:
            stops += 1
            assert stop.result is None or not stop.result.converged
    assert stops > 2
    assert result == mlmcore.estimate(Stable(), seed=result.seed, **options)


def test_a_tighter_target_keeps_all_samples_and_repeats_no_stream(tmp_path):
    streams = []

    def sample(level, n, rng):
        if profiling.LABEL not in rng.bit_generator.seed_seq.spawn_key:
            streams.append((rng.bit_generator.state["state"]["state"], n))
        return toy(level, n, rng)

    loose = mlmcore.estimate(sample, 0.1, checkpoint=tmp_path / "run.json", n_jobs=1)
    before = len(streams)

    def forget_witnesses(done, expected, first=iter([True])):  # noqa: B008
        if next(first, False):
            assert {*streams[before:-1]} <= {*streams[:before]}
            del streams[before:-1]

    options = {"checkpoint": tmp_path / "run.json", "n_jobs": 1, "progress": forget_witnesses}
    tight = mlmcore.estimate(sample, 0.02, **options)
    assert tight.rmse <= 0.02 < loose.rmse
    assert len(dict(streams)) == len(streams)
    assert sum(n for _, n in streams) == sum(row.samples for row in tight.levels)


@pytest.fixture
def saved(tmp_path):
    mlmcore.estimate(Stable(), 0.2, seed=1, checkpoint=tmp_path / "run.json")
    return tmp_path / "run.json"


@pytest.mark.parametrize(
    ("sampler", "options", "said"),
    [
        (toy, {}, "model is 'Stable' there and 'toy' here"),
        (Stable(1e-9), {}, "pause is 0.0 there"),
        (Stable(), {"seed": 2}, "seed is 1 there and 2 here"),
        (Stable(), {"samples": 10}, "estimator is 'adaptive' there"),
        (Stable(), {"resolutions": [1, 4]}, "levels"),
    ],
)
def test_another_run_is_refused_with_the_difference(saved, sampler, options, said):
    before = saved.read_bytes()
    with pytest.raises(mlmcore.InputError, match=said):
        mlmcore.estimate(sampler, checkpoint=saved, **options)
    assert saved.read_bytes() == before


def test_a_function_whose_constants_changed_is_another_model(tmp_path):
    def shifted(by):
        return lambda level, n, rng: tuple(x if x is None else x + by for x in toy(level, n, rng))

    mlmcore.estimate(shifted(1), 0.2, checkpoint=tmp_path / "run.json")
    with pytest.raises(mlmcore.InputError, match="by is 1 there and 2 here"):
        mlmcore.estimate(shifted(2), 0.2, checkpoint=tmp_path / "run.json")


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: text.replace('"batches": ', '"batches": 1', 1), "checksum"),
        (lambda text: text.replace('"format": 5', '"format": 6'), "Upgrade"),
        (lambda text: '{"shopping": []}', "not an mlmcore checkpoint"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(saved, spoil, said):
    saved.write_text(text := spoil(saved.read_text()))
    with pytest.raises(mlmcore.InputError, match=said):
        mlmcore.estimate(Stable(), checkpoint=saved)
    assert saved.read_text() == text


def test_an_edited_class_in_a_script_is_another_model(tmp_path):
    source = "class Model:\n def sample(self, level, n, rng): return rng.random(n) + %d, None"
    options = {"samples": 10, "resolutions": [1], "checkpoint": tmp_path / "run.json"}
    (file := tmp_path / "mine.py").write_text(source % 1)
    mlmcore.estimate(mlmcore.load_model(f"{file}:Model"), **options)
    file.write_text(source % 2)
    with pytest.raises(mlmcore.InputError, match=r"Model\.sample\(\) has changed"):
        mlmcore.estimate(mlmcore.load_model(f"{file}:Model"), **options)


def test_two_runs_cannot_share_a_checkpoint(saved):
    with locked(saved), pytest.raises(mlmcore.InputError, match="in use"):
        mlmcore.estimate(Stable(), checkpoint=saved)


def test_an_unwritable_path_fails_before_any_computing(tmp_path):
    with pytest.raises(mlmcore.InputError, match="Cannot write"):
        mlmcore.estimate(lambda level, n, rng: 1 / 0, checkpoint=tmp_path / "no" / "run.json")


def test_a_full_disk_keeps_the_last_file_and_the_result(saved, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    result = mlmcore.estimate(Stable(), 0.05, checkpoint=saved)
    assert result.converged
    assert "No space left" in result.warnings[0]
    assert saved.read_bytes() == before
    assert not list(saved.parent.glob("*.tmp"))


def start(path, pause, jobs):
    """The command line on `Stable`, saving far more often than it usually does."""
    program = (
        # A shell's background job, and so these tests, may have been told to ignore Ctrl-C.
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from mlmcore.sampling.checkpoint import autosave; autosave.SAVE_SECONDS = 0.02;"
        "from mlmcore.cli import main; main()"
    )
    model = f"{sys.modules[Stable.__module__].__file__}:Stable"
    flags = f"--pause {pause} --rmse 0.01 --seed 1 --json --jobs {jobs}".split()
    command = [sys.executable, "-c", program, "run", model, *flags, "--checkpoint", path]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def sources_in(path):
    return json.loads(path.read_text())["checkpoint"]["sources"] if path.exists() else []


def batches_in(path):
    """Those of the round under way count too."""
    return sum(
        source["batches"]
        + sum(t["fine"]["count"] / source["batch_size"] for t in source["early"].values())
        for source in sources_in(path)
    )


def wait_for_batches(process, path, count):
    while process.poll() is None and batches_in(path) < count:
        time.sleep(0.01)


def assert_none_left(processes):
    _, alive = psutil.wait_procs(processes, timeout=0.1)
    for _ in range(100):
        if not (
            alive := [p for p in alive if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]
        ):
            return
        time.sleep(0.1)
    pytest.fail(f"Workers were left behind: {alive}")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_prints_and_leaves_no_worker(number, tmp_path):
    process = start(path := tmp_path / "run.json", pause=0.01, jobs=2)
    wait_for_batches(process, path, 40)
    workers = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    out, err = process.communicate(timeout=30)
    assert (process.returncode, json.loads(out)["converged"]) == (130, False)
    assert "Traceback" not in err
    assert workers
    assert_none_left(workers)


@pytest.mark.slow
def test_twenty_kills_at_random_moments_change_nothing(tmp_path):
    rng, path = np.random.default_rng(1), tmp_path / "run.json"
    results, kills, within_a_round = [], 0, 0
    while kills < 20:
        process = start(path, pause=0.01, jobs=1 + kills % 2)
        wait_for_batches(process, path, batches_in(path) + rng.integers(1, 100))
        time.sleep(rng.uniform(0, 0.05))
        running = process.poll() is None
        workers = psutil.Process(process.pid).children(recursive=True) if running else []
        process.kill()
        out, err = process.communicate()
        assert_none_left(workers)
        if process.returncode == -signal.SIGKILL:
            kills += 1
            within_a_round += any(source["early"] for source in sources_in(path))
        else:  # The run ended first, so the remaining kills go to a new one.
            assert process.returncode == 0, err
            results.append(out)
            path.unlink()
    results.append(start(path, pause=0.01, jobs=2).communicate()[0])
    unbroken = mlmcore.estimate(Stable(), 0.01, seed=1).to_dict()
    assert within_a_round >= 10
    for resumed in map(json.loads, results):
        for key in ("estimate", "rmse", "cost", "levels"):
            assert resumed[key] == unbroken[key]


def test_long_arrays_are_stored_once_as_bytes_and_checked(tmp_path):
    path, options = tmp_path / "run.json", {"samples": [300, 100], "seed": 1, "n_jobs": 1}
    with pytest.raises(mlmcore.Interrupted):
        mlmcore.estimate(wide, checkpoint=path, progress=stop_after(2), **options)
    assert mlmcore.estimate(wide, checkpoint=path, **options) == mlmcore.estimate(wide, **options)
    arrays = json.loads(text := path.read_text())["arrays"]
    assert len(arrays) == 4 + 8  # On level 0, the correction is the fine value.
    first = next(iter(arrays.values()))
    path.write_text(text.replace(first, first[4:8] + first[:4] + first[8:]))
    with pytest.raises(mlmcore.InputError, match="checksum"):
        mlmcore.estimate(wide, checkpoint=path, **options)
