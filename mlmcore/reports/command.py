"""The command that repeats a run."""

import re
import shlex
from collections.abc import Mapping
from typing import Any

from mlmcore.interfaces.result import ANALYSED, Diagnosis, Record, Result, Sweep

# Released models may have fields of these names, and keep their flags.
YIELDING = ("bump", "save_samples", "sensitivity")


def command_of(shown: Record | Sweep) -> str:
    """The command that repeats a run; or the call, if a part of it exists only in Python."""
    record = shown.results[0] if isinstance(shown, Sweep) else shown
    options = dict(record.options)
    if isinstance(record, Result):
        options["estimator"] = record.estimator
    if isinstance(shown, Sweep):
        options["rmse"] = list(shown.targets)
    options["seed"] = record.seed
    if options.get("estimator") == ANALYSED:
        return _analysis(record)
    verb = {Sweep: "sweep", Diagnosis: "diagnose"}.get(type(shown), "run")
    given = {name: value for name, value in record.parameters.items() if value is not None}
    if ":" in record.model:  # Functions in the file are still there.
        given = {name: value for name, value in given.items() if _typed(value) and name != "code"}
        given = given if "code" not in record.parameters else {}
    typed = {name: _option(name, value) for name, value in options.items()}
    typeable = all(map(_typed, given.values())) and all(typed.values())
    if typeable and "code" not in given and re.fullmatch(r"[a-z0-9-]+|.*:.*", record.model):
        taken = [name for name in YIELDING if name in record.parameters]
        typed = {f"run-{name}" if name in taken else name: v for name, v in typed.items()}
        flags = {f"model-{name}" if name in typed else name: v for name, v in given.items()}
        words = [f"--{name.replace('_', '-')}={_typed(v)}" for name, v in (flags | typed).items()]
        return shlex.join(["mlmcore", verb, record.model, *words])
    if verb == "sweep":
        options["targets"] = options.pop("rmse")
    arguments = ", ".join(f"{name}={_literal(value)}" for name, value in options.items())
    return f"mlmcore.{'estimate' if verb == 'run' else verb}(model, {arguments})"


def _analysis(record: Record) -> str:
    typed = {name: _option(name, value) for name, value in record.options.items()}
    if record.model != "table" and all(typed.values()):
        words = [f"--{name.replace('_', '-')}={text}" for name, text in typed.items()]
        return shlex.join(["mlmcore", "analyse", *words, "--", record.model])
    arguments = [f"{name}={_literal(value)}" for name, value in record.options.items()]
    return f"mlmcore.analyse({', '.join(['table', *arguments])})"


def _option(name: str, value: Any) -> str | None:
    """As `_typed`, with `name=value` for entries. A statistic with "..." is not registered."""
    if isinstance(value, Mapping) and name != "levels":
        if any(re.search(r"[,=]", key) for key in value):
            return None
        value = [f"{key}={_typed(each)}" for key, each in value.items()]
    return None if "(...)" in str(value) else _typed(value)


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
