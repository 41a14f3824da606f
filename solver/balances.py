"""An LP with one balance for each good, which gives its least shortfall where it cannot balance."""

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from seqeq.solver.arrays import Indices, Matrix, Vector
from seqeq.solver.condensed import market_solver, optimal_face, solve_thin
from seqeq.solver.deadline import Deadline
from seqeq.solver.program import Program
from seqeq.solver.solution import Solution

NEGLIGIBLE = 1e-5  # the quantity by which a market may miss its balance


class Cleared(NamedTuple):
    cheapest: Solution  # if the market cannot balance: at the least shortfall
    proof: Solution | None = None  # of that shortfall, whose duals are its slopes

    @property
    def posted(self) -> Solution:
        return self.proof or self.cheapest


class Balances:
    """Minimise the program's cost with sales · x = demand. A price is its balance's dual."""

    _thin = False  # whether it allows only optimal solutions, of which one is known

    def __init__(self, program: Program, sales: Matrix, like: "Balances | None" = None) -> None:
        whole = program.with_soft_rows(sales, 0, 0)
        self.rows, self._shortfalls = np.arange(program.height, whole.height), np.arange(program.width, whole.width)
        self._cost = whole.cost
        self.solver = market_solver(whole.fixed(self._shortfalls, 0))
        self.solver.start_from(like and like.solver)

    def copy(self, optimum: Solution | None = None) -> "Balances":
        """An independent one that starts from this one's basis. With an `optimum`, it allows only what is as good."""
        twin = copy.copy(self)
        if optimum is None:
            twin.solver = self.solver.copy()
        else:
            twin.solver, twin._cost = optimal_face(self.solver, optimum), np.zeros(self.solver.width)
            twin._thin = True
        return twin

    def set_demand(self, demand: ArrayLike) -> None:
        self.solver.set_row_bounds(self.rows, demand, demand)

    def set_cost(self, cost: Vector, columns: Indices) -> None:
        self._cost = np.append(self._cost, np.zeros(self.solver.width - len(self._cost)))  # a twin keeps the old one
        self._cost[columns] = cost
        self.solver.set_cost(cost, columns)

    def forget_costs(self) -> None:
        self.set_cost(np.zeros(self.solver.width), np.arange(self.solver.width))

    def let_miss(self, goods: Indices) -> None:
        """Let these goods' balances be missed either way, at a cost of one for each unit."""
        columns = self._shortfalls.reshape(2, -1)[:, goods].ravel()
        self.solver.set_bounds(columns, 0, np.inf)
        self.set_cost(np.ones(len(columns)), columns)

    def admit(self, x: Vector) -> None:
        """Move the rows that a known solution misses by rounding. A thin set might else have no point at all."""
        program = self.solver.program()
        moved = program.through(x.clip(program.lower, program.upper))
        rows = np.flatnonzero((moved.row_lower != program.row_lower) | (moved.row_upper != program.row_upper))
        self.solver.set_row_bounds(rows, moved.row_lower[rows], moved.row_upper[rows])

    def solve(self, deadline: Deadline | None = None, stop_at_shortfall: bool = False) -> Cleared:
        """With `stop_at_shortfall`, a market that cannot balance is not also solved for its least cost."""
        solver = self.solver
        solution = solve_thin(solver, deadline) if self._thin else solver.solve(deadline)
        if solution.status != "infeasible":
            return Cleared(solution)
        solver.set_cost(np.isin(np.arange(len(self._cost)), self._shortfalls).astype(float))
        solver.set_bounds(self._shortfalls, 0, np.inf)
        solution = least = solver.solve(deadline)
        solver.set_cost(self._cost)
        short = least.status == "optimal" and abs(self.shortfall(least)).max() > NEGLIGIBLE
        if least.status == "optimal" and not (short and stop_at_shortfall):
            # What is left at the least shortfall is so thin a set that rounding can lose it. Then it gets some room.
            for room in (0.0, NEGLIGIBLE / 100):
                solver.set_bounds(self._shortfalls, 0, least.x[self._shortfalls].clip(0) + room)
                if (solution := solver.solve(deadline)).status != "infeasible":
                    break
        solver.set_bounds(self._shortfalls, 0, 0)
        return Cleared(solution, least if short else None)

    def least_short(self, deadline: Deadline) -> Solution:
        """For a program whose integers keep it from balancing: those with which it comes closest."""
        search = self.solver.copy()
        search.set_cost(np.isin(np.arange(search.width), self._shortfalls).astype(float))
        search.set_bounds(self._shortfalls, 0, np.inf)
        return search.solve_integer(NEGLIGIBLE, deadline, mip_rel_gap=0.1)

    def prices(self, solution: Solution) -> Vector:
        return solution.row_duals[self.rows]

    def shortfall(self, solution: Solution) -> Vector:
        short, over = solution.x[self._shortfalls].reshape(2, -1)
        return np.asarray(short - over)
