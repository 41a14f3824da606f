"""What a solver returns, and what its duals say of all the optimal solutions."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver.arrays import Indices, Mask, Matrix, Vector
from seqeq.solver.program import Program, linked

Status = Literal["optimal", "infeasible", "unbounded", "stopped"]
ADVICE = "Numbers of very different sizes in the case can cause this: check its units."
_TIE = 1e-7  # a reduced cost this small, beside the terms it is made of, is indifference


@dataclass(frozen=True)
class Solution:
    """Duals are the objective's slope in a row's or a column's bound. `x` is empty if no feasible point is known."""

    status: Status
    x: Vector
    row_duals: Vector
    column_duals: Vector
    objective: float
    bound: float

    @staticmethod
    def missing(status: Status, bound: float = -np.inf) -> "Solution":
        return Solution(status, np.zeros(0), np.zeros(0), np.zeros(0), np.inf, bound)

    def required(self) -> "Solution":
        if self.status != "optimal":
            raise NoAnswerError(f"HiGHS found a problem {self.status} that should have an optimum. {ADVICE}")
        return self


def decided(program: Program, solution: Solution, magnitude: Vector | None = None) -> Mask:
    """The columns that stand at the same bound in every optimal solution."""
    terms = (abs(program.cost) if magnitude is None else magnitude) + abs(solution.row_duals) @ abs(program.matrix)
    return beyond_indifference(solution.column_duals, terms)


def beyond_indifference(reduced_costs: Vector, terms: Vector) -> Mask:
    """`terms` are the sums of the sizes of the figures that make up each reduced cost."""
    return np.asarray(abs(reduced_costs) > _TIE * (terms + 0.01))


def binding(program: Program, solution: Solution) -> Indices:
    """The inequalities that hold with equality in every optimal solution."""
    return np.flatnonzero((abs(solution.row_duals) > _TIE) & (program.row_lower < program.row_upper))


def separate_duals(solution: Solution, rows: Indices, pattern: Matrix, pattern_rows: Indices) -> Matrix:
    """The duals of these rows, with a line for each group of binding rows that shares no variable with another.

    Each group proves a limit by itself: for a grid, one in each period. A row's variables are those of the row of
    `pattern` that `pattern_rows` gives for it.
    """
    binds = abs(solution.row_duals[: len(pattern_rows)]) > 1e-9
    group = np.full(len(binds), -1)
    group[binds], _ = linked(pattern[pattern_rows[binds]])
    priced = np.flatnonzero(binds[rows])
    groups, line = np.unique(group[rows[priced]], return_inverse=True)
    return sparse.csr_array((solution.row_duals[rows[priced]], (line, priced)), shape=(len(groups), len(rows)))
