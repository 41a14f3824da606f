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
from seqeq.solver.program import positive
from seqeq.solver.solution import binding
from seqeq.solver.warm import WarmProgram

_STILL = 1e-8  # a move so small is rounding, in a direction whose parts are of size 1


class WarmTies:
    """A quantity is one member's in one period, in the order of the market's `quantities`."""

    def __init__(self, market: Marketplace, warm: WarmProgram, sales: Matrix) -> None:
        """`sales` has a row for each of each member's goods."""
        self._warm, members = warm, list(market.problems)
        self._quantities = market.quantities()
        periods = self._quantities.shape[0] // len(members)
        traders = [not isinstance(member, Operator) for member in members]
        self._of_consumers = np.repeat([isinstance(member, Consumer) for member in members], periods)
        # Whose demand is shed in balancing is settled last, and changes nobody else's quantity or pay.
        self._shared = np.repeat(traders, periods) & ~(self._of_consumers & (market.stage == BALANCING))
        self._turns = np.repeat(
            [turn_of(m, market) if t else 0 for m, t in zip(members, traders, strict=True)], periods
        )
        _, turn_numbers = np.unique(self._turns, return_inverse=True)
        self._groups = turn_numbers * periods + np.tile(np.arange(periods), len(members))
        numbers, problems, self._sales = np.arange(len(members)), market.problems.values(), sales
        self._seller = np.repeat(numbers, [len(problem.goods) for problem in problems])  # of each row of `sales`
        self._owner = np.repeat(numbers, [problem.program.width for problem in problems])  # of each column
        self._quantity_range = _Range(self._quantities)
        heights = [problem.program.height for problem in market.problems.values()]
        self._own_rows = np.flatnonzero(np.repeat(traders, heights))  # the traders' own constraints
        self._own = sparse.coo_array(warm.program.matrix[self._own_rows])
        self._own.eliminate_zeros()
        self._own_range = _Range(self._own.tocsr())

    def shared(self, solution: Solution, near: Vector | float) -> Vector | None:
        """The optimal plans that come closest to the claims, or None if the search for them fails."""
        warm = self._warm
        undecided = warm.undecided(solution)
        direction = warm.free_direction(solution, undecided)
        moves = self._quantities @ direction
        may_move = self._shared & (abs(moves) > _STILL)
        if not len(movers := np.flatnonzero(may_move)):
            return solution.x
        least, most = self._quantity_range.between(warm.program.lower, warm.program.upper)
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
        program, own = self._warm.program, self._own
        lower, upper = np.where(undecided, program.lower, x), np.where(undecided, program.upper, x)
        least, most = (end[own.row] for end in self._own_range.between(lower, upper))
        ends = np.sort([own.data * lower[own.col], own.data * upper[own.col]], axis=0)
        row_lower, row_upper = (bound[self._own_rows][own.row] for bound in (program.row_lower, program.row_upper))
        with np.errstate(invalid="ignore"):  # where a column has no bound, its rows say nothing
            first, second = (row_lower - most + ends[1]) / own.data, (row_upper - least + ends[0]) / own.data
            np.fmax.at(lower, own.col, np.where(own.data > 0, first, second))
            np.fmin.at(upper, own.col, np.where(own.data > 0, second, first))
        return np.minimum(lower, x), np.maximum(upper, x)

    def _searched(self, solution: Solution, undecided: Mask, direction: Vector, claims: Claims) -> Vector | None:
        """By `pro_rata`, on a program of only those members whose sales can change at all."""
        program, x = self._warm.program, solution.x
        trades = summed(self._seller, abs(self._sales @ direction)) > _STILL
        free = undecided & trades[self._owner] & (abs(direction) > _STILL)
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


class _Range:
    """The least and the most that a matrix's rows can be, as `reach` gives them, for bounds that change."""

    def __init__(self, matrix: Matrix) -> None:
        self._rising, self._falling = positive(matrix), positive(-matrix)
        self._rising.eliminate_zeros()
        self._falling.eliminate_zeros()

    def between(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        return self._rising @ lower - self._falling @ upper, self._rising @ upper - self._falling @ lower
