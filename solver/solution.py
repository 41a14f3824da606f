"""What a solver returns, and what its duals say of all the optimal solutions."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver.arrays import Indices, Mask, Vector
from seqeq.solver.program import Program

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
    return np.asarray(abs(solution.column_duals) > _TIE * (terms + 0.01))


def binding(program: Program, solution: Solution) -> Indices:
    """The inequalities that hold with equality in every optimal solution."""
    return np.flatnonzero((abs(solution.row_duals) > _TIE) & (program.row_lower < program.row_upper))
