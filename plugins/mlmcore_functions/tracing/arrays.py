"""Symbols that stand for numbers, and arrays of them on which NumPy's functions work."""

import functools
import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mlmcore_functions.function import Floats
from mlmcore_functions.tracing.graph import Graph, Untraceable

Rule = Callable[..., Any]

MOST_FACTORS = 8  # A whole power up to this is a product.


def _ufunc(_: object, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    (out,) = options.pop("out", None) or (None,)
    if options.pop("where", True) is not True or method not in ("__call__", *_FOLDS, "outer"):
        raise Untraceable(f"it calls {ufunc.__name__} with a mask or on chosen entries")
    operands = [*map(_objects, inputs)]
    if ufunc is np.matmul:
        result = np.matmul(*operands)
    else:
        if method in _FOLDS and ufunc is np.add:  # A sum counts truths, where + joins them.
            operands = [_each(_counted, 1)(operands[0])]
        kept = {key: options[key] for key in ("axis", "keepdims", "initial") if key in options}
        if method == "reduce" and not operands[0].size:
            kept.setdefault("initial", ufunc.identity)
        result = getattr(_each(ufunc, ufunc.nin), method)(*operands, **kept)
    if not isinstance(out, np.ndarray):
        return _viewed(result)
    _objects(out)[...] = result
    if out.dtype != object:
        raise Untraceable("it writes into an array of plain numbers")
    return out


def _function(_: object, function: Any, kinds: object, inputs: Any, options: Any) -> Any:
    if function is np.where and len(inputs) == 3:
        return _viewed(_each(_select, 3)(*map(_objects, inputs)))
    if function is np.clip:
        return _viewed(_objects(inputs[0])).clip(*inputs[1:], **options)
    return _viewed(function._implementation(*inputs, **options))


class Symbol(NDArrayOperatorsMixin):
    """A number in a graph. One that `is_truth` is 0 or 1, and follows NumPy's rules for those."""

    __array_ufunc__, __array_function__ = _ufunc, _function
    ndim, shape, size = 0, (), 1

    def __init__(self, graph: Graph, place: int, is_truth: bool = False) -> None:
        self.graph, self.place, self.is_truth = graph, place, is_truth

    def __bool__(self) -> NoReturn:
        raise Untraceable("it branches on a value, or needs it as a Python number")

    __float__ = __int__ = __index__ = __bool__

    def __getattr__(self, name: str) -> Any:
        """NumPy looks for methods such as `sqrt` on the entries of a plain array of objects."""
        if name in _RULES and hasattr(np, name):
            return functools.partial(getattr(np, name), self)
        if name in ("astype", "clip", "sum", "max", "min", "mean", "prod"):
            return getattr(_viewed(_objects(self)), name)
        raise AttributeError(name)

    def copy(self) -> "Symbol":
        return self


class Symbols(np.ndarray[Any, np.dtype[Any]]):
    """An array whose entries are symbols or plain numbers."""

    __array_ufunc__: Any = _ufunc
    __array_function__: Any = _function

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        if np.dtype(dtype) not in (np.float64, object):
            raise Untraceable(f"it converts to {np.dtype(dtype)}")
        return _viewed(_each(_counted, 1)(_objects(self)))


def symbols(entries: object) -> Any:
    """A new array of symbols or numbers, from lists of them to any depth."""
    if isinstance(entries, list | tuple):
        parts = np.broadcast_arrays(*map(_objects, entries)) if entries else ()
        return _viewed(np.stack(parts) if parts else np.empty(0, object))
    return _viewed(_objects(entries).copy())


def as_array(value: object) -> Floats:
    """An array that may hold symbols, and then still knows how NumPy's functions work on them."""
    array: Floats = _viewed(np.asanyarray(value))
    return array


def place_of(graph: Graph, entry: Any) -> int:
    return entry.place if isinstance(entry, Symbol) else graph.constant(float(entry))


def where_needed(condition: Any, compute: Callable[[], Floats]) -> Floats:
    """`compute()` where `condition` holds and 0 elsewhere. Both engines skip it if they can."""
    entries = _objects(condition).ravel() if isinstance(condition, Symbol | Symbols) else []
    if len(entries) != 1 or not isinstance(only := entries[0], Symbol):
        needed = len(entries) or np.any(condition)
        return np.where(condition, compute() if needed else 0.0, 0.0)
    graph = only.graph
    with graph.skippable(only.place) as gate:
        value = graph.spread(place_of(graph, _objects(compute()).item()))
    zero = graph.spread(graph.constant(0))
    place = graph.record("select", graph.nodes[gate].inputs[0], value, zero, gate)
    return as_array(Symbol(graph, place)).reshape(np.shape(condition))


def _objects(value: object) -> Any:
    if isinstance(value, list | tuple):
        value = symbols(value)
    return np.asarray(value, dtype=object)


def _viewed(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_viewed, value))
    return value.view(Symbols) if isinstance(value, np.ndarray) and value.dtype == object else value


@functools.cache
def _each(function: Any, count: int) -> Any:
    """`function` entry by entry. A ufunc needs a rule for symbols, and none for plain numbers."""

    def entry(*inputs: Any) -> Any:
        if not isinstance(function, np.ufunc) or not any(isinstance(a, Symbol) for a in inputs):
            return function(*inputs)
        if function.__name__ not in _RULES:
            raise Untraceable(f"it calls {function.__name__}")
        return _RULES[function.__name__](*inputs)

    return np.frompyfunc(entry, count, 1, identity=None)


def _made(operation: str | Callable[..., int], *inputs: Any, is_truth: bool = False) -> Any:
    graph = next(each.graph for each in inputs if isinstance(each, Symbol))
    places = [place_of(graph, each) for each in inputs]
    if isinstance(operation, str):
        return Symbol(graph, graph.apply(operation, *places), is_truth)
    node = graph.nodes[place := operation(graph, *places)]
    return node.detail if node.operation == "constant" else Symbol(graph, place, is_truth)


def _are_truths(*inputs: Any) -> bool:
    return all(a.is_truth if isinstance(a, Symbol) else type(a) in (bool, np.bool_) for a in inputs)


def _counted(a: Any) -> Any:
    return Symbol(a.graph, a.place) if isinstance(a, Symbol) else float(a)


def _truth(a: Any) -> Any:
    return a if _are_truths(a) else a != 0


def _select(condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Symbol):
        return a if condition else b
    return _made("select", condition, a, b, is_truth=_are_truths(a, b))


def _extreme(operation: str, neutral: float, a: Any, b: Any) -> Any:
    for one, other in ((a, b), (b, a)):
        if not isinstance(one, Symbol) and one == neutral:
            return other
    return _made(operation, a, b, is_truth=_are_truths(a, b))


def _power(a: Any, b: Any) -> Any:
    if isinstance(b, Symbol) or not (2 * float(b)).is_integer() or abs(b) > MOST_FACTORS:
        return _made("power", a, b)
    factors = [_counted(a)] * int(abs(b)) + [np.sqrt(a)] * bool(b % 1)
    return math.prod(factors) if b >= 0 else 1 / math.prod(factors)


def _of_truths(rule: Rule) -> Rule:
    def bitwise(*inputs: Any) -> Any:
        if not _are_truths(*inputs):
            raise Untraceable("it works on the bits of integers")
        return rule(*inputs)

    return bitwise


_FOLDS = ("reduce", "accumulate")
_DIRECT = ("absolute", "arctan", "cos", "divide", "erfc", "exp", "expm1", "floor", "log", "log1p")
_RULES: dict[str, Rule] = {
    **{name: functools.partial(_made, name) for name in (*_DIRECT, "sin", "sqrt", "tanh")},
    **{
        name: functools.partial(_made, name, is_truth=True)
        for name in ("equal", "less", "less_equal")
    },
    "add": lambda a, b: a | b if _are_truths(a, b) else _made(Graph.add, a, b),
    "subtract": functools.partial(_made, Graph.subtract),
    "negative": functools.partial(_made, Graph.negative),
    "multiply": lambda a, b: _made(Graph.multiply, a, b, is_truth=_are_truths(a, b)),
    "maximum": functools.partial(_extreme, "maximum", -math.inf),
    "minimum": functools.partial(_extreme, "minimum", math.inf),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "not_equal": lambda a, b: np.logical_not(np.equal(a, b)),
    "logical_not": lambda a: np.equal(a, 0),
    "logical_and": lambda a, b: _truth(a) * _truth(b),
    "logical_or": lambda a, b: np.maximum(_truth(a), _truth(b)),
    "bitwise_and": _of_truths(np.logical_and),
    "bitwise_or": _of_truths(np.logical_or),
    "bitwise_xor": _of_truths(np.not_equal),
    "invert": _of_truths(np.logical_not),
    "isnan": lambda a: a != a,
    "isfinite": lambda a: abs(a) < math.inf,
    "power": _power,
    "positive": _counted,
    "conjugate": _counted,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "fabs": np.absolute,
    "sign": lambda a: _select(a > 0, 1.0, _select(a < 0, -1.0, a)),
    "ceil": lambda a: -np.floor(-a),
    "hypot": lambda a, b: np.sqrt(a * a + b * b),
    "tan": lambda a: np.sin(a) / np.cos(a),
    "sinh": lambda a: (np.expm1(a) - np.expm1(-a)) / 2,
    "cosh": lambda a: (np.exp(a) + np.exp(-a)) / 2,
    "expit": lambda a: 1 / (1 + np.exp(-a)),
    "ndtr": lambda a: _made("erfc", a * -math.sqrt(0.5)) / 2,
}
