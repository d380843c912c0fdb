"""Whether a function applies ~ to a comparison, which only NumPy's numbers make a negation."""

from collections.abc import Callable


class _Negated(BaseException):
    pass


class _Truth(int):
    def __invert__(self) -> int:
        raise _Negated


class _Number(float):
    """What Python computes from it is one too, and its comparisons give a `_Truth`."""


def _close(kind: type, base: type, operators: str, result: type) -> None:
    def closed(method: Callable[..., object]) -> Callable[..., object]:
        def operate(*operands: object) -> object:
            value = method(*operands)
            return result(value) if isinstance(value, int | float) else value

        return operate

    for name in (f"__{side}{each}__" for each in operators.split() for side in ("", "r")):
        if hasattr(base, name):
            setattr(kind, name, closed(getattr(base, name)))


_close(_Number, float, "abs add floordiv mod mul neg pos pow sub truediv", _Number)
_close(_Number, float, "eq ge gt le lt ne", _Truth)
_close(_Truth, int, "and or xor", _Truth)


def only_adds_truths(call: Callable[..., object], t: float, x: float, *args: float) -> bool:
    """False if it negates one at this state, or fails there with Python's numbers."""
    try:
        call(_Number(t), _Number(x), *args)
    except (_Negated, Exception):
        return False
    return True
