"""Tables of samples from elsewhere, as people save them."""

import json

import numpy as np
import pytest

import mlmcore
from mlmcore.sampling.samples import reading
from tests.checks import assert_reaches
from tests.samplers import toy

TEXT = "level,sample,fine,coarse,cost\n0,1,1.5,,1\n0,2,2.5,,1\n1,1,2.25,2,3\n1,2,1.75,1,3\n"


def drawn(counts, rng):
    levels = mlmcore.Hierarchy().levels(len(counts))
    pairs = [toy(level, n, rng) for level, n in zip(levels, counts, strict=True)]
    coarse = [np.full(len(f), np.nan) if c is None else c for f, c in pairs]
    return np.array(
        [np.repeat(range(len(counts)), counts), np.hstack([f for f, _ in pairs]), np.hstack(coarse)]
    )


@pytest.mark.parametrize("pilot", [[20], [50, 10], [200, 50, 20, 10, 10]])
def test_drawing_what_is_needed_reaches_the_target_in_a_few_rounds(pilot):
    rng, rows, needed = np.random.default_rng(1), np.empty((3, 0)), pilot
    for _ in range(7):
        rows = np.hstack([rows, drawn(needed, rng)])
        result = mlmcore.analyse(
            dict(zip(("level", "fine", "coarse"), rows, strict=True)), rmse=0.03
        )
        needed = result.needed
        assert result.converged != any(needed)
        if result.converged:
            break
    assert_reaches(result, 1, 0.03)
    assert result.cost < 3 * mlmcore.estimate(toy, 0.03, seed=1, n_jobs=1).cost


def test_costs_decide_where_samples_are_needed():
    level, fine, coarse = drawn([50] * 5, np.random.default_rng(1))
    table = {"level": level, "fine": fine, "coarse": coarse}
    flat, steep = (mlmcore.analyse(table | {"cost": base**level}, 0.05).needed for base in (1, 9))
    assert flat[1] / flat[0] > 2 * steep[1] / steep[0]


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        "\ufeff" + TEXT.replace("\n", "\r\n"),
        "My pilot\n" + TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", "\t"),
        "# " + TEXT.replace(",,", ",nan,").replace(",", " "),
        TEXT.replace(",,", ",NA,").replace("fine,coarse,cost", "Fine (m),Coarse (m),Cost [s]"),
        TEXT.replace(",,", ",0,"),
        TEXT.replace("cost", "resolution").replace(",3\n", ",0.5\n"),
        TEXT.replace("\n1,", "\n2,").replace("\n0,", "\n1,"),
        "job,coarse,fine,level,sample\nx,2,2.25,1,a\ny,,1.5,0,a\nz,1,1.75,1,b\nw,,2.5,0,b\n",
    ],
)
def test_tables_are_read_as_they_are_saved(text, tmp_path):
    (tmp_path / "t.csv").write_text(text, newline="")
    result = mlmcore.analyse(tmp_path / "t.csv")
    assert [(row.samples, row.mean) for row in result.levels] == [(2, 2.0), (2, 0.5)]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("2.25", "", "Line 4 .* lacks a finite"),
        ("2.25,2", "2.25,", "Line 4 .* lacks a finite"),
        ("2.25", "inf", "Line 4 .* lacks a finite"),
        ("2.25", "2.25x", "Line 4 .*fine must be a number"),
        ("2.25", "2,25", "Line 4 .* more cells"),
        ("1.5,,", "1.5,1.5,", "coarse value on level 0"),
        ("\n1,", "\n2,", "with no gap"),
        ("\n1,1", "\n0.5,1", "whole number"),
        ("1,2,1.75", "1,1,1.75", "sample 1 twice"),
        ("0,1,1.5,,1\n0,2,2.5,,1\n", "", "yet it has coarse values"),
        (",3\n", ",0\n", "cost above 0"),
        ("coarse", "rough", "lacks the column .coarse."),
        ("fine", "value", "lacks the column 'fine'"),
        ("fine", "fine_q", "'fine_q', which is unclear"),
        ("fine,coarse", "fine[1],coarse[1]", r"'fine.0.'"),
        ("cost", "fine", "'fine' twice"),
        (TEXT, "", "lacks rows"),
        (TEXT, TEXT[:30], "no rows"),
    ],
)
def test_a_faulty_table_is_refused_with_the_place(old, new, said, tmp_path):
    (tmp_path / "t.csv").write_text(TEXT.replace(old, new))
    with pytest.raises(mlmcore.InputError, match=said):
        mlmcore.analyse(tmp_path / "t.csv")


def test_rows_that_lack_a_value_can_be_skipped(tmp_path):
    (tmp_path / "t.csv").write_text(TEXT + "1,3,nan,1,3\n1,4,7,,3\n")
    result = mlmcore.analyse(tmp_path / "t.csv", failures="skip")
    assert (result.estimate, result.failures[0]["count"]) == (2.5, 2)
    assert "conditional on success" in result.warnings[-1]


def test_a_table_is_read_piece_by_piece(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "CHUNK", 5)
    (tmp_path / "t.csv").write_text(TEXT)
    assert mlmcore.analyse(tmp_path / "t.csv").estimate == 2.5
    (tmp_path / "t.csv").write_text(TEXT + "0,1,9,,1\n")
    with pytest.raises(mlmcore.InputError, match="twice"):
        mlmcore.analyse(tmp_path / "t.csv")


@pytest.mark.slow
def test_a_data_frame_may_have_any_index_and_missing_values(tmp_path):
    import pandas

    (tmp_path / "t.csv").write_text(TEXT)
    frame = pandas.read_csv(tmp_path / "t.csv").iloc[::-1]
    assert (
        mlmcore.analyse(frame).estimate == mlmcore.analyse(frame.convert_dtypes()).estimate == 2.5
    )


def test_the_command_says_what_is_needed(cli, tmp_path):
    (tmp_path / "t.csv").write_text(TEXT)
    done = cli("analyse t.csv --rmse 0.1 --output r.json")
    assert (done.status, "Samples that the target needs" in done.out) == (3, True)
    assert mlmcore.Result.load("r.json").needed[0] > 20
    done = cli("analyse t.csv --truth finest --json")
    assert (done.status, json.loads(done.out)["bias"]) == (0, 0)
    assert cli("analyse t.csv --output t.csv").status == cli("analyse none.csv").status == 2
    assert (tmp_path / "t.csv").read_text() == TEXT
