"""Every example in the README and the manual runs, and every public name is in it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import attrs
import pytest

import mlmcore
import mlmcore_kinetic
import mlmcore_sde
from mlmcore import planning
from mlmcore.registry import hooks
from mlmcore_kinetic.input import hooks as input_hooks
from mlmcore_kinetic.schemes import hooks as kinetic_hooks
from mlmcore_sde.schemes import scheme

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
GUIDES = [page for page in PAGES if page.parent.name == "guides"]
TEXT = "\n".join(page.read_text() for page in PAGES)
# CI itself runs the README's set-up. These measurements have shorter tests of their own.
COMMANDS = ("run", "diagnose", "sweep", "analyse")
LONG = ("python -m tests.", "mlmcore-paper")


def wording(output):
    """Digits may differ between releases and machines, and so may a picture and a line's breaks."""
    lines = (line for line in output.splitlines() if " |" not in line)
    timeless = re.sub(r" (in|about) [\d.]+ \w+", "", " ".join(lines))
    return " ".join(re.findall(r"[A-Za-z_]{3,}", timeless))


def blocks(page):
    return re.findall(r"(<!-- not run -->\n)?```(\w+)\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "examples")
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    site, program, commands, shown, printed = tmp_path / "site", "", [], "", ""
    for skipped, language, code in blocks(page):
        if language == "python":
            compile(code, page.name, "exec")
            program += "" if skipped else code
        elif language == "sh":
            lines = (line.rpartition("&& .venv/bin/")[2] for line in code.splitlines())
            commands += [line for line in lines if line != "pytest" and not line.startswith(LONG)]
        elif language == "text":
            shown += code
        if named := re.match(r"# (\w+\.(py|toml))\n", code):
            (tmp_path / named[1]).write_text(code)
    (tmp_path / "page.py").write_text(program)
    # Installing goes into a folder of this test, and leaves the environment alone.
    install = f"pip install --no-deps --no-build-isolation --target {site} \\1"
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    commands = commands[:1] if page.name == "gallery.md" else commands  # The first runs the rest.
    for line in ["python page.py", *commands]:
        done = subprocess.run(
            re.sub(r"^pip install -e (\S+).*", install, line),
            shell=True,
            cwd=tmp_path,
            env=os.environ | {"PATH": path, "PYTHONPATH": str(site)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, (line, done.stdout, done.stderr)
        printed += done.stdout
    for line in shown.splitlines():
        assert "fitted rates" in line or wording(line) in wording(printed), printed


@pytest.mark.slow
def test_the_long_measurements_start():
    def run(*words):
        command = [sys.executable, "-m", *words]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)

    assert "| merton |" in run("tests.calibration.study", "sdes", "10", "merton").stdout
    assert "Choose from: speed" in run("tests.benchmarks", "none").stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
            file = page.parent / target if target else page
            assert file.exists(), (page.name, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w-]", "", title.lower().replace(" ", "-")) for title in titles
                ]


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.name)
def test_a_guide_opens_with_an_example_and_its_output(page):
    opening = page.read_text().partition("\n## ")[0]
    assert re.search(r"```(python|sh)\n.*?```text\n", opening, re.DOTALL)
    assert opening.partition("```text")[0].count("\n") <= 40


def test_the_architecture_names_every_file_and_no_other():
    page, named = (ROOT / "docs" / "architecture.md").read_text(), set()
    for top, table in re.findall(r"(?m)^\| in `(\S+)/` .*\n((?:\|.*\n)+)", page):
        for first, rest in re.findall(r"(?m)^\| (`.*?) \|(.*)", table):
            places = [ROOT / top / name for name in re.findall(r"`(\S+?)`", first)]
            named.update(places)
            for name in re.findall(r"`([a-z_]+)`", rest) if places[0].is_dir() else []:
                found = [place / name for place in places if (place / f"{name}.py").exists()]
                named.update(found or [places[0] / name] * (name not in COMMANDS))
    assert [str(p) for p in named if not (p.is_dir() or p.with_suffix(".py").exists())] == []
    sources = [*ROOT.glob("mlmcore/**/[a-z]*.py"), *ROOT.glob("plugins/**/[a-z]*.py")]
    files = {file.with_suffix("") for file in sources}
    twins = {file.with_name(f"{file.name}_kernel") for file in files}
    assert {file for file in files - named - twins if file.name != "plugin"} == set()


def test_every_public_name_is_documented():
    names = [*mlmcore.__all__, *mlmcore.fields.__all__, *attrs.fields_dict(mlmcore.Hints)]
    names += [*mlmcore_kinetic.__all__, *mlmcore_sde.__all__, *planning.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", TEXT)] == []


def test_every_hook_is_documented_and_tested():
    tested = (ROOT / "tests" / "test_extending.py").read_text()
    for name in [*vars(hooks), *vars(kinetic_hooks), *vars(input_hooks), *vars(scheme)]:
        if name.startswith("mlmcore_"):
            assert f"| `{name}` |" in TEXT
            assert name in tested
