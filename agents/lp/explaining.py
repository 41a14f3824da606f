"""Which of a trader's own limits stands in the way. Only those that its declaration describes can be named."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from seqeq.agents.lp.problem import Problem
from seqeq.solver import NEGLIGIBLE, Solver, Vector


def _described(problem: Problem) -> dict[int, tuple[str, int]]:
    """By row: its description and its period."""
    rows = ((i, row.parent_component().doc, row.index()) for i, row in enumerate(problem.source.constraints))
    return {i: (doc, period) for i, doc, period in rows if doc and isinstance(period, int)}


def unmet_limit(problem: Problem) -> tuple[str, int] | None:
    """For an LP without a solution: the first limit that cannot be met if all before it are."""
    program, described = problem.program, _described(problem)
    solver, rows = Solver(replace(program, cost=0 * program.cost)), np.array(list(described), int)
    periods = np.array([period for _, period in described.values()], int)

    def feasible(until: int) -> bool:
        kept = periods <= until
        low, high = np.where(kept, program.row_lower[rows], -np.inf), np.where(kept, program.row_upper[rows], np.inf)
        solver.set_row_bounds(rows, low, high)
        return solver.solve().status == "optimal"

    first = bisect_left(range(periods.max(initial=0) + 1), True, key=lambda until: not feasible(until))
    return next((limit for limit in described.values() if limit[1] == first), None)


def binding_limits(problem: Problem, prices: Vector) -> list[tuple[str, int]]:
    """Those that keep it from earning more at these prices, costs aside."""
    if not (described := _described(problem)):
        return []
    best = Solver(replace(problem.program, cost=-(prices @ problem.sales))).solve()
    duals = abs(best.row_duals) if best.status == "optimal" else np.zeros(problem.program.height)
    return list(dict.fromkeys(limit for row, limit in described.items() if duals[row] > 100 * NEGLIGIBLE))
