"""The `mlmcore-paper` command."""

import sys
import textwrap
from pathlib import Path

import click

import mlmcore
from mlmcore import fields
from mlmcore_goldstein_taylor.paper import experiments, tables
from mlmcore_goldstein_taylor.paper.comparison import compare

QUICK_SAMPLES = 10_000


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--output",
    default="paper",
    show_default=True,
    metavar="FOLDER",
    help="For the figures and paper.md.",
)
@click.option("--quick", is_flag=True, help="A tenth of the samples in the figures.")
@click.option(
    "--seed", default="1", show_default=True, metavar="INTEGER", help="Fixes all results."
)
@click.option("--jobs", metavar="INTEGER", help="Workers. [default: all cores]")
def main(output: str, quick: bool, seed: str, jobs: str | None) -> None:
    """Reproduce the figures and tables of Løvbak, Samaey and Vandewalle (arXiv:1902.04347)."""
    samples = QUICK_SAMPLES if quick else experiments.FIGURE_SAMPLES
    try:
        summary = reproduce(
            Path(output), samples, fields.parse_integer("seed", seed, least=0), jobs
        )
    except OSError as error:
        click.echo(
            f"Error: Cannot write in {output!r}: {error.strerror}. Choose another folder.", err=True
        )
        sys.exit(2)
    except mlmcore.MLMCError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, ValueError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    click.echo(
        f"{textwrap.fill(summary, 80)}\nThe figures and tables are in {Path(output, 'paper.md')}."
    )


def reproduce(folder: Path, samples: int, seed: int, jobs: str | None) -> str:
    """Write everything into `folder`, and return the verdict."""
    from mlmcore_goldstein_taylor.paper import drawing

    folder.mkdir(parents=True, exist_ok=True)
    figures, runs = [], []
    for number, part in enumerate(drawing.PARTS, 1):
        drawing.coupled_paths(part, seed).savefig(folder / f"figure-{number}.png", dpi=110)
    # Each experiment has a seed of its own, so that their errors are independent.
    for number, epsilon in enumerate(experiments.PUBLISHED["figures"], 4):
        click.echo(f"Figure {number}: epsilon = {epsilon}", err=True)
        figures.append(
            experiments.level_statistics(epsilon, samples, seed=100 * seed + number, n_jobs=jobs)
        )
        drawing.level_statistics(figures[-1]).savefig(folder / f"figure-{number}.png", dpi=110)
    for number, table in enumerate(experiments.PUBLISHED["tables"], 10):
        click.echo(f"Table {table['number']}: target {table['target']}", err=True)
        runs.append(experiments.adaptive_run(table, seed=100 * seed + number, n_jobs=jobs))
    verdict = tables.agreement([each for run in (*figures, *runs) for each in compare(run)])
    parts = [
        "# The paper, reproduced",
        f"The paper's numbers are from {experiments.PUBLISHED['source']} Ours have seed {seed}.",
        verdict,
        "## Figures",
        *(f"![Figure {number}](figure-{number}.png)" for number in range(1, 8)),
        "## The runs as a whole\n\nThe true value is 0.98. One path with Δt = ε² costs 1.",
        tables.totals(runs),
        "## Table 4: against single-level Monte Carlo",
        tables.speedups(runs),
    ]
    for run in runs:
        parts += [
            f"## {run.title}: target {run.paper['target']}, {run.paper['levels']} levels",
            tables.levels(run),
        ]
    (folder / "paper.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return verdict.partition("\n")[0]
