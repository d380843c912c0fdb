"""The regions of a problem file."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mlmcore import InputError, fields
from mlmcore_kinetic.geometry.domain import AXES, Domain, parse_box
from mlmcore_kinetic.geometry.quadrics import Quadric
from mlmcore_kinetic.input import parsers
from mlmcore_kinetic.input.keys import by_group, listed, table_of
from mlmcore_kinetic.input.shapes import ROUND, parse_round
from mlmcore_kinetic.physics.regions import ByGroup, Matrix, Zone

SHAPES = ("box", *ROUND)
OF_GROUPS = ("total", "scattering", "source", "nu_fission", "spectrum", "anisotropy")
ROUNDING = 1e-9  # Of the domain's width: by so much a region may reach out of it.
PRINTED = 2e-3  # By so much a spectrum, as tables print it, may miss the sum 1.


def groups_in(regions: Sequence[object]) -> int:
    """By the first list of cross sections."""
    for key in OF_GROUPS[:-1]:
        for region in regions:
            keys = region.items() if isinstance(region, Mapping) else ()
            for entries in (listed(value) for own, value in keys if str(own).lower() == key):
                if entries:
                    return len(entries)
    return 1


def parse_zone(given: object, domain: Domain | None, groups: int) -> Zone:
    """There is no `domain` to fit into if voxels say where the region is."""
    table = table_of(given, (*SHAPES, *OF_GROUPS, "name", "index"), ["total"])
    kinds = [kind for kind in SHAPES if kind in table]
    if kinds and not domain:
        raise InputError(f"with [voxels], the labels say where a region is. Remove its {kinds[0]}.")
    if domain and not kinds:
        raise InputError("the key 'box' is missing. Add it, or a sphere or a cylinder.")
    if len(kinds) > 1:
        raise InputError(
            f"it has both a {kinds[0]} and a {kinds[1]}. Make each a region of its own."
        )
    name = table.get("name")
    if name is not None and not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"name must be one line of text in quotes, not {name!r}.")
    box = _box(table["box"], domain.bounds) if domain and "box" in table else ()
    shape = _round(kinds[0], table[kinds[0]], domain) if domain and not box else None
    total, source, fission = (
        by_group(key, table.get(key, 0), groups) for key in ("total", "source", "nu_fission")
    )
    if groups > 1 and source and not isinstance(source, tuple):
        example = [source, *[0] * (groups - 1)]
        raise InputError(f"source must say in which groups it emits, as in source = {example}.")
    g = by_group("anisotropy", table.get("anisotropy", 0), groups, most=math.inf)
    for each in np.ravel(g).tolist():
        parsers.anisotropy("anisotropy", each)
    scattering = _scattering(table.get("scattering", 0), total, groups)
    spectrum = _spectrum(table.get("spectrum"), groups) if np.any(fission) else 1.0
    index = fields.parse_number("index", table.get("index", 1), above=0, most=1e3)
    zone = Zone(box, total, scattering, source, g, name, shape, fission, spectrum, index)
    if fission and np.logical_and(fission, np.equal(zone.absorption, 0)).any():
        raise InputError(
            "nu_fission is above 0 where nothing is absorbed. A fission is an absorption, so total "
            "must be above the scattering there."
        )
    return zone


def _scattering(given: object, total: ByGroup, groups: int) -> Matrix:
    rows = listed(given)
    if rows is not None and (len(rows) != groups or (groups > 1 and None in map(listed, rows))):
        raise InputError(
            f"scattering must have {groups} row(s) of {groups} value(s), from the row's group to "
            "the column's, as in [[0.5, 0.3], [0, 1.5]] for two groups."
        )
    own = [by_group(f"row {i} of scattering", row, groups) for i, row in enumerate(rows or (), 1)]
    own = own or [by_group("scattering", given, groups)]
    sums = [math.fsum(each) if isinstance(each, tuple) else each for each in own]
    totals = total if isinstance(total, tuple) else [total]
    for group in range(max(len(sums), len(totals))):
        out, whole = sums[group % len(sums)], totals[group % len(totals)]
        if out > whole * (1 + 1e-12):
            raise InputError(
                f"scattering ({out:g}) is above total ({whole:g})"
                + f" in group {group + 1}, whose row holds what scatters out of it" * (groups > 1)
                + ". It is a cross section, and a part of total. For fission, give nu_fission."
            )
    if len(sums) == 1:
        return min(sums[0], *totals)
    return tuple(each for each in own if isinstance(each, tuple))


def _spectrum(given: object, groups: int) -> ByGroup:
    if groups > 1 and listed(given) is None:
        example = [1, *[0] * (groups - 1)]
        raise InputError(
            f"nu_fission needs the share that is born into each group, as in spectrum = {example}."
        )
    shares = by_group("spectrum", 1 if given is None else given, groups)
    if abs(np.sum(shares) - 1) > PRINTED:
        raise InputError(f"spectrum adds up to {np.sum(shares):g}. Scale its shares to a sum of 1.")
    return shares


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
        width = high - low if math.isfinite(high - low) else abs(inner[-1])
        if inner[-1] != bound and abs(inner[-1] - bound) > ROUNDING * width:
            raise InputError(
                f"its box {list(box)} reaches outside the domain {list(domain)}. Shrink the box or "
                "widen the domain."
            )
    return tuple(inner)


def _round(kind: str, given: object, domain: Domain) -> Quadric:
    """It may reach out of the domain, as a quarter of a pin between two mirrors does."""
    shape = parse_round(kind, given)
    if (axes := len(shape.bounds) // 2) > domain.axes:
        fix = "ends, which may be -inf and inf" if domain.hull else "low,high for it, or -inf,inf"
        raise InputError(
            f"its {kind} needs the coordinate {AXES[axes - 1]}, and the domain has only "
            f"{domain.axes}. Give the domain {fix}."
        )
    low, high, bounds = domain.low[:axes], domain.high[:axes], np.array(shape.bounds)
    if shape.reach(low, high)[0] >= 1 or (bounds[::2] >= high).any() or (bounds[1::2] <= low).any():
        raise InputError(
            f"its {kind} lies outside the domain. Move its center, or widen the domain."
        )
    return shape
