"""A participant's LP, solved at one set of prices after another."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from seqeq.agents.lp.problem import Problem
from seqeq.solver import Deadline, Indices, Program, Solution, Solver, Vector
from seqeq.solver.knapsacks import knapsacks

_PRIMAL_IF_FEASIBLE = 0


class BestPlan:
    """An LP that repeats for every period is solved one period at a time, each from the last one's basis."""

    def __init__(self, problem: Problem, keep_basis: bool = False) -> None:
        """With `keep_basis` it never sorts in place of solving, so duals stay as they were while they are valid."""
        program, repeats = problem.program, problem.repeats
        self._matrix, self._first = program.matrix, program
        self._may_sort = repeats == 1 and not keep_basis
        width = program.width - 1 if repeats > 1 else program.width  # the last column, the constant, does not repeat
        self._columns: Indices = np.arange(width).reshape(-1, repeats).T  # a row for each repeat

    @cached_property
    def _solver(self) -> Solver:
        program = self._first
        period = program.part(self._columns[0], np.arange(0, program.height, len(self._columns)))
        # New prices leave the last plan feasible, and from there pipes need half the pivots by the primal method.
        return Solver(period, **({"simplex_strategy": _PRIMAL_IF_FEASIBLE} if program.cones else {}))

    def fits(self, problem: Problem) -> bool:
        """Whether this can solve the problem too, because it has the very same matrix."""
        return problem.program.matrix is self._matrix

    def solve(self, program: Program, plan: Vector, deadline: Deadline) -> tuple[Solution, Program, Indices]:
        """The best plan, the program whose optimum it is, and the cone that each row is a plane of, or -1.

        If the program is unbounded, its columns are bounded far beyond the size of `plan`.
        """
        if self._may_sort and not deadline.passed and (simple := knapsacks(program)):
            return simple.solve(program.cost), program, np.full(program.height, -1)
        best = self._solve(program, deadline)
        if best.status == "unbounded":  # a line without a limit between two prices, if only by rounding
            far = 10 * (1 + abs(plan).max())
            program = replace(program, lower=program.lower.clip(-far), upper=program.upper.clip(max=far))
            best = self._solve(program, deadline)
        return best, program, np.repeat(self._solver.cone_of_row, len(self._columns))

    def _solve(self, program: Program, deadline: Deadline) -> Solution:
        solutions = []
        for columns in self._columns:
            self._solver.set_cost(program.cost[columns])
            self._solver.set_bounds(np.arange(len(columns)), program.lower[columns], program.upper[columns])
            solution = Solution.missing("stopped") if deadline.passed else self._solver.solve(deadline)
            if solution.status != "optimal":
                return solution
            solutions.append(solution)
        if len(solutions) == 1:
            return solutions[0]
        by_period = [(period.x, period.row_duals, period.column_duals) for period in solutions]
        x, row_duals, column_duals = (np.transpose(part).ravel() for part in zip(*by_period, strict=True))
        x, column_duals = np.append(x, 1), np.append(column_duals, program.cost[-1])  # for the constant
        return Solution("optimal", x, row_duals, column_duals, float(program.cost @ x), float(program.cost @ x))
