"""An LP that is solved many times over, and whose basis answers what would otherwise take further solves."""

from dataclasses import replace

import numpy as np

from seqeq.solver.arrays import Mask, Vector
from seqeq.solver.highs import Solver
from seqeq.solver.program import Program
from seqeq.solver.solution import Solution, beyond_indifference, binding

_FEASIBLE = 2e-7  # twice HiGHS's tolerance


class WarmProgram:
    """Its user changes the costs and bounds of `program` in place. A solve passes on only what has changed."""

    def __init__(self, program: Program) -> None:
        self.program, self._told = _with_own_vectors(program), _with_own_vectors(program)
        self.solver = Solver(program)
        self._sizes = abs(program.matrix).T.tocsr()  # of the entries, by column
        self._inequalities = program.row_lower < program.row_upper
        self._irregular = 1 + np.random.default_rng(0).random(program.width + program.height)  # so nothing cancels

    def solve(self, shift: Vector | float = 0.0) -> Solution:
        """With each row's bounds moved by its `shift`."""
        now, told = self.program, self._told
        if len(columns := (now.cost != told.cost).nonzero()[0]):
            told.cost[:] = now.cost
            self.solver.set_cost(now.cost[columns], columns)
        if len(columns := ((now.lower != told.lower) | (now.upper != told.upper)).nonzero()[0]):
            told.lower[:], told.upper[:] = now.lower, now.upper
            self.solver.set_bounds(columns, now.lower[columns], now.upper[columns])
        lower, upper = now.row_lower + shift, now.row_upper + shift
        if len(rows := ((lower != told.row_lower) | (upper != told.row_upper)).nonzero()[0]):
            told.row_lower[:], told.row_upper[:] = lower, upper
            self.solver.set_row_bounds(rows, lower[rows], upper[rows])
        solution = self.solver.solve()
        if solution.status == "optimal":
            basis = self.solver.basis()
            self._of_columns = basis >= 0  # which of the basic variables are columns, and no rows' slacks
            self._basic_columns, self._basic_rows = basis[self._of_columns], -1 - basis[~self._of_columns]
        return solution

    def unshifted(self, solution: Solution, shift: Vector) -> Solution | None:
        """The optimum without the last solve's `shift`, if it has the same basis, and so the same duals."""
        x = solution.x + self._basic_moves(-shift)
        return replace(solution, x=x, objective=float(self.program.cost @ x)) if self.is_feasible(x) else None

    def is_feasible(self, x: Vector) -> bool:
        return all(excess.max() <= _FEASIBLE for excess in self.program.excess(x))

    def undecided(self, solution: Solution) -> Mask:
        """The columns that can move at no cost, as far as the duals tell."""
        program = self.program
        terms = abs(program.cost) + self._sizes @ abs(solution.row_duals)
        return np.asarray((program.lower < program.upper) & ~beyond_indifference(solution.column_duals, terms))

    def free_direction(self, solution: Solution, undecided: Mask) -> Vector:
        """A mix of all the ways in which the last solution could change at no cost, were no bound in the way.

        What it leaves as it is, every optimal solution leaves so.
        """
        program = self.program
        columns, rows = undecided.copy(), self._inequalities.copy()
        rows[binding(program, solution)] = False
        columns[self._basic_columns] = rows[self._basic_rows] = False
        direction = self._irregular[: program.width] * columns
        if not (columns.any() or rows.any()):
            return direction
        change = self._irregular[program.width :] * rows - program.matrix @ direction
        return np.asarray(direction + self._basic_moves(change))

    def _basic_moves(self, change: Vector) -> Vector:
        """By column: how the basic ones move, if the rows that are at a bound change by so much."""
        moves = np.zeros(self.program.width)
        moves[self._basic_columns] = self.solver.basis_solve(change)[self._of_columns]
        return moves


def _with_own_vectors(program: Program) -> Program:
    names = "cost", "lower", "upper", "row_lower", "row_upper"
    return replace(program, **{name: getattr(program, name).copy() for name in names})
