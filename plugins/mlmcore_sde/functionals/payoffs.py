"""A quantity's payoff as a checked function. One that returns a dict is laid flat."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from mlmcore import InputError
from mlmcore.values import Layout, real_outputs
from mlmcore_functions.function import Floats, Function
from mlmcore_sde.functionals.ownership import is_bundled
from mlmcore_sde.functionals.quantity import Quantity, first_read, own_methods


def payoff_of(quantity: Quantity, x0: Floats, *, scalar: bool) -> tuple[Quantity, Function, Layout]:
    """The quantity to use, its `value`, and the layout of its outputs."""
    read = first_read(quantity, float(quantity.seen(x0[0] if scalar else x0.copy(), scalar=scalar)))
    if source := getattr(quantity.payoff, "py_func", None):
        quantity = attrs.evolve(quantity, payoff=source)
    function = Function(
        quantity.signature,
        quantity.value,
        scalar=scalar,
        first_name="value" if "value" in quantity.signature else None,
        trusted=is_bundled(quantity.payoff) and "value" not in own_methods(quantity),
    )
    try:
        function = function.started(read, x0)
        return quantity, function, Layout({None: function.value_shape})
    except InputError:
        if not (layout := _layout(quantity, function, read, x0)):
            raise
    quantity = attrs.evolve(quantity, payoff=functools.partial(_entries, quantity.payoff, layout))
    return quantity, attrs.evolve(function, call=quantity.value).started(read, x0), layout


def users_payoff(quantity: Quantity) -> object:
    """As it was given, before it was laid flat."""
    payoff = quantity.payoff
    flat = isinstance(payoff, functools.partial) and payoff.func is _entries
    return payoff.args[0] if flat else payoff  # type: ignore[union-attr]


def _layout(quantity: Quantity, function: Function, read: float, x0: Floats) -> Layout | None:
    returned: list[object] = []

    def noting(*arguments: object) -> float:
        returned.append(quantity.payoff and quantity.payoff(*arguments))
        return 0.0

    with contextlib.suppress(InputError, TypeError):
        attrs.evolve(function, call=attrs.evolve(quantity, payoff=noting).value).started(read, x0)
        if returned and isinstance(returned[0], Mapping):
            return Layout.of(real_outputs(returned[0]))
    return None


def _entries(payoff: Callable[..., Any] | None, layout: Layout, *arguments: object) -> list[Any]:
    """Each is a number for one state, and may be an array for many."""
    assert payoff
    outputs, found = payoff(*arguments), []
    if outputs.keys() != layout.shapes.keys():
        raise ValueError(f"it returns {[*outputs]} here, and {layout} at first")
    for name in layout.places:
        entries = [outputs[name]]
        for _ in layout.shapes[name]:
            entries = [each for row in entries for each in row]
        found += entries
    return found
