"""From what a model's field `qoi` holds, with its `region` and `grid`, to its tallies."""

import math
from collections.abc import Callable, Mapping, Sequence

import attrs

from mlmcore import InputError
from mlmcore.overrides import overridden
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Geometry
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.physics.coefficients import arguments_of
from mlmcore_kinetic.tallies.events import KINDS
from mlmcore_kinetic.tallies.filters import ALWAYS, Filter
from mlmcore_kinetic.tallies.grids import Density, Grid, groups
from mlmcore_kinetic.tallies.instants import DensityObserver, FinalState, Mass, Observer, Quantity
from mlmcore_kinetic.tallies.names import name_of
from mlmcore_kinetic.tallies.output import Output
from mlmcore_kinetic.tallies.quantities import NAMED, Moment, Region
from mlmcore_kinetic.tallies.scores import STATE
from mlmcore_kinetic.tallies.tallies import Tallies
from mlmcore_kinetic.tallies.tally import Tally

Numbers = tuple[float, ...]
Measure = Tally | Quantity | Density
Asked = Mapping[str | None, tuple[str | None, Measure]]  # By output: any name it was chosen by.

BUNDLED: dict[str, Measure] = {
    **NAMED,
    "region": Region(-1, 1),
    "density": Tally(on="time", grid=True),
    "mass": Tally(on="time"),
    "absorbed": Tally(on="absorption"),
    "outflow": Tally(on="wall"),
    "flux": Tally(on="path", grid=True),
}
DEFAULT_CELLS = (80, 40, 20)  # On each axis of a domain, by its number of axes.
MOST_KEPT, MOST_BINS = 1024, 2**25  # Bins that are kept for each particle, and those of a tally.


@attrs.frozen(kw_only=True)
class TallySetting:
    """What tallies take from a model. `lasts` says for which of them the source stays on.

    `titles` has the model's own words for tallies that are chosen by name. Those of the
    `states` go along an axis of the name `state_axis`. A tally that has a table in `factors`, by
    material and state, counts each event so many times.
    """

    domain: Domain
    times: Numbers
    grid: Numbers | None = None
    region: Numbers | None = None
    geometry: Geometry | None = None
    regions: Sequence[str] = ()
    states: Sequence[str | int] = ()
    state_axis: str = "state"
    factors: Mapping[str, Floats] = attrs.field(factory=dict)
    titles: Mapping[str, str] = attrs.field(factory=dict)
    lasts: Callable[[str | None, Measure], bool] = lambda key, measure: False


def tallies_of(asked: Asked, setting: TallySetting) -> Tallies:
    if setting.region is not None and all(key != "region" for key, _ in asked.values()):
        raise InputError("`region` belongs to the quantity 'region'. Set qoi to region.")
    if setting.grid is not None and not any(takes_grid(each) for _, each in asked.values()):
        raise InputError(
            "`grid` belongs to two quantities. Set qoi to density or flux, or give a Tally "
            "grid=True."
        )
    outputs = []
    for name, (key, measure) in asked.items():
        try:
            outputs.append(_output(name, key, measure, setting))
        except InputError as error:
            raise error if name is None else InputError(f"{name}: {error}") from None
    if not any(max(each.times) for each in outputs):
        raise InputError("All is asked for at the time 0, so nothing would move. Add a later time.")
    kept = sum(each.filter.size for each in outputs)
    summed = kept > MOST_KEPT or any(each.filter.grid for each in outputs)
    return Tallies(outputs, summed, setting.geometry)


def takes_grid(measure: Measure) -> bool:
    return isinstance(measure, Tally) and measure.grid is True


def _output(name: str | None, key: str | None, measure: Measure, setting: TallySetting) -> Output:
    domain = setting.domain
    if key == "region" and setting.region:
        measure = Region(*groups("region", setting.region, "low,high"))
    if isinstance(measure, Grid):
        tally = Tally(on="time", grid=measure)
    else:
        tally = measure if isinstance(measure, Tally) else Tally(measure, "time")
    grid = tally.grid if isinstance(tally.grid, Grid) else None
    if tally.grid is True:
        grid = Grid(*groups("grid", setting.grid or default_grid(domain.bounds), "low,high,cells"))
    for reader in (grid, tally.score):
        if isinstance(reader, Grid | Moment | Region) and reader.dim > domain.dim:
            raise InputError(
                f"The quantity reads {reader.dim} coordinates, and the model has {domain.dim}."
            )
    if tally.on == "wall" and not domain.bounds:
        raise InputError(
            f"{key or 'A wall tally'} needs a domain. Give low,high for each leading coordinate."
        )
    by = (tally.by,) if isinstance(tally.by, str) else tally.by or ()
    if "state" in by and not setting.states:
        raise InputError("These particles have no internal states. Leave out `by`, or give states.")
    if "region" in by and not setting.regions:
        raise InputError("A tally by region needs the regions of the model transport. Use a grid.")

    observer, bins = _observer(tally, measure, grid, domain.dim), tally.on != "time" and tally.times
    if grid:
        _require_called(grid, isinstance(observer, DensityObserver))
    times = bins[-1:] if bins else tally.times or setting.times
    filter = Filter(
        KINDS.index(tally.on),
        grid and Grid(grid.low, grid.high, grid.cells),
        len(setting.regions) if "region" in by else 0,
        len(domain.sides) if tally.on == "wall" else 0,
        bins or ALWAYS,
        lasting=setting.lasts(key, measure) and math.isfinite(max(times)),
        states=len(setting.states) if "state" in by else 0,
    )
    if filter.size * len(times) > MOST_BINS and not key:
        raise InputError(
            f"The tally has {filter.size * len(times):,} bins, and the limit is {MOST_BINS:,}. "
            "Give it fewer cells or times."
        )
    return Output(
        name=name,
        quantity=setting.titles.get(key or "") or name_of(key, measure, domain.dim),
        tally=tally,
        filter=filter,
        times=times,
        observer=observer,
        flat=name is None
        and (key is not None or not isinstance(measure, Tally))
        and not filter.states,
        labels={
            name: [*labels]
            for name, labels, count in (
                (setting.state_axis, setting.states, filter.states),
                ("region", setting.regions, filter.regions),
                ("face", domain.sides, filter.faces),
            )
            if count
        },
        factors=setting.factors.get(key or ""),
    )


def _observer(tally: Tally, measure: Measure, grid: Grid | None, dim: int) -> Observer | None:
    if tally.on != "time" or tally.by:
        return None
    if tally.score is None:
        if grid is None:
            return Mass()
        return DensityObserver(
            grid if isinstance(grid, Density) else Density(grid.low, grid.high, grid.cells)
        )
    plain = grid is None and (tally is not measure or len(arguments_of(tally.score, STATE)) == 2)
    return FinalState(tally.score, dim, tally is measure) if plain else None


def _require_called(grid: Grid, histogram: bool) -> None:
    """Cells are found by arithmetic on equal widths, and only a histogram calls the grid."""
    own, name = overridden(grid, Grid), type(grid).__name__
    if histogram and isinstance(grid, Density):
        if "edges" in own and not {"cell_of", "power_sums"} & overridden(grid, Density):
            raise InputError(
                f"{name} overrides `edges`, and the inherited `cell_of` and `sums` take all cells "
                "to be equal. Override those too, or give a function as qoi."
            )
    elif ignored := sorted(own & {"cell_of", "edges", "widths"}):
        raise InputError(f"{name} overrides `{ignored[0]}`, and a tally needs plain, equal cells.")


def default_grid(bounds: Numbers) -> Numbers:
    """An open side lies 8 from the wall."""
    grid: list[float] = []
    for low, high in zip(bounds[::2], bounds[1::2], strict=True):
        if math.isinf(low):
            low = high - 8 if math.isfinite(high) else -4
        grid += low, high if math.isfinite(high) else low + 8, DEFAULT_CELLS[len(bounds) // 2 - 1]
    return tuple(grid) or (-4, 4, 80)
