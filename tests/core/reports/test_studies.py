"""Named outputs in reports, files, pandas and xarray."""

import csv
import html
import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

import mlmcore
from tests.samplers import declared, mapped, toy

ODD = "=<b>../$x$"
AXES = {"p": {"axes": {"x": [0.5, 1.5], "y": ["a", "b", "c"]}}, ODD: {"axes": {"x": [7, 8]}}}
SCALES = np.arange(1.0, 7).reshape(2, 3)


@pytest.fixture(scope="module")
def study():
    def outputs(x):
        return {"q": x, "p": x[:, None, None] * SCALES, ODD: np.column_stack([x, -x])}

    return mlmcore.estimate(declared(mapped(outputs), outputs=AXES), {"q": 0.2}, seed=1, n_jobs=1)


def test_each_output_has_a_row_a_section_and_a_level_table(study):
    text = str(study)
    assert re.search(r"\n +p +2 . 3 values +<= [\d.]+ +none\n", text)
    assert text.count("\nLevels") == 3
    assert "\nq: mean of q\n" in text
    assert max(map(len, text.splitlines())) <= 80
    assert "<b>.." not in study._repr_html_()


def test_csv_and_npz_have_each_estimate_at_its_place(study, tmp_path):
    study.save(tmp_path / "r.csv"), study.save(tmp_path / "r.npz")
    rows = [*csv.DictReader((tmp_path / "r.csv").read_text().splitlines())]
    found = {(row["output"], row["x"], row["y"]): float(row["estimate"]) for row in rows}
    assert found["q", "", ""] == study["q"].estimate == -found[f"'{ODD}", "8", ""]
    assert found["p", "1.5", "a"] == study["p"].estimate[1, 0]
    arrays = np.load(tmp_path / "r.npz")
    assert np.array_equal(arrays["p.rmse"], study["p"].rmse)
    assert not any("/" in key for key in arrays)


@pytest.mark.slow
def test_each_output_has_a_panel(study, tmp_path):
    titles = [panel.get_suptitle() for strip in study.plot().subfigs for panel in strip.subfigs]
    assert [title.partition(" = ")[0] for title in titles] == ["q", "p", ODD.replace("$", r"\$")]
    study.save(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert (page.count("<img"), html.escape(ODD) in page, ODD in page) == (5, True, False)


@pytest.mark.slow
def test_pandas_and_parquet(study, tmp_path):
    import pandas

    study.save(tmp_path / "r.parquet")
    for frame in (study.to_pandas(), pandas.read_parquet(tmp_path / "r.parquet")):
        assert frame.query("output == 'p' and y == 'c'").rmse.tolist() == [*study["p"].rmse[:, 2]]
    assert study["q"].to_pandas().estimate.tolist() == [study["q"].estimate]
    assert len(study.to_pandas(levels=True)) == 9 * len(study.levels)


@pytest.mark.slow
def test_xarray_and_netcdf(study, tmp_path):
    import xarray

    study.save(tmp_path / "r.nc")
    for data in (study.to_xarray(), xarray.load_dataset(tmp_path / "r.nc")):
        assert data["p"].sel(x=1.5, y="b") == study["p"].estimate[1, 1]
        assert data["q_rmse"] == study["q"].rmse
        assert data["p_level_mean"].dims == ("level", "x", "y")
        assert json.loads(data.attrs["options"]) == study.options
    assert study.to_xarray()[ODD].coords[f"{ODD}_x"].values.tolist() == [7, 8]
    assert study["p"].to_xarray()["estimate"].dims == ("x", "y")


def test_a_missing_extra_is_named_before_the_run(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    done = cli("run gbm --output r.nc")
    assert (done.status, done.out, "mlmcore[xarray]" in done.err) == (2, "", True)


def test_json_under_the_suffix_of_another_format_comes_with_a_warning(tmp_path):
    result = mlmcore.estimate(toy, samples=[4], seed=1)
    with pytest.warns(UserWarning, match=r"cannot write \.xlsx files"):
        result.save(tmp_path / "r.XLSX")
    assert mlmcore.Result.load(tmp_path / "r.XLSX") == result


@pytest.mark.slow
def test_the_command_on_the_page_repeats_a_study(cli):
    flags = "--statistic m=mean --statistic p=exceeds(20) --sensitivity g=spot:spot --bump spot=2"
    first = cli(f"run gbm {flags} --rmse m=1 --rmse g=0.01 --seed 1 --json --report r.html")
    command = html.unescape(re.search("<pre>mlmcore (.*)</pre>", Path("r.html").read_text())[1])
    first, again = (
        json.loads(done.out) for done in (first, cli("", *shlex.split(command), "--json"))
    )
    assert first["estimate"] == again["estimate"]
    assert {type(first["estimate"][name]) for name in "mpg"} == {float}


def test_a_sweep_has_a_table_for_each_output():
    sweep = mlmcore.sweep(mapped(lambda x: {"a": x, "b": 2 * x}), [1, 0.5], seed=1, n_jobs=1)
    assert re.findall("Cost against accuracy of (.)", str(sweep)) == ["a", "b"]
