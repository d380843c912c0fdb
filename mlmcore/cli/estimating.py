"""The commands that draw or read samples. Values stay text here; the Python calls check them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import click

from mlmcore import reports
from mlmcore.api import calls
from mlmcore.cli import flags
from mlmcore.cli.running import execute, execute_analysis
from mlmcore.interfaces.result import Record

Command = Callable[..., int]


def _together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(
        lambda done, each: each(done), decorators[::-1], command
    )


def _entries(flag: str, metavar: str, help: str) -> Callable[[Command], Command]:
    """If it is repeated, entries `name=value` add up, and of other values the last counts."""

    def joined(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> str | None:
        several = flag == "--sensitivity" or any("=" in text for text in texts)
        return ",".join(texts if several else texts[-1:]) if texts else None

    return click.option(flag, metavar=metavar, help=help, multiple=True, callback=joined)


def _targets(default: str) -> Callable[[Command], Command]:
    return _together(
        _entries(
            "--rmse", "E[,E...]", f"The error to reach, bias included; by output, NAME=E.{default}"
        ),
        _entries("--rel-rmse", "E[,E...]", "The same, relative to the estimate."),
    )


_question = _together(
    click.option("--resolutions", metavar="N,N,...", help="Exactly these levels."),
    click.option("--truth", metavar="NAME", help="finest, if the last resolution is the model."),
    _entries(
        "--statistic", "NAME", "Such as std, or several: m=mean(q),p=exceeds(q,2). [default: mean]"
    ),
    click.option("--quantile", metavar="P[,P...]", help="Quantiles, in place of the mean."),
    click.option("--cdf", metavar="X[,X...]", help="The probability of a value up to X."),
)
_output = _together(
    click.option("--json", is_flag=True, help="Print JSON."),
    click.option(
        "--output", metavar="FILE", help="Save as JSON, or as .csv, .parquet, .npz or .nc."
    ),
    click.option("--report", metavar="FILE", help="Save as .html, .png, .pdf or .svg."),
)
_sampling = _together(
    click.argument("model"),
    click.option(
        "--levels", metavar="NAME", help="A hierarchy, such as geometric, flights or auto."
    ),
    _question,
    _entries("--sensitivity", "NAME=P[:P]", "A derivative by the model's parameter P, or by two."),
    _entries("--bump", "P=STEP", "The first step of P. [default: 3% of P]"),
    click.option("--seed", metavar="INTEGER", help="Fixes the result. [default: drawn]"),
    click.option("--jobs", "n_jobs", metavar="INTEGER", help="Workers. [default: all cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler."),
    click.option(
        "--max-hours", metavar="NUMBER", help="The time limit; inf lifts it. [default: 24]"
    ),
    _output,
)
_checkpoint = _together(
    click.option("--checkpoint", metavar="FILE", help="Save progress here, and resume."),
    click.option("--save-samples", metavar="FILE", help="Keep every sample, as .csv or .parquet."),
)
_estimator = click.option(
    "--estimator", metavar="NAME", help="See `mlmcore list`. [default: adaptive]"
)


@click.command(cls=flags.EstimatingCommand)
@_targets(" [default: 0.01]")
@_estimator
@click.option("--dry-run", is_flag=True, help="Print the planned levels, samples and time.")
@_checkpoint
@_sampling
def run(dry_run: bool, **values: Any) -> int:
    """Estimate a model's quantity.

    MODEL is a registered name or path/to/file.py:object.
    """
    if dry_run:
        values |= {"output": None, "report": None}  # They are kept for the real run.
    return execute(calls.forecast if dry_run else calls.estimate, values)


@click.command()
@click.argument("table", metavar="FILE")
@_targets("")
@_question
@click.option("--failures", metavar="NAME", help="skip, to leave out rows that lack a value.")
@_output
def analyse(**values: Any) -> int:
    """Estimate from a table of samples, and say how many more each level needs.

    FILE has the columns level, fine and coarse, and may have sample, resolution and cost.
    """
    return execute_analysis(values)


@click.command(cls=flags.ModelCommand)
@click.option("--samples", metavar="N[,N...]", help="Samples on each level. [default: 10000]")
@_checkpoint
@_sampling
def diagnose(**values: Any) -> int:
    """Measure a model's rates and check its coupling."""
    return execute(calls.diagnose, values)


@click.command(cls=flags.EstimatingCommand)
@click.option("--rmse", "targets", metavar="E,E,...", required=True, help="The targets.")
@_estimator
@_sampling
def sweep(**values: Any) -> int:
    """Run at several targets, and compare with single-level Monte Carlo."""
    return execute(calls.sweep, values)


@click.command()
@click.argument("result")
@click.option(
    "--output", metavar="FILE", help="Ends in .html, .png, .pdf, .svg, .csv, .parquet, .npz or .nc."
)
def report(result: str, output: str | None) -> None:
    """Print a saved result or diagnosis, or turn it into a report."""
    record = Record.load(result)
    if output is None:
        click.echo(record)
    else:
        reports.require_report(output)
        record.save(output)


COMMANDS = run, analyse, diagnose, sweep, report
