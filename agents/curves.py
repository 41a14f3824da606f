"""A trader finds its bid curves by solving its LP at the prices where its best plan might change."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seqeq.solver import Matrix, Vector

_SAME = 1e-9  # quantities closer than this are one point of a curve


@dataclass(frozen=True)
class Curves:
    """For each lot, the least cost of each quantity: a convex curve, as steps in order of price."""

    start: Vector  # the plan with each lot's least quantity, and the cheapest outside the lots
    prices: Vector  # steps by lots
    sizes: Vector
    moves: Vector  # steps by columns: how the plan changes along each lot's step
    lots: Matrix  # lots by columns: ones where a column belongs

    def plan(self, totals: Vector) -> Vector:
        """The cheapest plan that sells `totals` more than the start does."""
        before = self.sizes.cumsum(axis=0) - self.sizes
        shares = ((totals - before) / np.maximum(self.sizes, _SAME)).clip(0, 1)
        return np.asarray(self.start + (shares @ self.lots * self.moves).sum(axis=0))


def trace(best_plan: Callable[[Vector], Vector], cost: Vector, quantity: Matrix, lots: Matrix, steps: int) -> Curves:
    """Find all lots' curves at once, from left to right. Each has at least `steps` steps; spare ones have size zero.

    Between two known plans, ask for the best plan at the price that makes them equally good. If it is no better than
    they are, the chord is a step of the curve. Otherwise it is a further corner (Eisner and Severance's method).
    `best_plan` minimises a cost vector, and `quantity` gives each lot's quantity from a plan.
    """
    all_lots, columns = np.arange(lots.shape[0]), np.arange(len(cost))
    per_unit = np.ones(len(all_lots)) @ quantity
    lot = (all_lots @ lots).astype(int)  # by column
    most, least, cheapest = best_plan(-per_unit), best_plan(per_unit), best_plan(cost)
    known = [most, least, cheapest]
    below_cheapest = quantity @ (cheapest - least) > _SAME
    start = left = np.where(below_cheapest @ lots, least, cheapest)
    prices, sizes = np.zeros((steps, len(all_lots))), np.zeros((steps, len(all_lots)))
    moves = np.zeros((steps, len(cost)))
    traced = np.zeros(len(all_lots), int)  # by lot: how many steps it has so far
    while True:
        ahead = np.array(known) - left
        more, dearer = (quantity @ ahead.T).T, (lots @ (cost * ahead).T).T
        slopes = np.where(more > _SAME, dearer / np.maximum(more, _SAME), np.inf)
        flattest = slopes.min(axis=0)
        unfinished = np.isfinite(flattest)
        if not unfinished.any():
            return Curves(start, prices, sizes, moves, lots)
        right = np.where(slopes <= flattest + 1e-12 * abs(flattest), more, -np.inf).argmax(axis=0)
        price, move = np.where(unfinished, slopes[right, all_lots], 0), ahead[right[lot], columns]
        net_cost = cost - price @ quantity
        answer = best_plan(net_cost)
        known.append(answer)
        gain, noise = lots @ (net_cost * (left - answer)), lots @ (abs(cost) * abs(left - answer))
        better = unfinished & (gain > _SAME + 1e-12 * noise)
        # The least quantity was found without regard to cost, so its plan may not be the cheapest.
        further = quantity @ (answer - left)
        restart = better & (further <= _SAME) & (traced == 0)
        corner = better & (further > _SAME) & (gain > 1e-11 * abs(price) * further)
        done = unfinished & ~restart & ~corner
        if traced[done].max(initial=0) == len(sizes):
            prices, sizes, moves = (np.vstack([table, np.zeros(table.shape[1])]) for table in (prices, sizes, moves))
        prices[traced[done], done], sizes[traced[done], done] = price[done], more[right, all_lots][done]
        done_columns = np.flatnonzero(done @ lots)
        moves[traced[lot[done_columns]], done_columns] = move[done_columns]
        traced += done
        start = np.where(restart @ lots, answer, start)
        left = np.where(restart @ lots, answer, left + move * (done @ lots))
