"""Share a warm market's ties as `pro_rata` does, but without its search wherever that can be shown not to matter."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from seqeq.agents.kinds.consumer import Consumer
from seqeq.agents.messages import Claims
from seqeq.agents.operator import Operator
from seqeq.agents.participant import BALANCING
from seqeq.market.clearing import Marketplace, finish
from seqeq.market.clearing.ties.claims import claimed, turn_of
from seqeq.market.clearing.ties.filling import filled
from seqeq.market.clearing.ties.sharing import pro_rata
from seqeq.solver import Deadline, Indices, Mask, Matrix, Solution, Vector, summed
from seqeq.solver.condensed import LARGE, market_solver
from seqeq.solver.ranges import Ranges
from seqeq.solver.solution import binding
from seqeq.solver.warm import WarmProgram

_STILL = 1e-8  # a move so small is rounding, in a direction whose parts are of size 1


class WarmTies:
    """A quantity is one member's in one period, in the order of the market's `quantities`."""

    def __init__(self, market: Marketplace, warm: WarmProgram, sales: Matrix) -> None:
        """`sales` has a row for each of each member's goods."""
        self._warm, self._sales, self._quantities = warm, sales, market.quantities()
        members, problems = list(market.problems), market.problems.values()
        periods = self._quantities.shape[0] // len(members)
        is_trader = [not isinstance(member, Operator) for member in members]

        # By quantity.
        self._of_consumers = np.repeat([isinstance(member, Consumer) for member in members], periods)
        # Whose demand is shed in balancing is settled last, and changes nobody else's quantity or pay.
        self._shared = np.repeat(is_trader, periods) & ~(self._of_consumers & (market.stage == BALANCING))
        turns = [0 if isinstance(member, Operator) else turn_of(member, market) for member in members]
        self._turns = np.repeat(turns, periods)
        _, turn_numbers = np.unique(self._turns, return_inverse=True)
        self._groups = turn_numbers * periods + np.tile(np.arange(periods), len(members))  # by turn and period
        self._quantity_ranges = Ranges(self._quantities)

        # The member that each row of `sales` belongs to, and each column; and the traders' own constraints.
        self._seller = np.repeat(range(len(members)), [len(problem.goods) for problem in problems])
        self._owner = np.repeat(range(len(members)), [problem.program.width for problem in problems])
        self._own_rows = np.flatnonzero(np.repeat(is_trader, [problem.program.height for problem in problems]))
        self._own_ranges = Ranges(warm.program.matrix[self._own_rows])

    def shared(self, solution: Solution, near: Vector | float) -> Vector | None:
        """The optimal plans that come closest to the claims, or None if the search for them fails."""
        warm = self._warm
        undecided = warm.undecided(solution)
        direction = warm.free_direction(solution, undecided)
        moves = self._quantities @ direction
        may_move = self._shared & (abs(moves) > _STILL)
        if not len(movers := np.flatnonzero(may_move)):
            return solution.x
        least, most = self._quantity_ranges.of_rows(warm.program.lower, warm.program.upper)
        targets, sizes = claimed(least, most, near + np.zeros(len(least)), self._of_consumers)
        claims = Claims(targets, sizes * may_move, self._turns, list_the_tied=False)
        # Offers at one price in one period can only take from each other. A store ties several periods together.
        if abs(summed(self._groups[movers], moves[movers])).max() <= _STILL:
            x = self._filled(solution, undecided, movers[sizes[movers] > 0], claims)
            if x is not None:
                return x
        return self._searched(solution, undecided, direction, claims)

    def _filled(self, solution: Solution, undecided: Mask, movers: Indices, claims: Claims) -> Vector | None:
        """Share each group's total as if there were no network. That is the answer if it is optimal all the same."""
        program, x = self._warm.program, solution.x
        quantities = self._quantities @ x
        terms = sparse.coo_array(self._quantities[movers])
        free = undecided[terms.col] & (terms.data != 0)
        rows, columns = terms.row[free], terms.col[free]
        if len(np.unique(rows)) < len(rows) or (terms.data[free] != 1).any():
            return None  # some quantity is more than one column
        movers = movers[rows]
        now, group = quantities[movers], self._groups[movers]
        low, high = (now + (bound - x)[columns] for bound in self._narrowed(x, undecided))
        wanted = filled(group, summed(group, now), claims.targets[movers], claims.sizes[movers], low, high)
        shared = x.copy()
        shared[columns] += wanted - now
        if not self._warm.is_feasible(shared):  # other columns must follow, such as a network's flows
            bounds = program.lower[columns], program.upper[columns]
            program.lower[columns] = program.upper[columns] = shared[columns]
            held = self._warm.solve()
            program.lower[columns], program.upper[columns] = bounds
            if held.status != "optimal":
                return None
            shared = held.x
        as_good = program.cost @ shared <= solution.objective + 1e-9 * (abs(solution.objective) + 1e3)
        return shared if as_good and abs(shared - x)[~undecided].max(initial=0) <= 1e-6 else None

    def _narrowed(self, x: Vector, undecided: Mask) -> tuple[Vector, Vector]:
        """Bounds on the columns in every optimal solution, from each trader's own constraints taken one by one."""
        program, rows = self._warm.program, self._own_rows
        lower, upper = np.where(undecided, program.lower, x), np.where(undecided, program.upper, x)
        lower, upper = self._own_ranges.narrowed(lower, upper, program.row_lower[rows], program.row_upper[rows])
        return np.minimum(lower, x), np.maximum(upper, x)

    def _searched(self, solution: Solution, undecided: Mask, direction: Vector, claims: Claims) -> Vector | None:
        """By `pro_rata`, on a program of only those members whose sales can change at all."""
        program, x = self._warm.program, solution.x
        trades = summed(self._seller, abs(self._sales @ direction)) > _STILL
        free = undecided & trades[self._owner] & (abs(direction) > _STILL)
        # The optimal solutions: the other columns stay where they are, and so do the rows that bind.
        rows = binding(program, solution)
        row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
        row_lower[rows] = row_upper[rows] = (program.matrix @ x)[rows]
        face = replace(program, cost=0 * x, row_lower=row_lower, row_upper=row_upper).fixed(~free, x[~free])
        kept = free.copy()
        if len(program.dependent) >= LARGE:  # such a grid is condensed, which takes all of its columns
            kept[program.dependent] = True
        face, columns = face.through(x).without_constants(~kept), np.flatnonzero(kept)
        solver = market_solver(face.part(columns, np.flatnonzero(np.diff(face.matrix.indptr))))
        quantities = self._quantities[:, columns]
        targets = claims.targets - self._quantities @ np.where(kept, 0, x)
        ties = finish(pro_rata(solver, quantities, replace(claims, targets=targets), Deadline()))
        if not ties.settled:
            return None
        shared = x.copy()
        if ties.x is not None:
            shared[columns] = ties.x[: len(columns)]
        return shared
