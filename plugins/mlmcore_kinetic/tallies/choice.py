"""From a model's fields `qoi`, `region` and `grid` to a tally."""

import math

from mlmcore import InputError
from mlmcore.overrides import overridden
from mlmcore_functions.function import function_name
from mlmcore_kinetic.physics.domain import Domain
from mlmcore_kinetic.tallies.fates import ABSORBED, INSIDE
from mlmcore_kinetic.tallies.grids import Density, Grid
from mlmcore_kinetic.tallies.kinds import FinalState, Flux, Histogram, Quantity, Share, Tally
from mlmcore_kinetic.tallies.quantities import NAMED, Moment, Region, is_plain

OF_THE_PATH = ("mass", "absorbed", "outflow", "flux")
DEFAULT_CELLS = (80, 40, 20)  # On each axis of a domain, by its number of axes.

Numbers = tuple[float, ...]


def tally_of(
    qoi: str | Quantity | Density, region: Numbers | None, grid: Numbers | None, domain: Domain
) -> Tally:
    if region is not None and qoi != "region":
        raise InputError("`region` belongs to the quantity 'region'. Set qoi to region.")
    if grid is not None and qoi not in ("density", "flux"):
        raise InputError("`grid` belongs to two quantities. Set qoi to density or flux.")
    if qoi in ("mass", "absorbed"):
        return Share(INSIDE if qoi == "mass" else ABSORBED)
    if qoi == "outflow":
        if not domain.bounds:
            raise InputError("outflow needs a domain. Give low,high for each leading coordinate.")
        return Share(faces=len(domain.bounds))
    quantity = _quantity(qoi, region, grid or _default_grid(domain))
    if isinstance(quantity, Grid | Moment | Region) and quantity.dim > domain.dim:
        raise InputError(
            f"The quantity reads {quantity.dim} coordinates, and the model has {domain.dim}."
        )
    if isinstance(quantity, Grid):
        _require_called(quantity)
    if isinstance(quantity, Density):
        return Histogram(quantity)
    return Flux(quantity) if isinstance(quantity, Grid) else FinalState(quantity, domain.dim)


def _require_called(grid: Grid) -> None:
    """Cells are found by arithmetic on equal widths, and a flux is scored within the schemes."""
    own, name = overridden(grid, Grid), type(grid).__name__
    if isinstance(grid, Density):
        if "edges" in own and not {"cell_of", "power_sums"} & overridden(grid, Density):
            raise InputError(
                f"{name} overrides `edges`, and the inherited `cell_of` and `sums` take all cells "
                "to be equal. Override those too, or give a function as qoi."
            )
    elif ignored := sorted(own & {"cell_of", "edges", "widths"}):
        raise InputError(f"{name} overrides `{ignored[0]}`, and a flux needs plain, equal cells.")


def name_of(qoi: str | Quantity | Density, region: Numbers | None, dim: int) -> str:
    """What a report calls the quantity's mean."""
    quantity = _quantity(qoi, region, ()) if qoi == "region" else qoi
    if isinstance(quantity, Density):
        return "density"
    if is_plain(quantity, Region):
        sides = zip(quantity.low, "XYZ", quantity.high, strict=False)
        return f"P({', '.join(f'{low:g} <= {x} < {high:g}' for low, x, high in sides)})"
    if is_plain(quantity, Moment):
        factors = zip("XYZ", quantity.powers, strict=False)
        return f"E[{' '.join(f'{x}^{power}' for x, power in factors if power) or 1}]"
    if not isinstance(quantity, str):
        return f"E[{function_name(quantity, 'qoi')}(X, V)]"
    x, v = ("X", "V") if dim == 1 else ("|X|", "|V|")
    return {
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
    }.get(quantity, quantity)


def _quantity(
    qoi: str | Quantity | Density, region: Numbers | None, grid: Numbers
) -> Quantity | Grid:
    if not isinstance(qoi, str):
        return qoi
    if qoi == "region":
        return Region(*_groups("region", region or (-1, 1), "low,high"))
    if qoi in ("density", "flux"):
        return (Density if qoi == "density" else Grid)(*_groups("grid", grid, "low,high,cells"))
    return NAMED[qoi]


def _default_grid(domain: Domain) -> Numbers:
    """An open side lies 8 from the wall."""
    grid: list[float] = []
    for low, high in zip(domain.bounds[::2], domain.bounds[1::2], strict=True):
        if math.isinf(low):
            low = high - 8 if math.isfinite(high) else -4
        grid += low, high if math.isfinite(high) else low + 8, DEFAULT_CELLS[domain.axes - 1]
    return tuple(grid) or (-4, 4, 80)


def _groups(name: str, values: Numbers, layout: str) -> list[Numbers]:
    size = layout.count(",") + 1
    if len(values) % size:
        raise InputError(f"{name} must be {layout} for each coordinate, not {values}.")
    return [values[start::size] for start in range(size)]
