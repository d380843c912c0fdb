"""The field `qoi`: one quantity or tally, a list of them, or a dict."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mlmcore import InputError, PluginError, fields
from mlmcore.values import NotReal, names_of
from mlmcore_functions.function import function_name
from mlmcore_kinetic.input.hooks import TALLIES
from mlmcore_kinetic.tallies.choice import Asked, Measure
from mlmcore_kinetic.tallies.grids import Density
from mlmcore_kinetic.tallies.tally import Tally

Entry = str | Measure
Qoi = Entry | tuple[Entry, ...] | Mapping[str, Entry]
Names = Callable[[], Iterable[str]]


def qoi_field(default: str | None, help: str, names: Names) -> Any:
    return fields.custom(
        default,
        f"{help} Several, with commas between them, come from the same particles.",
        lambda name, value: parse_qoi(name, value, names),
        metavar="NAME[,...]",
        choices=lambda: [*names()],
    )


def parse_qoi(name: str, value: object, names: Names) -> Qoi:
    def entry(given: Any) -> Entry:
        return given if _is_measure(given) else fields.parse_choice(name, given, names())

    if isinstance(value, Mapping):
        try:
            return {key: entry(value[key]) for key in names_of(value)}
        except NotReal as error:
            raise InputError(f"{name} has {error}.") from None
    if isinstance(value, str) and "," in value:
        value = [word for word in value.split(",") if word.strip()]
    if not isinstance(value, list | tuple):
        return entry(value)
    entries = tuple(map(entry, value))
    given = [*map(_own_name, entries)]
    if not entries or "" in given or len({*given}) < len(given):
        raise InputError(
            f"A list as {name} must have one or more entries, each with a name of its own, which a "
            "lambda or a tally with no score lacks. To name "
            'them, give a dict such as {"flux": "flux", "energy": Tally(...)}.'
        )
    return entries


def _is_measure(value: object) -> bool:
    return isinstance(value, Tally | Density) or (callable(value) and not isinstance(value, type))


def _own_name(entry: Entry) -> str:
    if isinstance(entry, str):
        return entry
    return function_name(entry.score if isinstance(entry, Tally) else entry, "")


def asked(qoi: Qoi) -> Asked:
    if isinstance(qoi, tuple):
        qoi = {_own_name(entry): entry for entry in qoi}
    entries: dict[str | None, Entry] = {**qoi} if isinstance(qoi, Mapping) else {None: qoi}  # type: ignore[dict-item]
    return {
        name: (entry, _registered(entry)) if isinstance(entry, str) else (None, entry)
        for name, entry in entries.items()
    }


def _registered(name: str) -> Measure:
    found: Measure = TALLIES.find(name)
    if not _is_measure(found):
        raise PluginError(f"A plugin registers {found!r} as the qoi {name!r}. Register a Tally.")
    return found
