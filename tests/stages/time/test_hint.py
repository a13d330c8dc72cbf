import numpy as np
from tables import complete, with_gaps

from mdi_xp._stages.time import looks_ordered


def test_a_drifting_table_looks_ordered_and_stops_doing_so_when_shuffled(lib):
    rng = np.random.default_rng(0)
    walk = with_gaps(rng.normal(size=(200, 6)).cumsum(axis=0))
    assert looks_ordered(lib.put(np.c_[walk, np.ones(200), np.full(200, np.nan)]))
    assert not looks_ordered(lib.put(rng.permutation(walk)))


def test_sorted_or_short_tables_do_not_look_ordered():
    table = complete(150, 6)
    assert not looks_ordered(table[np.argsort(table[:, 0])])
    assert not looks_ordered(table + 5 * (np.arange(150) // 50)[:, None])
    assert not looks_ordered(table.cumsum(axis=0)[:10])
