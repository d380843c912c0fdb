"""What the sampling commands share: the model, the files, the progress bar, the output."""

import contextlib
import inspect
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
import click
import numpy as np

from mlmcore import reports
from mlmcore.api import calls
from mlmcore.cli import flags
from mlmcore.cli.messages import tell
from mlmcore.interfaces.errors import InputError, Interrupted, MLMCError
from mlmcore.interfaces.layout import by_name
from mlmcore.interfaces.result import Record, Result, Sweep
from mlmcore.overrides import overridden, owner
from mlmcore.registry.models import is_file
from mlmcore.registry.parameters import build
from mlmcore.runtime.faults import without_exit
from mlmcore.runtime.folders import anchored, working_folder
from mlmcore.runtime.restoring import restoring, restoring_streams


@restoring()
@without_exit("The model")
def execute(call: Callable[..., Any], values: dict[str, Any]) -> int:
    """Do `call` on the model as the flags in `values` say, show its answer, and give the status."""
    name, as_json, scheduler = values.pop("model"), values.pop("json"), values.pop("scheduler")
    meta = click.get_current_context().meta
    files = _files(values, meta["folder"])
    with restoring_streams():
        model = build(meta["model"], flags.given(values, flags.MODEL), "parameter")
    options = flags.given(values, flags.ESTIMATOR)
    options |= {key: value for key, value in values.items() if value is not None}
    status = 0
    try:
        with _cluster(scheduler):
            shown = call(model, progress=sys.stderr.isatty(), **options)
    except Interrupted as stop:
        if stop.result is None:
            raise
        shown, status = stop.result, 130
    if is_file(name):
        shown = _renamed(shown, name)
    return max(status, _deliver(shown, model, files, as_json))


def execute_analysis(values: dict[str, Any]) -> int:
    as_json, files = values.pop("json"), _files(values, working_folder())
    options = {key: value for key, value in values.items() if value is not None}
    return _deliver(calls.analyse(**options), None, files, as_json)


def _deliver(shown: Any, model: Any, files: list[str], as_json: bool) -> int:
    try:
        _print(shown, model, as_json)
    finally:  # A closed pipe loses no file.
        _save(shown, files)
    results = shown.results if isinstance(shown, Sweep) else [shown]
    return 3 if any(map(_falls_short, results)) else 0


def _falls_short(shown: Any) -> bool:
    from mlmcore.api.driver import STOPPED

    if isinstance(shown, Record) and any(text.startswith(STOPPED) for text in shown.warnings):
        return True
    targeted = isinstance(shown, Result) and not {"rmse", "rel_rmse"}.isdisjoint(shown.options)
    return targeted and not shown.converged


def _save(shown: Any, files: list[str]) -> None:
    """Each file is tried, whatever became of the others."""
    failures = []
    for path in files:
        try:
            with warnings.catch_warnings():  # It was given before the run.
                warnings.filterwarnings("ignore", "mlmcore cannot write")
                shown.save(path)
        except MLMCError as error:
            failures.append(str(error))
        except Exception as error:
            failures.append(f"Cannot make {path!r} ({type(error).__name__}: {error}).")
    if failures:
        raise MLMCError(" ".join(failures))


def _files(values: dict[str, Any], folder: str) -> list[str]:
    for key in ("output", "report", "checkpoint", "save_samples"):
        if values.get(key) is not None:
            values[key] = anchored(values[key], folder)
    output, report = values.pop("output"), values.pop("report")
    if output is not None:
        reports.require_savable(output)
    if report is not None:
        reports.require_report(report)
    files = [path for path in (output, report) if path is not None]
    others = [values.get(key) for key in ("checkpoint", "save_samples", "table")]
    paths = [Path(path).expanduser().resolve() for path in (*files, *others) if path]
    if len(set(paths)) < len(paths):
        raise InputError(
            "The samples, --output, --report and --checkpoint must name different files."
        )
    return files


def _renamed(shown: Any, name: str) -> Any:
    if isinstance(shown, Sweep):
        return attrs.evolve(shown, results=tuple(_renamed(run, name) for run in shown.results))
    return attrs.evolve(shown, model=name) if isinstance(shown, Record) else shown


def _print(shown: Any, model: Any, as_json: bool) -> None:
    from mlmcore.reports.content import MOST_ROWS
    from mlmcore.reports.summary import content_of

    if as_json:
        click.echo(shown.to_json())
    else:
        from mlmcore.reports.terminal import render

        value = _reference(model) if model is not None and _is_a_mean(shown) else None
        texts = [
            f"{name} = " * (name is not None) + ", ".join(f"{x:.7g}" for x in np.ravel(each))
            for name, each in by_name(value).items()  # type: ignore[arg-type]
            if each is not None and np.size(each) <= MOST_ROWS
        ]
        if text := "; ".join(texts):
            shown = attrs.evolve(shown, notes={"true value": text, **shown.notes})
        click.echo(render(shown, warnings=False))
    for warning in content_of(shown).warnings:
        tell(f"Warning: {warning}")


def _reference(model: Any) -> Any:
    """An inherited value is that of another model, once a subclass has replaced a method."""
    base = owner(model, "reference")
    changed = overridden(model, base) - {"hints", *getattr(base, "__abstractmethods__", ())}
    if any(inspect.isfunction(getattr(base, name)) for name in changed):
        return None
    reference = getattr(model, "reference", None)
    return reference() if callable(reference) else reference


def _is_a_mean(shown: Any) -> bool:
    """Of the limit, which is what a model's reference value is."""
    others = {"statistic", "quantile", "cdf", "truth"}
    return isinstance(shown, Result) and others.isdisjoint(shown.options)


def _cluster(address: str | None) -> contextlib.AbstractContextManager[None]:
    if address is None:
        return contextlib.nullcontext()
    from mlmcore.sampling.parallel.dask import connected

    return connected(address)
