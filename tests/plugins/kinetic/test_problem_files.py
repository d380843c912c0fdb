"""Mistakes in the keys for groups, shapes and sources, and pictures of such problems."""

from pathlib import Path

import pytest
from matplotlib.patches import Ellipse

import mlmcore
from mlmcore_kinetic import Transport
from tests.media import ball

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"
FILE = """\
domain = { sphere = { center = [0, 0, 0], radius = 5 } }
walls = { albedo = 0.5 }
speeds = [1, 0.1]
qoi = ["flux", "outflow"]

[[region]]
name = "fuel"
cylinder = { axis = "z", center = [0, 0], radius = 2, ends = [-1, 1] }
total = [1.0, 2.0]
scattering = [[0.5, 0.3], [0.0, 1.5]]
nu_fission = [0.0, 0.4]
spectrum = [1, 0]
source = [1, 0]
index = 1.4

[[source]]
point = [0, 0, 0]
strength = 1
direction = [1, 0, 0]
"""


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("sphere", "sfere", "domain: Unknown key 'sfere'. Did you mean 'sphere'"),
        ("radius = 5", "radius = -5", "domain: sphere: radius must be"),
        (", radius = 2", "", "region 1: cylinder: the key 'radius' is missing"),
        ('"z"', '"r"', "region 1: cylinder: Unknown axis 'r'"),
        ("[0, 0], r", "[0, 0, 0], r", "center must have the coordinates x and y"),
        ("[0, 0], r", "[9, 0], r", "its cylinder lies outside the domain"),
        ('name = "fuel"', "box = [0, 1, 0, 1, 0, 1]", "both a box and a cylinder"),
        ("{ albedo = 0.5 }", '"periodic"', "A round wall cannot be periodic"),
        ("{ albedo = 0.5 }", '["vacuum", "specular"]', "one for each of surface"),
        ("{ albedo = 0.5 }", "0.5", "write { albedo = 0.5 }"),
        ("[-1, 1]", "[1, -1]", "ends must be the low and the high z"),
        ("albedo = 0.5", "albedo = 50", "albedo must be"),
        ("[1, 0.1]", "[1, 0]", "speeds must be a finite number above 0"),
        ("[1, 0.1]", "[1, 2, 3]", "region 1: total has 2 value(s), and the problem has 3 group(s)"),
        ("[[0.5, 0.3], [0.0, 1.5]]", "[0.5, 1.5]", "scattering must have 2 row(s) of 2 value(s)"),
        ("[0.0, 1.5]", "[1.5]", "row 2 of scattering has 1 value(s)"),
        ("[0.0, 1.5]", "[0.6, 1.5]", "scattering (2.1) is above total (2) in group 2"),
        ("[0.0, 1.5]", "[0.5, 1.5]", "nu_fission is above 0 where nothing is absorbed"),
        ("spectrum = [1, 0]", "", "as in spectrum = [1, 0]"),
        ("spectrum = [1, 0]", "spectrum = [1, 1]", "spectrum adds up to 2"),
        ("source = [1, 0]", "source = 3", "as in source = [3.0, 0]"),
        ("index = 1.4", "index = 0", "region 1: index must be"),
        ("index = 1.4", "speeds = [1, 2]", "Move it above"),
        ("point = [0, 0, 0]", "point = [4, 4, 0]", "source 1: point [4.0, 4.0, 0.0] lies outside"),
        ("point = [0, 0, 0]", "point = [0, 0]", "source 1: point must have 3 coordinates"),
        ("[1, 0, 0]", "[0, 0, 0]", "source 1: direction must not be zero"),
        ("strength = 1", "strength = -1", "source 1: strength must be"),
        ("[[source]]", '[inflow]\nface = "x-"\n[[source]]', "inflow: Unknown face 'x-'"),
        ('"outflow"', '"k"', "Ask for it alone"),
    ],
)
def test_a_mistake_names_its_key(old, new, said, cli, tmp_path):
    (tmp_path / "p.toml").write_text(FILE.replace(old, new))
    done = cli("run transport --problem p.toml")
    assert (done.status, said in " ".join(done.err.split())) == (2, True), done.err


@pytest.mark.parametrize(
    ("problem", "said"),
    [
        ({"domain": [0, "inf"], "region": {"box": [0, "inf"], "total": 1, "source": 1}}, "no end"),
        ({"domain": [0, "inf"], "inflow": "x+"}, "at infinity"),
        ({"domain": [0, 1], "region": ball(1) | {"total": 1}}, "needs the coordinate z"),
        (
            {"domain": {"cylinder": {"axis": "x", "radius": 1}}, "inflow": "surface"},
            "uniform along x",
        ),
    ],
)
def test_what_has_no_end_is_refused(problem, said):
    with pytest.raises(mlmcore.InputError, match=said):
        Transport(problem=problem)


@pytest.mark.slow
def test_a_saved_result_draws_the_section_of_a_sphere(tmp_path):
    problem = {"domain": [-6, 6] * 3, "region": ball(5) | {"total": 1, "source": 1}}
    model = Transport(problem=problem, grid=(-6, 6, 4, -6, 6, 4, 2, 4, 1))
    mlmcore.estimate(model, samples=2000, seed=1, n_jobs=1).save(tmp_path / "r.json")
    (circle,) = mlmcore.Result.load(tmp_path / "r.json").plot().subfigs[0].axes[0].patches
    assert (type(circle), circle.width, circle.height) == (Ellipse, 8, 8)


@pytest.mark.slow
def test_each_group_has_a_curve():
    model = Transport(problem=EXAMPLES / "seven-groups.toml")
    result = mlmcore.estimate(model, samples=2000, seed=1, n_jobs=1)
    assert len(result.plot().subfigs[0].axes[0].lines) == 7
