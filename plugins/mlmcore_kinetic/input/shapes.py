"""A sphere or a cylinder as users write it, and a domain, which may also be a box."""

from collections.abc import Mapping

from mlmcore import InputError, fields
from mlmcore_kinetic.geometry.domain import AXES, parse_bound, parse_box
from mlmcore_kinetic.geometry.quadrics import Quadric
from mlmcore_kinetic.input.keys import LARGEST, at, table_of

ROUND = ("sphere", "cylinder")


def parse_round(kind: str, given: object) -> Quadric:
    """A sphere whose center has two coordinates is a disc."""
    with at(kind):
        own = ("axis", "ends") if kind == "cylinder" else ()
        table = table_of(given, ("center", "radius", *own), ["radius"])
        axis = fields.parse_choice("axis", table.get("axis", "z"), AXES) if own else None
        origin = [0, 0] if axis else [0, 0, 0]
        center = fields.parse_list("center", table.get("center", origin), fields.parse_number)
        if len(center) not in (2, len(origin)):
            names = " and ".join(name for name in AXES if name != axis)
            raise InputError(f"center must have the coordinates {names}, not {list(center)}.")
        ends = fields.parse_list("ends", table["ends"], parse_bound) if "ends" in table else None
        if ends and (len(ends) != 2 or ends[0] >= ends[1]):
            raise InputError(f"ends must be the low and the high {axis}, not {list(ends)}.")
        radius = fields.parse_number("radius", table["radius"], above=0, most=LARGEST)
        return Quadric(center, radius, axis, ends)


def parse_domain(name: str, given: object) -> tuple[float, ...] | Quadric:
    if isinstance(given, Quadric):
        return given
    if not isinstance(given, Mapping):
        return parse_box(name, given)
    with at(name):
        table = table_of(given, (*ROUND, "box"), [])
        if len(table) != 1:
            raise InputError("give it one shape, as in { sphere = { radius = 5 } }.")
        ((kind, shape),) = table.items()
        return parse_box(kind, shape) if kind == "box" else parse_round(kind, shape)
