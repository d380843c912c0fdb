"""A checkpoint resumes if the model is the same, and only then."""

import functools
import json
import sys
import time

import attrs
import numpy as np
import pytest

import mlmcore
from mlmcore.sampling.checkpoint import resuming, witness_log
from tests.checks import assert_level_mean
from tests.samplers import calls_in, logged, toy

MODEL = """
    import argparse, os, pathlib, time, types
    import numpy as np
    import helper, library

    FOLDER = pathlib.Path(__file__).parent
    SPACE, FLAGS = types.SimpleNamespace(value=0.0), argparse.Namespace(value=0.0, jobs=1)
    TABLE, ARRAY, WORK, LOG = {"value": [0.0]}, np.zeros(1000), np.zeros(3), []
    STARTED, VERBOSE, RARE = time.time(), False, 0.0

    class Base:
        inherited = 0.0

    class Model(Base):
        def __init__(self):
            self.set_later = 0.0

        @property
        def computed(self):
            return 0.0

        def sample(self, level, n, rng):
            z = rng.standard_normal(n)
            WORK[:] = z[0]
            LOG.append(n)
            if VERBOSE:
                print(time.time() - STARTED)
            shift = SPACE.value + FLAGS.value + TABLE["value"][0] + ARRAY[500] + self.inherited
            shift += self.set_later + self.computed + helper.VALUE + helper.shift()
            shift += library.shift() + float(os.environ.get("SHIFT", 0))
            shift += float((FOLDER / ("on" + "disk")).with_suffix(".txt").read_text())
            return z + shift + RARE * (z > 3.7), None
"""


@pytest.fixture
def run(tmp_path):
    def estimate(sampler, samples=2000, **options):
        options = {"resolutions": [1], "seed": 1, "n_jobs": 1} | options
        return mlmcore.estimate(sampler, samples=samples, checkpoint=tmp_path / "c.json", **options)

    return estimate


@pytest.fixture
def dear(monkeypatch):
    """No later level is drawn again, unless a file gives cause."""
    monkeypatch.setattr(resuming, "FILE_SECONDS", 0)
    monkeypatch.setattr(resuming, "FILE_SHARE", 0)


@pytest.fixture
def module(modules, monkeypatch):
    monkeypatch.setenv("SHIFT", "0")
    modules("site-packages", library="HIDDEN = [0.0]\ndef shift(): return HIDDEN[0]")
    modules(helper="VALUE = 0.0\ndef shift(): return 0.0")
    module = modules(mine=MODEL)
    (module.FOLDER / "ondisk.txt").write_text("0")
    module.model = module.Model()
    return module


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        ("SPACE.value = 0.01", "mine.SPACE.value is 0.0 there and 0.01 here"),
        ("FLAGS.value = 0.01", "FLAGS.value"),
        ("TABLE['value'][0] = 0.01", "TABLE"),
        ("ARRAY[500] = 0.01", "ARRAY has changed"),
        ("Base.inherited = 0.01", "Base.inherited"),
        ("model.set_later = 0.01", "set_later"),
        ("Model.computed = property(lambda self: 0.01)", "computed"),
        ("helper.VALUE = 0.01", "helper.VALUE"),
        ("helper.shift = lambda: 0.01", "helper.shift"),
        ("os.environ['SHIFT'] = '0.01'", "the environment variable SHIFT"),
        ("(FOLDER / 'ondisk.txt').write_text('0.01')", "ondisk.txt has changed"),
        ("library.HIDDEN[0] = 0.01", "such as a file or a setting"),
        ("RARE = 1.0", "RARE is 0.0 there"),
    ],
)
def test_a_change_is_refused_wherever_it_lives(run, module, edit, said, tmp_path):
    run(module.model, 50_000)
    before = (tmp_path / "c.json").read_bytes()
    exec(edit, vars(module))
    with pytest.raises(mlmcore.InputError, match=said):
        run(module.model, 60_000)
    assert (tmp_path / "c.json").read_bytes() == before


@pytest.mark.parametrize(
    "edit", ["", "STARTED = time.time()", "VERBOSE = True", "FLAGS.jobs = 8", "helper.OTHER = 1"]
)
def test_what_leaves_the_samples_alone_is_no_change(run, module, edit):
    first = run(module.model)
    exec(edit, vars(module))
    assert run(module.model) == first


def test_code_that_is_rewritten_to_the_same_effect_resumes(run, module, modules):
    first = run(module.model)
    rewritten = modules(mine=MODEL.replace("z + shift +", "np.add(z, shift) +"))
    assert run(rewritten.Model()) == first


def test_an_unchanged_model_draws_only_a_few_samples_again(run, tmp_path):
    sampler = logged(tmp_path / "log")
    run(sampler, 100_000)
    run(sampler, 100_000)
    assert 100_000 < calls_in(tmp_path / "log").total() < 101_000


def test_a_change_that_only_some_of_the_samples_can_test_is_told(run, module, monkeypatch):
    monkeypatch.setattr(witness_log, "MOST", 3)
    run(module.model)
    module.VERBOSE = True
    for _ in range(2):
        assert "VERBOSE is False there and True here" in run(module.model).warnings[-1]


def test_such_a_change_is_refused_if_the_samples_are_of_rare_events(run, modules, monkeypatch):
    monkeypatch.setattr(witness_log, "MOST", 3)
    module = modules(
        rare="AT = 3.5\ndef fails(level, n, rng): return rng.normal(size=n) > AT, None"
    )
    run(module.fails, 20_000)
    module.AT = 3.6
    with pytest.raises(mlmcore.InputError, match=r"AT is 3\.5 there"):
        run(module.fails, 20_000)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.usefixtures("dear")
def test_a_file_that_only_a_dear_level_opens_counts(run, tmp_path, n_jobs):
    def solve(resolution, rng):
        return rng.normal() + np.loadtxt(tmp_path / f"mesh-{resolution}.txt")

    for resolution in (1, 2):
        (tmp_path / f"mesh-{resolution}.txt").write_text("1")
    options = {"samples": 10, "resolutions": [1, 2], "n_jobs": n_jobs}
    run(mlmcore.from_solver(solve), **options)
    (tmp_path / "mesh-2.txt").write_text("2")
    with pytest.raises(mlmcore.InputError, match=r"mesh-2\.txt has changed"):
        run(mlmcore.from_solver(solve), **options)


NAME = "meshes/mesh_{:03d}.txt"
READERS = {
    "a template": "float(open('meshes/mesh_%03d.txt' % resolution).read())",
    "a pattern": "float(open(sorted(glob.glob('meshes/*.txt'))[resolution - 1]).read())",
    "an input deck": "float(open(open('deck.in', 'rb').read().split()[resolution]).read())",
    "above the code": "float((Path(__file__).parents[1] / NAME.format(resolution)).read_text())",
    "at home": "float((Path.home() / 'meshes' / f'mesh_00{resolution}.txt').read_text())",
    "a variable": "float(open(os.path.expandvars(f'$CASE/mesh_00{resolution}.txt')).read())",
    "any folder": "float(sorted(Path().rglob('mesh*.txt'))[resolution - 1].read_text())",
    "two decks": "float(open(json.load(open(open('top.in').read()))['mesh'] % resolution).read())",
    "an installed reader": "reader.load('meshes', resolution)",
    "another program": "float(subprocess.getoutput(f'cat meshes/mesh_00{resolution}.txt'))",
}


@pytest.mark.parametrize("way", READERS)
@pytest.mark.usefixtures("dear")
def test_a_file_counts_however_it_is_reached(run, modules, tmp_path, monkeypatch, way):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("CASE", str(tmp_path / "meshes"))
    (tmp_path / "top.in").write_text("case.json")
    (tmp_path / "case.json").write_text('{"mesh": "meshes/mesh_%03d.txt"}')
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meshes").mkdir()
    for resolution in (1, 2):
        (tmp_path / f"meshes/mesh_00{resolution}.txt").write_text("1")
    (tmp_path / "deck.in").write_bytes(b"20\xb0C meshes/mesh_001.txt meshes/mesh_002.txt")
    installed = "def load(case, n): return float(open(f'{case}/mesh_00{n}.txt').read())"
    modules("site-packages", reader=installed)
    source = f"def solve(resolution, rng): return rng.normal() + {READERS[way]}"
    head = "import glob, json, os, reader, subprocess; from pathlib import Path"
    solver = mlmcore.from_solver(modules(case=f"{head}; NAME = {NAME!r}\n{source}").solve)
    first = run(solver, 10, resolutions=[1, 2])
    assert run(solver, 10, resolutions=[1, 2]) == first
    (tmp_path / "meshes/mesh_002.txt").write_text("2")
    with pytest.raises(mlmcore.InputError, match=r"mesh_002\.txt has changed"):
        run(solver, 10, resolutions=[1, 2])


def test_a_model_that_reads_files_draws_on_every_level_again(run, tmp_path):
    """No search can find these."""
    hidden = str(tmp_path / ".mesh").encode().hex()

    def solve(resolution, rng):
        return rng.normal() + np.loadtxt(bytes.fromhex(hidden).decode() + str(resolution))

    for resolution in (1, 2):
        (tmp_path / f".mesh{resolution}").write_text("1")
    run(mlmcore.from_solver(solve), 10, resolutions=[1, 2])
    (tmp_path / ".mesh2").write_text("2")
    with pytest.raises(mlmcore.InputError, match=r"on level 1 .* draws other samples"):
        run(mlmcore.from_solver(solve), 10, resolutions=[1, 2])


@pytest.mark.usefixtures("dear")
def test_a_model_named_like_a_library_with_files_above_it(run, modules, tmp_path, monkeypatch):
    (tmp_path / "below").mkdir()
    monkeypatch.chdir(tmp_path / "below")
    monkeypatch.delitem(sys.modules, "wave", raising=False)
    meshes = [tmp_path / f"c.json.{resolution}" for resolution in (1, 2)]
    for mesh in meshes:
        mesh.write_text("1")
    source = "def solve(n, rng): return rng.normal() + float(open(f'../c.json.{n}').read())"
    solver = mlmcore.from_solver(modules(wave=source).solve)
    first = run(solver, 10, resolutions=[1, 2])
    meshes[1].unlink()
    assert run(solver, 10, resolutions=[1, 2]) == first
    meshes[1].write_text("1")
    assert run(solver, 10, resolutions=[1, 2]) == first
    meshes[1].write_text("2")
    with pytest.raises(mlmcore.InputError, match=r"c\.json\.2 has changed"):
        run(solver, 10, resolutions=[1, 2])


@pytest.mark.usefixtures("dear")
def test_a_file_that_was_touched_during_the_run_is_still_watched(run, tmp_path):
    def solve(resolution, rng):
        return rng.normal() + np.loadtxt(tmp_path / f"mesh-{resolution}.txt")

    for resolution in (1, 2):
        (mesh := tmp_path / f"mesh-{resolution}.txt").write_text("1")
    solver = mlmcore.from_solver(solve)
    run(solver, 10, resolutions=[1, 2], progress=lambda *_: mesh.write_text("1.0"))
    mesh.write_text("2")
    with pytest.raises(mlmcore.InputError, match=r"mesh-2\.txt has changed"):
        run(solver, 10, resolutions=[1, 2])


def test_files_that_the_model_does_not_read_are_no_change(run, tmp_path, monkeypatch):
    def fails(level, n, rng):
        (tmp_path / f"out-{n}.txt").write_text(str(time.time()))
        return rng.normal(size=n) > 3.5, None

    monkeypatch.setattr(witness_log, "MOST", 3)
    (tmp_path / "notes.md").write_text("first")
    first = run(fails, 20_000)
    for _ in range(2):
        for file in (tmp_path / "notes.md", *tmp_path.glob("out-*")):
            file.write_text(str(time.time()))
        assert run(fails, 20_000) == first


def test_rare_events_are_looked_at_for_longer(run, modules):
    installed = modules("site-packages", hidden="AT = [3.0]\ndef at(): return AT[0]")
    run(sampler := lambda level, n, rng: (rng.normal(size=n) > installed.at(), None), 100_000)
    installed.AT[0] = 3.2
    with pytest.raises(mlmcore.InputError, match="draws other samples"):
        run(sampler, 100_000)


def test_a_scratch_folder_is_no_parameter(run, tmp_path):
    @attrs.frozen
    class Solver:
        folder: str
        sample = staticmethod(toy)

    first, second = (run(Solver(str(tmp_path / name))) for name in "ab")
    assert first.levels == second.levels


def capped(level, n, rng, cap=50.0):
    return np.minimum(rng.normal(size=n), cap), None


def capped_at(cap):
    return lambda level, n, rng: capped(level, n, rng, cap)


@attrs.frozen
class Capped:
    cap: float

    def sample(self, level, n, rng):
        return capped(level, n, rng, self.cap)


@pytest.mark.parametrize(
    "make", [Capped, capped_at, lambda cap: functools.partial(capped, cap=cap)]
)
def test_a_declared_parameter_counts_even_if_no_sample_shows_it(run, make):
    run(make(50.0))
    with pytest.raises(mlmcore.InputError, match=r"cap is 50\.0 there and 60\.0 here"):
        run(make(60.0))


FIELDS = """
    import attrs, dataclasses, numpy as np

    @{decorator}
    class Model:
        mean: float = 1.0
        {field}

        def sample(self, level, n, rng):
            return self.mean + {spread} * rng.standard_normal(n), None
"""


@pytest.mark.parametrize("decorator", ["attrs.frozen", "dataclasses.dataclass"])
@pytest.mark.parametrize("folder", ["own", "site-packages"])
def test_a_new_field_at_its_default_is_the_same_model(run, modules, decorator, folder):
    first = run(modules(folder, old=FIELDS.format(decorator=decorator, field="", spread=2)).Model())
    source = FIELDS.format(decorator=decorator, field="spread: float = 2.0", spread="self.spread")
    new = modules(folder, old=source)
    with pytest.raises(mlmcore.InputError, match=r"spread is None there and 3\.0 here"):
        run(new.Model(spread=3.0))
    assert run(new.Model()).levels == first.levels


@pytest.mark.parametrize(("kernel", "resumes"), [("-1", True), ("0.5 + 1", False)])
def test_a_new_release_may_change_the_digits_but_not_the_mean(run, modules, kernel, resumes):
    def release(spread):
        source = FIELDS.format(decorator="attrs.frozen", field="", spread=spread)
        return modules("site-packages", plugin=source).Model()

    run(release(1))
    if resumes:
        assert_level_mean(run(release(kernel), 4000).levels[0], 1)
    else:
        with pytest.raises(mlmcore.InputError, match="another mean"):
            run(release(kernel), 4000)


def test_a_declared_work_array_is_no_parameter(run):
    @attrs.frozen
    class Solver:
        work: np.ndarray = attrs.field(factory=lambda: np.zeros(2))

        def sample(self, level, n, rng):
            self.work[:] = time.time()
            return toy(level, n, rng)

    solver = Solver()
    assert run(solver).levels == run(solver).levels


def test_a_sampler_with_randomness_of_its_own_resumes(run):
    def sample(level, n, rng):
        return rng.normal(size=n) + np.random.default_rng().normal(size=n), None

    assert run(sample).levels == run(sample).levels


def test_text_that_the_model_reads_is_not_stored(run, tmp_path, monkeypatch, modules):
    monkeypatch.setenv("TOKEN", "secret")
    source = (
        "import os\ndef sample(level, n, rng): return os.getenv('TOKEN') and rng.random(n), None"
    )
    run(modules(private=source).sample)
    stored = json.loads((tmp_path / "c.json").read_text())["checkpoint"]["evidence"]["reads"]
    assert "secret" not in stored["the environment variable TOKEN"]


def test_a_closure_may_have_an_unbound_variable(run):
    def make(weighted):
        if weighted:
            weight = 2.0
        return lambda level, n, rng: (rng.normal(size=n) * (weight if weighted else 1), None)

    assert_level_mean(run(make(False)).levels[0], 0)
