import csv

import attrs
import numpy as np
import pytest

import mlmcore
from tests.samplers import declared, mapped, toy

GRID = {"time": [1.0, 2.0], "x": [0.0, 0.5, 1.0]}
SCALAR = mlmcore.estimate(toy, 0.02, seed=1)
VECTOR = mlmcore.estimate(
    declared(mapped(lambda x: np.outer(x, np.arange(1, 7))), axes=GRID), 0.2, seed=1
)


@pytest.mark.parametrize(
    ("name", "start"), [("r.PNG", b"\x89PNG"), ("r.pdf", b"%PDF"), ("r.svg", b"<?xml")]
)
def test_the_extension_chooses_the_format(name, start, tmp_path):
    SCALAR.save(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_the_panels_show_the_levels_and_the_slopes():
    mean, variance, *rest = SCALAR.plot().axes
    assert [plot.get_title() for plot in rest] == [
        "Kurtosis",
        "Consistency",
        "Samples",
        "Cost per sample",
    ]
    assert list(variance.containers[1][0].get_ydata()) == [
        row.variance for row in SCALAR.levels[1:]
    ]
    assert f"α = {SCALAR.rates.alpha:.2f}" in mean.get_legend_handles_labels()[1]


@pytest.mark.parametrize(
    "make",
    [
        lambda: VECTOR,
        lambda: mlmcore.sweep(toy, [0.1, 0.05], seed=1),
        lambda: mlmcore.estimate(toy, samples=2, resolutions=[1], seed=1),
        lambda: mlmcore.diagnose(mapped(np.zeros_like), samples=10, seed=1),
    ],
)
def test_every_kind_of_record_makes_a_page_that_needs_no_other_file(make, tmp_path):
    make().save(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert page.count('src="') == page.count('src="data:image/png') == 1
    assert "nan" not in page.partition("<img")[0]


def test_users_text_stays_text(tmp_path):
    text = "<script>$\\frac$[/bold]\x1b"
    odd = attrs.evolve(
        SCALAR, model=text, warnings=[text], parameters={text: text}, notes={text: text}
    )
    odd.save(tmp_path / "r.html")
    assert "<script>" not in (tmp_path / "r.html").read_text() + odd._repr_html_()
    assert "[/bold]" in repr(odd)
    assert "\x1b" not in repr(odd)


def rows_of(record, path):
    record.save(path)
    with path.open() as file:
        return list(csv.DictReader(file))


def test_levels_export_to_csv(tmp_path):
    assert [float(row["mean"]) for row in rows_of(SCALAR, tmp_path / "r.csv")] == [
        row.mean for row in SCALAR.levels
    ]
    assert len(rows_of(VECTOR, tmp_path / "r-levels.csv")) == 6 * len(VECTOR.levels)


def test_a_vector_exports_with_its_grid(tmp_path):
    row = rows_of(VECTOR, tmp_path / "r.csv")[4]
    assert [float(row[key]) for key in ("time", "x", "estimate")] == [2, 0.5, VECTOR.estimate[4]]
    VECTOR.save(tmp_path / "r.npz")
    with np.load(tmp_path / "r.npz") as arrays:
        assert (list(arrays["x"]), arrays["rmse"][1, 1]) == (GRID["x"], VECTOR.rmse[4])


def test_an_estimate_with_a_large_offset_keeps_its_digits():
    result = mlmcore.estimate(mapped(lambda x: x + 1e9), 0.02, seed=1)
    assert f"{result.estimate:.3f}" in repr(result)
