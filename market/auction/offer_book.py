"""The auctioneer's order book: every offer and limit that it has been sent, as a small LP.

minimise    Σ ask · share + ceiling · |shortfall|
subject to  Σ sales · share + deliveries + shortfall = 0     : price, for each good
            Σ share = 1                                      for each trader's lot
            weights · deliveries ≤ bound                     for each limit
"""

from collections import defaultdict

import numpy as np
from scipy import sparse

from seqeq.agents.messages import Award, Limits, Offer
from seqeq.solver import Indices, Mask, Program, Solution, Solver, Vector, picker

_IDLE_CLEARINGS = 10  # after which a slack limit is forgotten; its operator will repeat it if it matters again
_NOBODY, _WITHDRAWN = -1, -2  # in place of a trader's number: a column that is no offer, or one that was withdrawn


class OfferBook:
    def __init__(self, goods: int, carried: Indices, ceiling: float) -> None:
        """`carried` are the goods that an operator delivers."""
        self.goods, self.carried = goods, carried
        deliveries = Program.empty().with_columns(np.zeros(len(carried)), -np.inf, np.inf)
        program = deliveries.with_soft_rows(picker(carried, goods).T.tocsr(), 0, ceiling)
        self.solver = Solver(program, presolve="off", primal_feasibility_tolerance=1e-9)
        self.shortfall_columns = np.arange(len(carried), program.width)
        self.ceiling = ceiling  # the price of a shortfall
        self._lifted = False
        self._delivery = np.full(goods, -1)  # each good's column, or -1 if no operator carries it
        self._delivery[carried] = np.arange(len(carried))
        self._lots: dict[int, Indices] = {}  # each trader's rows
        self._offer_counts: dict[int, int] = {}  # how many offers each trader has made since it last withdrew
        self._lot_keys: dict[int, set[tuple[float, ...]]] = defaultdict(set)  # each trader's lots in the book
        self._offers = np.full((program.width, 3), _NOBODY)  # for each column: trader, offer and lot
        self._last_binding = np.zeros(0, int)  # for each limit; limits are the last rows
        self._bounds, self._sender = np.zeros(0), np.zeros(0, int)
        self._clearings = 0
        self.prices, self.solution = np.zeros(goods), Solution.missing("stopped")

    def has_offers(self, trader: int) -> bool:
        return trader in self._offer_counts

    def add_offer(self, trader: int, goods: Indices, offer: Offer, even_if_no_better: bool = False) -> float:
        """Keep the lots that beat the trader's standing offers at the posted prices. Returns by how much."""
        lot, sold, count = offer.lots, goods[offer.goods], len(offer.asks)
        number = self._offer_counts.get(trader, 0)
        self._offer_counts[trader] = number + 1
        if trader not in self._lots:
            self._lots[trader] = self.solver.add_rows(sparse.csr_array((count, 0)), 1, 1)
        gain, keep = np.zeros(count), np.ones(count, bool)
        if number > 0 and not even_if_no_better:
            # gain = prices · sales − ask − what the lot earns now, which is minus its row's dual
            income = offer.amounts * self.prices[sold]
            gain = np.bincount(lot, income, count) - offer.asks + self.solution.row_duals[self._lots[trader]]
            keep = gain > 2e-7 + 1e-11 * (np.bincount(lot, abs(income), count) + abs(offer.asks))
            for better in np.flatnonzero(keep).tolist():
                keep[better] = self._note_if_new(trader, offer, better)
        if keep.any():
            coordinates = np.append(lot, np.arange(count)), np.append(sold, self._lots[trader])
            values = np.append(offer.amounts, np.ones(count))
            entries = sparse.csr_array((values, coordinates), (count, self.solver.height))
            others = np.full((self.solver.width - len(self._offers), 3), _NOBODY)
            self.solver.add_columns(offer.asks[keep], 0, np.inf, entries[keep])
            new = np.column_stack(np.broadcast_arrays(trader, number, np.flatnonzero(keep)))
            self._offers = np.vstack([self._offers, others, new])
        return float(gain[keep].sum())

    def _note_if_new(self, trader: int, offer: Offer, lot: int) -> bool:
        """Note the lot, and return whether it is new. A repeat seems better only by the solver's tolerance."""
        terms = np.append(offer.amounts[offer.lots == lot], offer.asks[lot]).round(9)
        known = self._lot_keys[trader]
        key = (lot, *terms.tolist())
        new = key not in known
        known.add(key)
        return new

    def withdraw(self, trader: int) -> None:
        """Fix all the trader's offers at zero. `tidy` deletes their columns later."""
        self._lot_keys.pop(trader, None)
        columns = np.flatnonzero(self._offers[:, 0] == trader)
        self.solver.set_bounds(columns, 0, 0)
        self._offers[columns, 0] = _WITHDRAWN
        self._offer_counts.pop(trader, None)

    def forget_limits(self, operator: int) -> None:
        self._drop_limits(self._sender == operator)

    def add_limits(self, operator: int, goods: Indices, limits: Limits) -> Indices:
        weights, count = limits.weights, len(limits.bounds)
        parts = weights.data.copy(), self._delivery[goods[weights.indices]], weights.indptr.copy()
        self._last_binding = np.append(self._last_binding, np.full(count, self._clearings))
        self._bounds = np.append(self._bounds, limits.bounds)
        self._sender = np.append(self._sender, np.full(count, operator))
        return self.solver.add_rows(sparse.csr_array(parts, shape=(count, len(self.carried))), -np.inf, limits.bounds)

    def set_ceiling(self, ceiling: float) -> None:
        self.ceiling = ceiling
        self.solver.set_cost(np.full(2 * self.goods, ceiling), self.shortfall_columns)

    @property
    def at_ceiling(self) -> bool:
        return not self._lifted and bool(abs(self.prices).max() >= self.ceiling * (1 - 1e-9))

    def lift_ceiling(self) -> None:
        """Let the offers alone set the prices of a book that balances: its shortfall is free, but cannot grow."""
        self._lifted, columns = True, self.shortfall_columns
        self.solver.set_cost(np.zeros(len(columns)), columns)
        self.solver.set_bounds(columns, 0, self.solution.x[columns].clip(0))

    def restore_ceiling(self) -> None:
        if self._lifted:
            self._lifted = False
            self.set_ceiling(self.ceiling)
            self.solver.set_bounds(self.shortfall_columns, 0, np.inf)

    def set_demand(self, extra: Vector) -> None:
        self.solver.set_row_bounds(np.arange(self.goods), extra, extra)

    def clear(self) -> None:
        """Solve the book, and record its solution and prices."""
        if (solution := self.solver.solve()).status != "optimal":  # huge offers can lead a warm start astray
            self.solver.loosen()
            solution = self.solver.solve()
        self.record(solution.required())

    def record(self, solution: Solution) -> None:
        """Take this solution and its prices as the latest, and note which limits bind."""
        self.solution, self.prices = solution, solution.row_duals[: self.goods]
        self._clearings += 1
        if count := len(self._bounds):
            self._last_binding[solution.row_duals[-count:] != 0] = self._clearings

    def tidy(self) -> None:
        """Drop withdrawn offers and long-slack limits, but none that the solver needs for its warm start."""
        if (len(self.solution.x), len(self.solution.row_duals)) != (self.solver.width, self.solver.height):
            return  # the last auction was cut short
        if len(self._bounds):
            first_limit = self.solver.height - len(self._bounds)
            slack = self._bounds - self.solver.row_values()[first_limit:] > 1e-6
            self._drop_limits(slack & (self._clearings - self._last_binding > _IDLE_CLEARINGS))
        gone = np.flatnonzero((self._offers[:, 0] == _WITHDRAWN) & (self.solution.column_duals != 0))
        self.solver.delete_columns(gone)
        self._offers = np.delete(self._offers, gone, axis=0)

    @property
    def deliveries(self) -> Vector:
        """What the operators are asked to deliver, for every good."""
        deliveries = np.zeros(self.goods)
        deliveries[self.carried] = self.solution.x[: len(self.carried)]
        return deliveries

    @property
    def shortfall(self) -> Vector:
        short, over = self.solution.x[self.shortfall_columns].reshape(2, -1)
        return np.asarray(short - over)

    def awards(self) -> dict[int, Award]:
        """The accepted shares of each trader's offers, by the trader's number."""
        x = self.solution.x[: len(self._offers)]
        columns = np.flatnonzero((self._offers[: len(x), 0] >= 0) & (x > 0))
        columns = columns[np.argsort(self._offers[columns, 0], kind="stable")]
        trader_starts = np.flatnonzero(np.diff(self._offers[columns, 0])) + 1
        awards = {}
        for accepted in np.split(columns, trader_starts):
            trader, number, lot = self._offers[accepted].T  # `trader` repeats one number
            # Rounding must not push a plan out of bounds.
            awards[int(trader[0])] = Award(number, lot, x[accepted] / np.bincount(lot, x[accepted])[lot])
        return awards

    def limits(self) -> tuple[Limits, Vector]:
        """The limits in the book, over all goods, and their duals."""
        first_limit = self.solver.height - len(self._bounds)
        weights = self.solver.program().matrix[first_limit:, : len(self.carried)] @ picker(self.carried, self.goods)
        return Limits(weights, self._bounds, 0.0), self.solution.row_duals[first_limit:]

    def _drop_limits(self, gone: Mask) -> None:
        self.solver.delete_rows(self.solver.height - len(gone) + np.flatnonzero(gone))
        self._bounds, self._sender = self._bounds[~gone], self._sender[~gone]
        self._last_binding = self._last_binding[~gone]
