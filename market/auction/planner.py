"""The auctioneer's search for Stoch's schedule, from what each scenario's auction tells it.

It proposes a day-ahead schedule and has every balancing auction held on it. At each one's prices the traders say what
one more unit scheduled would cost them. That gives a cut which lies below the scenario's cost for every schedule:

    cost ≥ cost at the proposal + Σ slope · (quantity − quantity proposed)

The cuts go into the day-ahead book, whose next clearing is the next proposal: Benders decomposition by messages.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from seqeq.agents.messages import Quantities
from seqeq.market.auction.step_book import StepBook
from seqeq.solver import Indices, Mask, Solution, Vector, picker, shifted

# How far to go from the best proposal towards the book's solution. Going all the way makes the search zigzag, and
# more so where one cut must serve for all periods.
_STEP, _STEP_BY_PERIOD = 0.3, 0.7


class Answer(NamedTuple):
    """What one scenario's auction reports. A piece is a period, or all periods if anything ties them together.

    Where a piece cannot balance, the last three describe its shortfall in place of its cost.
    """

    deliverable: Mask  # by piece
    values: Vector  # by piece
    slopes: Vector  # by quantity
    prices: Vector  # by good


class Planner:
    def __init__(self, book: StepBook, quantities: Quantities, pieces: tuple[Indices, Indices], weights: Vector):
        """`book` is the day-ahead one, `pieces` are each quantity's and each good's, and `weights` probabilities."""
        self.book, self._quantities, self._weights = book, quantities, weights
        self._piece_of_quantity, self._piece_of_good = pieces
        self._shape = len(weights), int(self._piece_of_good.max()) + 1
        scenarios, piece_count = self._shape
        count = scenarios * piece_count
        solver = book.balances.solver
        # A variable for each scenario's cost in each piece, which stays at zero until it has a cut.
        self._costs = solver.add_columns(np.zeros(count), 0, 0, sparse.csr_array((count, solver.height)))
        book.balances.set_cost(np.repeat(weights, piece_count), self._costs)
        self._without_cut = np.repeat(weights > 0, piece_count)
        self._cuts: list[tuple[Indices, Indices, Vector]] = []  # their rows, their cost variables, and the prices
        self.lower, self.upper = -np.inf, np.inf
        self._added_cuts = True  # for the last proposal
        self._full_step = False  # whether the last proposal was the book's solution itself

    def reach(self, solution: Solution, firm_cost: float) -> float | None:
        """Raise the lower bound. Returns how far to go from the best proposal towards `solution`; None to stop."""
        if not self._without_cut.any():
            self.lower = max(self.lower, solution.objective + firm_cost)
        if self._full_step and not self._added_cuts:
            return None
        self._full_step = self.upper == np.inf or not self._added_cuts
        if self._full_step:
            return 1.0
        _, pieces = self._shape
        return _STEP if pieces == 1 else _STEP_BY_PERIOD

    def learn(self, proposed: Vector, asked: float, answers: list[Answer], solution: Solution | None) -> bool:
        """Add the cuts that the book's last solution breaks. Returns whether the proposal is the best so far."""
        deliverable, values, slopes, prices = (np.array(part) for part in zip(*answers, strict=True))
        scenarios, pieces = self._shape
        cut = (np.arange(scenarios)[:, None] * pieces + self._piece_of_quantity).ravel()
        coordinates = cut, np.tile(np.arange(len(proposed)), scenarios)
        slope = sparse.csr_array((slopes.ravel(), coordinates), shape=(values.size, len(proposed)))
        solver, quantities = self.book.balances.solver, self._quantities
        deliverable = deliverable.ravel()
        # A shortfall's cut has no cost variable.
        variable = sparse.diags_array(deliverable.astype(float)) @ picker(self._costs, solver.width)
        rows = variable - shifted(slope @ quantities.terms, solver.width)
        bounds = values.ravel() + slope @ (quantities.firm - proposed)
        wanted = ~deliverable | np.repeat(self._weights > 0, pieces)
        if solution:
            broken = bounds - rows @ solution.x > 1e-6 + 1e-11 * abs(bounds)
            wanted &= broken | (deliverable & self._without_cut)
        new = np.flatnonzero(wanted)
        self._cuts.append((solver.add_rows(rows[new], bounds[new], np.inf), new, prices))
        first_cuts = np.flatnonzero(deliverable & self._without_cut)
        solver.set_bounds(self._costs[first_cuts], -np.inf, np.inf)
        self._without_cut[first_cuts] = False
        self._added_cuts = len(new) > 0
        cost = asked + float(self._weights @ values.sum(axis=1)) if deliverable.all() else np.inf
        is_best = cost < self.upper
        self.upper = min(cost, self.upper)
        return is_best

    def state_prices(self, solution: Solution) -> Vector:
        """Scenarios by goods: the auctions' prices, mixed as the book's duals mix their cuts."""
        mixed = np.zeros((len(self._weights), len(self._piece_of_good)))
        for rows, cuts, prices in self._cuts:
            weight = np.zeros(self._shape)
            weight.flat[cuts] = solution.row_duals[rows]
            if weight.any():
                mixed += weight[:, self._piece_of_good] * prices
        return mixed
