import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mlmcore import Hints, Level, Source
from mlmcore.interfaces.storage import plain
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.ledger import Ledger
from mlmcore.sampling.merging import stack

SOURCE = Source(Level(0, 1, None))
DRAWER = BatchSampler(lambda level, n, rng: (rng.lognormal(size=n), None), Hints())
ROUNDS = st.lists(st.tuples(st.integers(1, 120), st.integers(1, 7)), min_size=1, max_size=3)


def pending(ledger):
    return list(ledger.accounts[SOURCE].pending(SOURCE))


def merged(batches):
    blocks = []
    for batch in batches:
        stack(blocks, DRAWER.draw(batch, seed=1))
    return blocks


@given(ROUNDS, st.randoms(use_true_random=False))
def test_no_way_of_sharing_out_a_round_changes_a_bit(rounds, random):
    alone, shared, goal, values = Ledger(), Ledger(), 0, []
    for more, size in rounds:
        goal += more
        alone, shared = (ledger.order({SOURCE: (goal, size)}, {}) for ledger in (alone, shared))
        for batch in itertools.chain(*pending(alone)):
            alone = alone.credit(DRAWER.draw(batch, seed=1))
            values.extend(batch.rng(1).lognormal(size=batch.size))
        while gaps := pending(shared):
            assert sum(batch.size for gap in gaps for batch in gap) == shared.owed[SOURCE]
            gap = random.choice(gaps)
            _, rest = gap.split(random.randrange(len(gap)))
            blocks = merged(rest.split(random.randint(1, len(rest)))[0])
            for block in random.sample(blocks, random.randint(1, len(blocks))):  # Others are lost.
                shared = shared.credit(block)
    ours, theirs = (ledger.finished[SOURCE].fine for ledger in (alone, shared))
    assert plain(ours) == plain(theirs)
    assert len(set(values)) == ours.count == goal
    np.testing.assert_allclose([ours.mean, ours.m2], [np.mean(values), goal * np.var(values)])


def test_a_long_task_travels_as_a_few_blocks_that_know_their_batches():
    (whole,) = pending(Ledger().order({SOURCE: (2999, 3)}, {}))
    _, task = whole.split(3)
    blocks = merged(task)
    assert len(blocks) <= 2 * np.log2(len(task))
    assert [block.batch(index) for block in blocks for index in block.indices] == list(task)


def test_a_shape_that_changes_between_batches_is_not_merged_away():
    widths, blocks = iter([3, 1]), []
    batch_sampler = BatchSampler(
        lambda level, n, rng: (rng.random((n, next(widths))), None), Hints()
    )
    for batch in pending(Ledger().order({SOURCE: (10, 5)}, {}))[0]:
        stack(blocks, batch_sampler.draw(batch, seed=1))
    assert [block.tally.fine.mean.shape for block in blocks] == [(3,), (1,)]
