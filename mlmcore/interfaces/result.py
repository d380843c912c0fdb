"""What a run returns. Attributes are named as the JSON keys."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar

import attrs
import numpy as np

from mlmcore.interfaces.errors import unknown_output
from mlmcore.interfaces.hints import are_regions
from mlmcore.interfaces.levels import Rates
from mlmcore.interfaces.printable import Printable
from mlmcore.interfaces.rows import (
    OF_A_LEVEL,
    GroupSummary,
    LevelSummary,
    PlannedLevel,
    Value,
    as_value,
    per_component,
)
from mlmcore.interfaces.storage import PathLike, plain, reading

if TYPE_CHECKING:
    import xarray

FORMAT = 3  # A result has the lowest that holds it.
WITH_OUTPUTS, WITH_GROUPS = 2, 3  # The first also serves shapes of several axes.
OPTIONAL: Mapping[str, object] = {"regions": [], "quantity": "", "main_parameters": {}}
OPTIONAL = {**OPTIONAL, "outputs": {}, "failures": [], "needed": [], "terms": [], "names": {}}
ANALYSED = "analyse"  # The `estimator` of a result from samples that were given.
OF_AN_ANSWER = ("estimate", "std_error", "bias", "rmse")


def _texts(values: Iterable[object]) -> list[str]:
    return list(map(str, values))


def _counts(values: Iterable[int]) -> list[int]:
    return list(map(int, values))


def _named_texts(values: Mapping[str, object]) -> dict[str, str]:
    return {name: str(value) for name, value in dict(values).items()}


def _interval(ends: Any) -> tuple[Value, Value]:
    low, high = ends
    return as_value(low), as_value(high)


@attrs.frozen(kw_only=True, repr=False)
class Record(Printable):
    """What results and diagnoses share. Equality ignores `seconds`, and the labels for reports.

    With named outputs, each value is a dict. `outputs` has the attributes in which they differ
    otherwise, and `record[name]` is the record of one of them. `terms` has the names of the levels,
    if their means have a meaning of their own, and `names` those of their resolutions.
    """

    format: int = attrs.field(default=1, converter=int)
    model: str = attrs.field(converter=str)
    parameters: Mapping[str, Any] = attrs.field(converter=dict)
    options: Mapping[str, Any] = attrs.field(converter=dict)
    seed: int = attrs.field(converter=int)
    warnings: list[str] = attrs.field(converter=_texts)
    cost: float = attrs.field(converter=float)
    seconds: float = attrs.field(converter=float, eq=False)
    rates: Rates
    axes: Mapping[str, list[Any]] = attrs.field(converter=dict)
    notes: Mapping[str, str] = attrs.field(converter=dict)
    levels: tuple[LevelSummary, ...] = attrs.field(converter=tuple)
    regions: list[Mapping[str, Any]] = attrs.field(converter=list, factory=list)
    quantity: str = attrs.field(converter=str, default="", eq=False)
    main_parameters: Mapping[str, str] = attrs.field(converter=_named_texts, factory=dict, eq=False)
    outputs: Mapping[str, Mapping[str, Any]] = attrs.field(converter=dict, factory=dict)
    failures: list[Mapping[str, Any]] = attrs.field(converter=list, factory=list)
    terms: list[str] = attrs.field(converter=_texts, factory=list)
    names: Mapping[str, str] = attrs.field(converter=_named_texts, factory=dict, eq=False)

    def __getitem__(self, name: str) -> Self:
        if name not in self:
            raise unknown_output(name, self.outputs)
        own = dict(self.outputs[name])
        own["rates"], own["outputs"] = _build(Rates, own["rates"]), {}
        return with_values([self], lambda values: values[name], **own)

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self.outputs

    def to_dict(self) -> dict[str, Any]:
        """The keys in `OPTIONAL` are left out if they are empty."""
        return {k: v for k, v in super().to_dict().items() if k not in OPTIONAL or v}

    def to_xarray(self) -> "xarray.Dataset":
        """The estimates and their errors on their axes, and the level table."""
        return self.presenter.dataset(self)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` wrote as JSON."""
        kinds = {Result: ("result", "estimate"), Diagnosis: ("diagnosis", "consistency")}
        name, key = kinds.get(cls, ("result", "levels"))
        with reading(path, name, key, FORMAT) as data:
            kind: Any = Diagnosis if "consistency" in data else Result
            levels = [
                _build(GroupSummary if "members" in row else LevelSummary, row)
                for row in data["levels"]
            ]
            rates = _build(Rates, data["rates"])
            record: Self = _build(kind, {**OPTIONAL, **data, "levels": levels, "rates": rates})
            _require_whole(record, data)
        return record


Kind = TypeVar("Kind", bound=Record)


def with_values(records: Sequence[Kind], value: Callable[..., Value], **changes: Any) -> Kind:
    """The first record, with each value replaced by `value` of those that the records have."""

    def new(parts: Sequence[object], names: Iterable[str]) -> dict[str, Value]:
        return {name: value(*(getattr(part, name) for part in parts)) for name in names}

    def new_row(rows: Sequence[LevelSummary]) -> LevelSummary:
        own = new(rows, OF_A_LEVEL)
        if groups := [row.weights for row in rows if isinstance(row, GroupSummary)]:
            own["weights"] = [
                each[0]
                if all(isinstance(w, float) and w == each[0] for w in each)
                else value(*each)
                for each in zip(*groups, strict=True)
            ]
        return attrs.evolve(rows[0], **own)

    rows = zip(*(record.levels for record in records), strict=True)
    changes["levels"] = [*map(new_row, rows)]
    if results := [record for record in records if isinstance(record, Result)]:
        ends = zip(*(result.interval for result in results), strict=True)
        changes |= new(results, OF_AN_ANSWER) | {"interval": [value(*end) for end in ends]}
    return attrs.evolve(records[0], **changes)


def _require_whole(record: Record, data: Mapping[str, Any]) -> None:
    """Converters are lenient, so an entry of the wrong type shows as one that they changed."""
    for key, value in record.to_dict().items():
        if value != data[key]:
            raise ValueError(f"its entry {key!r} has the wrong form")
    if not record.levels or min(row.samples for row in record.levels) < 1:
        raise ValueError("it has no levels, or a level with no samples")
    for failed in record.failures:
        int(failed["level"]), int(failed["count"]), [case["message"] for case in failed["cases"]]
    for part in [record[name] for name in record] or [record]:
        _require_one_shape(part)


def _require_one_shape(record: Record) -> None:
    if not are_regions(record.regions):
        raise ValueError("its entry 'regions' has the wrong form")
    if len(record.terms) not in (0, len(record.levels)):
        raise ValueError("its entry 'terms' has the wrong form")
    values = [getattr(row, name) for row in record.levels for name in OF_A_LEVEL]
    groups = [row for row in record.levels if isinstance(row, GroupSummary)]
    if len(groups) not in (0, len(record.levels)) or not all(
        0 < len(row.members) == len(row.weights) for row in groups
    ):
        raise ValueError("its groups lack members or weights")
    values += [weight for row in groups for weight in row.weights if not isinstance(weight, float)]
    if isinstance(record, Result):
        values += [*(getattr(record, name) for name in OF_AN_ANSWER), *record.interval]
    size = np.prod([len(places) for places in record.axes.values()])
    unlabelled = record.axes and size != np.size(values[0])
    if len({*map(np.shape, values)}) != 1 or unlabelled or dict in map(type, values):
        raise ValueError("its values differ in shape")


def _build(kind: Any, data: Mapping[str, Any]) -> Any:
    return kind(**{field.name: data[field.name] for field in attrs.fields(kind)})


@attrs.frozen(kw_only=True, repr=False)
class Result(Record):
    """An estimate with its error. `interval` is a 95% interval for the true value, bias included.

    Where a run has seen nothing of its bias, `bias`, `rmse` and `interval` are NaN (JSON null).
    `needed` comes from `analyse`: the further samples for each level, new levels included.
    """

    estimator: str = attrs.field(converter=str)
    estimate: Value = per_component()
    std_error: Value = per_component()
    bias: Value = per_component()
    rmse: Value = per_component()
    interval: tuple[Value, Value] = attrs.field(converter=_interval, eq=plain)
    converged: bool = attrs.field(validator=attrs.validators.instance_of(bool))
    needed: list[int] = attrs.field(converter=_counts, factory=list)


@attrs.frozen(kw_only=True, repr=False)
class Diagnosis(Record):
    """Statistics per level from a fixed number of samples.

    `consistency` has one entry per level: the gap between its coarse mean and the fine mean of
    the level below, over the largest gap that chance explains. Above 1 the coupling is biased.
    """

    consistency: Value = per_component()


@attrs.frozen(repr=False)
class Forecast(Printable):
    """What a run would do, judged from a small pilot. `seconds` is wall time on `workers`."""

    cost: float
    seconds: float
    workers: int
    levels: tuple[PlannedLevel, ...]


@attrs.frozen(repr=False)
class Sweep(Printable):
    """Runs at several targets.

    `single_level_costs` are what plain Monte Carlo would cost for the same standard error at each
    run's finest resolution, worked out from the variance there.
    """

    targets: tuple[float, ...]
    results: tuple[Result, ...]
    single_level_costs: tuple[float, ...]
