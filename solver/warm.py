"""An LP that is solved many times over, and whose basis answers what would otherwise take further solves."""

from dataclasses import replace

import numpy as np

from seqeq.solver.arrays import Indices, Mask, Vector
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
        return self.solver.solve()

    def unshifted(self, solution: Solution, shift: Vector) -> Solution | None:
        """The optimum without the last solve's `shift`, if it has the same basis, and so the same duals."""
        x = solution.x + self._basic_moves(-shift, self.solver.basis())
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
        program, basis = self.program, self.solver.basis()
        columns, rows = undecided.copy(), program.row_lower < program.row_upper
        rows[binding(program, solution)] = False
        columns[basis[basis >= 0]] = rows[-1 - basis[basis < 0]] = False
        direction = self._irregular[: program.width] * columns
        if not (columns.any() or rows.any()):
            return direction
        change = self._irregular[program.width :] * rows - program.matrix @ direction
        return np.asarray(direction + self._basic_moves(change, basis))

    def _basic_moves(self, change: Vector, basis: Indices) -> Vector:
        """By column: how the basic ones move, if the rows that are at a bound change by so much."""
        moves, of_columns = np.zeros(self.program.width), basis >= 0
        moves[basis[of_columns]] = self.solver.basis_solve(change)[of_columns]
        return moves


def _with_own_vectors(program: Program) -> Program:
    names = "cost", "lower", "upper", "row_lower", "row_upper"
    return replace(program, **{name: getattr(program, name).copy() for name in names})
