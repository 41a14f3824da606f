"""The day-ahead side of a search: the schedules that a design can reach, as an LP or a MILP."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seqeq.solver.arrays import Mask, Matrix, Vector
from seqeq.solver.compiler import Block, Compiler, Expression
from seqeq.solver.deadline import Deadline
from seqeq.solver.highs import Solution, Solver
from seqeq.solver.program import Program, shifted

SAME_COST = 1e-9  # relative


@dataclass(frozen=True)
class Formulation:
    """A Pyomo model of the reachable schedules."""

    model: Block
    columns: Sequence[Expression]  # the value of each joined day-ahead column
    cost: Expression
    signal: Sequence[Expression] = ()  # χ by period, under `pb`


@dataclass(frozen=True)
class Master:
    program: Program
    columns: Matrix  # the joined day-ahead columns, by the program's
    signal: Matrix
    intrusion: Vector  # a second objective, among equally good solutions

    @staticmethod
    def of(formulation: Formulation, source: Compiler | None = None) -> "Master":
        source = source or Compiler(formulation.model)
        program = source.program(formulation.cost)
        return Master(program, source.rows(formulation.columns), source.rows(formulation.signal), 0 * program.cost)

    def measuring(self, rows: Matrix, usual: Vector) -> "Master":
        """With intrusion defined as Σ |rows · x − usual|."""
        program = self.program.with_soft_rows(rows, usual, 0)
        intrusion = (np.arange(program.width) >= self.program.width).astype(float)
        return Master(program, shifted(self.columns, program.width), shifted(self.signal, program.width), intrusion)

    def reaching(self, plans: Vector) -> Vector | None:
        """A solution with these day-ahead plans and no price signal."""
        program = self.program.with_rows(self.columns, plans - 1e-7, plans + 1e-7).with_rows(self.signal, 0, 0)
        found = Solver(replace(program, cost=0 * program.cost)).solve_integer(0, Deadline()).x
        return found if len(found) else None


def polished(solver: Solver, program: Program, x: Vector) -> Solution:
    """The LP's optimum with the binaries of `x` made exact, since a big-M magnifies their rounding. They stay fixed."""
    binaries = np.flatnonzero(program.integer)
    solver.set_bounds(binaries, x[binaries].round(), x[binaries].round())
    return solver.solve()


def gentler(
    program: Program, intrusion: Vector, x: Vector, cost: float, deadline: Deadline, fixed: Mask
) -> Vector | None:
    """A solution that costs no more than `cost` and intrudes clearly less than `x`, if there is one."""
    if intrusion @ x < 1e-6:
        return None
    program = program.fixed(fixed, x[fixed].round())
    program = program.with_rows(program.cost[None, :], -np.inf, cost + SAME_COST * (abs(cost) + 1))
    solver = Solver(replace(program, cost=intrusion))
    found = solver.solve_integer(1e-4 * (intrusion @ x), deadline, x, mip_max_nodes=200).x
    exact = polished(solver, program, found) if len(found) else None
    return exact.x if exact and exact.objective < 0.999 * (intrusion @ x) else None
