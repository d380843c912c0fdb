"""Optional facts that a sampler declares about itself."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mlmcore.interfaces.errors import InputError, match_name
from mlmcore.interfaces.levels import Group, Hierarchy, Level, Rates, Term
from mlmcore.interfaces.sampler import Floats

OF_AN_OUTPUT = (
    "axes",
    "constant",
    "hit_size",
    "model_error",
    "quantity",
    "rates",
    "regions",
    "same_law",
)


@attrs.frozen
class Control:
    """A resolution that serves as a control variate, with the names that reports give its terms.

    If it is `deterministic`, all its samples on level 0 are the same, and have no error.
    """

    name: str
    correction: str = "correction"
    deterministic: bool = False


class Demand(NamedTuple):
    """What a run asks for, if it chooses its numbers of samples itself.

    `tolerance(name, estimate)` is the RMSE that each component of that output needs, if any.
    `levels` is the name of the hierarchy, if the user has chosen one.
    """

    tolerance: Callable[[str | None, Floats], Floats | None]
    levels: str | None = None


def both_resolutions(level: Term) -> float:
    """The cost of a sampler that declares none."""
    return sum(math.prod(each) if isinstance(each, tuple) else each for each in level.members)


def _notes(given: Any) -> Mapping[str, str]:
    """Remarks without a name are numbered."""
    if isinstance(given, Mapping):
        return {str(name): remark for name, remark in given.items()}
    several = isinstance(given, Iterable) and not isinstance(given, str)
    remarks = [*given] if several else [given] if given else []
    if all(isinstance(remark, tuple | list) and len(remark) == 2 for remark in remarks):
        return _notes(dict(remarks))
    names = [f"note {i}" for i, _ in enumerate(remarks, 1)] if len(remarks) > 1 else ["note"]
    return _notes(dict(zip(names, map(str, remarks), strict=True)))


def _hierarchies(given: Any) -> Any:
    return {"geometric": given} if isinstance(given, Hierarchy) else given


def _rates(given: Any) -> Any:
    if isinstance(given, tuple | list) and len(given) <= 3:
        return Rates(*given)
    return Rates() if given is None else given


def _whole(given: Any) -> Any:
    return int(given) if isinstance(given, float) and given.is_integer() else given


def _must_be(wanted: str, test: Callable[[Any], object], *, optional: bool = False) -> Any:
    def check(hints: object, field: Any, value: object) -> None:
        if not ((optional and value is None) or test(value)):
            raise InputError(f"The hint `{field.name}` must be {wanted}, not {value!r}.")

    return check


def _is_size(value: object) -> bool:
    return isinstance(value, numbers.Real) and float(value) >= 0


def _is_scale(value: Any) -> bool:
    sizes = np.asarray(value)
    return sizes.dtype.kind in "iuf" and bool(((sizes > 0) & (sizes < math.inf)).all())


def _are_sizes(value: Any) -> bool:
    sizes = np.asarray(value)
    return sizes.dtype.kind in "iuf" and bool(((sizes >= 0) & (sizes < math.inf)).all())


def _is_chance(value: Any) -> bool:
    return _is_size(value) and bool(0 < value <= 1)


def _maps_to(test: Callable[[Any], object]) -> Callable[[object], bool]:
    return lambda value: isinstance(value, Mapping) and all(map(test, value.values()))


def are_regions(value: Any) -> bool:
    """Whether each has a text as its `label`, and a `box` with two finite ends on named axes."""
    try:
        return isinstance(value, Sequence) and all(
            isinstance(region["label"], str)
            and all(
                np.shape(ends) == (2,) and np.isfinite(ends).all()
                for ends in region["box"].values()
            )
            for region in value
        )
    except (AttributeError, LookupError, TypeError, ValueError):
        return False


def _size() -> Any:
    check = _must_be("a number that is not negative", _is_size, optional=True)
    return attrs.field(default=None, converter=_whole, validator=check)


def _function(of: str, default: object = None) -> Any:
    check = _must_be(f"a function of {of}", callable, optional=default is None)
    return attrs.field(default=default, validator=check)


@attrs.frozen(kw_only=True)
class Hints:
    """What a sampler may declare about itself. The reference manual explains each field."""

    hierarchies: Mapping[str, Hierarchy] = attrs.field(
        factory=lambda: {"geometric": Hierarchy()},
        converter=_hierarchies,
        validator=_must_be(
            "a Hierarchy, or a mapping from names to such",
            _maps_to(lambda value: isinstance(value, Hierarchy)),
        ),
    )
    cost: Callable[[Level], float] = _function("the level", both_resolutions)
    seconds_per_cost: float | None = _size()
    batch_size: int | Callable[[Level], int | None] | None = attrs.field(
        default=None,
        converter=_whole,
        validator=_must_be(
            "a number that is not negative, or a function of the level",
            lambda value: callable(value) or _is_size(value),
            optional=True,
        ),
    )
    rates: Rates = attrs.field(
        factory=Rates,
        converter=_rates,
        validator=_must_be("Rates(alpha, beta)", lambda value: isinstance(value, Rates)),
    )
    asymptotic_from: int | None = _size()
    exact_at: int | None = _size()
    any_pair_from: int | None = _size()
    check_level: Callable[[Level], object] | None = _function("the level")
    dimension: Callable[[Level], int] | None = _function("the level")
    control: Callable[[int], Control | None] | None = _function("the resolution")
    for_demand: Callable[["Hints", Demand], "Hints"] | None = _function("hints and a demand")
    for_levels: Callable[["Hints", Hierarchy], "Hints"] | None = _function("hints and a hierarchy")
    directions: Sequence[Hierarchy] = attrs.field(
        default=(),
        validator=_must_be(
            "a list with a Hierarchy for each direction",
            lambda value: (
                isinstance(value, Sequence) and all(isinstance(each, Hierarchy) for each in value)
            ),
        ),
    )
    names: Mapping[int, str] = attrs.field(
        factory=dict,
        validator=_must_be(
            "a mapping from resolutions to texts", _maps_to(lambda name: isinstance(name, str))
        ),
    )
    estimator: str | None = None
    same_law: bool = True
    constant: Sequence[int] = attrs.field(
        default=(),
        validator=_must_be(
            "a list of the numbers of components",
            lambda value: isinstance(value, Sequence) and all(map(_is_size, value)),
        ),
    )
    hit_size: ArrayLike | None = attrs.field(
        default=None,
        validator=_must_be(
            "a positive number, or one for each component", _is_scale, optional=True
        ),
    )
    model_error: ArrayLike | None = attrs.field(
        default=None,
        validator=_must_be(
            "a number that is not negative, or one for each component", _are_sizes, optional=True
        ),
    )
    rare_chances: Sequence[float] = attrs.field(
        default=(),
        validator=_must_be(
            "a list of numbers above 0 and up to 1",
            lambda value: isinstance(value, Sequence) and all(map(_is_chance, value)),
        ),
    )
    rough_variance: Callable[[], ArrayLike] | None = _function("no arguments")
    method: str | None = None
    advice: str = ""
    quantity: str = attrs.field(
        default="", validator=_must_be('a text such as "E[X²]"', lambda v: isinstance(v, str))
    )
    main_parameters: Mapping[str, object] | None = attrs.field(
        default=None,
        validator=_must_be(
            "a mapping from names to values", lambda v: isinstance(v, Mapping), optional=True
        ),
    )
    axes: Mapping[str, ArrayLike] = attrs.field(
        factory=dict,
        validator=_must_be("a mapping from names to coordinates", _maps_to(np.ndim)),
    )
    regions: Sequence[Mapping[str, Any]] = attrs.field(
        factory=list,
        validator=_must_be(
            'a list of entries such as {"label": "fuel", "box": {"x": [0, 2]}}', are_regions
        ),
    )
    notes: Mapping[str, str] = attrs.field(factory=dict, converter=_notes)
    outputs: Mapping[str, Mapping[str, Any]] = attrs.field(factory=dict)

    @outputs.validator
    def _check_outputs(self, field: object, outputs: object) -> None:
        if not _maps_to(lambda own: isinstance(own, Mapping))(outputs):
            raise InputError(
                "The hint `outputs` must map names to hints, such as "
                f'{{"p": {{"axes": {{"x": [0, 1]}}}}}}, not {outputs!r}.'
            )
        for own in self.outputs.values():
            Hints(**_of_an_output(own))


def _of_an_output(own: Mapping[str, Any]) -> dict[str, Any]:
    return {match_name("hint of an output", key, OF_AN_OUTPUT): own[key] for key in own}


def hints_of_output(hints: Hints, name: str | None, shape: tuple[int, ...] = ()) -> Hints:
    """The common `axes` label each named output that they fit, as a whole or on its first axes."""
    if name is None:
        return hints
    lengths = tuple(len(np.asarray(values)) for values in hints.axes.values())
    flat = min(len(shape), len(lengths)) < 2 and math.prod(lengths) == math.prod(shape)
    fits = flat or lengths == shape[: len(lengths)]
    common: dict[str, Any] = {"quantity": "", "constant": (), "rough_variance": None}
    common |= {"hit_size": None, "model_error": None}
    common |= {} if fits else {"axes": {}, "regions": []}
    return attrs.evolve(hints, **common | _of_an_output(hints.outputs.get(name, {})))


def control_of(hints: Hints, levels: Sequence[Term]) -> Control | None:
    """If the first of two levels is one."""
    if hints.control and len(levels) == 2 and isinstance(first := levels[0], Level):
        return hints.control(first.fine)
    return None


def _as_hinted(term: Term) -> list[Level]:
    """Hints are asked about a level as it is, and about each member of a group alone."""
    if isinstance(term, Level):
        return [term]
    alone = (Level(0, m, None) if isinstance(m, int) else Group([m]) for m in term.members)
    return cast("list[Level]", [*alone])


def declared_cost(hints: Hints, term: Term) -> float:
    return hints.cost(term) if isinstance(term, Level) else sum(map(hints.cost, _as_hinted(term)))


def check_term(hints: Hints, term: Term) -> None:
    if hints.check_level:
        for each in _as_hinted(term):
            hints.check_level(each)


class UnlessMany(int):
    """A batch size that gives way on a level with so many samples that each must be cheap."""


def batch_size_of(hints: Hints, term: Term) -> int | None:
    given = hints.batch_size
    sizes = map(given, _as_hinted(term)) if callable(given) else [given]
    return min((int(size) for size in sizes if size is not None), default=None)
