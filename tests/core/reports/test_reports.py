import csv
import io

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
    assert page.count('src="') == page.count('src="data:image/png') > 0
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


def bell(axes, **options):
    """A sampler with one exact level, whose mean peaks at the first axis's end and at x = 0.5."""
    places = np.meshgrid(*axes.values(), indexing="ij")
    shape = (np.exp(-((places[-1] - 0.5) ** 2)) * (1 + places[0] * (len(axes) > 1))).ravel()
    sampler = declared(mapped(lambda x: np.outer(x, shape)), axes=axes, exact_at=1, **options)
    return mlmcore.estimate(sampler, samples=50, resolutions=[1], seed=1)


LINE = np.linspace(-4, 4, 33)


def test_every_form_names_the_quantity_and_the_parameters(tmp_path):
    sampler = declared(toy, quantity="E[drag]", main_parameters={"mach": 0.8, "mesh": None})
    result = mlmcore.estimate(sampler, 0.05, seed=1)
    result.save(tmp_path / "r.json")
    result = mlmcore.Result.load(tmp_path / "r.json")
    for text in (str(result), result._repr_html_(), result.plot().get_suptitle()):
        assert ("E[drag]" in text, "mach = 0.8" in text, "mesh" in text) == (True, True, False)


@pytest.mark.parametrize(
    ("hint", "asked", "name"),
    [
        ("", {}, "mean"),
        ("", {"statistic": "variance"}, "variance of the quantity"),
        ("drag", {"statistic": "std"}, "standard deviation of the drag"),
        ("E[X]", {"quantile": 0.995}, "99.5% quantile of X"),
        ("E[X]", {"quantile": [0.1, 0.9]}, "quantiles of X"),
        ("E[X]", {"cdf": 2}, "P(X <= 2)"),
        ("E[X]", {"cdf": [1, 2]}, "distribution function of X"),
    ],
)
def test_a_statistic_is_named(hint, asked, name):
    result = mlmcore.estimate(declared(toy, quantity=hint), samples=[99, 99], seed=1, **asked)
    assert result.quantity == name


def test_a_long_vector_leads_with_its_picture_and_has_no_table(tmp_path):
    result = bell({"x": LINE}, quantity="density")
    lines = str(result).splitlines()
    assert (len(lines) < 25, max(map(len, lines)) <= 80) == (True, True)
    top = lines[2].partition("|")[2]
    assert (top.index("*") + top.rindex("*")) / 2 == pytest.approx(64 * 18.5 / 33, abs=1.5)
    result.save(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert page.index("<img") < page.index("<table")
    assert ("<thead>" in page, page.count("<img")) == (False, 1)


def test_maps_are_drawn_for_several_times():
    result = bell({"time": [1, 2, 3], "y": [0.0, 1.0, 2.0], "x": LINE}, quantity="flux")
    plots = result.plot().subfigs[0].axes[:3]
    assert [plot.get_title() for plot in plots] == [f"flux at time = {t}" for t in (1, 2, 3)]
    for plot, plane in zip(plots, result.estimate.reshape(3, 3, -1), strict=True):
        assert np.array_equal(plot.collections[0].get_array(), plane.T)
    assert "at time = 3" in str(result).splitlines()[1]


def test_components_get_a_map_each_and_are_no_axis_of_one():
    result = bell({"x": LINE, "y": [0.0, 1.0, 2.0], "component": [0, 1]}, quantity="current")
    plots = result.plot().subfigs[0].axes[:2]
    assert [(plot.get_xlabel(), plot.get_ylabel()) for plot in plots] == [("x", "y")] * 2
    assert [plot.get_title() for plot in plots] == [f"current at component = {i}" for i in (0, 1)]


def test_panels_with_nothing_to_show_are_left_out():
    assert len(bell({"x": LINE}).plot().axes) == 1
    assert len(mlmcore.estimate(toy, samples=9, resolutions=[1], seed=1).plot().axes) == 1
    titles = [plot.get_title() for plot in mlmcore.diagnose(toy, samples=99, seed=1).plot().axes]
    assert ("Variance" in titles, "Samples" in titles) == (True, False)


@pytest.mark.parametrize(
    ("encoding", "title"),
    [
        ("cp1252", "mesh \\u7db2: E[sigma² X^4]"),
        ("cp437", "mesh \\u7db2: E[sigma² X^4]"),
        ("ascii", "mesh \\u7db2: E[sigma^2 X^4]"),
    ],
)
def test_printing_survives_a_narrow_encoding(encoding, title, monkeypatch):
    monkeypatch.setattr("sys.stdout", out := io.TextIOWrapper(io.BytesIO(), encoding))
    monkeypatch.setattr("locale.getpreferredencoding", lambda _: "utf-8")
    odd = attrs.evolve(VECTOR, model="mesh 網", quantity="E[σ² X⁴]", warnings=["β ≤ γ"])
    print(odd, bell({"é": LINE, "θ": LINE}))
    out.seek(0)
    assert out.readline().strip() == title
