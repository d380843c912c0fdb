"""The levels of a run: those that the user names, those of a checkpoint, or the model's own."""

from typing import Any

from mlmcore import fields
from mlmcore.interfaces.errors import InputError, match_name
from mlmcore.interfaces.hints import Hints
from mlmcore.interfaces.levels import FINEST, Hierarchy
from mlmcore.interfaces.storage import PathLike
from mlmcore.sampling.checkpoint.file import levels_in

Chosen = tuple[Hierarchy, dict[str, Any]]  # With the option that the record keeps of it.


def chosen_levels(hints: Hints, levels: Any, resolutions: Any) -> Chosen:
    if resolutions is not None:
        if levels is not None:
            raise InputError("Give either levels or resolutions, not both.")
        values = _resolutions(resolutions, hints)
        return Hierarchy(values, None), {"resolutions": values}
    if isinstance(levels, Hierarchy):
        return levels, {"levels": levels}
    default = next(iter(hints.hierarchies))
    name = match_name("levels", default if levels is None else levels, [*hints.hierarchies, "auto"])
    if name == "auto" and hints.any_pair_from is None:
        raise InputError(
            "Automatic levels need a model that couples any two resolutions, and this one does "
            f"not declare that (`any_pair_from`). Choose from: {', '.join(hints.hierarchies)}."
        )
    return hints.hierarchies[default if name == "auto" else name], {"levels": name}


def _resolutions(given: Any, hints: Hints) -> tuple[int, ...]:
    """Those that have names may be given by them, and then in any order."""
    known, named = {name: resolution for resolution, name in hints.names.items()}, False

    def read(name: str, value: Any) -> int:
        nonlocal named
        if (
            known
            and isinstance(value, str)
            and (value.strip() in known or value.strip()[:1].isalpha())
        ):
            named = True
            return known[value if value in known else match_name("resolution", value, known)]
        return fields.parse_integer(name, value, least=1, most=FINEST)

    values = fields.parse_list("resolutions", given, read)
    return tuple(sorted(values)) if named else values


def begun_levels(checkpoint: PathLike, hints: Hints, levels: Any) -> Chosen | None:
    """Levels that leave no bias all have one sum, so a checkpoint's stand for the model's choice.

    They stand for a name too if both have cheaper levels under the same exact one, as the model
    may choose those anew for each target and in each release.
    """
    if len(hints.hierarchies) < 2 or isinstance(levels, Hierarchy) or not hints.exact_at:
        return None
    (wanted, option), begun = chosen_levels(hints, levels, None), levels_in(checkpoint)
    if (
        not begun
        or option["levels"] == "auto"
        or not all(_is_exact(h, hints) for h in (begun, wanted))
    ):
        return None
    if levels is not None and not _are_alike(begun, wanted):
        return None
    names = [name for name, each in hints.hierarchies.items() if each == begun]
    alike = {name: each for name, each in hints.hierarchies.items() if _are_alike(each, begun)}
    names += sorted(alike, key=lambda name: abs(alike[name].start[-2] - begun.start[-2]))
    return begun, {"levels": names[0]} if names else {"resolutions": begun.start}


def _is_exact(hierarchy: Hierarchy, hints: Hints) -> bool:
    if hierarchy.ratio or hierarchy.start[-1] < (hints.exact_at or FINEST):
        return False
    try:
        for level in hierarchy.levels(hierarchy.size):
            if hints.check_level:
                hints.check_level(level)
    except InputError:
        return False
    return True


def _are_alike(first: Hierarchy, second: Hierarchy) -> bool:
    return min(first.size, second.size) > 1 and first.start[-1] == second.start[-1]
