"""One market kept in its solver. It gives the outcome that the rules for prices and ties name, or else none."""

import numpy as np

from seqeq.market.clearing import Marketplace
from seqeq.market.clearing.one_way import Passages
from seqeq.market.clearing.price_ranges import NUDGES, nudge_weights, prices_clear_both, untraded_at
from seqeq.market.simulation.warm.ties import WarmTies
from seqeq.solver import Mask, Solution, Vector, diagonal, summed
from seqeq.solver.warm import WarmProgram


class WarmMarket:
    """`program` has the members' problems side by side, and then the balances. Its user changes it in place."""

    def __init__(self, market: Marketplace) -> None:
        self.market = market
        members = market.joined()
        self._warm = WarmProgram(members.with_rows(market.sales(), 0, 0))
        self.program = self._warm.program
        self._balances = slice(members.height, None)
        # Each member's sales of each of its goods, and which of the market's goods those are.
        self.sales = diagonal([problem.sales for problem in market.problems.values()])
        self.goods = np.concatenate(list(market.rows.values()))
        self._ties, self._passages = WarmTies(market, self._warm, self.sales), Passages(market)
        self._expect(np.zeros(len(market.goods), bool))

    def clear(self, near: Vector | float = 0.0) -> tuple[Vector, Vector] | None:
        """All members' plans, and the prices. Ties end close to the quantities `near`."""
        if not (priced := self._at_lowest_prices()):
            return None
        solution, prices = priced
        x = self._ties.shared(solution, near)
        if x is None or (self._passages.count and self._passages.both_ways(self.market.split(x)).any()):
            return None
        return x, prices

    def _expect(self, untraded: Mask) -> None:
        """Set the direction in which demand is nudged, for a day on which nobody trades these goods."""
        self._untraded, self._direction = untraded, np.zeros(self.program.height)
        self._direction[self._balances] = -nudge_weights(self.market, untraded)

    def _at_lowest_prices(self) -> tuple[Solution, Vector] | None:
        """As `priced` finds them. But the nudged market comes first, since its basis mostly gives the plans too."""
        for _ in range(2):  # the second time, it is known which goods are untraded
            solution, prices = self._nudged()
            if solution.status != "optimal":
                return None
            untraded = untraded_at(self.market, summed(self.goods, abs(self.sales @ solution.x)))
            if (untraded == self._untraded).all():
                return None if prices is None else (solution, prices)
            self._expect(untraded)
        return None

    def _nudged(self) -> tuple[Solution, Vector | None]:
        """The market's own solution, and the prices after a nudge if those clear it."""
        for size in NUDGES:
            shift = size * self._direction
            trial = self._warm.solve(shift)
            if trial.status != "optimal":
                return self._warm.solve(), None
            prices = trial.row_duals[self._balances]
            if same_basis := self._warm.unshifted(trial, shift):
                return same_basis, prices
            solution = self._warm.solve()
            if solution.status != "optimal":
                break
            own = solution.row_duals[self._balances], solution.objective
            if prices_clear_both(prices, trial.objective, *own, shift[self._balances]):
                return solution, prices
        return solution, None
