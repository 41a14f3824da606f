from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

from random_cases import seeds
from seqeq.solver import Program, Solver
from seqeq.solver.knapsacks import knapsacks


@settings(max_examples=300)
@given(seeds)
def test_sorting_agrees_with_highs_and_its_duals_prove_it(seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(-3, 3, 8).astype(float)
    upper, cost = lower + rng.integers(0, 4, 8), rng.integers(-2, 3, 8).astype(float)
    matrix = sparse.csr_array((np.arange(3)[:, None] == rng.integers(0, 4, 8)) * rng.choice([-2, -1, 1, 0.5], 8))
    middle = matrix @ rng.choice([lower, upper]) + rng.choice([0, 0, 0, 1], 3)
    sides = middle - rng.choice([0, 1, np.inf], 3), middle + rng.choice([0, 1, np.inf], 3)
    program = Program(cost, lower, upper, matrix, *sides, np.zeros(8, bool))
    theirs, simple = Solver(program).solve(), knapsacks(program)
    assert (simple is None) == (theirs.status == "infeasible")
    if simple:
        ours = simple.solve(cost)
        assert (ours.objective, program.violation(ours.x)) == pytest.approx((theirs.objective, 0))
        pairs = (ours.column_duals, lower, upper), (ours.row_duals, *sides)
        bound = sum(d[d > 0] @ low[d > 0] + d[d < 0] @ high[d < 0] for d, low, high in pairs)
        assert bound == pytest.approx(theirs.objective)


def test_it_declines_a_shared_column_and_an_endless_one():
    both = Program(
        np.ones(1), np.zeros(1), np.ones(1), sparse.csr_array([[1.0], [1]]), np.zeros(2), np.ones(2), np.zeros(1, bool)
    )
    assert knapsacks(both) is None
    assert knapsacks(replace(both.part(np.arange(1), np.arange(0)), upper=np.array([np.inf]))) is None
