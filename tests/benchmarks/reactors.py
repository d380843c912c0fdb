"""Groups, criticality and a deep shield on one core, at equal error."""

from pathlib import Path

from mlmcore_kinetic import Transport
from tests import media, truths
from tests.benchmarks.measure import Ratio
from tests.benchmarks.media import against, openmc, ours

SEVEN_GROUPS = Path(__file__).parents[2] / "docs" / "examples" / "seven-groups.toml"


def ratios():
    model = Transport(problem=SEVEN_GROUPS)
    run, theirs = ours(model, samples=2e6), openmc(model, 40, 300_000)
    yield from against(
        "seven groups with fission, flux in 40 cells, against OpenMC", run, theirs, 5
    )

    for groups, case in (("one group", 2), ("two groups", 4)):
        model = Transport(problem=media.bare(*truths.CRITICAL[case]))
        run, theirs = ours(model, rmse=2e-4), openmc(model, 0, 10**7)
        if theirs:
            detail = (
                f"{run.estimate:.5f} ± {run.error:.5f} in {run.seconds:.1f} s against "
                f"{theirs.estimate:.5f} ± {theirs.error:.5f} in {theirs.seconds:.1f} s"
            )
            name = f"k of a critical sphere in {groups}, against OpenMC"
            yield Ratio(name, theirs.effort / run.effort, detail, 5)

    model = Transport(problem=media.SHIELD)
    run, plain = ours(model, rel_rmse=0.02), ours(model, samples=5e6)
    needed = plain.seconds / plain.samples * truths.SHIELD[1] / run.error[1] ** 2
    yield Ratio(
        "transmission through 40 mean free paths to 2%, against our own plain flights",
        needed / run.seconds,
        f"{run.seconds:.1f} s with the pilot, against a projected {needed / 86400:.0f} days",
    )
