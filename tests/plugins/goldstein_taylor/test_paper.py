import attrs
import numpy as np
import pytest
from click.testing import CliRunner

from mlmcore_goldstein_taylor.paper import comparison, experiments
from mlmcore_goldstein_taylor.paper.command import main
from tests import truths


def test_the_closed_form_column_is_the_moment_recursion():
    run = experiments.adaptive_run(experiments.PUBLISHED["tables"][0], seed=1)
    exact = [row["fine_mean"] for row in truths.exact_levels()]
    assert run.exact_fine_means(13) == pytest.approx(exact, abs=1e-6)


def test_the_comparison_tells_agreement_from_a_five_percent_error():
    run = experiments.level_statistics("10", 20_000, seed=1)
    wrong = attrs.evolve(
        run, paper=run.paper | {"fine_mean": 1.05 * np.array(run.paper["fine_mean"])}
    )
    assert max(abs(each.gap) for each in comparison.compare(run)) < 4.5
    assert max(abs(each.gap) for each in comparison.compare(wrong)) > 10


@pytest.mark.slow
def test_one_command_makes_every_figure_and_table(tmp_path):
    done = CliRunner().invoke(main, ["--quick", "--output", str(tmp_path)])
    assert done.exit_code == 0, done.output
    assert len(list(tmp_path.glob("figure-*.png"))) == 7
    assert all(f"## Table {n}" in (tmp_path / "paper.md").read_text() for n in range(1, 6))
