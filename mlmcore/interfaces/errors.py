"""Everything that the project raises on purpose."""

import difflib
from collections.abc import Collection, Iterable
from typing import Any


class MLMCError(Exception):
    """Base of every error that the project raises on purpose."""


class InputError(MLMCError, ValueError):
    """An argument or a file is wrong. The message names the cause and the fix."""


class RefusedError(MLMCError):
    """The request is well formed but cannot be met, for instance in any reasonable time."""


class SamplerError(MLMCError):
    """A sampler raised an exception or returned something that is not a sample."""


class WorkerError(MLMCError):
    """Workers cannot be reached, cannot load the sampler, or keep dying."""


class PluginError(MLMCError):
    """Installed plugins contradict each other."""


class PluginWarning(UserWarning):
    """A plugin is broken and was left out."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped a run. `result` is the estimate so far, if there is one.

    It is no `MLMCError`, so that `except Exception` never swallows a request to stop.
    """

    def __init__(self, result: Any = None) -> None:
        super().__init__()
        self.result = result


def match_name(kind: str, name: object, known: Iterable[str]) -> str:
    """The entry of `known` that `name` means, in any letter case and with `_` for `-`."""
    spellings = {entry.lower().replace("_", "-"): entry for entry in known}
    typed = str(name).strip().lower().replace("_", "-")
    if typed in spellings:
        return spellings[typed]
    close = difflib.get_close_matches(typed, spellings, n=1)
    close = close or [entry for entry in spellings if typed and entry.startswith(typed)]
    hint = f" Did you mean {spellings[close[0]]!r}?" if close else ""
    choices = f"Choose from: {', '.join(sorted(spellings.values()))}."
    raise InputError(f"Unknown {kind} {name!r}.{hint} {choices if spellings else 'There is none.'}")


class _UnknownOutput(InputError, KeyError):
    __str__ = ValueError.__str__


def unknown_output(name: object, known: Collection[str]) -> InputError:
    """Names of outputs are the user's own, so unlike other names they must match exactly."""
    if not known:
        return _UnknownOutput(f"There is no output {name!r}, as the quantity has no name.")
    lowered = {entry.lower(): entry for entry in known}
    close = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    hint = f" Did you mean {lowered[close[0]]!r}?" if close else ""
    return _UnknownOutput(f"Unknown output {name!r}.{hint} Choose from: {', '.join(known)}.")
