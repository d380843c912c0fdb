"""What a report calls a run: the statistic that was estimated, and the model's main parameters."""

import numbers
import re
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from mlmcore.api.request import Request
from mlmcore.interfaces.hints import Hints
from mlmcore.sampling.verification.parameters import Parameters
from mlmcore.statistics.statistic import Statistic, is_mean
from mlmcore.statistics.study import output_of

MOST_PARAMETERS, MOST_VALUES, LONGEST = 14, 6, 60
DIGEST = re.compile(r"\b[0-9a-f]{16}$")  # What the record has in place of a long array.


def quantity_of(statistic: Statistic, hints: Hints) -> str:
    """The hint names the mean, so the variance that goes with E[X] is that of X."""
    mean, output = hints.quantity, output_of(statistic)
    if is_mean(statistic):
        return mean or (f"mean of {output}" if output else "mean")
    inner = re.fullmatch(r"E\[(.*)\]", mean)
    variable = inner[1] if inner else output if output and not mean else f"the {mean or 'quantity'}"
    return statistic._label(variable)


def main_parameters_of(request: Request) -> dict[str, str]:
    """Those of the hint and all that were changed; with no hint, all that are short."""
    hinted, described = request.hints.main_parameters, request.parameters
    if hinted is None:
        inferred = described.inferred if isinstance(described, Parameters) else ()
        declared = ((name, value) for name, value in described.items() if name not in inferred)
        values = {name: v for name, v in declared if not (isinstance(v, str) and DIGEST.search(v))}
    else:
        changed = {name: value for name, value in _changed(request.sampler) if name not in hinted}
        values = {**hinted, **changed}
    texts = [(str(name), text) for name, value in values.items() if (text := _text(value))]
    return dict(texts[:MOST_PARAMETERS])


def _changed(sampler: object) -> Iterator[tuple[str, object]]:
    """The fields that differ from their default in the class that first declared them."""
    kinds = [attrs.fields(kind) for kind in type(sampler).__mro__ if attrs.has(kind)]
    defaults = {field.name: field.default for fields in kinds for field in fields}
    for field in kinds[0] if kinds else ():
        default = defaults[field.name]
        public = field.init or not field.name.startswith("_")
        if public and default is not attrs.NOTHING and not hasattr(default, "factory"):
            value = getattr(sampler, field.name, default)
            if _text(value) != _text(default):
                yield field.alias, value


def _text(value: object) -> str | None:
    """None for what has no short form."""
    if isinstance(value, np.ndarray | np.generic):
        if value.ndim > 1:
            return None
        value = (value[: MOST_VALUES + 1] if value.ndim else value).tolist()  # type: ignore[index]
    if isinstance(value, str | int):
        return str(value) if len(str(value)) <= LONGEST else f"...{str(value)[-LONGEST:]}"
    if isinstance(value, numbers.Real):
        return f"{float(value):.7g}"
    if isinstance(value, list | tuple):
        items = [
            None if isinstance(item, list | tuple) else _text(item) for item in value[:MOST_VALUES]
        ]
        if None in items:
            return None
        text = ", ".join(map(str, items)) + ", ..." * (len(value) > MOST_VALUES)
        return f"({text})" if len(value) > 1 else text
    path = value.get("path") if isinstance(value, Mapping) else getattr(value, "path", None)
    if isinstance(path, str):
        return _text(path)
    return "a function" if callable(value) else None
