"""Every sample reaches its file once, and `analyse` finds the run's estimate in them."""

import csv
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import mlmcore
from mlmcore.sampling.samples import writing
from tests.samplers import Growth, Stable, stop_after, toy

RUN = {"seed": 1, "n_jobs": 1}


def test_the_file_has_every_sample_with_all_its_digits(tmp_path):
    drawn = {}

    def noting(level, n, rng):
        fine, coarse = toy(level, n, rng)
        drawn.update(
            zip(fine.tolist(), [None] * n if coarse is None else coarse.tolist(), strict=True)
        )
        return fine, coarse

    mlmcore.estimate(noting, samples=[700, 30], save_samples=tmp_path / "s.csv", **RUN)
    header, *rows = csv.reader((tmp_path / "s.csv").read_text().splitlines())
    assert header == ["level", "sample", "fine", "coarse", "resolution", "cost"]
    assert [row[:2] for row in rows] == [
        [str(i), str(k)] for i, n in enumerate([700, 30]) for k in range(n)
    ]
    assert all(drawn.pop(float(row[2])) == (float(row[3]) if row[3] else None) for row in rows)
    assert [path.name for path in tmp_path.iterdir()] == ["s.csv"]


@pytest.mark.parametrize(
    ("sampler", "name", "asked", "options"),
    [
        (toy, "s.csv", {"rmse": 0.1}, {}),
        (
            Growth(),
            "s.csv",
            {"rmse": {"a": 0.03}, "statistic": "a=std(x),b=mean(powers),c=cdf(x,1)"},
            {},
        ),
        pytest.param(Growth(), "s.parquet", {"rmse": 0.1}, {}, marks=pytest.mark.slow),
        pytest.param(
            Stable(), "s.csv", {"rmse": 0.02}, {"estimator": "mlqmc"}, marks=pytest.mark.slow
        ),
    ],
)
def test_analyse_gives_the_estimate_and_the_error_of_the_run(
    sampler, name, asked, options, tmp_path
):
    run = mlmcore.estimate(sampler, save_samples=tmp_path / name, **asked, **options, **RUN)
    read = mlmcore.analyse(tmp_path / name, **asked)
    assert [*read] == [*run]
    for ours, theirs in [(read[key], run[key]) for key in run] or [(read, run)]:
        assert ours.estimate == pytest.approx(theirs.estimate, rel=1e-12)
        assert ours.rmse == pytest.approx(theirs.rmse, rel=1e-6)
    assert (read.cost, read.converged, any(read.needed)) == (pytest.approx(run.cost), True, False)


@pytest.mark.parametrize("options", [{"levels": "auto"}, {"estimator": "single-level"}], ids=str)
def test_trials_of_other_levels_are_left_out(options, tmp_path):
    run = mlmcore.estimate(Stable(), 0.05, save_samples=tmp_path / "s.csv", **options, **RUN)
    read = mlmcore.analyse(tmp_path / "s.csv")
    assert read.estimate == pytest.approx(run.estimate, rel=1e-12)
    assert [(row.fine, row.samples) for row in read.levels] == [
        (r.fine, r.samples) for r in run.levels
    ]


def test_the_file_grows_while_the_run_lasts_and_is_whole_after_a_resume(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "SECONDS", 0.0)
    monkeypatch.setattr(writing, "SHARE", np.inf)
    path, sizes, options = tmp_path / "s.csv", [], {"samples": [60, 20], **RUN}

    def watch(done, expected):
        sizes.append(path.stat().st_size)
        if len(sizes) == 5:
            raise KeyboardInterrupt

    with pytest.raises(mlmcore.Interrupted):
        mlmcore.estimate(
            toy, save_samples=path, checkpoint=tmp_path / "c", progress=watch, **options
        )
    assert sizes[0] < sizes[-1]
    monkeypatch.undo()
    with (tmp_path / "c.samples").open("ab") as spool:  # As after a kill between two saves.
        spool.write(b"half a batch")
    with pytest.raises(mlmcore.Interrupted):  # A run that forgets the file loses no sample.
        mlmcore.estimate(toy, checkpoint=tmp_path / "c", progress=stop_after(2), **options)
    mlmcore.estimate(toy, save_samples=path, checkpoint=tmp_path / "c", **options)
    mlmcore.estimate(toy, save_samples=tmp_path / "unbroken.csv", **options)
    assert path.read_text() == (tmp_path / "unbroken.csv").read_text()


@pytest.mark.slow
def test_kills_and_workers_change_no_byte(tmp_path):
    program = (
        "import mlmcore.sampling.checkpoint.autosave, sys, tests.samplers as s\n"
        "mlmcore.sampling.checkpoint.autosave.SAVE_SECONDS = 0.1\n"
        "mlmcore.estimate(s.Stable(0.01), 0.06, seed=1, n_jobs=int(sys.argv[1]), "
        f"checkpoint={str(tmp_path / 'c')!r}, save_samples={str(tmp_path / 's.csv')!r})"
    )
    root, spooled = Path(__file__).parents[3], 0
    for jobs in "121":
        process = subprocess.Popen([sys.executable, "-c", program, jobs], cwd=root)
        before = spooled
        while spooled == before and process.poll() is None:
            time.sleep(0.02)
            if (tmp_path / "c").exists():
                spooled = (
                    json.loads((tmp_path / "c").read_text())["checkpoint"]["spooled"] or [0]
                )[0]
        time.sleep(0.05)
        process.kill()
        assert process.wait() < 0
    subprocess.run([sys.executable, "-c", program, "2"], cwd=root, check=True)
    mlmcore.estimate(Stable(), 0.06, save_samples=tmp_path / "unbroken.csv", **RUN)
    assert (tmp_path / "s.csv").read_bytes() == (tmp_path / "unbroken.csv").read_bytes()


@pytest.mark.parametrize(
    ("keeps", "said"), [(False, "begun without"), (True, "missing or damaged")]
)
def test_a_file_that_would_lack_samples_is_refused(keeps, said, tmp_path):
    path, options = tmp_path / "s.csv", {"checkpoint": tmp_path / "c", **RUN}
    mlmcore.estimate(toy, samples=[9], save_samples=path if keeps else None, **options)
    path.write_text("mine")
    if keeps:
        data = (tmp_path / "c.samples").read_bytes()
        (tmp_path / "c.samples").write_bytes(data[:-1] + bytes([data[-1] ^ 1]))
    with pytest.raises(mlmcore.InputError, match=said):
        mlmcore.estimate(toy, samples=[20], save_samples=path, **options)
    assert path.read_text() == "mine"
    assert mlmcore.estimate(toy, samples=[20], **options).levels[0].samples == 20


def test_what_cannot_be_saved_is_refused_at_once(tmp_path):
    with pytest.raises(mlmcore.InputError, match=r"ends in \.csv or \.parquet"):
        mlmcore.estimate(toy, save_samples=tmp_path / "s.xlsx")
    summed = mlmcore.from_mlmc_fn(lambda level, n: [n, n])
    with pytest.raises(mlmcore.RefusedError, match="save_samples needs the value of each sample"):
        mlmcore.estimate(summed, save_samples=tmp_path / "s.csv")
    assert not [*tmp_path.iterdir()]
