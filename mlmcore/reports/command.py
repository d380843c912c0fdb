"""The command that repeats a run."""

import re
import shlex
from collections.abc import Mapping
from typing import Any

from mlmcore.interfaces.result import Diagnosis, Record, Result, Sweep


def command_of(shown: Record | Sweep) -> str:
    """The command that repeats a run; or the call, if a part of it exists only in Python."""
    record = shown.results[0] if isinstance(shown, Sweep) else shown
    options = dict(record.options)
    if isinstance(record, Result):
        options["estimator"] = record.estimator
    if isinstance(shown, Sweep):
        options["rmse"] = list(shown.targets)
    options["seed"] = record.seed
    verb = {Sweep: "sweep", Diagnosis: "diagnose"}.get(type(shown), "run")
    given = {name: value for name, value in record.parameters.items() if value is not None}
    if ":" in record.model:  # Functions in the file are still there.
        given = {name: value for name, value in given.items() if _typed(value) and name != "code"}
        given = given if "code" not in record.parameters else {}
    typeable = all(map(_typed, [*given.values(), *options.values()]))
    if typeable and "code" not in given and re.fullmatch(r"[a-z0-9-]+|.*:.*", record.model):
        flags = {f"model-{name}" if name in options else name: v for name, v in given.items()}
        words = [f"--{name.replace('_', '-')}={_typed(v)}" for name, v in (flags | options).items()]
        return shlex.join(["mlmcore", verb, record.model, *words])
    if verb == "sweep":
        options["targets"] = options.pop("rmse")
    arguments = ", ".join(f"{name}={_literal(value)}" for name, value in options.items())
    return f"mlmcore.{'estimate' if verb == 'run' else verb}(model, {arguments})"


def _typed(value: Any) -> str | None:
    """`value` as it is typed after a flag, if it can be."""
    if isinstance(value, Mapping):  # What was read from a file says from which.
        return value.get("path")
    if isinstance(value, list) and not any(isinstance(item, list | Mapping) for item in value):
        return ",".join(map(str, value))
    return None if isinstance(value, list) else str(value)


def _literal(value: Any) -> str:
    if isinstance(value, Mapping) and set(value) == {"start", "ratio"}:
        return f"mlmcore.Hierarchy({value['start']}, {value['ratio']})"
    return repr(value[0] if isinstance(value, list) and len(value) == 1 else value)
