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
    """All lots at once, from left to right, with at least `steps` steps each; those not needed have size zero.

    Between two known plans, ask for the best plan at the price that makes them equally good. If it is no better than
    they are, the chord is a step of the curve. Otherwise it is a further corner (Eisner and Severance's method).
    `best_plan` minimises a cost vector, and `quantity` gives each lot's quantity from a plan.
    """
    every, columns = np.arange(lots.shape[0]), np.arange(len(cost))
    per_unit, lot = np.ones(len(every)) @ quantity, (every @ lots).astype(int)
    known = [best_plan(-per_unit), best_plan(per_unit), best_plan(cost)]
    below_cheapest = quantity @ (known[2] - known[1]) > _SAME
    start = left = np.where(below_cheapest @ lots, known[1], known[2])
    prices, sizes, moves = np.zeros((steps, len(every))), np.zeros((steps, len(every))), np.zeros((steps, len(cost)))
    found = np.zeros(len(every), int)
    while True:
        ahead = np.array(known) - left
        more, dearer = (quantity @ ahead.T).T, (lots @ (cost * ahead).T).T
        slopes = np.where(more > _SAME, dearer / np.maximum(more, _SAME), np.inf)
        flattest = slopes.min(axis=0)
        if not (unfinished := np.isfinite(flattest)).any():
            return Curves(start, prices, sizes, moves, lots)
        right = np.where(slopes <= flattest + 1e-12 * abs(flattest), more, -np.inf).argmax(axis=0)
        price, move = np.where(unfinished, slopes[right, every], 0), ahead[right[lot], columns]
        net_cost = cost - price @ quantity
        known.append(answer := best_plan(net_cost))
        gain, noise = lots @ (net_cost * (left - answer)), lots @ (abs(cost) * abs(left - answer))
        better = unfinished & (gain > _SAME + 1e-12 * noise)
        # The least quantity was found without regard to cost, so its plan may not be the cheapest.
        further = quantity @ (answer - left)
        restart = better & (further <= _SAME) & (found == 0)
        corner = better & (further > _SAME) & (gain > 1e-11 * abs(price) * further)
        done = unfinished & ~restart & ~corner
        if found[done].max(initial=0) == len(sizes):
            prices, sizes, moves = (np.vstack([table, np.zeros(table.shape[1])]) for table in (prices, sizes, moves))
        prices[found[done], done], sizes[found[done], done] = price[done], more[right, every][done]
        own = np.flatnonzero(done @ lots)
        moves[found[lot[own]], own] = move[own]
        found += done
        start = np.where(restart @ lots, answer, start)
        left = np.where(restart @ lots, answer, left + move * (done @ lots))
