"""The arguments that say which statistics to estimate, and how well."""

import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from mlmcore import fields
from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.estimator import Asked
from mlmcore.interfaces.storage import plain
from mlmcore.overrides import owner
from mlmcore.registry.catalog import STATISTICS
from mlmcore.registry.parameters import build, parameters
from mlmcore.sampling.verification.parameters import parameters_of
from mlmcore.statistics.distribution import Cdf, Quantile, points_of
from mlmcore.statistics.statistic import Mean, Statistic, is_mean
from mlmcore.statistics.study import Study, output_of, sketch_key

Wanted = Statistic | Mapping[str, Statistic]

_CALL = re.compile(r"\s*([^()]+?)\s*(?:\((.*)\))?\s*", re.DOTALL)
_OUTER_COMMA = re.compile(r",(?![^()]*\))")


def read_statistic(given: Any, quantile: Any, cdf: Any) -> tuple[Wanted, dict[str, Any]]:
    """What is wanted, and what to record of the request."""
    wanted = Mean() if given is None else _wanted(given)
    if (wanted != Mean()) + (quantile is not None) + (cdf is not None) > 1:
        raise InputError(
            "Give only one of statistic, quantile and cdf. For several statistics, name each: "
            'statistic={"mean": Mean(), "far": Quantile(None, 0.99)}.'
        )
    if quantile is not None:
        return Quantile(None, quantile), {"quantile": points_of("quantile", quantile)}
    if cdf is not None:
        return Cdf(None, points := points_of("cdf", cdf)), {"cdf": points}
    if isinstance(wanted, Statistic):
        return wanted, {} if wanted == Mean() else {"statistic": text_of(wanted)}
    return wanted, {"statistic": {name: text_of(each) for name, each in wanted.items()}}


def _wanted(given: Any) -> Wanted:
    """A list, or text with commas, names each statistic by its own text unless it has `name=`."""
    if isinstance(given, str) and len(items := _OUTER_COMMA.split(given)) + ("=" in given) > 1:
        given = items
    if isinstance(given, list | tuple):
        pairs = [_named(item) for item in given]
        require_distinct("statistic", [name for name, _ in pairs])
        given = dict(pairs)
    if not isinstance(given, Mapping):
        return _statistic(given)
    if not given:
        raise InputError('statistic is empty. Give one at least, as in {"flow": Mean("q")}.')
    return {read_name("statistic", name): _statistic(each) for name, each in given.items()}


def _named(item: Any) -> tuple[str, Statistic]:
    if isinstance(item, str) and "=" in item:
        name, _, text = item.partition("=")
        return name.strip(), _statistic(text)
    return text_of(statistic := _statistic(item)), statistic


def read_name(kind: str, name: object) -> str:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"The name of a {kind} must be one line of text, not {name!r}.")
    return name


def require_distinct(kind: str, names: list[str]) -> None:
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{kind} has {twice[0]!r} twice. Give each a name of its own.")


def _statistic(given: Any) -> Statistic:
    """Text is a registered name, with the output and any further arguments in brackets."""
    if isinstance(given, Statistic):
        own = [
            n for n in ("terms", "value") if not owner(given, n).__module__.startswith("mlmcore.")
        ]
        if given._kept is not None and own:
            raise InputError(
                f"{type(given).__name__} overrides `{min(own)}`, which a {given.name} never calls. "
                "Subclass Statistic itself."
            )
        return given
    if not isinstance(given, str) or not (call := _CALL.fullmatch(given)):
        raise InputError(
            f'{given!r} is no statistic. Write one as Std("q") or "std(q)", and wrap a function of '
            "the means in OfMeans."
        )
    kind = STATISTICS.find(call[1])
    words = [word.strip() for word in call[2].split(",")] if (call[2] or "").strip() else []
    known, values = parameters(kind), dict[str, Any]()
    if known.pop("output", None):
        named = words and (not known or not re.fullmatch(r"[-+.\d][-+.\deE_]*", words[0]))
        values["output"] = words.pop(0) if named else None
    if len(words) > len(known) > 0:  # The last takes a list.
        words[len(known) - 1 :] = [",".join(words[len(known) - 1 :])]
    if len(words) > len(known):
        raise InputError(f"{given.strip()!r} has too many arguments. Name one output.")
    converted = [f.alias for f in attrs.fields(kind) if f.converter] if attrs.has(kind) else []
    for key, word in zip(known, words, strict=False):
        values[key] = word if key in converted else known[key].read(key, word)
    statistic = build(kind, values, f"argument of {call[1]}")
    if not isinstance(statistic, Statistic):
        raise InputError(f"The statistic {call[1]!r} must be a subclass of mlmcore.Statistic.")
    return _statistic(statistic)


def text_of(statistic: Statistic) -> str:
    """What `_statistic` reads, if the statistic is registered."""
    kind = type(statistic)
    ours = kind.__module__.startswith("mlmcore.") and hasattr(statistic, "output")
    registered = {kind.__name__.lower(): kind} if ours else STATISTICS.entries()
    if (name := next((key for key in registered if registered[key] is kind), None)) is None:
        return f"{kind.__name__}(...)"
    values = [getattr(statistic, key, None) for key in parameters(kind)]
    words = [
        str(word) for value in values if value is not None for word in np.ravel(value).tolist()
    ]
    return f"{name}({','.join(words)})" if words else name


def kept_by(study: Study) -> object:
    """What the study keeps of the samples beyond their moments. A checkpoint must agree in it."""
    found: dict[str, object] = {}
    for name, each in study.asked.items():
        if each._kept is not None:
            output = output_of(each)
            found[sketch_key(name, each)] = each._kept if output is None else [output, each._kept]
        elif not is_mean(each):
            code = parameters_of(type(each).terms).get("code")
            found[sketch_key(name, each)] = plain(
                [name, type(each).__name__, code, parameters_of(each)]
            )
    kept = [found[key] for key in sorted(found)]
    alone = isinstance(study.wanted, Statistic) or not any(map(output_of, study.asked.values()))
    return (kept[0] if len(kept) == 1 and alone else kept) or None


def read_target(name: str, value: Any) -> Asked:
    """Text such as `flow=0.01,field=0.1,0.2` gives targets by name."""
    if isinstance(value, str) and "=" in value:
        pairs = [item.rpartition("=") for item in re.split(r",(?=[^,=]+=)", value)]
        if not all(key.strip() and sign for key, sign, _ in pairs):
            raise InputError(f"{name} must name every target or none, as in flow=0.01,risk=0.002.")
        require_distinct(name, [key.strip() for key, _, _ in pairs])
        value = {key.strip(): text for key, _, text in pairs}
    if not isinstance(value, Mapping):
        return None if value is None else _numbers(name, value)
    return {
        read_name("target", key): _numbers(f"{name} of {key}", each)
        for key, each in value.items()
        if each is not None
    } or None


class _Shaped(tuple[float, ...]):
    """Targets that were given with a `shape`, which must be that of their output."""

    shape: tuple[int, ...] = ()


def _numbers(name: str, value: Any) -> tuple[float, ...]:
    shape: list[int] = []
    while isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 1:
        if not (rows := [*value]) or not all(map(np.ndim, rows)):
            break
        shape, value = [*(shape or [len(rows)]), len(rows[0])], [x for row in rows for x in row]
    bounds = {"above": 0, "least": 1e-100, "most": 1e100}
    numbers = _Shaped(fields.parse_list(name, value, fields.parse_number, **bounds))
    numbers.shape = tuple(shape)
    return numbers
