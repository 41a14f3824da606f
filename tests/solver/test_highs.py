import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from seqeq.solver import Deadline, Program, Solver
from seqeq.solver.squares import LeastSquares


def sharing(sizes, total):
    count = len(sizes)
    return Solver(Program.empty().with_columns(np.zeros(count), 0, sizes).with_rows(np.ones((1, count)), total, total))


def test_a_bound_that_is_not_a_number_is_refused():
    with pytest.raises(ValueError, match="bound"):
        sharing([1, 1], 1).set_bounds(np.array([0]), 0, np.nan)


@given(st.lists(st.floats(0.01, 1e4), min_size=2, max_size=6), st.floats(0.01, 0.99))
def test_least_squares_give_equal_shares_of_size(sizes, share):
    sizes, none = np.array(sizes), np.zeros(len(sizes), int)
    squares = LeastSquares(
        sharing(sizes, share * sizes.sum()),
        sparse.eye_array(len(sizes), format="csr"),
        sizes,
        0.0 * none,
        none,
        Deadline(),
    )
    for _ in squares.ranks():
        squares.solve()
    assert squares.quantities == pytest.approx(share * sizes, rel=1e-6, abs=1e-6)
