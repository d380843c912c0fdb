"""What a report calls the mean of a quantity or a tally."""

from mlmcore_functions.function import function_name
from mlmcore_kinetic.tallies.grids import Density
from mlmcore_kinetic.tallies.quantities import Moment, Region, is_plain
from mlmcore_kinetic.tallies.tally import Tally

# For a tally with no score, and for one with a score.
_PLACES = {
    "path": ("time spent", "{} integrated along the path"),
    "collision": ("collisions", "{} summed over collisions"),
    "absorption": ("particles absorbed", "{} of what is absorbed"),
    "wall": ("particles lost to each face", "{} given to each face"),
    "time": ("particles inside", "{} of what is inside"),
}


def name_of(key: str | None, measure: object, dim: int) -> str:
    """`key` is the name that it was chosen by, if any."""
    x, v = ("X", "V") if dim == 1 else ("|X|", "|V|")
    known = {
        "x": "E[X]",
        "x2": f"E[{x}²]",
        "x4": f"E[{x}⁴]",
        "xx": "E[X_i X_j]",
        "xv": "E[X·V]",
        "v2": f"E[{v}²]",
        "mass": "share inside",
        "absorbed": "share absorbed",
        "outflow": "share leaving through each face",
        "flux": "flux (the density integrated over time)",
    }
    if key and key != "region":
        return known.get(key, key)
    if isinstance(measure, Density):
        return "density"
    if isinstance(measure, Tally):
        counted, scored = _PLACES[measure.on]
        text = scored.format(function_name(measure.score, "score")) if measure.score else counted
        return text + ", per volume" * bool(measure.grid)
    if is_plain(measure, Region):
        sides = zip(measure.low, "XYZ", measure.high, strict=False)
        return f"P({', '.join(f'{low:g} <= {x} < {high:g}' for low, x, high in sides)})"
    if is_plain(measure, Moment):
        factors = zip("XYZ", measure.powers, strict=False)
        return f"E[{' '.join(f'{x}^{power}' for x, power in factors if power) or 1}]"
    return f"E[{function_name(measure, 'qoi')}(X, V)]"
