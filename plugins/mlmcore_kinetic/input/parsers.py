"""Fields that the kinetic models share, and what reads their values."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mlmcore import InputError, PluginError, fields
from mlmcore_kinetic.geometry.domain import flattened
from mlmcore_kinetic.geometry.walls import Wall
from mlmcore_kinetic.input.arrays import CellValues, cell_values, is_file
from mlmcore_kinetic.input.hooks import SOURCES, WALLS

Numbers = tuple[float, ...]
Parser = Callable[[str, object], object]


def numbers(**bounds: float) -> Callable[[str, object], Numbers]:
    return lambda name, value: fields.parse_list(
        name, flattened(value), fields.parse_number, **bounds
    )


def or_function(parse: Parser) -> Parser:
    return lambda name, value: value if callable(value) else parse(name, value)


def or_array(parse: Parser, axes: int = 0) -> Parser:
    """An array over the domain has more than `axes` axes, and more than one value."""

    def read(name: str, value: object) -> object:
        if isinstance(value, CellValues) or is_file(value):
            return cell_values(name, value)
        if isinstance(value, list | tuple) or np.ndim(value):  # type: ignore[arg-type]
            if axes and isinstance(value, list | tuple) and not any(map(np.ndim, value)):
                return parse(name, value)
            values = (found := cell_values(name, value)).values
            if values.size != 1 and values.ndim > axes:
                return found
            value = values if axes else values.item()
        return parse(name, value)

    return or_function(read)


def parse_walls(name: str, value: object) -> tuple[str | Wall, ...]:
    return fields.parse_list("wall", [value] if isinstance(value, Mapping) else value, _wall)


def _wall(name: str, value: Any) -> str | Wall:
    if isinstance(value, Wall):
        return value
    if isinstance(value, float | int):
        raise InputError(
            f"A wall is a name or a table. For an albedo, write {{ albedo = {value} }}."
        )
    if isinstance(value, Mapping):
        keys = ("albedo", "specular", "diffuse", "temperature")
        given = {fields.parse_choice("key of a wall", key, keys): value[key] for key in value}
        if "albedo" in given and "diffuse" in given:
            raise InputError("A wall's albedo is its diffuse share. Give one of the two.")
        if "albedo" in given:
            given["diffuse"] = fields.parse_number("albedo", given.pop("albedo"), least=0, most=1)
        return Wall(**given)
    return (
        Wall(reflect=value) if callable(value) else fields.parse_choice(name, value, WALLS.names())
    )


def walls_of(entries: tuple[str | Wall, ...]) -> tuple[Wall, ...]:
    found = tuple(WALLS.find(each) if isinstance(each, str) else each for each in entries)
    for name, wall in zip(entries, found, strict=True):
        if not isinstance(wall, Wall):
            raise PluginError(f"A plugin registers {wall!r} as the wall {name!r}. Register a Wall.")
    return found


def initial(name: str, value: object) -> object:
    """A source, its name, or a function that draws positions."""
    if isinstance(value, type):
        raise InputError(f"{name} is the class {value.__name__}. Pass an instance of it.")
    if callable(value) or hasattr(value, "emit"):
        return value
    return fields.parse_choice(name, value, SOURCES.names())


def size(name: str, value: object) -> float:
    return fields.parse_number(name, value, least=0)


def end_time(name: str, value: object) -> float:
    if str(value).strip().lower().lstrip("+") in ("inf", "infinity"):
        return math.inf
    try:
        return fields.parse_number(name, value, above=0, most=1e100)
    except InputError as error:
        raise InputError(f"{error} For the steady state, give inf.") from None


def anisotropy(name: str, value: object) -> float:
    g = fields.parse_number(name, value)
    if not -1 < g < 1:
        raise InputError(f"{name} is a mean cosine, above -1 and below 1; not {value!r}.")
    return g


def times_field() -> Any:
    help = "Several times of observation, in place of t_end."
    return fields.custom(None, help, numbers(above=0, most=1e100), metavar="T,T,...")


def engine_field() -> Any:
    return fields.choice("numba", "Compiled kernels, or NumPy step by step.", ["numba", "numpy"])
