"""A transport problem, from a TOML file, a mapping or the name of a bundled benchmark."""

import collections
import contextlib
import math
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore.texts import read_text
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.geometry.quadrics import Quadric
from mlmcore_kinetic.geometry.walls import Wall
from mlmcore_kinetic.input import parsers
from mlmcore_kinetic.input.arrays import CellValues, read_array
from mlmcore_kinetic.input.hooks import TALLIES
from mlmcore_kinetic.input.keys import (
    LARGEST,
    OF_THE_PROBLEM,
    at,
    by_group,
    listed,
    table_of,
    tables_of,
)
from mlmcore_kinetic.input.outputs import Qoi, parse_qoi
from mlmcore_kinetic.input.regions import groups_in, parse_zone
from mlmcore_kinetic.input.shapes import parse_domain
from mlmcore_kinetic.input.sources import Inflow, PointSource, parse_inflow, parse_point
from mlmcore_kinetic.physics.regions import Zone, optional
from mlmcore_kinetic.tallies.choice import BUNDLED

FOLDER = Path(__file__).parent / "benchmarks"
BENCHMARKS = ("kobayashi", "lattice", "reed")
QUANTITIES = ("flux", "absorbed", "outflow", "mass", "density", "k")
MOST_BYTES, MOST_REGIONS = 8 * 10**6, 50_000


def quantities() -> list[str]:
    """Of the bundled ones those that have a meaning here, and all that other plugins register."""
    return [*QUANTITIES, *(name for name in TALLIES.names() if name not in BUNDLED)]


@attrs.frozen(kw_only=True)
class TransportProblem:
    """`speeds` has one for each group. `path` is the file or the benchmark that it came from."""

    _stored_as: ClassVar = "Problem"

    domain: tuple[float, ...] | Quadric
    walls: tuple[str | Wall, ...] = ("vacuum",)
    regions: tuple[Zone, ...] = ()
    inflow: Inflow | None = None
    qoi: Qoi = "flux"
    grid: tuple[float, ...] | None = None
    t_end: float = math.inf
    voxels: CellValues | None = optional()
    speeds: tuple[float, ...] = optional((1.0,))
    sources: tuple[PointSource, ...] = optional(())
    path: str | None = attrs.field(default=None, eq=False)

    def __attrs_post_init__(self) -> None:
        """A sensitivity changes the values after the file has been checked."""
        bounds = self.domain.bounds if isinstance(self.domain, Quadric) else self.domain
        for zone in (zone for zone in self.regions if zone.box):
            spans = zip(bounds[::2], zone.box[::2], zone.box[1::2], bounds[1::2], strict=True)
            if any([*ends] != sorted(ends) for ends in spans):
                raise InputError(f"The box {zone.box} must lie in the domain {self.domain}.")


_NO_KEYS = re.compile(  # Strings and comments, even if they are not closed.
    r'"""(?:\\.|.)*?(?:"{3,5}|\Z)|"(?:\\[^\n]|[^"\n])*+"?|#[^\n]*|'
    r"'''.*?(?:'{3,5}|\Z)|'[^'\n]*+'?",
    re.DOTALL,
)


def parse_problem(name: str, given: object) -> TransportProblem:
    if isinstance(given, TransportProblem):
        return given
    if isinstance(given, Mapping):
        with at("The problem"):
            return _problem(given, None)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{name} must be a TOML file, a mapping or a benchmark, not {given!r}.")
    label, file = os.fspath(given), Path(given)
    is_path = file.suffix or os.sep in label or not isinstance(given, str)
    if not (is_path or _exists(file)):
        label = fields.parse_choice("benchmark or problem file", label, BENCHMARKS)
        file = FOLDER / f"{label}.toml"
    text = read_text(file, MOST_BYTES, "problem file")
    with at(f"The problem file {label!r}"):
        return _problem(_parsed(text), label)


def _exists(file: Path) -> bool:
    """A benchmark's name means the benchmark, in any folder."""
    with contextlib.suppress(OSError, ValueError):
        return file.name.lower() not in BENCHMARKS and file.is_file()
    return False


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


def _problem(given: object, path: str | None) -> TransportProblem:
    table = table_of(given, OF_THE_PROBLEM, ["domain"])
    shape = parse_domain("domain", table["domain"])
    walls = parsers.parse_walls("walls", table.get("walls", "vacuum"))
    domain = Domain.of(3, shape, parsers.walls_of(walls))
    regions = tables_of("region", table.get("region", ()))
    groups = len(listed(table.get("speeds")) or ()) or groups_in(regions)
    speeds = by_group("speeds", table.get("speeds", 1), groups, above=0, most=LARGEST)
    if len(regions) > MOST_REGIONS:
        raise InputError(
            f"it has {len(regions):,} regions, and the limit is {MOST_REGIONS:,}. Merge neighbours "
            "of one material."
        )
    zones = []
    for number, region in enumerate(regions, 1):
        with at(f"region {number}"):
            zones.append(parse_zone(region, None if "voxels" in table else domain, groups))
    named = collections.Counter(zone.name for zone in zones if zone.name)
    if twice := [name for name, count in named.items() if count > 1]:
        raise InputError(f"two regions have the name {twice[0]!r}. Give each its own, or none.")
    with at("inflow"):
        inflow = parse_inflow(table["inflow"], domain, groups) if "inflow" in table else None
    sources = []
    for number, source in enumerate(tables_of("source", table.get("source", ())), 1):
        with at(f"source {number}"):
            sources.append(parse_point(source, domain, groups))
    with at("voxels"):
        voxels = _voxels(table["voxels"], domain, len(zones), path) if "voxels" in table else None
    return TransportProblem(
        domain=shape,
        walls=walls,
        regions=tuple(zones),
        inflow=inflow,
        qoi=parse_qoi("qoi", table.get("qoi", "flux"), quantities),
        grid=parsers.numbers()("grid", table["grid"]) if "grid" in table else None,
        t_end=parsers.end_time("t_end", table.get("t_end", math.inf)),
        voxels=voxels,
        speeds=speeds if isinstance(speeds, tuple) else (speeds,) * groups,
        sources=tuple(sources),
        path=path,
    )


def _voxels(given: object, domain: Domain, regions: int, problem_file: str | None) -> CellValues:
    """A file is looked for beside the problem's. In Python, the array may stand in its place."""
    if not all(map(math.isfinite, domain.bounds)):
        raise InputError("they divide the domain into equal cells, so give it finite ends.")
    axes = domain.axes
    if isinstance(given, Mapping):
        given = table_of(given, ["file"], ["file"])["file"]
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
