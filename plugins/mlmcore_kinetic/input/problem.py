"""A transport problem, from a TOML file, a mapping or the name of a bundled benchmark."""

import collections
import contextlib
import math
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore.texts import read_text
from mlmcore_kinetic.geometry.domain import FACES, Domain, parse_box
from mlmcore_kinetic.geometry.walls import Wall
from mlmcore_kinetic.input import parsers
from mlmcore_kinetic.input.arrays import CellValues, read_array
from mlmcore_kinetic.input.hooks import TALLIES
from mlmcore_kinetic.input.outputs import Qoi, parse_qoi
from mlmcore_kinetic.physics.regions import Zone
from mlmcore_kinetic.tallies.choice import BUNDLED

FOLDER = Path(__file__).parent / "benchmarks"
BENCHMARKS = ("kobayashi", "lattice", "reed")
QUANTITIES = ("flux", "absorbed", "outflow", "mass", "density")
MOST_BYTES, MOST_REGIONS = 8 * 10**6, 50_000
ROUNDING = 1e-9  # Of the domain's width: by so much a region may reach out of it.

_KEYS = ("domain", "walls", "region", "inflow", "qoi", "grid", "t_end", "voxels")
_REGION_KEYS = ("box", "total", "scattering", "source", "anisotropy", "name")


def quantities() -> list[str]:
    """Of the bundled ones those that have a meaning here, and all that other plugins register."""
    return [*QUANTITIES, *(name for name in TALLIES.names() if name not in BUNDLED)]


@attrs.frozen
class Inflow:
    face: str
    cosine: float | None = fields.number(None, "", above=0, most=1)


@attrs.frozen(kw_only=True)
class Problem:
    """`path` is the file or the benchmark that it came from."""

    domain: tuple[float, ...]
    walls: tuple[str | Wall, ...] = ("vacuum",)
    regions: tuple[Zone, ...] = ()
    inflow: Inflow | None = None
    qoi: Qoi = "flux"
    grid: tuple[float, ...] | None = None
    t_end: float = math.inf
    voxels: CellValues | None = attrs.field(default=None, metadata={"optional": True})
    path: str | None = attrs.field(default=None, eq=False)

    def __attrs_post_init__(self) -> None:
        """A sensitivity changes the values after the file has been checked."""
        for zone in self.regions if self.voxels is None else ():
            spans = zip(
                self.domain[::2], zone.box[::2], zone.box[1::2], self.domain[1::2], strict=True
            )
            if any([*ends] != sorted(ends) for ends in spans):
                raise InputError(f"The box {zone.box} must lie in the domain {self.domain}.")


_NO_KEYS = re.compile(  # Strings and comments, even if they are not closed.
    r'"""(?:\\.|.)*?(?:"{3,5}|\Z)|"(?:\\[^\n]|[^"\n])*+"?|#[^\n]*|'
    r"'''.*?(?:'{3,5}|\Z)|'[^'\n]*+'?",
    re.DOTALL,
)


def parse_problem(name: str, given: object) -> Problem:
    if isinstance(given, Problem):
        return given
    if isinstance(given, Mapping):
        with _at("The problem"):
            return _problem(given, None)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{name} must be a TOML file, a mapping or a benchmark, not {given!r}.")
    label, file = os.fspath(given), Path(given)
    is_path = file.suffix or os.sep in label or not isinstance(given, str)
    if not (is_path or _exists(file)):
        label = fields.parse_choice("benchmark or problem file", label, BENCHMARKS)
        file = FOLDER / f"{label}.toml"
    text = read_text(file, MOST_BYTES, "problem file")
    with _at(f"The problem file {label!r}"):
        return _problem(_parsed(text), label)


def _exists(file: Path) -> bool:
    """A benchmark's name means the benchmark, in any folder."""
    with contextlib.suppress(OSError, ValueError):
        return file.name.lower() not in BENCHMARKS and file.is_file()
    return False


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _parsed(text: str) -> Mapping[str, object]:
    # The parser's memory grows with the square of the parts in a key.
    if re.search(r"(\.[^.=,\n]*+){16}", re.sub(_NO_KEYS, "", text)):
        raise InputError("it has a key with many dots. Write lines such as `total = 0.5`.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        line = lines[int(found[1]) - 1 if found else -1].strip()[:80]
        raise InputError(
            f"it is not valid TOML ({error}) in {line!r}. Write lines such as `total = 0.5` and "
            '`walls = ["vacuum"]`, with decimal points, and begin each region with [[region]].'
        ) from None


def _table(given: object, keys: Sequence[str], required: Sequence[str]) -> dict[str, object]:
    if not isinstance(given, Mapping):
        raise InputError(f"it must be a table with the keys {', '.join(keys)}, not {given!r}.")
    table: dict[str, object] = {}
    for key, value in given.items():
        if key in _KEYS and key not in keys:
            raise InputError(
                f"the key {key!r} belongs to the whole problem. Move it above all tables."
            )
        name = key if key in keys else fields.parse_choice("key", key, keys)
        if name in table:
            raise InputError(f"the key {name!r} stands twice. Remove one.")
        if value is not None:
            table[name] = value
    if missing := [key for key in required if key not in table]:
        raise InputError(f"the key {missing[0]!r} is missing. Add it.")
    return table


def _problem(given: object, path: str | None) -> Problem:
    table = _table(given, _KEYS, ["domain"])
    bounds, walls = (
        parse_box("domain", table["domain"]),
        parsers.parse_walls("walls", table.get("walls", "vacuum")),
    )
    if not all(map(math.isfinite, bounds)):
        raise InputError(
            "domain must be finite. Leave out the coordinates that are unbounded, and give a "
            "half-space as a thick layer."
        )
    Domain.of(3, bounds, parsers.walls_of(walls))
    regions = table.get("region", ())
    regions = [regions] if isinstance(regions, Mapping) else regions
    if not isinstance(regions, list | tuple):
        raise InputError("region must be a list of tables. Begin each with [[region]].")
    if len(regions) > MOST_REGIONS:
        raise InputError(
            f"it has {len(regions):,} regions, and the limit is {MOST_REGIONS:,}. Merge neighbours "
            "of one material."
        )
    zones = []
    for number, region in enumerate(regions, 1):
        with _at(f"region {number}"):
            zones.append(_zone(region, None if "voxels" in table else bounds))
    named = collections.Counter(zone.name for zone in zones if zone.name)
    if twice := [name for name, count in named.items() if count > 1]:
        raise InputError(f"two regions have the name {twice[0]!r}. Give each its own, or none.")
    with _at("inflow"):
        inflow = _inflow(table["inflow"], bounds) if "inflow" in table else None
    with _at("voxels"):
        voxels = (
            _voxels(table["voxels"], len(bounds) // 2, len(zones), path)
            if "voxels" in table
            else None
        )
    return Problem(
        domain=bounds,
        walls=walls,
        regions=tuple(zones),
        inflow=inflow,
        qoi=parse_qoi("qoi", table.get("qoi", "flux"), quantities),
        grid=parsers.numbers()("grid", table["grid"]) if "grid" in table else None,
        t_end=parsers.end_time("t_end", table.get("t_end", math.inf)),
        voxels=voxels,
        path=path,
    )


def _box(given: object, domain: tuple[float, ...]) -> tuple[float, ...]:
    box = parse_box("box", given)
    if len(box) != len(domain):
        raise InputError(
            f"box must have {len(domain)} numbers, as the domain has, not {list(box)}."
        )
    inner = []
    for face, bound in enumerate(box):
        low, high = domain[face // 2 * 2 : face // 2 * 2 + 2]
        inner.append(min(max(bound, low), high))
        if abs(inner[-1] - bound) > ROUNDING * (high - low):
            raise InputError(
                f"its box {list(box)} reaches outside the domain {list(domain)}. Shrink the box or "
                "widen the domain."
            )
    return tuple(inner)


def _zone(given: object, domain: tuple[float, ...] | None) -> Zone:
    """There is no `domain` to fit into if voxels say where the region is."""
    table = _table(given, _REGION_KEYS, ["box", "total"] if domain else ["total"])
    if "box" in table and not domain:
        raise InputError("with [voxels], the labels say where a region is. Remove its box.")
    name = table.get("name")
    if name is not None and not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"name must be one line of text in quotes, not {name!r}.")
    box = _box(table["box"], domain) if domain else ()
    total, scattering, source = (
        fields.parse_number(key, table.get(key, 0), least=0, most=1e50) for key in _REGION_KEYS[1:4]
    )
    if scattering > total * (1 + 1e-12):
        raise InputError(
            f"scattering ({scattering:g}) is above total ({total:g}). It is a cross section, and "
            "a part of total; fission is not modelled."
        )
    g = parsers.anisotropy("anisotropy", table.get("anisotropy", 0))
    return Zone(box, total, min(scattering, total), source, g, name)


def _voxels(given: object, axes: int, regions: int, problem_file: str | None) -> CellValues:
    """A file is looked for beside the problem's. In Python, the array may stand in its place."""
    if isinstance(given, Mapping):
        given = _table(given, ["file"], ["file"])["file"]
    if isinstance(given, str | os.PathLike):
        given = read_array("file", Path(problem_file or "").parent / given)
    try:
        labels = np.asarray(given)
    except ValueError:
        labels = np.array(None)
    whole = labels.dtype.kind in "biu" or (
        labels.dtype.kind == "f" and (labels == labels.round()).all()
    )
    if not whole or labels.ndim != axes or not labels.size or np.ma.is_masked(given):
        raise InputError(
            f"the labels must be whole numbers with an axis for each of the domain's {axes} "
            f"coordinate(s), not values of type {labels.dtype} and shape {labels.shape}."
        )
    if not 0 <= labels.min() <= labels.max() < regions:
        raise InputError(
            f"the labels run from {labels.min():g} to {labels.max():g}, and the {regions} regions "
            "are counted from 0. Add a region for each label; one with total = 0 is void."
        )
    return CellValues(labels.astype(np.uint16, order="C"))


def _inflow(given: object, domain: tuple[float, ...]) -> Inflow:
    table = _table(
        {"face": given} if isinstance(given, str) else given, ("face", "cosine"), ["face"]
    )
    face = fields.parse_choice("face", table["face"], FACES[: len(domain)])
    if "cosine" not in table:
        return Inflow(face)
    return Inflow(face, fields.parse_number("cosine", table["cosine"], above=0, most=1))
