"""Every name, signature, flag and JSON key of a release stays. Never write the records anew."""

import importlib
import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from mlmcore_compat import MOVED
from mlmcore_sde import Average, Digital, Maximum, Minimum, Survival
from tests.interface import interface
from tests.truths import DATA

ALIASES = {"update": {"running": "value"}}  # Both names work, and a signature shows one.
# These defaults draw samples with the same means on every level.
NEW_DEFAULTS = {"coupling": ("'correlated'", "'auto'")}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_calls(old, new):
    """How a call that fitted the parameters `old` may fail or change with `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    kinds = {kind for _, kind, _ in new}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            yield from [f"takes no {name}"] * (kind not in kinds)
        elif name not in now:
            yield f"has lost {name}"
        elif kind in POSITIONAL and now[name][:2] != (place, kind):
            yield f"has moved {name}"
        elif NEW_DEFAULTS.get(name) == (default, now[name][2]):
            continue
        elif default not in ("required", now[name][2]):
            yield f"has changed the default of {name}"
    for name, kind, default in new:
        if (
            default == "required"
            and not kind.startswith("VAR_")
            and name not in [p[0] for p in old]
        ):
            yield f"needs {name}"


def breaks(old, new):
    for name, parameters in old["names"].items():
        if name not in new["names"]:
            yield f"{name} is gone"
        elif parameters is not None:
            aliases = ALIASES.get(name.rpartition(".")[2], {})
            parameters = [[aliases.get(each, each), *rest] for each, *rest in parameters]
            yield from (
                f"{name} {how}" for how in broken_calls(parameters, new["names"][name] or [])
            )
    for place, words in old["words"].items():
        yield from (f"{place} lacks {w}" for w in words if w not in new["words"].get(place, ()))


@pytest.fixture(scope="module")
def present():
    return interface()


@pytest.mark.parametrize("release", ["52af086", "5737287"])
def test_nothing_of_a_release_has_gone(release, present):
    assert [*breaks(json.loads((DATA / f"interface-{release}.json").read_text()), present)] == []


@pytest.mark.parametrize(
    ("parameters", "said"),
    [
        ([["b", "POSITIONAL_OR_KEYWORD", "1"]], "f has lost a"),
        ([["a", "KEYWORD_ONLY", "1"]], "f has moved a"),
        ([["a", "POSITIONAL_OR_KEYWORD", "2"]], "f has changed the default of a"),
        ([["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "KEYWORD_ONLY", "required"]], "f needs b"),
    ],
)
def test_each_kind_of_break_is_seen(parameters, said):
    names = {"f": [["a", "POSITIONAL_OR_KEYWORD", "1"]], "g": None}
    old = {"names": names, "words": {"run": ["--seed"]}}
    new = {"names": {"f": parameters}, "words": {"run": []}}
    assert [*breaks(old, new)] == [said, "g is gone", "run lacks --seed"]


@pytest.mark.parametrize("package", MOVED)
def test_the_former_modules_still_import(package):
    present = importlib.import_module(package)
    for name in MOVED[package]:
        module = importlib.import_module(f"{package}.{name}")
        for public in {*present.__all__} & vars(module).keys():
            assert getattr(module, public) is getattr(present, public)


def test_former_names_are_the_present_classes():
    from mlmcore_kinetic import InfiniteMedium, Journey
    from mlmcore_kinetic.journey import Journey as FromItsModule
    from mlmcore_kinetic.laws import maxwellian
    from mlmcore_sde.quantities import Survival as Moved

    assert Journey is FromItsModule is InfiniteMedium
    assert maxwellian(2).dim == 2
    assert Moved is Survival


def test_no_two_classes_share_a_name():
    """But for the templates, which become a user's files."""
    root = Path(__file__).parent.parent
    files = [*root.glob("mlmcore/**/*.py"), *root.glob("plugins/**/*.py")]
    texts = (file.read_text() for file in files if file.name != "template.py")
    names = Counter(name for text in texts for name in re.findall(r"(?m)^class ([A-Z]\w*)", text))
    assert [name for name, count in names.items() if count > 1] == []


def test_quantities_tell_their_barrier():
    assert [kind().barrier for kind in (Average, Minimum, Maximum)] == [0, 0, 0]
    for kind in (Survival, Digital):
        assert (kind(above=85).barrier, kind(above=85).side) == (85, 1)
        assert (kind(below=120).barrier, kind(below=120).side) == (120, -1)


@pytest.mark.parametrize("quantity", [Average(), Minimum(), Survival(above=0.5), Digital(above=1)])
def test_update_takes_its_first_argument_under_both_names(quantity):
    one = np.ones(1)
    rest = {"a": one, "b": 2 * one, "variance": one, "dt": 0.5, "extra": one}
    expected = quantity.update(one, **rest)
    assert quantity.update(running=one, **rest) == quantity.update(value=one, **rest) == expected
