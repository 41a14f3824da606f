"""A market's LP where rounding matters: on sets so thin that the solver's tolerance decides if they have a point."""

import numpy as np
import pytest
from scipy import sparse

from seqeq.solver import Balances, Program, Solution


def market(program, demand):
    """Each column sells one unit of the one good."""
    balances = Balances(program, sparse.csr_array(np.ones((1, program.width))))
    balances.set_demand(demand)
    return balances


def test_a_solution_that_rounding_has_put_outside_is_admitted():
    two_sellers = Program.empty().with_columns(np.array([1.0, 2.0]), 0, 10)
    balances = market(two_sellers.with_rows(np.eye(2), -np.inf, [4 - 2e-6, 6]), 10)
    assert balances.solver.solve().status == "infeasible"
    balances.admit(np.array([4.0, 6.0, 0.0, 0.0]))
    assert balances.solver.solve().x[:2] == pytest.approx([4, 6], abs=1e-9)
    assert list(balances.solver.program().row_upper) == pytest.approx([4, 6, 10], abs=1e-12)


def test_the_least_shortfall_gets_room_if_the_solver_then_finds_no_point(monkeypatch):
    balances = market(Program.empty().with_columns(np.array([1.0, 2.0]), 0, 4), 10)
    usual = balances.solver.solve

    def strict(deadline):
        allowed_shortfall = balances.solver.program().upper[2]
        return Solution.missing("infeasible") if allowed_shortfall <= 2 else usual(deadline)

    monkeypatch.setattr(balances.solver, "solve", strict)
    cleared = balances.solve()
    assert cleared.cheapest.objective == pytest.approx(4 * 1 + 4 * 2)
    assert balances.shortfall(cleared.proof) == pytest.approx([2])
