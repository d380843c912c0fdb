"""What a sampler returned, checked and laid flat."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlmcore.interfaces.layout import Layout, Outputs, by_name
from mlmcore.interfaces.levels import Group, Level, Term, label_of
from mlmcore.interfaces.moments import Moments
from mlmcore.interfaces.sampler import Floats, Sums
from mlmcore.statistics.moments import LARGEST_POWER, moments_from_powers
from mlmcore.values import NotReal, array_of, names_of, real_outputs


class BadOutput(Exception):
    """Completes the sentence "The sampler ..."."""


class BatchValues(NamedTuple):
    """Each member's values, of shape (n,) or (n, k).

    `full_layout` is an `Accumulator`'s, and `aliased` a `Block`'s.
    """

    values: Sequence[Floats]
    full_layout: Layout | None = None
    aliased: bool = False
    labels: Sequence[str] = ("fine", "coarse")

    @property
    def layout(self) -> Layout:
        return self.full_layout or Layout({None: self.values[0].shape[1:]})

    @property
    def sides(self) -> list[Floats]:
        """The values, each of shape (n, k)."""
        return [side.reshape(len(side), -1) for side in self.values]


def read_samples(
    output: Any, term: Term, n: int, names: Mapping[int, str] | None = None
) -> BatchValues:
    given = _of_a_level(output, term) if isinstance(term, Level) else _of_a_group(output, term)
    labels = _labels(term, names or {})
    (first, layout), *others = read = [
        _flat(_outputs(label, each, n)) for label, each in zip(labels, given, strict=True)
    ]
    for label, (values, other) in zip(labels[1:], others, strict=True):
        if layout != other:
            said = [each or Layout.of(side, 1) for each, side in ((layout, first), (other, values))]
            raise BadOutput(
                f"returned {said[0]} as {labels[0]} and {said[1]} as {label}, which must be equal"
            )
        if values.shape != first.shape:
            raise BadOutput(
                f"returned shapes {first.shape} and {values.shape}, which must be equal"
            )
    aliased = any(
        _are_one_array(each, by_name(b)[name])
        for a, b in itertools.pairwise(given)
        for name, each in by_name(a).items()
    )
    return BatchValues([values for values, _ in read], layout, aliased, labels)


def _labels(term: Term, names: Mapping[int, str]) -> list[str]:
    if isinstance(term, Level):
        return ["fine", "coarse"][: len(term.members)]
    return [repr(label_of(names, member)) for member in term.members]


def _of_a_level(output: Any, level: Level) -> Sequence[Any]:
    if not isinstance(output, tuple | list) or len(output) != 2:
        each = ", each a dict of the outputs" * isinstance(output, Mapping)
        raise BadOutput(
            f"returned {type(output).__name__}; return the pair (fine, coarse){each}, with coarse "
            "None on level 0"
        )
    if level.coarse is None:
        if any(each is not None and np.any(each) for each in by_name(output[1]).values()):
            raise BadOutput("returned coarse values; return None where level.coarse is None")
        return output[:1]
    if output[1] is None:
        raise BadOutput("returned no coarse values; they may be None on level 0 only")
    return output


def _of_a_group(output: Any, group: Group) -> Sequence[Any]:
    if not isinstance(output, tuple | list) or len(output) != len(group.members):
        raise BadOutput(
            f"returned {type(output).__name__}; return a list with the values of each of the "
            f"{len(group.members)} members"
        )
    return output


def _flat(outputs: Outputs) -> tuple[Floats, Layout | None]:
    if isinstance(outputs, np.ndarray) and outputs.ndim <= 2:
        return outputs, None
    layout = Layout.of(outputs, 1)
    return layout.join(outputs, 1), layout


def _outputs(side: str, output: Any, n: int) -> Outputs:
    if not isinstance(output, Mapping):
        return _real(f"{side} values", output, n)
    try:
        return {
            name: _real(f"{side} values {name!r}", output[name], n) for name in names_of(output)
        }
    except NotReal as error:
        raise BadOutput(f"returned {error}") from None


def _real(what: str, output: Any, n: int) -> Floats:
    values = array_of(output)
    if np.ma.is_masked(values):
        raise BadOutput(f"returned masked or missing {what}; no sample may be left out")
    if values.dtype.kind not in "biuf":
        raise BadOutput(f"returned {what} of type {values.dtype}; return real numbers")
    if values.shape[:1] != (n,) or not values.size:
        raise BadOutput(
            f"returned {what} of shape {values.shape}; the shape must be ({n},) or ({n}, ...)"
        )
    return values.astype(np.float64, copy=False)


def _are_one_array(fine: Any, coarse: Any) -> bool:
    if fine is coarse or isinstance(fine, list | tuple):
        return fine is coarse
    return bool(np.shares_memory(np.asarray(fine), np.asarray(coarse)))


def require_finite(drawn: BatchValues, correction: Moments, fine: Moments) -> None:
    if (correction.m4 + fine.m4 + np.abs(correction.mean) < LARGEST_POWER * fine.count).all():
        return
    for side, vectors in zip(drawn.labels, drawn.sides, strict=False):
        for name, values in by_name(drawn.layout.split(vectors)).items():
            if (bad := np.argwhere(~np.isfinite(values))).size:
                what = "NaN" if np.isnan(values[tuple(bad[0])]) else "infinity"
                raise BadOutput(
                    f"returned {what} in {len(bad)} {side} value(s){f' of {name!r}' * bool(name)}, "
                    f"first in sample {bad[0, 0]}. Dropping them would bias the answer: mend the "
                    "model or start from a finer level"
                )
    raise BadOutput("returned values so large that their moments overflow; rescale the quantity")


def read_sums(output: Sums, term: Term, n: int) -> tuple[Moments, Moments, Layout | None]:
    """The moments of the correction and of the fine value, and any `full_layout`."""
    correction, layout = _moments(output.correction, n)
    if output.fine is None:
        unknown = Moments(n, *[correction.mean * np.nan] * 4)
        return correction, correction if term.weights == (1,) else unknown, layout
    fine, other = _moments(output.fine, n)
    if other != layout:
        raise BadOutput("returned sums of other outputs for the fine value than for the correction")
    return correction, fine, layout


def _moments(given: Any, n: int) -> tuple[Moments, Layout | None]:
    try:
        outputs = real_outputs(given)
    except NotReal as error:
        raise BadOutput(f"returned sums that hold {error}") from None
    shapes = [each.shape for each in by_name(outputs).values()]
    if odd := [shape for shape in shapes if shape[:1] not in ((2,), (4,))]:
        raise BadOutput(f"returned sums of shape {odd[0]}; give two or four powers")
    if isinstance(outputs, Mapping):
        outputs = {name: each[: min(shapes)[0]] for name, each in outputs.items()}
    sums, layout = _flat(outputs)
    if not np.isfinite(sums).all():
        raise BadOutput("returned sums that hold NaN or infinity")
    too_flat = sums[1] * n < sums[0] ** 2 * (1 - 1e-5)
    too_peaked = len(sums) == 4 and (sums[3] > sums[1] ** 2 * (1 + 1e-5) + 1e-300).any()
    if too_flat.any() or too_peaked:
        raise BadOutput(f"returned sums that no {n} samples have; return sums, not means")
    return moments_from_powers(n, sums), layout


def value_columns(side: str, layout: Layout) -> list[str]:
    """Such as `fine`, `fine[3]` or `fine.p[0][1]`, in the sampler's order of the outputs."""
    return [
        side + f".{name}" * (name is not None) + "".join(f"[{i}]" for i in place)
        for name, shape in layout.shapes.items()
        for place in np.ndindex(shape)
    ]
