"""A market on a large grid, solved through a far smaller LP.

Few lines are ever full. So HiGHS sees each island's balance in place of the grid, a line's limit only once a solution
has broken it, and no column that has always been fixed. Solutions are those of the whole program, with all its duals.
"""

import copy
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver.arrays import Indices, Mask, Matrix, Vector
from seqeq.solver.deadline import Deadline
from seqeq.solver.elimination import Elimination, NoElimination, rank_within
from seqeq.solver.highs import Solver
from seqeq.solver.program import Program, picker, shifted, spread
from seqeq.solver.solution import Solution, binding, decided

LARGE = 3000  # dependent columns; a smaller grid is quick enough as it is
_AT_ONCE = 5  # limits added for an island and period after one solve; the worst often relieve the others
_TOLERANCE = 1e-7  # HiGHS's own for a bound


class Condensed:
    """Has those of `Solver`'s methods that a market needs."""

    def __init__(self, program: Program) -> None:
        self._grid = grid = (Elimination if len(program.dependent) else NoElimination)(program)
        self._adopt(program)
        self._told: Program | None = None  # whose costs and bounds HiGHS has
        wanted = (program.lower < program.upper) | _in_cones(program)
        wanted[-1] = True  # HiGHS solves no LP without columns, as when every plant must run
        self._columns = np.setdiff1d(np.flatnonzero(wanted), grid.columns)  # HiGHS's, in its order
        self._solver = Solver(program.part(self._columns, np.zeros(0, int)))
        # Each of HiGHS's rows, tangent planes apart, is a weighted sum of the program's, and may limit a flow.
        self._sums, self._limited = sparse.csr_array((0, program.height)), np.zeros(0, int)
        self._add_sums(picker(np.setdiff1d(np.arange(program.height), grid.touched), program.height))
        self._add_sums(grid.islands())

    @property
    def width(self) -> int:
        return self._program.width

    @property
    def height(self) -> int:
        return self._program.height

    @property
    def movable(self) -> Mask:
        return self._program.lower < self._program.upper

    def program(self) -> Program:
        return self._program

    def copy(self) -> "Condensed":
        twin = copy.copy(self)
        twin._solver = self._solver.copy()
        return twin

    def set_cost(self, cost: Vector, columns: Indices | None = None) -> None:
        self._change(np.arange(len(cost)) if columns is None else columns, cost=cost)

    def set_bounds(self, columns: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        self._change(columns, lower=lower, upper=upper)

    def set_row_bounds(self, rows: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        self._change(rows, row_lower=lower, row_upper=upper)

    def add_rows(self, rows: Matrix, lower: ArrayLike, upper: ArrayLike) -> Indices:
        """They may not have a dependent column."""
        new = self.height + np.arange(rows.shape[0])
        self._adopt(self._program.with_rows(rows, lower, upper))
        self._sums = shifted(self._sums, self.height)
        self._add_sums(picker(new, self.height))
        return new

    def add_columns(self, cost: Vector, lower: ArrayLike, upper: ArrayLike, entries: Matrix) -> Indices:
        """`entries` has one row for each new column."""
        new, matrix = self.width + np.arange(len(cost)), sparse.hstack([self._program.matrix, entries.T], format="csr")
        self._adopt(replace(self._program.with_columns(cost, lower, upper), matrix=matrix))
        return new

    def start_from(self, other: object) -> None:
        """Take over the limits and the basis of a like program."""
        if isinstance(other, Condensed) and (other.width, other.height) == (self.width, self.height):
            self._admit(other._columns[self._left_out()[other._columns]])
            self._add_limits(np.searchsorted(other._grid.columns, other._limited[other._limited >= 0]))
            self._solver.start_from(other._solver)

    def optimal_face(self, solution: Solution) -> "Condensed":
        """A solver for the solutions that are as good as this one, without an objective."""
        face, program = copy.copy(self), self._program
        face._solver = self._solver.near(solution.x[self._columns])
        planes = np.flatnonzero(self._solver.cone_of_row >= 0)[abs(solution.row_duals[self.height :]) > _TOLERANCE]
        face._solver.set_row_bounds(planes, 0, 0)
        solution = replace(solution, row_duals=solution.row_duals[: self.height])
        columns, rows = np.flatnonzero(decided(program, solution)), binding(program, solution)
        face.set_bounds(columns, solution.x[columns], solution.x[columns])
        face.set_row_bounds(rows, *[(program.matrix @ solution.x)[rows]] * 2)
        face.set_cost(np.zeros(self.width))
        gone = np.isin(self._columns, columns) & ~_in_cones(program)[self._columns]
        face._solver.delete_columns(np.flatnonzero(gone))
        face._columns = self._columns[~gone]
        return face

    def loosen(self) -> None:
        self._solver.loosen()

    def widen(self) -> None:
        self._solver.widen()

    def expect_new_costs(self) -> None:
        self._solver.expect_new_costs()

    def forget_planes(self) -> None:
        self._solver.forget_planes()

    def solve(self, deadline: Deadline | None = None) -> Solution:
        program = self._program
        self._admit(np.flatnonzero(self._left_out() & self.movable))
        while True:
            self._update()
            small = self._solver.solve_once(deadline)
            if small.status == "unbounded" and self._limit(np.isfinite(program.upper - program.lower), 1):
                continue
            if small.status != "optimal":
                return Solution.missing(small.status)
            solution = self._expanded(small)
            limited = self._limit_broken(solution.x)
            if not (self._solver.add_broken_planes(small.x) or limited):
                return solution

    def solve_integer(self, gap: float, deadline: Deadline, start: Vector | None = None, **options: Any) -> Solution:
        """Branch and bound, and again if its solution breaks a further limit. One that is cut short may break some."""
        program = self._program
        self._admit(np.flatnonzero(self._left_out() & self.movable))
        while True:
            self._update()
            x = self._constants()
            fixed_cost = float(program.cost @ x)
            small = self._solver.solve_integer(
                gap, deadline, None if start is None else start[self._columns], **options
            )
            found = replace(small, objective=small.objective + fixed_cost, bound=small.bound + fixed_cost)
            if not len(small.x):
                return found
            x[self._columns] = small.x
            x[self._grid.columns] = self._grid.values(program.row_lower - program.matrix @ x)
            if small.status != "optimal" or not self._limit_broken(x):
                return replace(found, x=x)

    def _limit_broken(self, x: Vector) -> bool:
        excess = np.maximum(self._program.lower - x, x - self._program.upper)
        return self._limit(excess > _TOLERANCE, excess / np.maximum(abs(x), 1))

    def _adopt(self, program: Program) -> None:
        self._program, self._by_column = program, program.matrix.T.tocsr()

    def _change(self, where: Indices, **values: ArrayLike) -> None:
        """On copies, since a twin shares the arrays."""
        changed = {name: getattr(self._program, name).copy() for name in values}
        for name, value in values.items():
            changed[name][where] = spread(value, len(where))
        self._program = replace(self._program, **changed)

    def _left_out(self) -> Mask:
        left_out = np.ones(self.width, bool)
        left_out[self._columns] = left_out[self._grid.columns] = False
        return left_out

    def _constants(self) -> Vector:
        """The values of the fixed columns that HiGHS does not see, and zero for the others."""
        return np.where(self._left_out(), self._program.lower, 0)

    def _own_rows(self) -> Indices:
        return np.flatnonzero(self._solver.cone_of_row < 0)

    def _update(self) -> None:
        """Bring HiGHS's costs and bounds up to date."""
        program, columns, sums = self._program, self._columns, self._sums
        taken = program.matrix @ self._constants()
        most, least = (np.append(bound, 0)[self._limited] for bound in (program.upper, program.lower))
        lower, upper = sums @ (program.row_lower - taken) - most, sums @ (program.row_upper - taken) - least
        self._solver.set_row_bounds(self._own_rows(), lower, upper)
        if (told := self._told) is None or told.width != program.width:
            changed = np.arange(len(columns))
        else:
            differs = (told.lower != program.lower) | (told.upper != program.upper) | (told.cost != program.cost)
            changed = np.flatnonzero(differs[columns])
        self._solver.set_bounds(changed, program.lower[columns[changed]], program.upper[columns[changed]])
        self._solver.set_cost(program.cost[columns[changed]], changed)
        self._told = program

    def _expanded(self, small: Solution) -> Solution:
        program, x, own = self._program, self._constants(), self._solver.cone_of_row < 0
        x[self._columns] = small.x
        x[self._grid.columns] = self._grid.values(program.row_lower - program.matrix @ x)
        row_duals = small.row_duals[own] @ self._sums
        column_duals = program.cost - self._by_column @ row_duals
        column_duals[self._columns] = small.column_duals
        cost = float(program.cost @ x)
        return Solution("optimal", x, np.append(row_duals, small.row_duals[~own]), column_duals, cost, cost)

    def _limit(self, broken: Mask, severity: ArrayLike) -> bool:
        """Add the limits of the worst flows. Returns whether there were any."""
        grid = self._grid
        which = np.flatnonzero(broken[grid.columns] & ~np.isin(grid.columns, self._limited))
        which = which[np.argsort(-spread(severity, self.width)[grid.columns[which]], kind="stable")]
        self._add_limits(which[rank_within(grid.block[which]) < _AT_ONCE])
        return len(which) > 0

    def _add_limits(self, which: Indices) -> None:
        if len(which):
            self._add_sums(shifted(self._grid.isolating(which), self.height), self._grid.columns[which])

    def _add_sums(self, weights: Matrix, limited: ArrayLike = -1) -> None:
        self._solver.add_rows(weights @ self._by_column[self._columns].T.tocsr(), -np.inf, np.inf)
        self._sums = sparse.vstack([self._sums, weights], format="csr")
        self._limited = np.append(self._limited, np.broadcast_to(limited, weights.shape[0]))

    def _admit(self, new: Indices) -> None:
        if len(new):
            program = self._program
            entries = self._by_column[new] @ self._sums.T.tocsr() @ picker(self._own_rows(), self._solver.height)
            self._solver.add_columns(program.cost[new], program.lower[new], program.upper[new], entries)
            self._columns, self._told = np.append(self._columns, new), None


def _in_cones(program: Program) -> Mask:
    return np.isin(np.arange(program.width), program.pattern()[program.height :].indices)


MarketSolver: TypeAlias = Solver | Condensed


def optimal_face(solver: MarketSolver, solution: Solution) -> MarketSolver:
    """Nearly all columns are fixed there. If they are many, HiGHS is quicker without them."""
    face = solver.optimal_face(solution)
    return Condensed(face.program()) if isinstance(face, Solver) and not face.cones and face.width >= LARGE else face


def solve_thin(solver: MarketSolver, deadline: Deadline | None) -> Solution:
    """Solve over a set that is known to have a point, but is so thin that rounding may lose it.

    The solver then calls it empty, or gives up. Both have the same remedies.
    """
    for remedy in (None, solver.widen, solver.loosen):
        if remedy:
            remedy()
        with suppress(NoAnswerError):
            if (solution := solver.solve(deadline)).status != "infeasible":
                return solution
    return Solution.missing("infeasible")


def market_solver(program: Program) -> MarketSolver:
    """The quicker solver for a program that has a balance for each good."""
    if len(program.dependent) >= max(LARGE, 1):
        try:
            return Condensed(program)
        except ArithmeticError:
            pass
    return Solver(program)
