"""A sampler from a level function in the style of Giles's codes."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from mlmcore import fields
from mlmcore.adapters.arguments import (
    aliases,
    called,
    declared,
    further,
    real,
    real_outputs,
    require_function,
)
from mlmcore.adapters.edits import Edits
from mlmcore.adapters.generators import Generators
from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.hints import Hints
from mlmcore.interfaces.layout import Layout
from mlmcore.interfaces.levels import Hierarchy, Level
from mlmcore.interfaces.sampler import CoupledSampler, Floats, Sums

REPEATS = 16  # Equal calls in a row that show a fixed seed. Two may be equal by chance.
FORMS = (
    "give 2, 4 or 6 sums, with or without the cost; 7, with the cost first; or the pair (sums of "
    "the difference, sums of the fine value)"
)


def from_mlmc_fn(
    mlmc_fn: Callable[..., Any],
    *,
    ratio: int = 2,
    args: Any = (),
    hints: Mapping[str, Any] | Hints | None = None,
) -> CoupledSampler:
    """A sampler from a level function `mlmc_fn(l, N, *args)` that returns sums of powers.

    Level l counts as resolution `ratio**l`, or as the lth of the hierarchy in `hints`, which is a
    mapping of `Hints` fields. If `args` is a mapping, its entries are passed by name. A call's
    edits to the data in them are undone.
    """
    require_function("mlmc_fn", mlmc_fn)
    ratio = fields.parse_integer("ratio", ratio, least=2)
    return LevelFunction(mlmc_fn, ratio, further(args), declared(hints))


class _Output(NamedTuple):
    correction: Floats
    fine: Floats | None
    cost: Any
    layout: Layout | None = None

    def folded(self, sums: Floats | None) -> Any:
        return sums if sums is None or self.layout is None else self.layout.split(sums)


@attrs.frozen
class LevelFunction:
    mlmc_fn: Callable[..., Any]
    ratio: int
    args: tuple[object, ...] | Mapping[str, object] = ()
    declared: Mapping[str, Any] = attrs.field(factory=dict)
    _generators: Generators = attrs.field(init=False, factory=Generators, eq=False, repr=False)
    _edits: Edits = attrs.field(init=False, factory=Edits, eq=False, repr=False)

    @property
    def _ladder(self) -> Hierarchy:
        given: Mapping[str, Hierarchy] = self.declared.get("hierarchies", {})
        return next(iter(given.values()), Hierarchy((1,), self.ratio))

    def aliases(self) -> dict[str, str]:
        return aliases(self.mlmc_fn, 2, self.args)

    def hints(self) -> Hints:
        self._generators.forget()
        self._edits.forget()
        ours: Any = {"cost": lambda level: level.fine, "check_level": self._number}
        return Hints(**{"hierarchies": self._ladder, **ours, **self.declared})

    def _number(self, level: Level) -> int:
        ladder = self._ladder
        number = sum(resolution < level.fine for resolution in ladder.start)
        if number == len(ladder.start) and ladder.ratio:
            number += round(math.log(level.fine / ladder.start[-1], ladder.ratio)) - 1
        own = ladder.level(number) if number < len(ladder.start) or ladder.ratio else None
        if own is None or own.fine != level.fine or level.coarse not in (None, own.coarse):
            shown = ", ".join(str(each.fine) for each in ladder.levels(len(ladder.start) + 2))
            raise InputError(
                f"This level function has the resolutions {shown}{', …' * bool(ladder.ratio)} with "
                f"none left out, so it cannot draw {level}. If its levels l = 0, 1, 2 stand for "
                'others, say so with hints={"hierarchies": mlmcore.Hierarchy([10, 20, 40], None)}.'
            )
        return number

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Sums:
        number, generators = self._number(level), self._generators
        with generators.borrowed((self.mlmc_fn, self.args), rng) as used:
            correction, fine, cost, _ = output = self._call(number, n)
            varied = (correction[1] * n > correction[0] ** 2 * (1 + 1e-9)).any()
            if varied and not generators.varies and not used():
                again = (self._call(number, n).correction for _ in range(REPEATS))
                generators.varies = not all(np.array_equal(correction, sums) for sums in again)
                if not generators.varies:
                    raise ValueError(
                        "mlmc_fn seeds a generator of its own in each call, so its batches would "
                        "repeat the same numbers. Remove that seed and pass `seed` to the run"
                    )
        if level.coarse is None and number > 0:
            if fine is None:
                raise InputError("A single fine level needs the sums of the fine value as well.")
            correction = fine
        return Sums(output.folded(correction), output.folded(fine), cost)

    def _call(self, number: int, n: int) -> _Output:
        with self._edits.undone(self.args, number):
            return _read(called(self.mlmc_fn, self.args, number, n), coarsest=number == 0)


def _read_named(outputs: Mapping[str, Any], cost: Any, *, coarsest: bool) -> _Output:
    """Each output has its sums in any of the forms. They are cut to the powers that all have."""
    found = {name: _read(sums, coarsest=coarsest) for name, sums in outputs.items()}
    layout = Layout.of(real_outputs("mlmc_fn", {k: each[0] for k, each in found.items()}), 1)

    def joined(side: int) -> Any:
        sums: dict[str, Any] = {name: each[side] for name, each in found.items()}
        if any(each is None for each in sums.values()):
            return None
        powers = min(map(len, sums.values()))
        return layout.join({name: each[:powers] for name, each in sums.items()}, 1)

    costs = [each.cost for each in found.values() if each.cost is not None]
    cost = max(costs, default=None) if cost is None else real("mlmc_fn", cost).item()
    return _Output(joined(0), joined(1), cost, layout)


def _read(output: Any, *, coarsest: bool) -> _Output:
    if isinstance(output, Mapping):
        return _read_named(output, None, coarsest=coarsest)
    if isinstance(output, tuple | list) and len(output) == 2 and isinstance(output[0], Mapping):
        return _read_named(*output, coarsest=coarsest)
    parts = [*output] if isinstance(output, tuple | list) and len(output) in (2, 3) else []
    if not parts or not np.ndim(parts[0]):
        parts = [output]
    last = parts.pop() if len(parts) > 1 and np.size(parts[-1]) == 1 else None
    cost = None if last is None else real("mlmc_fn", last).item()
    sums, *rest = (real("mlmc_fn", part) for part in parts)
    shapes = [part.shape for part in (sums, *rest)]
    sizes = [shape[0] if shape else 0 for shape in shapes]
    if sizes in ([2], [4]):
        return _Output(sums if _are_powers(sums) else sums[:2], None, cost)
    if sizes == [6]:
        return _Output(sums[:4], sums[4:], cost)
    if sizes == [7]:
        found = _Output(sums[1:5], sums[5:], cost or np.max(sums[0]) or None)
    elif len(sizes) == 2 and {*sizes} <= {2, 4}:
        found = _Output(sums, rest[0], cost)
    else:
        raise ValueError(f"mlmc_fn gave sums of shape {' and '.join(map(str, shapes))}; {FORMS}")
    if coarsest and not np.allclose(found.correction[:2], found.fine[:2], 1e-5, 0, True):  # type: ignore[index]
        raise ValueError(f"on level 0 the sums of the difference and of fine differ; {FORMS}")
    return found


def _are_powers(sums: Floats) -> bool:
    """Older codes give four sums too: two powers of the difference, and two of the fine value."""
    if len(sums) == 2:
        return True
    _, second, third, fourth = sums
    slack = 1 + 1e-5
    return bool(((fourth <= second**2 * slack) & (third**2 <= second * fourth * slack)).all())
