"""Tallies of every kind against closed forms, alone and from one set of particles."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import mlmcore
from mlmcore import Level
from mlmcore.testing import check_sampler
from mlmcore_kinetic import BGK, Tally, Transport, Wall
from mlmcore_kinetic.tallies.bins import Bins
from mlmcore_kinetic.tallies.bins_kernel import CompiledBins
from mlmcore_kinetic.tallies.events import PATH, events_of
from mlmcore_kinetic.tallies.filters import ALWAYS, Filter, ParticleBatch
from mlmcore_kinetic.tallies.grids import Grid
from tests import media, truths
from tests.checks import assert_covers, assert_mean

SLOW = pytest.mark.slow
ENGINES = pytest.mark.parametrize("engine", ["numba", pytest.param("numpy", marks=SLOW)])


def run(model, samples, **options):
    return mlmcore.estimate(model, samples=samples, seed=1, n_jobs=1, **options)


def assert_all(result, expected):
    assert [*result.estimate] == [*expected]
    for name, truth in expected.items():
        own = result[name]
        assert np.shape(own.estimate) == np.shape(truth), name
        assert_mean(own.estimate, own.std_error**2, 1, truth)


def energy(x, v):
    return (v * v).sum(axis=1)


def push(x, v):
    return v


def depth(x, v):
    return x[:, 0]


def alive(times):
    """The integral of exp(-t/2) up to each time."""
    return -2 * np.expm1(-np.asarray(times) / 2)


def in_equilibrium(**more):
    """A closed box keeps a uniform Maxwellian, which is absorbed at the rate 1/2."""
    halves, edges = (0, 1, 2), [0.2, 0.5, 1]
    qoi = {
        "energy": Tally(energy, grid=halves, times=edges),
        "depth": Tally(depth, grid=halves),
        "collisions": Tally(on="collision", times=edges),
        "impacts": Tally(energy, "collision"),
        "captured": Tally(energy, "absorption", halves),
        "force": Tally(push, "wall"),
        "left": Tally(energy, "time", halves, [0, 0.4]),
        "mass": "mass",
    }
    box = {
        "domain": (0, 1, 0, 2),
        "walls": "specular,diffuse,periodic,periodic",
        "initial": "volume",
    }
    medium = {"epsilon": 0.5, "collision_rate": 2, "absorption": 0.5, "temperature": 3}
    expected = {
        "energy": 6 * np.outer(np.diff(alive(edges)), [1, 1]),
        "depth": alive(1) * np.array([0.25, 0.75]),
        "collisions": 8 * np.diff(alive(edges)),
        "impacts": 48 * alive(1),
        "captured": 3 * alive([1, 1]),
        "force": 6 * alive(1) * np.array([[-1, 0], [1, 0], [0, 0], [0, 0]]),
        "left": 6 * np.outer(np.exp([0, -0.2]), [1, 1]),
        "mass": math.exp(-0.5),
    }
    return BGK(dim=2, t_end=1, qoi=qoi, **box | medium | more), expected


@ENGINES
def test_each_kind_of_tally_in_equilibrium(engine):
    model, expected = in_equilibrium(scheme="exact", engine=engine)
    result = run(model, 100_000 if engine == "numba" else 20_000)
    assert_all(result, expected)
    assert result.notes["engine"] == engine
    assert [*result["force"].axes] == ["face", "component"]
    assert result["energy"].axes == {"time": [0.35, 0.75], "x": [0.25, 0.75]}


@SLOW
@pytest.mark.parametrize("engine", ["numba", "numpy"])
@pytest.mark.parametrize("scheme", ["ap", "classical"])
def test_time_steps_have_the_same_tallies(scheme, engine):
    model, expected = in_equilibrium(scheme=scheme, engine=engine)
    assert_all(run(model, 2000, resolutions=[400]), expected)
    assert check_sampler(model, resolutions=[8, 24], samples=4000) is None


def beam(qoi, **more):
    fields = {"initial_velocity": 1, "collision_rate": 0, "absorption": 0.5, "epsilon": 1}
    return BGK(qoi=qoi, scheme="exact", **{"t_end": "inf"} | fields | more)


@ENGINES
def test_a_flight_is_cut_at_the_edges_in_space_and_time(engine):
    """The beam is at x = t, so it is in a bin where the cell and the period overlap."""
    edges, cells = np.array([0.5, 1.5, 1.7, np.inf]), np.arange(4)
    since, until = np.maximum.outer(edges[:-1], cells), np.minimum.outer(edges[1:], cells + 1)
    result = run(beam(Tally(grid=(0, 4, 4), times=edges), engine=engine), 20_000)
    assert_covers(result, np.maximum(alive(until) - alive(since), 0))


@ENGINES
def test_one_particle_serves_all_times(engine):
    times = [2, 0.5, 1]
    qoi = {"mass": "mass", "absorbed": "absorbed", "life": Tally()}
    fine, _ = beam(qoi, times=times, engine=engine).sample(
        media.FLIGHTS, 500, np.random.default_rng(1)
    )
    assert (fine["mass"] + fine["absorbed"] == 1).all()
    assert fine["life"] == pytest.approx(np.minimum(fine["life"][:, :1], times))
    assert (fine["mass"][:, 1:] == (fine["life"][:, :1] > times[1:])).all()

    flux = run(beam("flux", grid=(0, 4, 1), times=times, engine=engine), 20_000).levels[0]
    squares = [integrate.quad(lambda t: 2 * t * math.exp(-t / 2), 0, end)[0] for end in times]
    assert_mean(flux.mean, flux.variance, flux.samples, alive(times) / 4)
    noise = flux.variance**2 * flux.kurtosis
    assert_mean(flux.variance, noise, flux.samples, (squares - alive(times) ** 2) / 16)


def test_one_particle_serves_all_times_in_a_uniform_medium():
    """Absorption stays a weight there, or no particle would be left."""
    times, start = np.array([0.5001, 0.5]), {"center": 3, "absorption": 40}
    model = BGK(scheme="exact", qoi=Tally(lambda x, v: x, "time"), times=times, epsilon=1, **start)
    fine = (
        model.sample(Level(0, 2, None), 4000, np.random.default_rng(1))[0] * np.exp(40 * times) - 3
    )
    assert np.abs(fine[:, 0] - fine[:, 1]).max() < 1e-3
    assert_mean((fine**2).mean(axis=0), 2 * 0.25**2, 4000, truths.mean_square(1, 0.5))


def moments(x, v):
    return np.column_stack((x[:, 0] ** 2, x[:, 0] * v[:, 0], v[:, 0] ** 2))


@SLOW
@pytest.mark.parametrize(
    ("engine", "levels", "epsilon", "samples"),
    [
        ("numba", "leaps", 0.02, 50_000),
        ("numba", "flights", 0.1, 100_000),
        ("numpy", "leaps", 0.1, 10_000),
    ],
)
def test_leaps_and_runs_sample_a_score_without_bias(engine, levels, epsilon, samples):
    """At a mirror the particle is |X| for a free X, and x v/ε is the slope of x²/2."""
    edges, rate = [0, 0.6, 2], epsilon**-2
    qoi = {on: Tally(moments, on, times=edges) for on in ("path", "collision")}
    half = {"domain": (0, "inf"), "walls": "specular", "t_end": 2, "temperature": 2}
    model = BGK(scheme="exact", epsilon=epsilon, qoi=qoi, engine=engine, **half)
    squares = [2 * truths.mean_square(epsilon, t) for t in edges]
    areas = [2 * integrate.quad(lambda s: truths.mean_square(epsilon, s), 0, t)[0] for t in edges]
    truth = np.diff([areas, np.multiply(squares, epsilon / 2), np.multiply(edges, 2)]).T
    assert_all(run(model, samples, levels=levels), {"path": truth, "collision": rate * truth})


@SLOW
def test_a_score_at_a_mirror_sees_every_arrival_in_a_thick_medium():
    box = {"domain": (0, 1), "walls": "specular", "initial": "volume", "epsilon": 0.01}
    result = run(BGK(scheme="exact", qoi=Tally(push, "wall"), **box), 4000, levels="leaps")
    assert_covers(result, [-50, 50])


@ENGINES
def test_a_score_may_read_the_drift(engine):
    def whole(x, v, u=0):
        return v / 0.5 + u

    qoi = {"moved": Tally(whole), "x": "x"}
    model = BGK(scheme="exact", epsilon=0.5, drift=np.cos, qoi=qoi, engine=engine)
    fine, _ = model.sample(media.FLIGHTS, 200, np.random.default_rng(1))
    assert fine["moved"] == pytest.approx(fine["x"])


@ENGINES
def test_the_balance_of_a_transport_problem(engine):
    qoi = {name: name for name in ("flux", "absorbed", "outflow")}
    qoi |= {"by region": Tally(by="region"), "captures": Tally(on="absorption", by="region")}
    result = run(Transport(problem="reed", qoi=qoi, grid=(0, 8, 8), engine=engine), 200_000)
    found, widths = result.estimate, np.array([2, 1, 2, 1, 2])
    assert found["absorbed"] + found["outflow"].sum() == pytest.approx(101, rel=1e-12)
    assert found["flux"].sum() == pytest.approx(found["by region"].sum(), rel=1e-12)
    assert_covers(result["outflow"], [0, truths.REED_OUTFLOW])
    assert_covers(result["by region"], widths * truths.REED_FLUX)
    assert_covers(result["captures"], widths * truths.REED_FLUX * [50, 5, 0, 0.1, 0.1])


@SLOW
def test_a_leap_stays_in_its_region_for_a_tally_by_region():
    parts = [
        {"box": box, "total": 1000, "scattering": 1000, "source": 1} for box in ([0, 0.3], [0.3, 1])
    ]
    parts[0]["name"], qoi = "left", {"by": Tally(by="region"), "flux": Tally(grid=(0, 1, 10))}
    model = Transport(problem={"domain": [0, 1], "region": parts}, qoi=qoi)
    result, flux = (found := run(model, 5000, levels="leaps"))["by"], found["flux"].estimate
    assert result.estimate == pytest.approx(np.add.reduceat(flux, [0, 3]) / 10, rel=1e-6)
    assert result.axes == {"region": ["left", "region 2"]}
    assert_covers(result, np.add.reduceat(truths.SLAB_1000, [0, 3]) / 10)


@ENGINES
def test_a_source_that_stays_on_shares_its_particles_with_a_pulse(engine):
    region = {"box": [0, 2], "total": 3, "scattering": 2.5, "source": 4}
    problem = {"domain": [0, 2], "walls": "specular", "region": [region], "grid": [0, 2, 1]}
    qoi = {name: name for name in ("flux", "density", "mass", "absorbed")}
    qoi |= {"rate": Tally(on="absorption"), "pulse": Tally(on="time", times=[0.5, 2])}
    t = np.array([1, 3])
    flux, mass = 4 * alive(t)[:, None], 8 * alive(t) / t
    result = run(Transport(problem=problem, qoi=qoi, times=t, engine=engine), 30_000)
    expected = {"flux": flux, "density": flux / t[:, None], "mass": mass, "absorbed": 8 - mass}
    assert_all(result, expected | {"rate": 4 * alive(t), "pulse": 8 * np.exp([-0.25, -1])})
    assert result.estimate["mass"] + result.estimate["absorbed"] == pytest.approx([8, 8])


def slowed(x, v, normal, random):
    return np.where(random[:, :1] < 0.7, -0.5 * v, v)


@st.composite
def boxes(draw):
    laws = [Wall(), Wall(specular=0.3, diffuse=0.3, temperature=2)]
    laws += ["specular", "diffuse", Wall(specular=0.2, reflect=slowed)]
    scheme = draw(st.sampled_from(["exact", "ap", "classical"]))
    return {
        "walls": [draw(st.sampled_from(laws)) for _ in range(4)],
        "absorption": draw(st.sampled_from([0, 1, [[0.0, 2.0], [1.0, 0.5]]])),
        "temperature": draw(st.sampled_from([1, [[1.0, 2.0, 3.0]]])),
        "times": draw(st.lists(st.floats(0.1, 2), min_size=1, max_size=3)),
        "scheme": scheme,
    }


def assert_conserves_energy(fields):
    """With no collision, a particle's first energy goes to walls, is absorbed, or stays."""
    qoi = {on: Tally(energy, on) for on in ("wall", "absorption", "time")}
    start = {"domain": (0, 1, 0, 1), "center": 0.5, "initial_velocity": (2, 1), "epsilon": 1}
    model = BGK(dim=2, collision_rate=0, qoi=qoi, **start, **fields)
    level = media.FLIGHTS if fields["scheme"] == "exact" else Level(1, 32, 16)
    for side in filter(None, model.sample(level, 30, np.random.default_rng(1))):
        assert side["wall"].sum(axis=-1) + side["absorption"] + side["time"] == pytest.approx(5)


@settings(max_examples=12)
@given(boxes())
def test_energy_is_conserved(fields):
    assert_conserves_energy(fields | {"engine": "numpy"})


@SLOW
@settings(max_examples=40)
@given(boxes())
def test_energy_is_conserved_in_the_kernels(fields):
    assert_conserves_energy(fields)


@given(
    cells=st.lists(st.integers(1, 5), max_size=3),
    edges=st.sampled_from([ALWAYS, (0.0, 0.5, 1.0), (0.3, 0.4, 1.2, math.inf)]),
    flags=st.tuples(*[st.booleans()] * 5),
    seed=st.integers(0, 99),
)
def test_the_compiled_bins_are_their_twin(cells, edges, flags, seed):
    cumulative, lasting, summed, coupled, regional = flags
    rng, n, count = np.random.default_rng(seed), 6, 60
    grid = Grid([-1] * len(cells), [1] * len(cells), cells) if cells else None
    filter = Filter(PATH, grid, 3 * regional, 2, edges, cumulative, lasting)
    batch = ParticleBatch(n, 1 + coupled, summed, 0.5, rng.uniform(0.3, 1, n), 2)
    rows = np.sort(rng.integers(n, size=count))
    events = events_of(
        *rng.standard_normal((3, count, 3)) * (rng.random((3, count, 3)) < 0.8),
        t=rng.random(count),
        lasts=rng.random(count) * (rng.random(count) < 0.7),
        weight=rng.normal(size=count),
        row=rows,
        lane=rows % 2,
        side=rng.integers(batch.sides, size=count),
        material=rng.integers(3, size=count),
        face=rng.integers(2, size=count),
    )
    values, found = rng.normal(size=(2, count)), []
    for bins in (Bins(filter, 2, batch), CompiledBins(filter, 2, batch)):
        for pieces in bins.cut(events):
            bins.add(events, pieces, values, False)
        found.append(bins.totals())
    np.testing.assert_allclose(*found, rtol=1e-9, atol=1e-9)


def test_a_lifetime_has_its_own_law_in_a_thick_medium():
    """A leap would score its mean time, and so hide nearly all of the spread of a short life."""
    model = BGK(scheme="exact", epsilon=0.03, t_end="inf", absorption=2, qoi=Tally())
    result = run(model, 4000, statistic="variance")
    assert result.options["levels"] == "flights"
    assert_covers(result, 0.25)


def test_a_ratio_of_tallies_has_an_error():
    model = beam({"first": Tally(lambda x, v: x[:, 0], "absorption"), "count": "absorbed"}, t_end=2)
    ratio = mlmcore.OfMeans(lambda means: means["first"] / means["count"])
    assert_covers(run(model, 20_000, statistic=ratio), 2 - 2 / (math.e - 1))


def test_an_empty_cell_has_the_error_of_a_few_hits():
    """In any units, and for an output of a study too."""
    for unit in (1e-9, 1e9):
        counted = Tally(lambda x, v, unit=unit: unit, "absorption", (0, 80, 40))
        result = run(beam({"hits": counted, "mass": "mass"}, engine="numpy"), 1000)["hits"]
        assert result.estimate[-1] == 0
        assert result.std_error[-1] == pytest.approx(math.sqrt(3) * unit / 2 / 1000, rel=0.2)


def test_a_list_on_the_command_line(cli):
    flags = "--scheme exact --domain 0,1 --inflow x- --t-end inf --epsilon 1 --grid 0,1,4 --seed 1"
    found = json.loads(cli(f"run goldstein-taylor --qoi flux,Outflow {flags} --json").out)
    assert found["converged"]
    assert found["estimate"]["outflow"] == pytest.approx([1 / 3, 2 / 3], abs=0.045)
    assert found["outputs"]["flux"]["axes"] == {"x": [0.125, 0.375, 0.625, 0.875]}


@pytest.mark.parametrize(
    ("qoi", "said"),
    [
        (lambda: Tally("wall"), "set `on`"),
        (lambda: Tally(on="walls"), "Did you mean 'wall'"),
        (lambda: Tally(times=[1]), 'For instants, set on="time"'),
        (lambda: Tally(times=[1, 0.5]), "rising"),
        (lambda: Tally(on="time", times=["inf"]), "must be finite"),
        (lambda: Tally(on="time", times=[0]), "Add a later time"),
        (lambda: Tally(grid=(0, 1)), "low,high,cells"),
        (lambda: Tally(grid=(0, 1, 2, 0, 1, 2)), "reads 2 coordinates"),
        (lambda: Tally(grid=(0, 1, 2**20), times=range(99)), "fewer cells or times"),
        (lambda: BGK(qoi=Tally(by="state")), "no internal states"),
        (lambda: {"a": Tally(by="region")}, "a: A tally by region needs"),
        (lambda: Tally(on="wall"), "needs a domain"),
        (lambda: [Tally(), "flux"], "give a dict"),
        (lambda: "flux,flux", "a name of its own"),
        (dict, "empty dict"),
        (lambda: {"a": "fluks"}, "Did you mean 'flux'"),
        (lambda: Tally(lambda x, v, k=2, u=0: u), "argument u of the function is passed by"),
        (lambda: Tally(lambda t, x: x), r"not f\(t, x\)"),
        (lambda: Tally(lambda x, v: x[:, 1]), "fails where particles start .IndexError"),
        (lambda: Tally(lambda x, v: {"a": x}), r"shape \(n,\) or \(n, k\)"),
        (lambda: Tally(lambda x, v: np.random.random(len(x))), "random numbers"),
        (lambda: {"e": Tally(lambda x, v: np.sqrt(1 - x))}, r"score of e\(x, v\) is nan at x = "),
        (lambda: {"f": lambda x, v: x[:1], "d": "density"}, "a row for each"),
    ],
)
def test_a_bad_tally_names_the_cause(qoi, said):
    with pytest.raises(mlmcore.InputError, match=said):
        run(BGK(scheme="exact", qoi=qoi(), engine="numpy"), 500)


@SLOW
def test_a_compiled_score_with_no_value_is_named():
    with pytest.raises(mlmcore.InputError, match=r"score\(x, v\) is nan at x = "):
        run(BGK(scheme="exact", qoi=Tally(lambda x, v: np.sqrt(1 - x))), 500)


def test_a_score_that_is_sampled_along_the_path_has_no_law():
    with pytest.raises(mlmcore.RefusedError, match="only a mean"):
        run(beam(Tally(depth), engine="numpy"), 500, statistic="variance")
