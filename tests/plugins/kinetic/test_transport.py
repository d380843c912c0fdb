import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmcore
from mlmcore_kinetic import Transport
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.geometry.regions import painted
from mlmcore_kinetic.geometry.walls import Wall
from tests import media, truths
from tests.checks import assert_level_mean, assert_mean, assert_same_mean, sampled

ENGINES = pytest.mark.parametrize(
    ("engine", "samples"),
    [("numba", 500_000), pytest.param("numpy", 20_000, marks=pytest.mark.slow)],
)


@ENGINES
def test_reeds_problem(engine, samples):
    flux = sampled(Transport(problem="reed", grid=(0, 8, 4), engine=engine), 4 * samples)
    first, second, void, source, last = truths.REED_FLUX
    assert_level_mean(flux, [first, (second + void) / 2, (void + source) / 2, last])
    outflow = sampled(Transport(problem="reed", qoi="outflow", engine=engine), 4 * samples)
    assert_level_mean(outflow, [0, truths.REED_OUTFLOW])


@ENGINES
@pytest.mark.parametrize(("layers", "cosine", "truth"), truths.ALBEDOS)
def test_reflection_and_transmission(layers, cosine, truth, engine, samples):
    problem = media.slab(layers, inflow={"face": "x-", "cosine": cosine}, qoi="outflow")
    assert_level_mean(sampled(Transport(problem=problem, engine=engine), samples), truth)


@pytest.mark.parametrize("face", ["y+", "z-"])
def test_an_inflow_is_a_unit_current_on_any_face(face):
    axis, (_, cosine, truth) = "xyz".index(face[0]), truths.ALBEDOS[2]
    domain, walls = [[0, 3], [0, 3], [0, 3]], [["periodic"] * 2, ["specular"] * 2, ["specular"] * 2]
    domain[axis], walls[axis] = [0, 2], ["vacuum"] * 2
    region = {"box": domain, "total": 1, "scattering": 0.9, "anisotropy": 0.75}
    problem = {
        "domain": domain,
        "walls": np.ravel(walls),
        "region": [region],
        "inflow": {"face": face, "cosine": cosine},
    }
    shares = np.zeros((3, 2))
    shares[axis] = truth if face[1] == "-" else truth[::-1]
    assert_level_mean(
        sampled(Transport(problem=problem, qoi="outflow"), 200_000), 9 * shares.ravel()
    )


@ENGINES
@pytest.mark.parametrize("t_end", truths.LATTICE)
def test_the_lattice(t_end, engine, samples):
    row = sampled(Transport(problem="lattice", qoi="absorbed", t_end=t_end, engine=engine), samples)
    truth, error = truths.LATTICE[t_end]
    assert_mean(row.mean, row.variance / samples + error**2, 1, truth)


@pytest.mark.parametrize(("x", "y"), truths.DOG_LEG)
@pytest.mark.slow
def test_the_dog_leg(x, y):
    model = Transport(problem="kobayashi", grid=(x - 1, x + 1, 1, y - 1, y + 1, 1, 4, 6, 1))
    assert_level_mean(sampled(model, 2_000_000 if y > 5 else 200_000), truths.DOG_LEG[x, y])


def test_the_engines_score_the_same_flux_in_three_dimensions():
    grid = (2, 22, 2, 0, 30, 3, 5, 25, 2)
    rows = [
        sampled(Transport(problem="kobayashi", grid=grid, engine=e), 20_000)
        for e in ("numba", "numpy")
    ]
    assert_same_mean(*rows)


def test_a_source_that_is_switched_on():
    """In an endless medium the flux grows as q (1 - exp(-a t))/a."""
    region = {"box": [0, 2], "total": 3, "scattering": 2.5, "source": 4}
    problem = {"domain": [0, 2], "walls": "specular", "region": [region], "grid": [0, 2, 1]}
    t = np.array([1, 3])
    flux = 4 * -np.expm1(-0.5 * t) / 0.5
    assert_level_mean(sampled(Transport(problem=problem, times=t), 50_000), flux)
    assert_level_mean(
        sampled(Transport(problem=problem, times=t, qoi="mass"), 50_000), 2 * flux / t
    )


def test_sources_add_up_and_covered_ones_do_not_count():
    regions = [{"box": [0, 4], "total": 1, "source": 2}, {"box": [1, 4], "total": 1}]
    problem = {"domain": [0, 4], "region": regions, "inflow": {"face": "x+", "cosine": 1}}
    from scipy.special import expn

    truth = [0.5 - expn(3, 1) + math.exp(-4), expn(3, 3) - expn(3, 4)]
    assert_level_mean(sampled(Transport(problem=problem, qoi="outflow"), 200_000), truth)


spans = st.lists(st.integers(0, 6), min_size=2, max_size=2, unique=True).map(sorted)


@given(st.lists(st.tuples(spans, spans, spans), max_size=12))
def test_later_regions_cover_earlier_ones(boxes):
    tree = painted(Domain.of(3, (0, 6) * 3, (Wall(),)), np.array(boxes, float))
    truth = np.full((6, 6, 6), len(boxes))
    for number, box in enumerate(boxes):
        truth[tuple(slice(*span) for span in box)] = number
    x = np.indices(truth.shape).reshape(3, -1).T.astype(float)
    assert (tree.material(tree.locate(x, 0 * x)) == truth.ravel()).all()


FILE = """\
domain = [0, 2]
qoi = "outflow"

[[region]]
box = [0, 1]
total = 2
scattering = 1
source = 1
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_its_mapping_and_flags_win(encoding, tmp_path):
    text = FILE.replace('"outflow"', "“Outflow”").replace("\n", "\r\n")
    (file := tmp_path / "p.toml").write_bytes(text.encode(encoding))
    region = {"box": [0, 1], "total": 2, "scattering": 1, "source": 1}
    mapping = {"domain": [0, 2], "qoi": "outflow", "region": [region]}
    assert Transport(problem=file) == Transport(problem=mapping)
    assert list(Transport(problem=file, qoi="flux", grid="0,1,5").hints().axes) == ["x"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("scattering", "scatering", "region 1: Unknown key 'scatering'. Did you mean 'scattering'"),
        ("scattering = 1", "scattering = 3", "region 1: scattering (3) is above total (2)"),
        ("total = 2", "total = -2", "region 1: total must be a finite number at least 0"),
        ("total = 2", "total = 2,5", "at line 6"),
        ("total = 2", "", "region 1: the key 'total' is missing"),
        ("[0, 1]", "[0, 3]", "region 1: its box [0.0, 3.0] reaches outside"),
        ("[0, 1]", "[0, 1, 0, 1]", "box must have 2 numbers"),
        ("source = 1", "", "no source"),
        ("source = 1", "source = 1\n[[region]]\nbox = [0, 2]\ntotal = 1", "later regions cover"),
        ("source = 1", "source = 1\nt_end = 1", "Move it above"),
        ("source = 1", '[inflow]\nface = "y-"', "inflow: Unknown face 'y-'"),
        (
            'qoi = "outflow"\n\n[[region]]\nbox = [0, 1]\ntotal = 2',
            'walls = "specular"\n[[region]]\nbox = [0, 1]\ntotal = 1',
            "never end",
        ),
        ('qoi = "outflow"', "grid = [0, 2, 2e6]", "at most 1,048,576 cells"),
        pytest.param("source = 1", "#" * 9_000_000, "larger than 8 MB", id="large"),
    ],
)
def test_a_bad_file_names_the_place(old, new, said, cli, tmp_path):
    (tmp_path / "p.toml").write_text(FILE.replace(old, new))
    done = cli("run transport --problem p.toml")
    assert (done.status, said in " ".join(done.err.split())) == (2, True), done.err


@pytest.mark.parametrize(("problem", "maps"), [("reed", 0), ("lattice", 2), ("kobayashi", 2)])
@pytest.mark.slow
def test_a_saved_result_draws_its_regions(problem, maps, cli, tmp_path):
    assert cli(f"run transport --problem {problem} --samples 2000 --output r.json").status in (0, 3)
    result = mlmcore.Result.load(tmp_path / "r.json")
    assert result.to_dict() == json.loads((tmp_path / "r.json").read_text())
    plots = result.plot().subfigs[0].axes
    assert len(plots) == (2 * maps or 1)
    assert len(plots[0].patches) == {"reed": 5, "lattice": 13, "kobayashi": 4}[problem]
