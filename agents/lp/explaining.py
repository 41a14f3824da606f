"""Which of a trader's own limits stands in the way. Only those that its declaration describes can be named."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from seqeq.agents.lp.problem import Problem
from seqeq.solver import NEGLIGIBLE, Solver, Vector


def _described(problem: Problem) -> dict[int, tuple[str, int]]:
    """The description and the period of each row that has both, by the row's number."""
    rows = ((i, row.parent_component().doc, row.index()) for i, row in enumerate(problem.source.constraints))
    return {i: (doc, period) for i, doc, period in rows if doc and isinstance(period, int)}


def unmet_limit(problem: Problem) -> tuple[str, int] | None:
    """For an LP without a solution: the first limit that cannot be met if all before it are."""
    program, described = problem.program, _described(problem)
    solver = Solver(replace(program, cost=0 * program.cost))
    rows = np.array(list(described), int)
    periods = np.array([period for _, period in described.values()], int)

    def feasible(until: int) -> bool:
        enforced = periods <= until
        low = np.where(enforced, program.row_lower[rows], -np.inf)
        high = np.where(enforced, program.row_upper[rows], np.inf)
        solver.set_row_bounds(rows, low, high)
        return solver.solve().status == "optimal"

    first = bisect_left(range(periods.max(initial=0) + 1), True, key=lambda until: not feasible(until))
    return next(((description, period) for description, period in described.values() if period == first), None)


def binding_limits(problem: Problem, prices: Vector) -> list[tuple[str, int]]:
    """The description and period of each limit that keeps a trader from earning more at these prices, costs aside."""
    if not (described := _described(problem)):
        return []
    best = Solver(replace(problem.program, cost=-(prices @ problem.sales))).solve()
    duals = abs(best.row_duals) if best.status == "optimal" else np.zeros(problem.program.height)
    return list(dict.fromkeys(limit for row, limit in described.items() if duals[row] > 100 * NEGLIGIBLE))
