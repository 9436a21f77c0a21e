import numpy as np
from hypothesis import given, strategies as st

from sweeps.plan.grid import Chunks, locate


@given(st.lists(st.integers(1, 9), max_size=3), st.integers(1, 100))
def test_chunks_cover_each_cell_once(shape, cells):
    chunks, visits = Chunks.of(tuple(shape), cells), np.zeros(shape)
    for chunk in range(len(chunks)):
        visits[chunks.region(chunk)] += 1
        assert visits[chunks.region(chunk)].size <= cells
    assert (visits == 1).all()


ROWS = st.lists(st.tuples(st.integers(-3, 3), st.integers(0, 2)), min_size=1, unique=True)


@given(ROWS, ROWS)
def test_locate_agrees_with_a_search(wanted, among):
    a, b = (dict(zip("xy", np.transpose(rows), strict=True)) for rows in (wanted, among))
    found = locate({k: v * 0.1 for k, v in a.items()}, {k: v / 10 for k, v in b.items()})
    assert list(found) == [among.index(row) if row in among else -1 for row in wanted]
