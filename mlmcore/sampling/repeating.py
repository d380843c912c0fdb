"""Whether a seed repeats a run, judged by drawing a few of its cheapest samples twice."""

from mlmcore.interfaces.errors import MLMCError
from mlmcore.interfaces.levels import Term
from mlmcore.interfaces.sampler import batch_size_of, declared_cost
from mlmcore.interfaces.tally import Source, Tally
from mlmcore.sampling.batch import Drawer
from mlmcore.sampling.streams import Stretch
from mlmcore.sampling.witness import Witness
from mlmcore.sampling.workers import LOOSE

MOST, SHARE = 64, 0.01  # The samples that are drawn twice, and their share of the level.
UNSEEDED = (
    "This run cannot be repeated from its seed: the code draws from a generator that mlmcore "
    "cannot seed, so it is not reproducible and gets one core only. Draw from `rng`, or from "
    "`np.random`."
)
TIMED = (
    "This run cannot be repeated from its seed: its costs are measured times, so the sample "
    "counts are not reproducible. Declare the costs to mend that."
)


def why_unrepeatable(
    drawer: Drawer, seed: int, level: Term, tally: Tally, *, vouched: bool
) -> list[str]:
    """A warning, or none. `vouched` says that workers have been seen to repeat the samples."""
    if vouched and abs(tally.cost / (tally.count * declared_cost(drawer.hints, level)) - 1) < 1e-9:
        return []
    size = int(min(max(SHARE * tally.count, 1), MOST))
    step = min(size, batch_size_of(drawer.hints, level) or size)
    stretch = Stretch(Source(level), 0, range(0, size, step))
    try:
        first, second = (drawer.tally(stretch, seed) for _ in range(2))
    except MLMCError:  # Perhaps only workers can draw them.
        return []
    if not Witness.of(stretch, first).is_like(Witness.of(stretch, second), LOOSE):
        return [UNSEEDED]
    return [] if first.cost == second.cost else [TIMED]
